"""Simulated data follow the same curves as predictions, under wrappers and averages too.

Each Kolmogorov-Smirnov test here has a false alarm once in 10,000 runs.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_apgw as apgw
from bayes_apgw.api.study_predictor import StudyPredictor
from bayes_apgw.prediction.ensemble import Ensemble
from tests.examples import arms
from tests.seeds import shifted

COUNT = 4000
STUDY = apgw.simulate(arms(200), alpha=0, nu=np.log(2), beta=-1, follow_up=4, random_seed=shifted(1))
EXPONENTIAL = apgw.Model(STUDY, time="time", event="event", beta="x", fixed={"gamma": 1, "kappa": 1}, time_scale=1)


def with_draws(model, theta):
    return StudyPredictor(Ensemble.of(model._spec, np.array(theta, dtype=float)[None], shifted(0)), model)


def assert_follows(study, cumulative_hazard):
    """The events' times must follow the curve, given entry, and so must the share that is censored."""
    entry = cumulative_hazard(study["entry"].to_numpy()) if "entry" in study else 0.0
    by_exit = -np.expm1(entry - cumulative_hazard(study["time"].to_numpy()))
    later = np.random.default_rng(shifted(2)).uniform(by_exit, 1)
    assert stats.kstest(np.where(study["event"], by_exit, later), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("end", [2, 5])
def test_a_waned_exponential_simulates_its_closed_form_after_late_entry(end):
    control, treated = np.exp([-1.0, -3.0])

    def cumulative_hazard(time):
        total = treated * np.minimum(time, 2) + control * np.maximum(time - end, 0)
        if end > 2:
            slope = 2 / (end - 2)
            total += treated * np.expm1(slope * (np.clip(time, 2, end) - 2)) / slope
        return total

    predictor = with_draws(EXPONENTIAL, [[-1.0, -2.0]]).waning("x", 0, start=2, end=end)
    subjects = {"x": np.ones(COUNT), "entry": np.linspace(0, 6, COUNT)}
    assert_follows(predictor.simulate(subjects, entry="entry", follow_up=9, random_seed=shifted(1)), cumulative_hazard)


def test_a_waned_mixture_keeps_the_cure_that_it_predicts():
    model = EXPONENTIAL.update(cure="x")
    predictor = with_draws(model, [[-1.0, -0.5, -1.0, 1.5]]).waning("x", 0, start=1, end=3)
    with warnings.catch_warnings(action="ignore", category=apgw.AssumptionWarning):
        cure = predictor.cure({"x": 1}).draws.item()
    study = predictor.simulate({"x": np.ones(COUNT)}, follow_up=1000, random_seed=shifted(1))
    assert 1 - study["event"].mean() == pytest.approx(cure, abs=4 * np.sqrt(cure * (1 - cure) / COUNT))


def test_a_forecasts_study_follows_one_of_its_drifting_curves_and_warns_beyond_the_tests():
    """The draws have the same coefficients and differ only in their drift, so the fit's own curve is none of them."""
    forecast = with_draws(EXPONENTIAL, [[-2.5, 0.0]] * 5).forecast()
    grid = np.linspace(0, 16, 801)
    curves = forecast.cumulative_hazard({"x": 1}, grid).draws.to_numpy()[0, :, 0]
    chosen = set()
    for seed in range(8):
        study = forecast.simulate({"x": np.ones(COUNT)}, follow_up=16, random_seed=np.random.default_rng(shifted(seed)))
        draw = np.random.default_rng(shifted(seed)).integers(5)  # The first random number chooses the draw.
        assert_follows(study, lambda time, draw=draw: np.interp(time, grid, curves[draw]))
        chosen.add(draw)
    assert len(chosen) > 1
    with pytest.warns(apgw.AssumptionWarning, match="beyond 5 times the follow-up"):
        forecast.simulate({"x": np.ones(COUNT)}, follow_up=30, random_seed=shifted(1))


def test_a_forecast_refuses_to_simulate_a_path_that_it_cannot_predict():
    forecast = with_draws(EXPONENTIAL, [[-1.0, 0.0]]).forecast()
    with pytest.raises(apgw.DataError, match="this path changes after"):
        forecast.simulate({"x": [apgw.CovariatePath({0: 0, 30: 1})]})


def test_an_average_takes_each_study_from_one_model_in_proportion_to_its_weight():
    """One model's background kills nearly everyone at once, so a study shows which model it came from."""
    with warnings.catch_warnings(action="ignore"):
        fatal = EXPONENTIAL.update(background=apgw.PiecewiseHazard([0], [50.0]))
        fits = {
            name: model.fit(50, chains=2, random_seed=shifted(1), progressbar=False)
            for name, model in {"plain": EXPONENTIAL, "fatal": fatal}.items()
        }
        average = apgw.ModelAverage(fits, {"plain": 0.7, "fatal": 0.3})
    replicates = average.replicate(100, random_seed=shifted(1))  # That uses each of the 100 draws once.
    assert (replicates.groupby("replicate")["time"].max() < 1).sum() == 30
    subjects = pd.DataFrame({"x": np.zeros(100)})
    is_fatal = [average.simulate(subjects, random_seed=shifted(seed))["time"].max() < 1 for seed in range(100)]
    assert stats.binomtest(sum(is_fatal), 100, 0.3).pvalue > 1e-4
