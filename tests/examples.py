"""Simulated studies, and fits with chosen draws, for tests."""

import numpy as np
import pandas as pd
from scipy import stats

import bayes_apgw as apgw
from bayes_apgw.estimates.predictor import Predictor
from bayes_apgw.prediction.ensemble import Ensemble
from tests.seeds import shifted


def arms(count, seed=0):
    rng = np.random.default_rng(shifted(seed))
    return pd.DataFrame({"x": np.arange(count) % 2, "z": rng.normal(size=count), "centre": rng.integers(6, size=count)})


def every_kind(count=120, seed=0):
    """Exact, right-, left- and interval-censored rows, some with late entry, with weights and a background rate."""
    rng = np.random.default_rng(shifted(seed))
    table = arms(count, seed).assign(entry=rng.uniform(0, 0.5, count) * (rng.random(count) < 0.5))
    table = apgw.simulate(table, tau={"x": 0.4}, alpha=0.2, nu=0.5, entry="entry", censoring=0.25, random_seed=rng)
    kind = np.where(table["event"] == 0, "right", rng.choice(["exact", "interval", "left"], count))
    time = table["time"]
    lower = np.select([kind == "interval", kind == "left"], [(table["entry"] + time) / 2, 0], time)
    upper = np.select([kind == "right", kind == "exact"], [np.inf, time], time + 0.3)
    return table.assign(lower=lower, upper=upper, kind=kind, weight=rng.integers(1, 4, count), rate=0.07)


def evenly_spread(count, seed=0, step=(1 + 5**0.5) / 2):
    """Returns numbers that cover (0, 1) evenly, as do every second one and any run of them.

    Lifetimes made from these have almost no sampling error. That suits a test of one of the library's verdicts, which
    with independent lifetimes would be wrong in a few percent of studies. Their order is that of
    ``start + k * step`` modulo 1, from a random start. Two sets with unrelated irrational steps are as if independent.
    """
    start = np.random.default_rng(shifted(seed)).random()
    return (stats.rankdata((start + np.arange(count) * step) % 1) - 0.5) / count


def with_draws(model, theta):
    """Predicts from exactly these parameter vectors."""
    return Predictor(Ensemble.of(model._spec, np.array(theta, dtype=float)[None], 0, warns=False))


def quick_fit(model, draws=1000, seed=1):
    return model.fit(draws, random_seed=shifted(seed), progressbar=False)


def assert_holds(estimate, truth, scale=np.asarray):
    """Asserts that each true value is within 4 posterior SDs of its posterior mean.

    If the posterior is normal and calibrated, each value fails by chance once in 16,000 runs. For a skewed posterior,
    give a ``scale`` on which it is nearly normal, such as ``np.log``.
    """
    draws = scale(estimate.draws.to_numpy())
    mean, sd = (statistic(draws, axis=(0, 1)).ravel() for statistic in (np.mean, np.std))
    assert np.all(np.abs(mean - scale(truth)) < 4 * sd), (estimate.summary(), truth)


def assert_no_misfit(check):
    """Asserts that a right model passes its residual check, which fails by chance at most once in 2,000 runs.

    ``check.ok`` would fail up to once in 100. The p-values are already adjusted for the number of strata.
    """
    assert check.table["p_value"].min() > 0.0005, check.table
