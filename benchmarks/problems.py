"""The data sets, simulated but for melanoma and two cohorts, and our side of each comparison."""

import time

import numpy as np
import pandas as pd
import preliz as pz
from SurvSet.data import SurvLoader

import bayes_apgw as apgw

from .baseline import PRIORS

PAPER_NUS = (0, 0.22, 0.41, 0.69, 1.10, 1.61, np.inf)
COLON_MODEL = """
time = "FUyear"
event = "status"
time_unit = "years"
beta = "age + sex + stage"

[background]
table = "{table}"
rate = "rate"
rate_per = "days"
by = ["sex"]
year = "year"
match = {{ year = "dx" }}
"""


def timed(function, *args, **kwargs):
    start = time.perf_counter()
    return function(*args, **kwargs), time.perf_counter() - start


def our_model(table, covariates, priors=PRIORS, background=None, groups=None):
    """The same model and priors as `baseline.plain_model`."""
    chosen = {name: pz.Normal(*priors[name]) for name in {"alpha", "nu", *covariates}}
    if "cure" in covariates:
        chosen["nu"] = pz.TruncatedNormal(*priors["nu"], lower=0)
    formulas = {name: " + ".join(columns) or "1" for name, columns in covariates.items()}
    groups = groups and {"beta": groups}
    return apgw.Model(
        table,
        time="time",
        event="event",
        **formulas,
        priors=chosen,
        time_scale=1,
        background=background,
        groups=groups,
    )


def our_fit(table, covariates, seed, **options):
    return our_model(table, covariates, **options).fit(random_seed=seed, progressbar=False)


def four_parameters(nu, seed):
    """The paper's first simulation."""
    return apgw.simulate(1000, tau=0.8, beta=0.5, alpha=-0.3, nu=nu, censoring=0.3, random_seed=seed)


def regression(rows, covariates=1, continuous=False, **changes):
    """The paper's second simulation at nu = 0.41. Covariates after the first are normal, with small effects."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(rows, covariates)), columns=[f"x{k}" for k in range(covariates)])
    table["x0"] = rng.random(rows) if continuous else rng.integers(2, size=rows)
    truth = {
        "tau": dict.fromkeys(table, 0.1) | {"Intercept": 0.8, "x0": 0.6},
        "alpha": {"Intercept": 0.2, "x0": -0.5},
        "nu": 0.41,
        "censoring": 0.3,
    }
    table["centre"] = rng.integers(50, size=rows)
    return apgw.simulate(table, **truth | changes, random_seed=rng)


def rotterdam_model(copies):
    """Each copy's ages are moved a little, so that its rows are distinct."""
    cohort = SurvLoader().load_dataset("rott2")["df"]
    table = pd.concat([cohort.assign(num_age=cohort["num_age"] + k / copies) for k in range(copies)], ignore_index=True)
    covariates = "fac_hormon + fac_tsize + num_age + num_nodes + num_progesterone"
    return apgw.Model(table, time="time", event="event", beta=covariates)


def nearby_priors(step):
    return PRIORS | {"beta": (0, 1 + 0.1 * step), "nu": (0.35, 0.6 + 0.05 * step)}
