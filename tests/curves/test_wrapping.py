"""A wrapper that gives only a hazard and its integral gets every quantity, contrast and standardisation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_apgw as apgw
from bayes_apgw.curves.curve import Curve, WrappedCurve
from bayes_apgw.estimates.predictor import ensemble_of
from tests.examples import every_kind, with_draws

LOG_RATIO = -0.4
TIMES = [0, 0.3, 2, 40, np.inf]
QUESTIONS = {
    "survival": {"times": TIMES, "given": 0.2},
    "hazard": {"times": TIMES[:-1]},
    "cumulative_hazard": {"times": TIMES},
    "rmst": {"times": TIMES[:-1], "discount_rate": 0.03},
    "mean": {},
    "quantile": {"q": [0, 0.2, 0.99]},
    "cure": {},
    "cure_given_survival": {"times": TIMES},
    "time_to_cure": {},
}


@dataclass(frozen=True)
class Scaled(WrappedCurve):
    log_ratio: np.ndarray

    def cumulative_hazard(self, time):
        return self.inner.cumulative_hazard(time) * np.exp(self.log_ratio)

    def log_hazard(self, time):
        return self.inner.log_hazard(time) + self.log_ratio


def scale_the_treated(batch):
    return Scaled(batch.curve(), batch.by_member(LOG_RATIO * batch.frame["x"].to_numpy()[None, :, None]))


def wrapped(predictor, wrapper):
    return apgw.Predictor(ensemble_of(predictor).wrapped(wrapper, "Wrapped."))


@pytest.fixture(scope="module")
def twins():
    """A hazard ratio put on by a wrapper, and the same one put into beta. One draw has cure and one hasn't."""
    model = apgw.Model(
        every_kind(12),
        time="time",
        event="event",
        beta="x + z",
        weights="weight",
        groups={"beta": "centre"},
        background=apgw.PiecewiseHazard([0, 1], [0.02, 0.1]),
    )
    effects = np.linspace(-0.3, 0.3, len(model._spec.structure.groups["beta"].levels))
    theta = np.array([[0.1, 0.3, 0.2, 0.2, 0.6, 0.3, *effects], [0.4, -0.2, 0.1, -0.1, -0.5, 0.2, *effects]])
    shifted = theta.copy()
    shifted[:, model._spec.structure.labels.index("beta[x]")] += LOG_RATIO
    return wrapped(with_draws(model, theta), scale_the_treated), with_draws(model, shifted)


@pytest.mark.parametrize("quantity", QUESTIONS)
@pytest.mark.parametrize(
    "options",
    [
        {"newdata": pd.DataFrame({"x": [0, 1], "z": [0.5, -1]})},
        {"newdata": pd.DataFrame({"x": [0, 1], "z": [0.5, -1]}), "group": "new"},
        {"standardize": True},
        {"standardize": True, "all_cause": True},
    ],
    ids=["rows", "new group", "standardised", "all-cause"],
)
def test_a_wrapped_curve_answers_as_the_model_that_it_imitates(twins, quantity, options):
    arguments = QUESTIONS[quantity] | options
    if "cure" in quantity:
        arguments.pop("all_cause", None)
    ours, exact = (getattr(twin, quantity)(**arguments) for twin in twins)
    assert_allclose(ours.draws, exact.draws, rtol=1e-6)
    assert ours.notes[0] == "Wrapped."
    ours, exact = (twin.contrast(quantity, "x", (0, 1), "ratio", **arguments) for twin in twins)
    assert_allclose(ours.draws, exact.draws, rtol=1e-6)


@dataclass(frozen=True)
class Switching(WrappedCurve):
    later: Curve

    def cumulative_hazard(self, time):
        since = self.later.cumulative_hazard(np.maximum(time, 1)) - self.later.cumulative_hazard(np.ones(1))
        return self.inner.cumulative_hazard(np.minimum(time, 1)) + since

    def log_hazard(self, time):
        return np.where(time < 1, self.inner.log_hazard(time), self.later.log_hazard(time))

    def kinks(self):
        return np.append(super().kinks(), 1.0)


def test_a_wrapper_can_follow_the_same_rows_at_another_level_and_go_over_another():
    def stop_treating(batch):
        return Switching(batch.curve(), batch.with_value("x", 0).curve())

    model = apgw.Model(every_kind(), time="time", event="event", beta="x", fixed={"gamma": 1, "kappa": 1}, time_scale=1)
    predictor = wrapped(wrapped(with_draws(model, [[-1.0, -0.5]]), scale_the_treated), stop_treating)
    control, treated = np.exp([-1.0, -1.5 + LOG_RATIO])
    area = -np.expm1(-treated) / treated + np.exp(-treated) / control
    assert predictor.contrast("mean", "x", (0, 1)).draws.item() == pytest.approx(area - 1 / control, rel=1e-6)
