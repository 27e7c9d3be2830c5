from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

import bayes_apgw as apgw
from bayes_apgw.prediction.ensemble import Ensemble
from bayes_apgw.simulation.replicates import replicate_table
from tests.examples import arms, assert_holds
from tests.seeds import shifted


def test_lifetimes_follow_the_stated_regression():
    table = apgw.simulate(
        arms(4000), tau={"Intercept": -1, "x": 0.5}, alpha=np.log(2), nu=np.log(2), random_seed=shifted(0)
    )
    assert stats.kstest(table["time"] * np.exp(-1 + 0.5 * table["x"]), stats.weibull_min(2).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    "truth",
    [{"nu": 0.0}, {"nu": np.inf}, {"nu": -0.4}, {"nu": 0.7, "cure": -2, "follow_up": 3, "entry": "start"}],
    ids=str,
)
def test_the_censoring_target_is_met(truth):
    table = apgw.simulate(
        {"start": np.linspace(0, 0.5, 20_000)}, alpha=-0.3, censoring=0.4, random_seed=shifted(0), **truth
    )
    assert 1 - table["event"].mean() == pytest.approx(0.4, abs=4.5 * np.sqrt(2 * 0.24 / 20_000))


def test_the_background_competes_with_the_disease():
    background = apgw.PiecewiseHazard([0, 1], [0.5, 2])
    times = apgw.simulate(4000, alpha=0, nu=np.log(2), background=background, random_seed=shifted(0))["time"]
    assert stats.kstest(times + 0.5 * np.minimum(times, 1) + 2 * np.maximum(times - 1, 0), "expon").pvalue > 0.001


def test_a_study_from_a_fit(melanoma_fit):
    table = melanoma_fit.simulate({"treatment": np.ones(20_000)}, random_seed=shifted(0))
    assert table["time"].max() == pytest.approx(9.64384)
    # The study comes from one draw of the posterior, whose SD is 12 times the study's own error.
    assert_holds(melanoma_fit.survival({"treatment": 1}, 9.64384), 1 - table["event"].mean())
    assert list(melanoma_fit.simulate()) == ["treatment", "time", "event"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"nu": -0.5}, "followed for ever"),
        ({"nu": -0.5, "censoring": 0.1}, "alone censor 2"),
        ({"nu": 0, "tau": {"age": 1}}, "Unknown column 'age'"),
        ({"nu": -0.5, "cure": 0}, "kappa must be 0 or more"),
        ({"nu": 0, "censoring": 30}, "such as 0.3"),
    ],
)
def test_impossible_studies_are_refused(arguments, message):
    with pytest.raises(apgw.DataError, match=message):
        apgw.simulate(arms(100), alpha=0, random_seed=shifted(0), **arguments)


def test_replicates_keep_an_uneven_schedule_of_visits():
    visits = np.array([0, 0.5, 1.5, 2, 4, np.inf])
    following = np.searchsorted(visits, np.random.default_rng(shifted(0)).exponential(2, 4000))
    table = {"lower": visits[following - 1], "upper": visits[following]}
    model = apgw.Model(table, time="lower", time_upper="upper", time_scale=1, fixed={"gamma": 1, "kappa": 1})
    ensemble = Ensemble.of(model._spec, np.full((1, 4, 1), np.log(0.5)), shifted(0))
    again = replicate_table(ensemble, 4, np.random.default_rng(shifted(0)))
    shares = again.value_counts(["time", "time_upper"], normalize=True).sort_index()
    assert shares.index.tolist() == list(pairwise(visits))
    np.testing.assert_allclose(shares, -np.diff(np.exp(-visits / 2)), atol=4 * 0.5 / np.sqrt(len(again)))
