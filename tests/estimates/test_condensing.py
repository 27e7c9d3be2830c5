"""A condensed population must answer as the whole one does, draw by draw."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_apgw as apgw
from bayes_apgw.curves.shared_net_curves import SharedNetCurves
from bayes_apgw.prediction import evaluation
from tests.seeds import shifted

pytestmark = pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning")

RNG = np.random.default_rng(shifted(0))
ROWS = pd.DataFrame({"x": RNG.standard_t(4, 600), "arm": np.arange(600) % 2, "site": np.arange(600) % 5})
TABLE = apgw.simulate(ROWS, beta={"x": 0.4}, alpha=0.1, nu=0.2, follow_up=3, random_seed=shifted(0))
MODELS = {
    "proportional hazards": {"beta": "x + arm"},
    "accelerated": {"tau": "x + arm"},
    "two blocks": {"beta": "x", "alpha": "arm"},
    "mixture": {"tau": "x", "cure": "arm"},
    "groups": {"beta": "x", "groups": {"beta": "site"}},
    "background": {"beta": "x", "background": apgw.PiecewiseHazard([0, 1, 4], [0.02, 0.1, 0.3])},
}
QUESTIONS = {
    "survival": {"times": [0, 0.01, 2, 300]},
    "hazard": {"times": [0.01, 2, 300]},
    "rmst": {"times": [2, 50], "discount_rate": 0.03},
    "quantile": {"q": [0.001, 0.5, 0.999]},
    "mean": {},
}


@pytest.mark.parametrize("name", MODELS)
def test_the_answers_are_those_of_every_member(name, monkeypatch):
    """A prior's draws are wild enough to need every size of rule, and sometimes none will do."""
    prior = apgw.Model(TABLE, time="time", event="event", **MODELS[name]).sample_prior(25, random_seed=shifted(0))
    options = {"standardize": True, "all_cause": name == "background"}

    def answers():
        found = [getattr(prior, quantity)(**own, **options).draws for quantity, own in QUESTIONS.items()]
        return [*found, prior.cure(standardize=True).draws]

    calls = []
    condense = evaluation.condensed_results
    monkeypatch.setattr(evaluation, "condensed_results", lambda *given: calls.append(1) or condense(*given))
    condensed = answers()
    assert len(calls) == len(condensed)
    monkeypatch.setattr(evaluation, "find_blocks", lambda *_: None)
    for found, wanted in zip(condensed, answers(), strict=True):
        assert_allclose(found, wanted, rtol=1e-7, atol=1e-290)


@pytest.mark.parametrize("arguments", [{"beta": "x", "alpha": "x"}, {"beta": "x", "fixed": {"kappa": 0}}])
def test_a_population_that_is_not_smooth_in_one_number_is_left_whole(arguments, monkeypatch):
    monkeypatch.setattr(evaluation, "condensed_results", None)
    prior = apgw.Model(TABLE, time="time", event="event", **arguments).sample_prior(10, random_seed=shifted(0))
    assert_allclose(prior.survival(times=1, standardize=True).draws, prior.survival(ROWS, 1).draws.mean("row"))


def test_members_who_differ_only_in_their_background_share_a_curve_and_keep_their_own_answers(monkeypatch):
    ages = np.arange(40, 111)
    life = apgw.LifeTable({"age": ages, "rate": 3e-5 * np.exp(0.095 * ages)}, rate="rate", rate_per="years")
    table = TABLE[:60].assign(age=np.linspace(45, 85, 60), count=1 + np.arange(60) % 3)
    model = apgw.Model(
        table, time="time", event="event", beta="site", alpha="arm", weights="count", background=life, time_unit="years"
    )
    prior = model.sample_prior(10, random_seed=shifted(0))
    made = []
    summed = SharedNetCurves.summed
    monkeypatch.setattr(
        SharedNetCurves, "summed", lambda self, factors: made.append(len(self.starts)) or summed(self, factors)
    )

    def together(quantity, **options):
        return getattr(prior, quantity)(standardize=True, all_cause=True, **options).draws.to_numpy()[0]

    def averaged(quantity, **options):
        each = getattr(prior, quantity)(table, all_cause=True, **options).draws.to_numpy()[0]
        return np.average(each, axis=1, weights=table["count"])

    assert_allclose(together("survival", times=[0.5, 20]), averaged("survival", times=[0.5, 20]), rtol=1e-9)
    assert_allclose(together("mean", discount_rate=0.03), averaged("mean", discount_rate=0.03), rtol=1e-6)
    medians = together("quantile").ravel()
    assert_allclose(np.diag(averaged("survival", times=medians)), 0.5, rtol=1e-6)
    assert set(made) == {10}
