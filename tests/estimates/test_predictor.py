import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_apgw as apgw
from tests.examples import arms, evenly_spread, quick_fit, with_draws
from tests.seeds import shifted

ARMS = pd.DataFrame({"treatment": [0, 1]})


def test_dimensions_and_tidy_summary(melanoma_fit):
    estimate = melanoma_fit.survival(ARMS, [1, 5, 20])
    assert estimate.draws.sizes == {"chain": 4, "draw": 1000, "row": 2, "time": 3}
    assert melanoma_fit.quantile(ARMS, standardize=True).draws.dims == ("chain", "draw", "q")
    table = estimate.summary(0.8)
    assert list(table) == [
        "row",
        "treatment",
        "time",
        "mean",
        "median",
        "sd",
        "lower",
        "upper",
        "extrapolated",
    ]
    assert table["extrapolated"].tolist() == [False, False, True] * 2
    assert table.loc[4, "lower"] == pytest.approx(np.quantile(estimate.draws.sel(row=1, time=5), 0.1))
    assert melanoma_fit.survival(times=[1, 5, 20]).draws.equals(estimate.draws)


def test_standardising_averages_over_the_fitted_subjects_by_weight(melanoma):
    table = melanoma.assign(weight=1 + melanoma["sex"])
    model = apgw.Model(table, time="time", event="event", beta="treatment + age", weights="weight")
    prior = model.sample_prior(20, random_seed=shifted(0))
    by_row = [prior.survival(table.assign(treatment=arm), 2).draws[0, :, :, 0] for arm in (0, 1)]
    expected = np.average(by_row[1] - by_row[0], axis=1, weights=table["weight"])
    np.testing.assert_allclose(
        prior.contrast("survival", "treatment", (0, 1), times=2).draws[0, :, 0], expected, atol=1e-12
    )
    with pytest.raises(apgw.DataError, match="standardize=True"):
        prior.survival()


def test_ratios_recover_the_coefficients(melanoma_fit, shipped_fit):
    ratio = melanoma_fit.contrast("hazard", "treatment", (0, 1), "ratio", times=[0, 1, 50])
    effect = melanoma_fit.coefficient("beta[treatment]").draws
    np.testing.assert_allclose(*np.broadcast_arrays(np.log(ratio.draws), effect.to_numpy()[..., None]), atol=1e-12)
    assert ratio.summary()["prob_benefit"].tolist() == [float((effect < 0).mean())] * 3
    accelerated = shipped_fit("tau")
    ratio = accelerated.contrast("quantile", "treatment", (0, 1), "ratio", q=0.3)
    np.testing.assert_allclose(
        np.log(ratio.draws[..., 0]), -accelerated.coefficient("tau[treatment]").draws, atol=1e-12
    )


def test_a_hazard_ratio_that_changes_with_time():
    table = apgw.simulate(arms(600), alpha={"x": 0.6}, nu=0.7, censoring=0.2, random_seed=shifted(0))
    fit = quick_fit(apgw.Model(table, time="time", event="event", beta="x", alpha="x"))
    ratio = fit.contrast("hazard", "x", (0, 1), "ratio", times=[0, 0.05, 1.5]).summary()
    assert (ratio["upper"][0], ratio["upper"][1] < 1, ratio["lower"][2] > 1) == (0, True, True)
    assert "against proportional hazards: the hazard ratio starts low" in fit.time_dependence().loc["x", "reading"]


@pytest.mark.filterwarnings("ignore:Follow-up is too short")
def test_equal_cure_by_construction_is_said(shipped_fit):
    for ask in (lambda fit: fit.cure(ARMS), lambda fit: fit.contrast("cure", "treatment", (0, 1))):
        with pytest.warns(apgw.AssumptionWarning, match="forces equal cure"):
            assert "forces equal cure" in " ".join(ask(shipped_fit("tau")).notes)
        assert "forces equal cure" not in " ".join(ask(shipped_fit("tau_nu")).notes)


def test_a_contrast_of_infinities_is_flagged(melanoma_fit):
    with pytest.warns(apgw.AssumptionWarning, match="undefined"):
        table = melanoma_fit.contrast("quantile", "treatment", (0, 1), q=0.8).summary()
    quantiles = melanoma_fit.quantile(ARMS, q=0.8).draws
    assert table["prob_undefined"][0] == np.isinf(quantiles).all("row").mean()
    assert table["upper"][0] == np.inf


def even_weibull_study(count, cured, follow_up):
    """Returns a study with almost no sampling error, in which the uncured are Weibull with shape 2 and scale 10."""
    lifetime = np.nan_to_num(stats.weibull_min(2, scale=10).ppf(evenly_spread(count) / (1 - cured)), nan=np.inf)
    return {"time": np.minimum(lifetime, follow_up), "event": lifetime < follow_up}


@pytest.mark.parametrize("structure", [{}, {"cure": "1"}, {"cure": "1", "fixed": {"kappa": 1}}], ids=str)
@pytest.mark.parametrize(("follow_up", "warned"), [(5, True), (40, False)])
def test_cure_warns_when_follow_up_is_short(structure, follow_up, warned):
    table = even_weibull_study(200, cured=0.3, follow_up=follow_up)
    fit = quick_fit(apgw.Model(table, time="time", event="event", **structure))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit.cure()
    said = [str(warning.message) for warning in caught]
    # The APGW's own cure can't follow a plateau that is reached so fast, and says that instead.
    misfits = not structure and not warned
    assert ["rests on extrapolation" in text for text in said] == [True] * warned + [False] * misfits
    assert fit.follow_up().misfit == misfits
    assert fit.follow_up().sufficient != warned


def test_almost_all_censored_still_predicts_anywhere():
    table = even_weibull_study(1000, cured=0, follow_up=1)
    found = quick_fit(apgw.Model(table, time="time", event="event")).survival(times=[1, 10, 1e6]).summary()
    assert found["extrapolated"].tolist() == [False, True, True]
    assert found["lower"][0] < np.exp(-0.01) < found["upper"][0]
    assert np.isfinite(found[["mean", "lower", "upper"]]).all(axis=None)


def test_a_result_too_large_for_memory_is_refused(melanoma_fit):
    with pytest.raises(apgw.DataError, match=r"GB.*standardize=True"):
        melanoma_fit.survival(ARMS.loc[ARMS.index.repeat(500_000)], np.arange(1000))


def test_batches_are_stitched_in_order(melanoma):
    model = apgw.Model(melanoma, time="time", event="event", beta="age", time_scale=1)
    theta = np.random.default_rng(shifted(0)).normal(0, 0.1, (4100, 4))
    expected = apgw.Lifetime(
        beta=theta[:, [0]] + theta[:, [1]] * melanoma["age"].to_numpy(), alpha=theta[:, [2]], nu=theta[:, [3]]
    )
    np.testing.assert_allclose(
        with_draws(model, theta).survival(melanoma, 2).draws[0, ..., 0], expected.survival(2), rtol=1e-10
    )


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.survival(times=-1), "from 0"),
        (lambda fit: fit.quantile(q=50), "from 0 to 1"),
        (lambda fit: fit.survival(standardise=True), "Did you mean 'standardize'"),
        (lambda fit: fit.survival(all_cause=True), "needs a model with background="),
        (lambda fit: fit.cure().summary(95), "such as 0.95"),
        (lambda fit: fit.contrast("cure", "age", (0, 1)), "Choose from: 'treatment'"),
        (lambda fit: fit.contrast("cured", "treatment", (0, 1)), "Did you mean 'cure'"),
        (lambda fit: fit.contrast("cure", "treatment", (0, 1), times=1), "Unknown argument for cure"),
        (lambda fit: fit.contrast("cure", "treatment", 1), r"\(reference, other\)"),
    ],
)
def test_bad_requests_are_refused(melanoma_fit, ask, message):
    with pytest.raises(apgw.DataError, match=message):
        ask(melanoma_fit)


def test_notebook_display_keeps_labels_as_text(melanoma):
    table = melanoma.assign(arm=melanoma["treatment"].map({0: "<b>old</b>", 1: "0 new"}))
    model = apgw.Model(table, time="time", event="event", beta="arm", time_scale=1)
    for shown in (model, fit := quick_fit(model), fit.cure()):
        assert "&lt;b&gt;old" in shown._repr_html_()
        assert "Time scale" in repr(shown)


def test_a_column_has_one_spelling_in_a_model_and_any_in_a_contrast(melanoma, melanoma_fit):
    for arguments in ({"beta": "Treatment", "alpha": "treatment"}, {"beta": "Event"}):
        with pytest.raises(apgw.DataError, match="Spell it one way"):
            apgw.Model(melanoma, time="time", event="event", **arguments)
    fits = {"lower": melanoma_fit, "upper": quick_fit(melanoma_fit.model.update(beta="Treatment", priors=None))}
    with pytest.raises(apgw.DataError, match="Spell it one way"):
        apgw.ModelAverage(fits, {"lower": 1, "upper": 1})
    lower, upper = (melanoma_fit.contrast("cure", name, (0, 1)).draws for name in ("treatment", "Treatment"))
    assert lower.equals(upper)


@pytest.mark.parametrize("times", [np.timedelta64(365, "D"), pd.Series([np.timedelta64(9, "s")]), [dt.timedelta(365)]])
def test_durations_are_not_read_as_counts(melanoma_fit, times):
    with pytest.raises(apgw.DataError, match="plain numbers"):
        melanoma_fit.survival(times=times)


def test_slips_get_a_pointer(melanoma_fit):
    with pytest.raises(apgw.DataError, match="times= or q="):
        melanoma_fit.rmst(5)
    with pytest.raises(apgw.DataError, match="Did you mean 'quantile'"):
        melanoma_fit.contrast("median", "treatment", (0, 1))
    with pytest.warns(apgw.DataWarning, match="per unit of the model's time"):
        assert "discount rate 3.5" in melanoma_fit.rmst(discount_rate=3.5).label


def test_the_probability_of_benefit_leaves_out_undefined_draws(ridge_fit):
    with pytest.warns(apgw.AssumptionWarning):
        contrast = ridge_fit.contrast("cure", "treatment", (0, 1), "ratio")
    ratios = contrast.draws.to_numpy()
    assert contrast.summary()["prob_benefit"][0] == pytest.approx(np.mean(ratios[~np.isnan(ratios)] > 1))
