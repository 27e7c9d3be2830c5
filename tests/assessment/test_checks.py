import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_apgw as apgw
from bayes_apgw.api.any_model import table_of
from bayes_apgw.assessment.overlays import fitted_curves
from bayes_apgw.assessment.strata import levels_or_thirds
from bayes_apgw.nonparametric.estimators import survival_curve
from bayes_apgw.simulation.replicates import replicate_curves
from tests.examples import arms, assert_no_misfit, every_kind, quick_fit
from tests.seeds import shifted


def test_checks_flag_the_wrong_structure_and_pass_the_true_one():
    table = apgw.simulate(
        arms(1000),
        tau={"Intercept": 0.8, "x": 0.6},
        alpha={"Intercept": 0.2, "x": -0.5},
        nu=0.41,
        censoring=0.3,
        random_seed=shifted(0),
    )
    true = apgw.Model(table, time="time", event="event", tau="x", alpha="x")
    assert_no_misfit(quick_fit(true).check(["x", "z"]))
    wrong = quick_fit(true.update(tau=None, beta="x", alpha="1")).check()
    assert not wrong.ok
    assert "less spread out" in wrong.table.loc["x = 0", "departure"]


def test_residuals_are_uniform_under_every_kind_of_censoring():
    model = apgw.Model(every_kind(600), time="time", event="event", entry="entry", tau="x")
    table = table_of(model)
    # Visits every half unit, which don't depend on the lifetimes.
    lower = np.maximum(np.floor(2 * table["time"]) / 2, table["entry"])
    table = table.assign(lower=lower, upper=np.where(table["event"], np.floor(2 * table["time"]) / 2 + 0.5, np.inf))
    for fitted in (model, model.update(table, time="lower", time_upper="upper", event=None)):
        check = quick_fit(fitted).check()
        assert_no_misfit(check)
        assert stats.kstest(check.residuals, "uniform").pvalue > 0.0005


STUDIES = {
    "60% censored": ({"alpha": 0.3, "nu": 0.5, "censoring": 0.6}, {}),
    "late entry": ({"alpha": 0.3, "nu": 0.5, "censoring": 0.2, "entry": "entry"}, {"entry": "entry"}),
    "cure": ({"alpha": 0.3, "nu": -0.6, "follow_up": 4}, {}),
    "mixture with late entry": (
        {"alpha": 0.3, "nu": 0.7, "cure": -1, "follow_up": 4, "entry": "entry"},
        {"cure": "1", "entry": "entry"},
    ),
    "background": ({"alpha": 0.3, "nu": -0.6, "follow_up": 4}, {}),
}


@pytest.mark.parametrize("name", STUDIES)
def test_replicates_and_fitted_curves_follow_the_data(name):
    truth, arguments = STUDIES[name]
    background = {"background": apgw.PiecewiseHazard([0, 3], [0.3, 0.5])} if name == "background" else {}
    rng = np.random.default_rng(shifted(0))
    table = apgw.simulate(
        {"entry": rng.uniform(0, 1, 500) * (rng.random(500) < 0.8)}, **truth, **background, random_seed=shifted(0)
    )
    fit = quick_fit(apgw.Model(table, time="time", event="event", **arguments, **background))
    times, strata = (
        np.quantile(table["time"][table["event"] == 1], [0.1, 0.3, 0.5, 0.7, 0.9]),
        fit._strata(None),
    )
    observed = survival_curve(fit._spec.rows.outcome)(times)
    band = replicate_curves(fit._ensemble, strata, times, 300, rng)["all"]
    # The fit follows the data, so their gap has under half the SD of the replicates. This allows 5 SDs of the gap.
    assert np.all(np.abs(observed - band.mean(axis=0)) < 2.5 * band.std(axis=0))
    fitted = fitted_curves(fit._ensemble, strata, "survival", times)["all"]
    assert np.all(
        np.abs(band.mean(axis=0) - fitted.mean(axis=0)) < 4.5 * band.std(axis=0) * np.sqrt(1 / 300 + 1 / 1000)
    )

    replicates = fit.replicate(50, random_seed=shifted(0))
    assert (replicates["time"] > replicates["entry"]).all()
    shares = replicates.groupby("replicate")["event"].mean()
    # The fit matches the share of events closely, so this too is over 5 SDs of the gap.
    assert abs(shares.mean() - table["event"].mean()) < 2 * shares.std()


def test_interval_replicates_are_seen_at_visits_like_the_data():
    table = apgw.simulate(300, alpha=0.3, nu=0.7, follow_up=2, random_seed=shifted(0))
    lower = np.floor(4 * table["time"]) / 4
    table = pd.DataFrame({"lower": lower, "upper": np.where(table["event"], lower + 0.25, np.inf)})
    replicates = quick_fit(apgw.Model(table, time="lower", time_upper="upper")).replicate(20, random_seed=shifted(0))
    assert set(replicates["time"]) <= set(np.arange(9) / 4)
    assert set(replicates["time_upper"] - replicates["time"]) == {0.25, np.inf}


def test_posterior_predictive_group_has_the_cured_at_infinity(melanoma_fit):
    fit = quick_fit(melanoma_fit.model)
    times = fit.add_posterior_predictive(random_seed=shifted(0)).posterior_predictive["time"]
    assert float(np.isinf(times).mean()) == pytest.approx(
        float(fit.cure(standardize=True).draws.mean()), abs=4.5 * 0.5 / np.sqrt(times.size)
    )


def test_follow_up_reports_what_is_unseen(melanoma_fit):
    table = melanoma_fit.follow_up().table
    at_horizon = np.diagonal(melanoma_fit.survival(times=table["horizon"]).draws, axis1=2, axis2=3)
    cure = melanoma_fit.cure().draws.to_numpy()
    expected = ((at_horizon - cure) / (1 - cure)).mean(axis=(0, 1))
    np.testing.assert_allclose(table["unseen"], expected, rtol=1e-4)
    assert table["maller_zhou"].notna().all()


def test_the_check_tests_many_levels_and_names_those_it_cannot(melanoma, melanoma_fit):
    sites = [f"site {k}" for k in np.arange(284) // 10]
    check = quick_fit(melanoma_fit.model.update(melanoma.assign(site=sites))).check("site")
    assert len(check.table) == 1 + 28
    assert check.notes == ("Not tested, with under 10 rows each: 'site = site 28'.",)


def test_thirds_that_differ_only_in_late_digits_stay_apart():
    assert [mask.sum() for mask in levels_or_thirds(pd.Series(1e6 + np.arange(9), name="x"), {}).values()] == [3, 3, 3]


def test_a_new_study_has_as_many_subjects_as_the_weights_count():
    table = {"time": [1.0, 2, 3], "x": [0, 1, 1], "n": [5, 2, 4]}
    prior = apgw.Model(table, time="time", beta="x", weights="n").sample_prior(10, random_seed=shifted(0))
    assert prior.simulate(random_seed=shifted(0))["x"].tolist() == [0] * 5 + [1] * 6
