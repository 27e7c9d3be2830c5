from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import expit

import bayes_apgw as apgw
from bayes_apgw.curves.curve import ApgwCurve
from bayes_apgw.curves.forecast import Drift, ForecastCurve, LateHazard
from bayes_apgw.family.parameters import Links
from bayes_apgw.wrappers.forecasting import forecast
from tests.examples import arms, assert_holds, evenly_spread, quick_fit, with_draws
from tests.seeds import shifted

EXPONENTIAL = {"time": "time", "event": "event", "fixed": {"gamma": 1, "kappa": 1}}


@pytest.fixture(scope="module")
def melanoma_forecast(melanoma_fit):
    return melanoma_fit.forecast()


@pytest.fixture(scope="module")
def undecided(melanoma_fit):
    """A forecast with many draws of each kind of tail."""
    ensemble = melanoma_fit.forecast(0.5)._ensemble
    (wrapper,) = ensemble.wrappers
    return melanoma_fit._with_ensemble(ensemble.with_replaced(wrapper, replace(wrapper, support=0 * wrapper.support)))


def forecast_with(model, theta, curable=None):
    return apgw.Predictor(forecast(with_draws(model, theta)._ensemble, curable))


def documented_hazard(lifetime, horizon, z0, z1):
    """As docs/forecasts.md states it."""
    whole, half = lifetime.cumulative_hazard([horizon, horizon / 2])
    level = max(2 * (whole - half), 0.01 * whole)
    slope = 0.25 * max(np.log2(level / whole), -1) + 0.6 * z1
    joins = np.sqrt(2) * horizon

    def on_the_trend(time):
        lengths = np.clip(np.log(time / horizon) - np.log(2) * np.arange(8), 0, np.log(2))
        return level / horizon * np.exp(0.3 * z0 + slope * (lengths @ 0.5 ** np.arange(8)))

    def hazard(time):
        if time >= joins:
            return on_the_trend(time)
        share = np.log(time / horizon) / np.log(joins / horizon)
        return lifetime.hazard(horizon) ** (1 - share) * on_the_trend(joins) ** share

    return hazard


@settings(max_examples=40, deadline=None)
@given(*[st.floats(-1.5, 1.5)] * 3, *[st.floats(-3, 3)] * 2, st.floats(0.01, 7))
def test_the_curve_is_the_documented_one(beta, alpha, nu, z0, z1, log_reach):
    horizon = 2.0
    time = np.array([horizon * np.exp(log_reach)])
    lifetime = apgw.Lifetime(beta=beta, alpha=alpha / 2, nu=nu)
    hazard = documented_hazard(lifetime, horizon, z0, z1)
    knots = [knot for knot in horizon * 2.0 ** np.array([0.5, *range(1, 9)]) if knot < time[0]]
    total = lifetime.cumulative_hazard(horizon) + quad(hazard, horizon, time[0], points=knots or None)[0]

    inner = ApgwCurve(Links(*np.array([[0.0], [beta], [alpha / 2], [nu]])))
    drifts = np.array([True, False])
    with np.errstate(all="ignore"):
        curve = ForecastCurve(inner, horizon, drifts, LateHazard.of(inner, horizon), *np.array([[z0], [z1]]), Drift())
        assert_allclose(curve.hazard(time), [hazard(time[0]), lifetime.hazard(time[0])], rtol=1e-9)
        assert_allclose(curve.cumulative_hazard(time), [total, lifetime.cumulative_hazard(time[0])], rtol=1e-7)
        assert curve.time_at(curve.cumulative_hazard(time))[0] == pytest.approx(time[0], rel=1e-7)


@pytest.mark.parametrize(("curable", "odds"), [(None, 0.7), (True, 4), (False, -4), (0.2, np.log(0.25))])
@pytest.mark.parametrize(("alpha", "nu"), [(0.6, 0.6), (0, 0), (0.3, -1.5), (0.8, -2.5)])
def test_the_share_that_keeps_its_tail_is_the_documented_one(curable, odds, alpha, nu):
    model = apgw.Model({"time": [0.1, 3.0] * 20, "event": [1, 0] * 20}, time="time", event="event", time_scale=1)
    lifetime = apgw.Lifetime(alpha=alpha, nu=nu)
    whole, half = lifetime.cumulative_hazard([3, 1.5])
    trend = np.log2(max(2 * (whole - half) / whole, 0.01))
    found = forecast_with(model, [[0, alpha, nu]] * 1000, curable).cumulative_hazard(times=5).draws
    share = np.isclose(found, lifetime.cumulative_hazard(5), rtol=1e-12, atol=0).mean()
    assert share == pytest.approx(expit(odds - 14 * max(trend, 0) + 6 * max(-1.5 - trend, 0)), abs=0.001)


@pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning")
def test_cure_and_survival_come_from_the_same_curves(melanoma_fit, undecided):
    cure = undecided.cure().draws.to_numpy()
    survival = undecided.survival(times=[5, 20, 200, 1e300]).draws.to_numpy()
    assert np.all(cure[..., None] <= survival + 1e-15)
    assert_allclose(cure, survival[..., -1], atol=1e-3)
    keeps_tail = survival[..., 1] == melanoma_fit.survival(times=20).draws[..., 0]
    assert keeps_tail.mean() == 0.5
    assert np.array_equal(keeps_tail[..., 0], keeps_tail[..., 1])
    assert np.array_equal(cure, np.where(keeps_tail, melanoma_fit.cure().draws, 0))
    assert_allclose(undecided.cure().summary()["prob_any_cure"], (cure > 0).mean(axis=(0, 1)), atol=0.001)


@pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning")
def test_curable_runs_from_no_cure_to_the_fits_own(melanoma_fit):
    none, *between, all_of_it = (melanoma_fit.forecast(each).cure().draws for each in (0, False, None, np.True_, 1))
    assert not none.any()
    assert np.all(np.diff([none, *between, all_of_it], axis=0) >= 0)
    assert all_of_it.equals(melanoma_fit.cure().draws)


@pytest.mark.parametrize("curable", ["yes", 1.5, -0.1, np.nan, [True]])
def test_curable_must_be_a_yes_a_no_or_a_probability(melanoma_fit, curable):
    for source in (melanoma_fit, melanoma_fit.model):
        with pytest.raises(apgw.DataError, match="curable= must be True if cure is known"):
            source.forecast(curable)


def test_the_hazard_has_no_step_at_the_horizon(undecided):
    horizon = undecided._ensemble.horizons.overall.end
    before, after = undecided.hazard(times=horizon * np.array([1 - 1e-9, 1 + 1e-9])).draws.T
    assert_allclose(before, after, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning")
def test_what_it_prints_is_true(melanoma_fit, undecided):
    printed = " ".join(repr(undecided).split())
    assert "50% of the draws go on as fitted" in printed
    assert f"levels off is {undecided.cure().summary()['prob_any_cure'].max():.0%}." in printed
    printed = " ".join(repr(melanoma_fit.forecast()).split())
    for curable in (False, None, True):
        chosen = melanoma_fit.forecast(curable)
        survival, cure = (each.table(decimals=2).iloc[1, 0] for each in (chosen.survival(times=21), chosen.cure()))
        assert f"curable={curable}, treatment = 1 {survival} {cure}" in printed


@pytest.mark.parametrize("standardize", [False, True])
def test_within_follow_up_it_is_the_fit(melanoma_fit, melanoma_forecast, standardize):
    times = [0, 0.5, 3, melanoma_fit.follow_up(by=[]).table["horizon"].item()]
    for quantity in ("survival", "hazard", "cumulative_hazard", "rmst"):
        ours, fitted = (
            getattr(p, quantity)(times=times, standardize=standardize) for p in (melanoma_forecast, melanoma_fit)
        )
        assert_allclose(ours.draws, fitted.draws, rtol=1e-7 if quantity == "rmst" else 1e-13)
    ours, fitted = (p.quantile(q=0.4, standardize=standardize) for p in (melanoma_forecast, melanoma_fit))
    assert_allclose(ours.draws, fitted.draws, rtol=1e-12)
    ours, fitted = (
        p.contrast("hazard", "treatment", (0, 1), "ratio", times=times) for p in (melanoma_forecast, melanoma_fit)
    )
    assert_allclose(ours.draws, fitted.draws, rtol=1e-12)


@pytest.mark.filterwarnings("ignore:.*tested only that far")
def test_each_draw_is_one_curve_in_every_call(melanoma_fit):
    melanoma_forecast = melanoma_fit.forecast(curable=0)
    treated = {"treatment": 1}
    times = np.linspace(0, 30, 3001)
    survival = melanoma_forecast.survival(treated, times).draws[0, :20, 0].to_numpy()
    assert np.all(np.diff(survival) < 0)
    assert_allclose(melanoma_forecast.rmst(times=30).draws[0, :20, 1, 0], np.trapezoid(survival, times), rtol=1e-5)
    quantiles = melanoma_forecast.quantile(treated, 0.8).draws[0, :20].to_numpy().ravel()
    assert_allclose(np.diagonal(melanoma_forecast.survival(treated, quantiles).draws[0, :20, 0]), 0.2, rtol=1e-9)
    assert_allclose(melanoma_forecast.mean().draws, melanoma_forecast.rmst(times=1e8).draws[..., 0], rtol=1e-6)


def test_the_time_unit_changes_nothing(melanoma):
    theta = np.random.default_rng(shifted(0)).normal([0.3, -0.4, 0.3, -0.6], 0.1, (50, 4))
    found = []
    for unit in (1, 365.25):
        model = apgw.Model(melanoma.assign(time=melanoma["time"] * unit), time="time", event="event", beta="treatment")
        predictor = forecast_with(model, theta)
        found.append([predictor.survival(times=25 * unit).draws[..., 0], predictor.mean().draws / unit])
    assert_allclose(*found, rtol=1e-6)


def test_arms_share_the_level_and_most_of_the_slope_whatever_else_is_in_the_model():
    table = arms(400).assign(time=1.0, event=np.arange(400) % 7 == 0)
    for formula, size in (("x", 2), ("x + z + C(centre)", 8)):
        predictor = forecast_with(apgw.Model(table, beta=formula, **EXPONENTIAL), np.zeros((4000, size)))
        rows = pd.DataFrame({"x": [0, 1], "z": 0.0, "centre": 3})
        joined, doubled = np.log(predictor.hazard(rows, [np.sqrt(2), 2]).draws[0].to_numpy()).T
        error = 4.5 / np.sqrt(2 * 4000)
        slopes = (doubled - joined) / np.log(np.sqrt(2))
        levels = doubled - slopes * np.log(2)
        assert_allclose(levels.std(axis=1), 0.3, rtol=error)
        assert_allclose(*levels, atol=1e-9)
        assert_allclose(slopes.std(axis=1), 0.6, rtol=error)
        assert np.diff(slopes, axis=0).std() == pytest.approx(0.6 * np.sqrt(2 * 0.1), rel=error)


def test_only_the_excess_hazard_drifts_and_groups_are_averaged_afterwards():
    table = arms(60).assign(time=1.0, event=np.arange(60) % 2 == 0)
    background = apgw.PiecewiseHazard([0, 2, 50], [0.1, 0.3, 0.3])
    model = apgw.Model(table, beta="1", **EXPONENTIAL, background=background, groups={"beta": "centre"})
    predictor = forecast_with(model, np.tile([-1, 0.5, *np.linspace(-1, 1, 6)], (30, 1)))
    net, all_cause = (predictor.survival(times=4, all_cause=flag).draws for flag in (False, True))
    assert_allclose(all_cause, net * np.exp(-0.8), rtol=1e-12)
    totals = predictor.cumulative_hazard({"centre": [0]}, 4).draws.to_numpy().ravel() * np.e
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    assert_allclose(
        net.to_numpy().ravel(), np.exp(-np.outer(totals, np.exp(0.5 * nodes))) @ weights / weights.sum(), rtol=1e-6
    )


def test_it_holds_a_change_of_hazard_that_the_fit_misses():
    rng = np.random.default_rng(shifted(0))
    lifetime = rng.exponential(1 / 0.2, 5000)
    fit = quick_fit(apgw.Model({"time": np.minimum(lifetime, 2), "event": lifetime < 2}, **EXPONENTIAL))
    truth = np.exp(-0.2 * 2 - 0.3 * 3)  # After follow-up the hazard rises by half.
    plain, drifting = (predictor.survival(times=5).summary().iloc[0] for predictor in (fit, fit.forecast()))
    assert drifting["lower"] < truth < plain["lower"]
    assert truth < drifting["upper"]


def test_it_says_how_far_it_was_tested(melanoma_fit, melanoma_forecast):
    assert "tested up to 5 times" in repr(melanoma_forecast.survival(times=41))
    for ask in (lambda p: p.survival(times=42), lambda p: p.mean(), lambda p: p.quantile(q=0.95)):
        with pytest.warns(apgw.AssumptionWarning, match="5 times the follow-up"):
            ask(melanoma_forecast)
    assert "forecast()" in melanoma_fit.survival(times=20).notes[0]
    assert not melanoma_fit.survival(times=5).notes


def test_a_model_without_cure_always_drifts_and_says_so_if_told_of_cure(melanoma):
    fit = quick_fit(apgw.Model(melanoma, time="time", event="event", fixed={"kappa": 1}))
    with pytest.warns(apgw.AssumptionWarning, match="This model rules out cure, so its forecast has none"):
        told = fit.forecast(curable=True)
    assert told.survival(times=20).draws.equals(fit.forecast(curable=0).survival(times=20).draws)


@pytest.mark.filterwarnings("ignore:No row with z = 0 has an event")
def test_a_late_switch_carries_on_with_the_new_hazard():
    switch = np.linspace(7, 9.5, 40)
    before = pd.DataFrame({"id": range(40), "start": 0.0, "time": switch, "event": False, "z": 0})
    after = before.assign(start=switch, time=10.0, event=np.arange(40) % 4 == 0, z=1)
    rows = pd.concat([before, after])
    model = apgw.Model(rows, entry="start", subject="id", beta="z", time_scale=1, **EXPONENTIAL)
    drifting = forecast_with(model, [[np.log(0.03), 2]] * 4000)
    late_rate = 0.03 * np.exp(2)
    everyone = drifting.survival(times=15, standardize=True).draws
    assert everyone.median() == pytest.approx(np.exp(-0.03 * switch - late_rate * (15 - switch)).mean(), abs=0.01)
    one = drifting.survival({"z": apgw.CovariatePath({0: 0, 8: 1})}, 15).draws
    assert one.median() == pytest.approx(np.exp(-0.03 * 8 - late_rate * 7), abs=0.01)
    with pytest.raises(apgw.DataError, match="this path changes after that"):
        drifting.survival({"z": apgw.CovariatePath({0: 0, 11: 1})}, 15)


@pytest.mark.parametrize("formula", ["worn", "worn + z"])
def test_wear_out_in_a_minority_is_named(formula):
    table = arms(1000).assign(worn=(np.arange(1000) < 250).astype(int))
    worn = table["worn"] == 1
    lifetime = np.where(worn, 12, 20) * (-np.log(evenly_spread(1000))) ** np.where(worn, 1 / 4, 1 / 0.8)
    table = table.assign(time=np.minimum(lifetime, 10), event=lifetime < 10)
    best = apgw.Model(table, time="time", event="event", tau=formula, alpha="worn", fixed={"kappa": 1}).mle()
    with pytest.warns(apgw.AssumptionWarning, match="still rising steeply for 'worn = 1' when"):
        best.forecast()


def test_wear_out_warns_and_truly_is_overstated():
    table = apgw.simulate(2000, alpha=np.log(3), nu=np.log(2), follow_up=0.6, random_seed=shifted(0))
    fit = quick_fit(apgw.Model(table, time="time", event="event", fixed={"kappa": 1}))
    with pytest.warns(apgw.AssumptionWarning, match="overstates survival"):
        drifting = fit.forecast()
    assert_holds(fit.cumulative_hazard(times=1.5), 1.5**3, np.log)
    assert np.exp(-(1.5**3)) < drifting.survival(times=1.5).summary()["lower"].item()


def test_age_as_the_time_scale_is_refused():
    table = pd.DataFrame({"entry": np.linspace(60, 70, 50), "time": np.linspace(75, 95, 50), "event": True})
    with pytest.raises(apgw.DataError, match="If time is age"):
        forecast_with(apgw.Model(table, entry="entry", **EXPONENTIAL), [[0.0]])


def test_a_fit_without_its_rows_forecasts_the_same(melanoma_fit, melanoma_forecast, tmp_path):
    melanoma_fit.save(tmp_path / "bare.nc", include_data=False)
    assert (
        apgw.load(tmp_path / "bare.nc")
        .forecast()
        .survival(times=20)
        .draws.equals(melanoma_forecast.survival(times=20).draws)
    )


def test_its_plots_go_beyond_follow_up_and_say_what_they_are(melanoma_forecast):
    for ax in (melanoma_forecast.plot_survival(), melanoma_forecast.plot_hazard()):
        assert ax.get_xlim()[1] > 20
        assert "forecast, 95% credible band" in [text.get_text() for text in ax.get_legend().get_texts()]
        plt.close(ax.figure)
