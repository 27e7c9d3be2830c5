from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import expit

import bayes_apgw as apgw
from bayes_apgw.wrappers.forecasting import forecast
from bayes_apgw.wrappers.waning import waning
from tests.examples import arms, with_draws
from tests.seeds import shifted

STUDY = apgw.simulate(arms(60), beta={"x": -0.5}, alpha=0, nu=0.5, follow_up=4, random_seed=shifted(0))
OUTCOME = {"time": "time", "event": "event", "time_scale": 1}
WIDE = apgw.Model(STUDY, **OUTCOME, beta="x", alpha="x", nu="x")


def waned(model, theta, start, end):
    return apgw.Predictor(waning(with_draws(model, theta)._ensemble, "x", 0, start, end))


def values(estimate):
    return estimate.draws.to_numpy().squeeze()


def blended(own, reference, start, end):
    """The cumulative hazard, by quadrature of the two hazards' weighted geometric mean."""

    def hazard(time):
        share = np.clip((time - start) / (end - start), 0, 1) if end > start else float(time > start)
        return own(time) ** (1 - share) * reference(time) ** share

    def total(time):
        edges = [0, *(edge for edge in (start, end) if 0 < edge < time), time]
        return sum(quad(hazard, low, high, epsrel=1e-10)[0] for low, high in pairwise(edges))

    return hazard, total


@settings(max_examples=12, deadline=None)
@given(
    st.lists(st.floats(-0.7, 0.7), min_size=6, max_size=6), st.sampled_from([0, 0.3, 2]), st.sampled_from([0, 0.2, 6])
)
def test_it_is_the_documented_hazard_and_its_integral(theta, start, length):
    beta, by_beta, alpha, by_alpha, nu, by_nu = theta
    reference = apgw.Lifetime(beta=beta, alpha=alpha, nu=nu)
    own = apgw.Lifetime(beta=beta + by_beta, alpha=alpha + by_alpha, nu=nu + by_nu)
    hazard, total = blended(own.hazard, reference.hazard, start, start + length)
    predictor = waned(WIDE, [theta], start, start + length)
    times = np.array([0.1, 0.4, 2.1, 5, 12])
    treated = {"x": 1}
    assert_allclose(values(predictor.hazard(treated, times)), list(map(hazard, times)), rtol=1e-9)
    totals = values(predictor.cumulative_hazard(treated, times))
    assert_allclose(totals, list(map(total, times)), rtol=1e-7)
    early = totals < 10
    assert_allclose(values(predictor.quantile(treated, -np.expm1(-totals[early]))), times[early], rtol=1e-6)
    assert_allclose(values(predictor.survival({"x": 0}, times)), reference.survival(times), rtol=1e-7)


def test_a_mixtures_excess_hazard_wanes_and_means_agree_with_quadrature():
    model = apgw.Model(STUDY, **OUTCOME, beta="x", cure="x", fixed={"gamma": 1, "kappa": 1})
    model = model.update(background=apgw.PiecewiseHazard([0, 3], [0.02, 0.1]))
    theta = np.array([[0.0, -0.5, -1.0, 0.8], [-0.6, 0.3, 0.2, -0.4]])
    predictor = waned(model, theta, 1, 4)
    found = values(predictor.rmst({"x": 1}, 9, discount_rate=0.03, all_cause=True))
    cures = values(predictor.cure({"x": 1}))
    for draw, mean, cure in zip(theta, found, cures, strict=True):

        def of_arm(x, draw=draw):
            rate, cured = np.exp(draw[0] + draw[1] * x), expit(draw[2] + draw[3] * x)
            return lambda time: rate / (1 + cured / (1 - cured) * np.exp(rate * time))

        _, total = blended(of_arm(1), of_arm(0), 1, 4)

        def alive(time, total=total):
            return np.exp(-total(time) - 0.05 * time - 0.08 * max(time - 3, 0))

        assert mean == pytest.approx(quad(alive, 0, 9, points=[1, 3, 4])[0], rel=1e-6)
        assert cure == pytest.approx(np.exp(-total(80)), rel=1e-6)


def test_rows_wane_first_so_the_populations_hazard_ratio_goes_above_1():
    model = apgw.Model(STUDY, **OUTCOME, beta="x + z", fixed={"gamma": 1, "kappa": 1})
    predictor = waned(model, [[-1.0, -0.8, 1.0]], 2, 2)
    rates = np.exp(-1 + STUDY["z"].to_numpy())
    treated = np.exp(-rates * (2 * np.exp(-0.8) + 3))
    assert values(predictor.survival(STUDY.assign(x=1), 5, standardize=True)) == pytest.approx(treated.mean())
    assert values(predictor.contrast("hazard", "x", (0, 1), "ratio", {"z": 0.3}, times=5)) == 1
    assert values(predictor.contrast("hazard", "x", (0, 1), "ratio", times=5)) > 1.05


def test_a_forecast_wanes_to_the_references_own_forecast():
    drifting = forecast(with_draws(WIDE, np.random.default_rng(shifted(0)).normal(0, 0.3, (20, 6)))._ensemble)
    plain = apgw.Predictor(drifting)
    predictor = apgw.Predictor(waning(drifting, "x", 0, 3, 10))
    assert_allclose(values(predictor.hazard({"x": 1}, 12)), values(plain.hazard({"x": 0}, 12)))
    times = np.linspace(5, 7, 401)
    gain = np.diff(values(predictor.cumulative_hazard({"x": 1}, [5, 7])))[:, 0]
    assert_allclose(gain, np.trapezoid(values(predictor.hazard({"x": 1}, times)), times), rtol=1e-5)


def test_it_says_what_it_does_and_plots(melanoma_fit):
    early = melanoma_fit.waning("TREATMENT", 0, start=1, end=2)
    assert "within follow-up" in " ".join(early.survival(times=3).notes)
    assert "within follow-up" not in str(melanoma_fit.waning("treatment", 0, start=10)).replace("\n", " ")
    gains = [each.contrast("rmst", "treatment", (0, 1), times=9).draws.mean() for each in (early, melanoma_fit)]
    assert 0 < gains[0] < gains[1]
    assert early.plot_survival().has_data()


@pytest.mark.parametrize(
    ("arguments", "times", "message"),
    [
        (("arm", "a"), {"start": 1}, "Unknown variable"),
        (("kind", "c"), {"start": 1}, "Unknown level of kind"),
        (("x", "control"), {"start": 1}, "is a number"),
        (("x", 0), {"start": 3, "end": 2}, "start <= end"),
        (("x", 0), {"start": 3, "end": np.inf}, "finite"),
    ],
)
def test_what_makes_no_sense_is_refused(arguments, times, message):
    model = apgw.Model(STUDY.assign(kind=pd.cut(STUDY["z"], 2, labels=["a", "b"])), **OUTCOME, beta="x + kind")
    with pytest.raises(apgw.DataError, match=message):
        model.sample_prior(10, random_seed=shifted(0)).waning(*arguments, **times)


def test_a_reference_that_nobody_had_is_warned_of():
    prior = WIDE.update(STUDY.assign(x=STUDY["x"] + 1)).sample_prior(10, random_seed=shifted(0))
    with pytest.warns(apgw.AssumptionWarning, match="only ever 1 or 2 in the data, so 0 is an arm that nobody was in"):
        prior.waning("x", 0, start=1)
