"""A wrapper that gives only a hazard and its integral gets every quantity, contrast and standardisation."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_apgw as apgw
from bayes_apgw.curves.curve import Curve, WrappedCurve
from bayes_apgw.estimates.predictor import ensemble_of
from bayes_apgw.prediction.wrapper import Wrapper
from bayes_apgw.storage import fit_file
from tests.examples import every_kind, with_draws
from tests.report.pages import page_of
from tests.seeds import shifted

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


class Scenario(Wrapper):
    """A wrapper with only what docs/architecture.md says that one must have."""

    label = "a scenario"
    notes = ("Wrapped.",)

    def __init__(self, change):
        self.change = change

    def curve(self, batch):
        return self.change(batch)

    def call(self):
        return "scenario()"

    def record(self):
        return {}

    @classmethod
    def from_record(cls, record, specs):
        return cls(scale_the_treated)


def wrapped(predictor, change):
    return apgw.Predictor(ensemble_of(predictor).wrapped([Scenario(change)]))


@pytest.fixture(scope="module")
def twins():
    """A hazard ratio put on by a wrapper, and the same one put into beta. One draw has cure and one hasn't."""
    model = apgw.Model(
        # The follow-up must not outlive the background table, and each arm needs an event.
        every_kind(12).assign(time=np.linspace(0.1, 0.9, 12), event=np.arange(12) % 3 > 0),
        time="time",
        event="event",
        beta="x + z",
        weights="weight",
        groups={"beta": "centre"},
        background=apgw.PiecewiseHazard([0, 1], [0.02, 0.1]),
    )
    effects = np.linspace(-0.3, 0.3, len(model._spec.structure.groups["beta"].levels))
    theta = np.array([[0.1, 0.3, 0.2, 0.2, 0.6, 0.3, *effects], [0.4, -0.2, 0.1, -0.1, -0.5, 0.2, *effects]])
    moved = theta.copy()
    moved[:, model._spec.structure.labels.index("beta[x]")] += LOG_RATIO
    return wrapped(with_draws(model, theta), scale_the_treated), with_draws(model, moved)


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


@pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning")
def test_the_manuals_recipe_gives_a_wrapper_that_simulates_saves_and_reports(monkeypatch, tmp_path, melanoma):
    model = apgw.Model(melanoma.assign(x=melanoma["treatment"]), time="time", event="event", beta="x")
    with warnings.catch_warnings(action="ignore", category=apgw.ConvergenceWarning):
        fit = model.fit(20, chains=1, random_seed=shifted(1), progressbar=False)
        scenario = fit._with_ensemble(fit._ensemble.wrapped([Scenario(scale_the_treated)]))
        monkeypatch.setitem(fit_file._WRAPPER_CLASSES, Scenario.label, Scenario)
        scenario.save(tmp_path / "scenario.nc")
        loaded = apgw.load(tmp_path / "scenario.nc")
    assert_allclose(loaded.hazard({"x": 1}, 2).draws, fit.hazard({"x": 1}, 2).draws * np.exp(LOG_RATIO))
    plain, scaled = (each.simulate({"x": [0, 1] * 50}, random_seed=shifted(1))["time"] for each in (fit, loaded))
    assert_allclose(scaled[::2], plain[::2], rtol=1e-9)
    assert np.all(scaled[1::2] >= plain[1::2])
    assert np.any(scaled[1::2] > plain[1::2])
    assert "from the stated model, with a scenario" in page_of(loaded, tmp_path)
