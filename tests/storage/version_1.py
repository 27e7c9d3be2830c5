"""A model of simulated data that uses every saved feature. ``version_1.nc`` is its fit, and is never rewritten."""

import numpy as np
import pandas as pd
import preliz as pz

import bayes_apgw as apgw

NEW_ROWS = pd.DataFrame({"arm": ["new", "old"], "age": [55.5, 70.0], "dose": [1, 2], "centre": ["a", "d"]})


def build_model():
    rng, ages = np.random.default_rng(0), np.arange(40, 125, 5)
    table = apgw.LifeTable({"age": ages, "rate": 1e-4 * np.exp(0.07 * ages)}, rate="rate", rate_per="years")
    subjects = {
        "arm": rng.choice(["old", "new"], 300),
        "age": rng.uniform(50, 80, 300).round(1),
        "dose": rng.integers(1, 3, 300),
        "centre": rng.choice(list("abcd"), 300),
        "entry": rng.uniform(0, 0.2, 300).round(2),
    }
    data = apgw.simulate(
        subjects,
        alpha=0.3,
        nu=0.7,
        cure=-1,
        follow_up=8,
        entry="entry",
        background=table,
        time_unit="years",
        random_seed=rng,
    )
    data["event"] = data["event"].map({0: "alive", 1: "dead"})
    return apgw.Model(
        data[:200],
        **{"time": "time", "event": "event", "event_value": "dead", "entry": "entry", "time_unit": "years"},
        **{"tau": "cr(age, df=2, constraints='center') + C(dose)", "alpha": "poly(age, 1)", "cure": "arm"},
        priors={"cure": {"arm[T.old]": pz.StudentT(4, 0, 1)}, "nu": pz.TruncatedNormal(0.7, 0.3, lower=0)},
        groups={"beta": "centre"},
        background=table,
        borrow=apgw.priors.PowerPrior(data[200:], 0.5),
    )


def predictions(fit):
    estimates = [
        fit.survival(NEW_ROWS, [1, 5], all_cause=True),
        fit.hazard(NEW_ROWS, 2, group="average"),
        fit.cure(NEW_ROWS),
    ]
    return [value for estimate in estimates for value in estimate.summary()["mean"]]
