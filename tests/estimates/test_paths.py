"""Covariates and effects that change with time, against simulated truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import bayes_apgw as apgw
from bayes_apgw.assessment.overlays import fitted_curves
from bayes_apgw.studies.cure_structures import cure_structures
from tests.examples import assert_holds, assert_no_misfit, quick_fit, with_draws
from tests.seeds import shifted

EXPONENTIAL = {"kappa": 1, "gamma": 1}
PATH = apgw.CovariatePath


def changing_rate(early, late, rng):
    """Lifetimes with one rate in the first year, and another after it."""
    gain = rng.standard_exponential(len(early))
    return np.where(gain < early, gain / early, 1 + (gain - early) / late)


def split_at_one(data):
    first = data.assign(start=0.0, stop=data["time"].clip(upper=1), event=data["event"] & (data["time"] <= 1), later=0)
    return pd.concat([first, data[data["time"] > 1].assign(start=1.0, stop=data["time"], later=1)], ignore_index=True)


@pytest.fixture(scope="module")
def reversal():
    """The treated do better in the first year and worse after it: S(4) is lower by 0.125."""
    rng = np.random.default_rng(shifted(0))
    treated = np.arange(2000) % 2
    lifetime = changing_rate(0.4 * np.exp(-treated), 0.4 * np.exp(0.7 * treated), rng)
    end = rng.uniform(3, 6, len(treated))
    return pd.DataFrame(
        {"id": range(len(end)), "treatment": treated, "time": np.minimum(lifetime, end), "event": lifetime < end}
    )


TRUE_AT_4 = np.exp([-1.6, -0.4 * np.exp(-1) - 1.2 * np.exp(0.7)])


@pytest.fixture(scope="module")
def by_hand(reversal):
    rows = split_at_one(reversal).eval("late = treatment * later")
    arguments = {"time": "stop", "entry": "start", "event": "event", "subject": "id", "beta": "treatment + late"}
    return quick_fit(apgw.Model(rows, **arguments, fixed={"kappa": 1}))


@pytest.fixture(scope="module")
def by_formula(reversal):
    formula = "treatment + treatment:after(1)"
    return quick_fit(apgw.Model(reversal, time="time", event="event", beta=formula, fixed={"kappa": 1}))


def test_an_effect_that_changes_needs_no_rows_built_by_hand(by_formula, by_hand):
    assert by_formula.model.mle().loglik == pytest.approx(by_hand.model.mle().loglik, abs=1e-8)
    gain = by_formula.contrast("survival", "treatment", (0, 1), times=4)
    assert_holds(gain, np.diff(TRUE_AT_4))
    assert gain.summary()["prob_benefit"].item() < 0.01
    assert_holds(by_formula.contrast("hazard", "treatment", (0, 1), "ratio", times=[0.5, 2]), np.exp([-1, 0.7]), np.log)
    assert by_formula.loo(progressbar=False).n_data_points == 2000


def test_predictions_follow_a_path(by_hand):
    rows = {"treatment": [0, 1], "late": [PATH({0: 0}), PATH({0: 0, 1: 1})]}
    assert_holds(by_hand.survival(rows, times=4), TRUE_AT_4)
    assert_holds(by_hand.survival({"treatment": 1, "late": PATH({0: 0, 1: 1})}, times=4), TRUE_AT_4[1])
    assert_holds(by_hand.survival(times=4, standardize=True), TRUE_AT_4.mean())


def test_a_frozen_covariate_is_refused_or_warned_of(by_hand):
    with pytest.raises(apgw.DataError, match=r"'late' changes during follow-up.*CovariatePath.*after\("):
        by_hand.contrast("survival", "treatment", (0, 1), times=4)
    with pytest.warns(apgw.AssumptionWarning, match="keeps one value"):
        by_hand.contrast("survival", "treatment", (0, 1), newdata={"late": 0}, times=4)
    with pytest.warns(apgw.AssumptionWarning, match="keeps one value"):
        by_hand.survival(times=4)


def test_the_plot_and_the_report_follow_the_real_paths(by_hand, tmp_path):
    curves = fitted_curves(by_hand._ensemble, by_hand._strata(None), "survival", np.array([4.0]))
    assert list(curves) == ["treatment = 0", "treatment = 1"]
    for draws, truth in zip(curves.values(), TRUE_AT_4, strict=True):
        assert abs(draws.mean() - truth) < 4 * draws.std()
    by_hand.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Left out: Column &#39;late&#39; changes during follow-up" in page
    assert "Difference in" not in page


@pytest.mark.parametrize("how", ["by_hand", "by_formula"])
def test_replicates_and_new_studies_give_each_subject_one_lifetime(how, request):
    fit = request.getfixturevalue(how)
    studies = fit.replicate(20, random_seed=shifted(0))
    by_subject = studies.groupby(["replicate", "row"]).agg(
        events=("event", "sum"), time=("time", "max"), arm=("treatment", "first")
    )
    assert by_subject["events"].max() == 1
    assert len(by_subject) == 20 * 2000
    truth = np.exp([-1.0, -0.4 * np.exp(-1) - 0.6 * np.exp(0.7)])
    # The data's own error, of 1,000 in an arm, is in the fit.
    assert (by_subject["time"] > 2.5).groupby(by_subject["arm"]).mean().to_numpy() == pytest.approx(
        truth, abs=4 * 0.016
    )

    new = fit.simulate(random_seed=shifted(0))
    last = new.groupby("subject").last() if how == "by_hand" else new
    assert new["event"].sum() == last["event"].sum()
    assert (last["time"] > 2.5).groupby(last["treatment"]).mean().to_numpy() == pytest.approx(truth, abs=4 * 0.027)


@pytest.fixture(scope="module")
def delayed():
    """40% are cured in both arms, and treatment slows the rest in the first year."""
    rng = np.random.default_rng(shifted(1))
    treated = np.arange(2000) % 2
    lifetime = np.where(rng.random(2000) < 0.4, np.inf, changing_rate(0.7 * np.exp(-1.2 * treated), 0.7, rng))
    data = pd.DataFrame({"id": range(2000), "trt": treated, "time": np.minimum(lifetime, 20), "event": lifetime < 20})
    rows = split_at_one(data).eval("z = trt * (1 - later)")
    return apgw.Model(
        rows, time="stop", entry="start", event="event", subject="id", beta="z", cure="trt", fixed=EXPONENTIAL
    )


@pytest.mark.long
def test_a_mixture_keeps_the_hazard_of_earlier_rows(delayed):
    fit = quick_fit(delayed)
    assert_holds(fit.cure({"trt": [0, 1], "z": 0}), 0.4)
    assert_holds(fit.contrast("cure", "trt", (0, 1)), 0)
    assert not fit.follow_up().misfit
    assert_no_misfit(fit.check(progressbar=False))


def test_the_average_keeps_changing_covariates_out_of_cure(delayed):
    assert cure_structures(delayed._spec)["mixture"].spec.arguments.cure == "trt"


@pytest.mark.filterwarnings("ignore:The cohort outlives")
def test_what_is_settled_at_time_0_may_not_change(delayed):
    with pytest.raises(apgw.DataError, match=r"'z' changes within a subject in rows 2\d\d\d.*settled at time 0"):
        delayed.update(cure="z")
    with pytest.raises(apgw.DataError, match="can't have after"):
        delayed.update(cure="trt:after(1)")
    with pytest.raises(apgw.DataError, match="can't follow a path"):
        with_draws(delayed, [[0, 0, 0, 0]]).survival({"trt": PATH({0: 0, 1: 1}), "z": 0}, 2)

    table = apgw.LifeTable({"age": [50, 70, 90], "rate": [0.005, 0.03, 0.2]}, rate="rate", rate_per="years")
    rows = delayed._data.assign(age=60 + delayed._data["start"])
    with pytest.raises(apgw.DataError, match=r"'age' changes within a subject.*at time 0"):
        delayed.update(rows, background=table, time_unit="years")


@pytest.mark.parametrize("cure", [None, "1"])
def test_every_quantity_along_a_path_agrees_with_quadrature(melanoma, cure):
    model = apgw.Model(melanoma, time="time", event="event", tau="treatment", alpha="after(2)", cure=cure)
    theta = [0.2, -0.6, 0.3, -0.2, 0.4] + [-1.0] * bool(cure)
    predictor = with_draws(model, [theta])
    rows = {"treatment": PATH({0: 0, 0.5: 1, 3: 0})}
    cured = 1 / (1 + np.e) if cure else 0
    breaks = [0.5, 2, 3]

    def uncured_hazard(t):
        return apgw.Lifetime(tau=0.2 - 0.6 * (0.5 < t <= 3), alpha=0.3 - 0.2 * (t > 2), nu=0.4).hazard(t)

    def survival(t):
        total = integrate.quad(uncured_hazard, 0, t, points=[b for b in breaks if b < t] or None, epsabs=1e-11)[0]
        return cured + (1 - cured) * np.exp(-total)

    times = [0.3, 1, 2.5, 5]
    expected = np.array([survival(t) for t in times])
    np.testing.assert_allclose(predictor.survival(rows, times).draws.values.ravel(), expected, rtol=1e-7)
    hazard = np.array([uncured_hazard(t) for t in times]) * (1 - cured / expected)
    np.testing.assert_allclose(predictor.hazard(rows, times).draws.values.ravel(), hazard, rtol=1e-7)
    np.testing.assert_allclose(predictor.quantile(rows, 1 - expected).draws.values.ravel(), times, rtol=1e-6)
    area = (
        integrate.fixed_quad(np.vectorize(survival), 2, 3, n=10)[0]
        + integrate.fixed_quad(np.vectorize(survival), 3, 5, n=10)[0]
    )
    assert np.diff(predictor.rmst(rows, [2, 5]).draws.values.ravel()).item() == pytest.approx(area, rel=1e-6)
    assert predictor.cure(rows).draws.item() == pytest.approx(cured)


@pytest.mark.parametrize("values", [{1: 0}, {}, [0, 1], {0: None}, {0: 0, -1: 1}, {0: [1, 2]}])
def test_a_bad_path_is_refused(values):
    with pytest.raises(apgw.DataError, match="A CovariatePath needs"):
        PATH(values)
