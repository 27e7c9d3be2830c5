import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad

import bayes_apgw as apgw
from bayes_apgw.curves.curve import ApgwCurve
from bayes_apgw.curves.forecast import Drift, ForecastCurve
from bayes_apgw.family.parameters import Links
from bayes_apgw.wrappers.forecasting import forecast
from tests.examples import arms, assert_holds, quick_fit, with_draws
from tests.seeds import shifted

EXPONENTIAL = {"time": "time", "event": "event", "fixed": {"gamma": 1, "kappa": 1}}


@pytest.fixture(scope="module")
def melanoma_forecast(melanoma_fit):
    return melanoma_fit.forecast()


def forecast_with(model, theta):
    return apgw.Predictor(forecast(with_draws(model, theta)._ensemble))


def documented_hazard(lifetime, horizon, step, slope):
    """As docs/forecasts.md states it."""
    whole, half = lifetime.cumulative_hazard([horizon, horizon / 2])
    level = max(2 * (whole - half), 0.01 * whole)
    trend = np.clip(np.log2(level / whole), -1, 1)
    spread = 1 + 0.75 * max(-trend, 0)

    def hazard(time):
        lengths = np.clip(np.log(time / horizon) - np.log(2) * np.arange(8), 0, np.log(2))
        change = (0.25 * trend + 0.6 * spread * slope) * (lengths @ 0.5 ** np.arange(8))
        return level / horizon * np.exp(0.3 * spread * step + change)

    return hazard


@settings(max_examples=40, deadline=None)
@given(*[st.floats(-1.5, 1.5)] * 3, *[st.floats(-3, 3)] * 2, st.floats(0.01, 7))
def test_the_curve_is_the_documented_one(beta, alpha, nu, step, slope, log_reach):
    horizon = 2.0
    time = np.array([horizon * np.exp(log_reach)])
    lifetime = apgw.Lifetime(beta=beta, alpha=alpha / 2, nu=nu)
    hazard = documented_hazard(lifetime, horizon, step, slope)
    knots = [knot for knot in horizon * 2.0 ** np.arange(1, 9) if knot < time[0]]
    total = lifetime.cumulative_hazard(horizon) + quad(hazard, horizon, time[0], points=knots or None)[0]

    inner = ApgwCurve(Links(*np.array([[0.0], [beta], [alpha / 2], [nu]])))
    curve = ForecastCurve(inner, *np.array([[horizon], [step], [slope]]), Drift())
    with np.errstate(all="ignore"):
        assert curve.hazard(time) == pytest.approx(hazard(time[0]), rel=1e-9)
        assert curve.cumulative_hazard(time) == pytest.approx(total, rel=1e-7)
        assert curve.time_at(curve.cumulative_hazard(time)) == pytest.approx(time, rel=1e-7)


@pytest.mark.parametrize("standardize", [False, True])
def test_within_follow_up_it_is_the_fit(melanoma_fit, melanoma_forecast, standardize):
    times = [0, 0.5, 3, melanoma_fit.follow_up().table["horizon"].min()]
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
def test_each_draw_is_one_curve_in_every_call(melanoma_forecast):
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
        found.append([predictor.survival(times=25 * unit).draws[..., 0].to_numpy(), predictor.mean().draws / unit])
    assert_allclose(*found, rtol=1e-6)


def test_arms_share_the_step_and_most_of_the_slope_whatever_else_is_in_the_model():
    table = arms(400).assign(time=1.0, event=np.arange(400) % 7 == 0)
    for formula, size in (("x", 2), ("x + z + C(centre)", 8)):
        predictor = forecast_with(apgw.Model(table, beta=formula, **EXPONENTIAL), np.zeros((4000, size)))
        rows = pd.DataFrame({"x": [0, 1], "z": 0.0, "centre": 3})
        log_hazard = np.log(predictor.hazard(rows, [1 + 1e-12, 2]).draws[0].to_numpy())
        at_first, doubled = log_hazard.T
        error = 4.5 / np.sqrt(2 * 4000)
        assert_allclose(at_first.std(axis=1), 0.3, rtol=error)
        assert_allclose(*at_first, atol=1e-9)
        slopes = (doubled - at_first) / np.log(2)
        assert_allclose(slopes.std(axis=1), 0.6, rtol=error)
        assert np.diff(slopes, axis=0).std() == pytest.approx(0.6 * np.sqrt(2 * 0.05), rel=error)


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


def test_it_says_how_far_it_was_tested_and_sends_cure_to_the_average(melanoma_fit, melanoma_forecast):
    assert "tested up to 5 times" in repr(melanoma_forecast.survival(times=38))
    for ask in (lambda p: p.survival(times=40), lambda p: p.mean(), lambda p: p.quantile(q=0.95)):
        with pytest.warns(apgw.AssumptionWarning, match="5 times the follow-up"):
            ask(melanoma_forecast)
    for ask in (lambda p: p.cure(), lambda p: p.time_to_cure(), lambda p: p.contrast("cure", "treatment", (0, 1))):
        with pytest.raises(apgw.DataError, match=r"average_structures\(\)"):
            ask(melanoma_forecast)
    assert "forecast()" in melanoma_fit.survival(times=20).notes[0]
    assert not melanoma_fit.survival(times=5).notes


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


def test_arms_followed_about_as_long_start_to_drift_together(melanoma_fit, melanoma_forecast):
    between = melanoma_fit.follow_up().table["horizon"].mean()
    fitted, forecasted = (
        each.contrast("hazard", "treatment", (0, 1), kind="ratio", times=between).draws
        for each in (melanoma_fit, melanoma_forecast)
    )
    assert_allclose(forecasted, fitted)


def test_a_hazard_ratio_warns_where_only_one_arm_is_forecast(melanoma):
    end = np.where(melanoma["treatment"] == 0, 2, 7)
    data = melanoma.assign(time=melanoma["time"].clip(upper=end), event=melanoma["event"] * (melanoma["time"] <= end))
    forecasted = quick_fit(apgw.Model(data, time="time", event="event", beta="treatment")).forecast()
    forecasted.contrast("hazard", "treatment", (0, 1), kind="ratio", times=[1, 8])
    with pytest.warns(apgw.AssumptionWarning, match="From time 2 to 7 one arm's hazard is forecast"):
        forecasted.contrast("hazard", "treatment", (0, 1), kind="ratio", times=3)


def test_its_plots_go_beyond_follow_up_and_say_what_they_are(melanoma_forecast):
    for ax in (melanoma_forecast.plot_survival(), melanoma_forecast.plot_hazard()):
        assert ax.get_xlim()[1] > 20
        assert "forecast, 95% credible band" in [text.get_text() for text in ax.get_legend().get_texts()]
        plt.close(ax.figure)
