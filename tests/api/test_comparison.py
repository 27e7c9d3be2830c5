import arviz as az
import numpy as np
import pytest

import bayes_apgw as apgw
from tests.examples import quick_fit
from tests.seeds import shifted


def test_compare_is_arvizs(melanoma_fit, shipped_fit):
    fits = {"PH": melanoma_fit, "AFT": shipped_fit("tau")}
    theirs = az.compare({name: quick_fit(fit.model).add_log_densities() for name, fit in fits.items()}, round_to="none")
    np.testing.assert_allclose(apgw.compare(fits)[["elpd", "dse"]], theirs[["elpd", "dse"]], atol=1e-3)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (
            lambda table: table.assign(time=table["time"] * 12),
            {"time_scale": 12},
            r"different units \(a factor of 12\)",
        ),
        (lambda table: table[1:], {}, "284 and 283 rows"),
        (lambda table: table[::-1], {}, "another order"),
        (lambda table: table.assign(rate=0.01), {"background": "rate"}, "column of rates"),
    ],
)
def test_fits_of_different_things_are_refused(melanoma, melanoma_fit, change, arguments, message):
    with pytest.raises(apgw.DataError, match=message):
        apgw.compare({"a": melanoma_fit, "b": quick_fit(melanoma_fit.model.update(change(melanoma), **arguments))})


def test_a_background_table_is_compared_on_the_full_likelihood(melanoma, melanoma_fit):
    model = melanoma_fit.model.update(background=apgw.PiecewiseHazard([0], [0.01]))
    by_column = melanoma_fit.model.update(melanoma.assign(rate=0.01), background="rate")
    assert by_column.mle().loglik - model.mle().loglik == pytest.approx(0.01 * melanoma["time"].sum())
    fits = {"plain": melanoma_fit, "excess": quick_fit(model)}
    assert apgw.compare(fits)["elpd_diff"].abs().max() < 2
    with pytest.raises(apgw.DataError, match="share no net quantities"):
        apgw.ModelAverage(fits).survival(times=1)


@pytest.mark.long
def test_six_structures(melanoma_fit, tmp_path):
    options = {"random_seed": shifted(1), "progressbar": False, "checkpoint": tmp_path / "six"}
    found = melanoma_fit.model.compare_structures(**options)
    table = found.table.sort_index()
    assert table["loglik"].round(1).to_dict() == {
        **{"M(beta)": -368.8, "M(beta, alpha)": -367.7, "M(beta, nu)": -368.2},
        **{"M(tau)": -368.0, "M(tau, alpha)": -367.9, "M(tau, nu)": -366.6},
    }
    np.testing.assert_allclose(table["elpd"], -table["aic"] / 2, atol=0.5)
    assert table.loc["M(beta)", "cure treatment = 1"] == pytest.approx(0.296, abs=4.5 * 0.049 / np.sqrt(3000))
    assert melanoma_fit.model.compare_structures(**options).table.equals(found.table)


@pytest.mark.filterwarnings("ignore:Follow-up is too short")
def test_an_average_takes_each_models_share_of_draws(melanoma_fit, shipped_fit):
    fits = {"PH": melanoma_fit, "AFT": shipped_fit("tau")}
    draws = apgw.ModelAverage(fits, {"PH": 3, "AFT": 1}).cure().draws
    assert [float((draws == fit.cure({"treatment": 1}).draws[..., 0]).sel(row=1).mean()) for fit in fits.values()] == [
        0.75,
        0.25,
    ]
    assert apgw.ModelAverage(fits).weights.to_dict() == pytest.approx(apgw.compare(fits)["weight"].to_dict())
