"""Simulated studies, and fits with chosen draws, for tests."""

import numpy as np
import pandas as pd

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


def with_draws(model, theta):
    """Predicts from exactly these parameter vectors."""
    return Predictor(Ensemble.of(model._spec, np.array(theta, dtype=float)[None], 0, warns=False))


def quick_fit(model, draws=1000, seed=1):
    return model.fit(draws, random_seed=shifted(seed), progressbar=False)


def assert_holds(estimate, truth):
    """Within 3.5 posterior SDs, cell by cell."""
    table = estimate.summary()
    assert np.all(np.abs(table["mean"] - truth) < 3.5 * table["sd"]), (table, truth)
