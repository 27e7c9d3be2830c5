"""Predictions from the normal approximation to a maximum likelihood fit."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_apgw as apgw
from bayes_apgw.inference.mle import Maximum
from bayes_apgw.inference.normal_approximation import normal_draws
from tests.seeds import shifted

DRAWS = 20_000


def test_an_exponential_fit_has_the_textbook_interval(melanoma):
    """The log rate is log(events / time at risk), with a standard error of 1 / sqrt(events)."""
    model = apgw.Model(melanoma, time="time", event="event", beta="treatment", fixed={"kappa": 1, "gamma": 1})
    survival = model.mle(draws=DRAWS, random_seed=shifted(1)).survival({"treatment": [0, 1]}, times=2).summary()
    arms = melanoma.groupby("treatment")[["event", "time"]].sum()
    log_rate = np.log(arms["event"] / arms["time"])
    for column, level in {"upper": 0.025, "median": 0.5, "lower": 0.975}.items():
        z = stats.norm.ppf(level)
        found = (np.log(-np.log(survival[column]) / 2) - log_rate) * np.sqrt(arms["event"])
        quantile_error = np.sqrt(level * (1 - level) / DRAWS) / stats.norm.pdf(z)
        assert_allclose(found, z, atol=4 * quantile_error)


def test_it_says_what_its_intervals_are_wherever_it_shows_them(melanoma_fit):
    best = melanoma_fit.model.mle(draws=100)
    estimate = best.survival(by="treatment", times=5)
    assert "normal approximation" in estimate.notes[0]
    assert "normal approximation" in best.cycles("treatment", length=1, until=2).notes[0]
    assert estimate.table().attrs["caption"].endswith("95% CI)")
    mixed = apgw.results_table({"MLE": estimate, "Bayes": melanoma_fit.survival(by="treatment", times=5)})
    assert mixed.attrs["caption"] == "median (95% interval)"
    for ax in (estimate.plot(), best.survival().plot(), best.plot_survival(), best.plot_hazard()):
        words = " ".join(text.get_text() for text in ax.figure.findobj(plt.Text))
        plt.close(ax.figure)
        assert "confidence" in words
        assert "credible" not in words


def test_it_gives_the_same_predictions_each_time_and_ignores_outside_evidence(melanoma_fit):
    model = melanoma_fit.model
    hopeful = model.update(external=apgw.Opinion(20, (0.5, 0.6), at={"treatment": 0}))
    one, other = (each.mle(draws=100).forecast().survival(times=20) for each in (model, hopeful))
    assert np.array_equal(one.draws, other.draws)
    assert one.notes == other.notes


def test_a_maximum_on_a_ridge_has_estimates_but_no_predictions():
    with pytest.warns(apgw.ConvergenceWarning):
        best = apgw.Model.from_toml("melanoma_ridge").mle()
    assert np.isfinite(best.aic)
    assert "log-likelihood" in repr(best)
    with pytest.raises(apgw.DataError, match=r"gives no predictions.*ridge.*fit\(\)"):
        best.survival(times=1)


def test_a_mixtures_draws_are_those_of_the_normal_that_keep_kappa_at_0_or_more(melanoma):
    structure = apgw.Model(melanoma, time="time", event="event", cure="1")._spec.structure
    nu = structure.slices["nu"].start
    mean = np.full(structure.size, 0.2)
    covariance = 0.5 * np.eye(structure.size) + 0.5
    maximum = Maximum(0, 0, 0, pd.Series(mean), pd.Series(np.ones(structure.size)), pd.DataFrame(covariance), ())
    rng = np.random.default_rng(shifted(1))
    draws = normal_draws(structure, maximum, DRAWS, rng)
    by_rejection = rng.multivariate_normal(mean, covariance, 2 * DRAWS)
    by_rejection = by_rejection[by_rejection[:, nu] >= 0]
    assert draws[:, nu].min() >= 0
    # False alarms: 1 in 10,000 for each of the four parameters.
    assert stats.ks_2samp(draws, by_rejection).pvalue.min() > 1e-4
