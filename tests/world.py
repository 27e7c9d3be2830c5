"""A simulated study with any choice of features, made without the library, and the truth behind it."""

import numpy as np
import pandas as pd
from scipy.special import expit

import bayes_apgw as apgw
from tests.examples import assert_holds
from tests.seeds import shifted

FEATURES = [
    *("late entry", "paths", "after()", "intervals", "groups", "joint entry"),
    *("mixture", "background", "weights", "borrowing", "average", "forecast"),
    *("counts", "opinion", "commensurate", "waning", "non-mixture"),
]
# Visits, entries and changes of covariate all fall on this grid, as does the end of follow-up.
STEP = 0.25
GRID = np.arange(0, 8.01, STEP)
SHAPE = 1.3
# The true lifetimes are Weibull.
KAPPA = 1
BACKGROUND = 0.05
FRAILTY_SD = 0.5
TIME = 3
WANES_AT = 2


def uncured_totals(features, arm, switch, frailty):
    """The cumulative hazard on the grid, by subject. It is a Weibull's in each step, times a ratio."""
    starts = GRID[:-1]
    log_ratio = frailty[:, None] - 0.5 * arm[:, None] + 0 * starts
    if "paths" in features:
        log_ratio = log_ratio + 0.7 * (starts >= switch[:, None])
    if "after()" in features:
        log_ratio = log_ratio + 0.6 * arm[:, None] * (starts >= 1)
    return np.pad(np.cumsum(0.4 * np.exp(log_ratio) * np.diff(GRID**SHAPE), axis=1), ((0, 0), (1, 0)))


def cured_share(features, arm):
    return expit(-1 + 0.6 * arm) * ("mixture" in features)


def final_hazard(arm):
    """The cumulative hazard at infinite time, under non-mixture cure."""
    return 1.4 * np.exp(-0.5 * arm)


def true_survival(features):
    """Net, at `TIME`, of a treated subject whose covariate switches on at 1.5; averaged over any groups."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    frailty = FRAILTY_SD * bool({"groups", "joint entry"} & features) * nodes
    treated, control = (net_survival(features, arm, 1.5, frailty) for arm in (1, 0))
    survival = treated[:, GRID == TIME]
    if "waning" in features:
        survival = treated[:, GRID == WANES_AT] * control[:, GRID == TIME] / control[:, GRID == WANES_AT]
    return weights @ survival.ravel() / weights.sum()


def net_survival(features, arm, switch, frailty):
    """By frailty and time on the grid."""
    totals = uncured_totals(features, np.full(len(frailty), arm), np.full(len(frailty), switch), frailty)
    if "non-mixture" in features:
        return np.exp(final_hazard(arm) * np.expm1(-totals))
    cured = cured_share(features, arm)
    return cured + (1 - cured) * np.exp(-totals)


def outside_sources(features, frailty, rng):
    """About centre 0, which has this frailty, and subjects whose covariate never switches."""
    other_causes = np.exp(-BACKGROUND * GRID * ("background" in features))
    control, treated = (net_survival(features, arm, np.inf, np.array([frailty]))[0] * other_causes for arm in (0, 1))
    whom = {"z": 0} if "paths" in features else {}
    if "groups" in features:
        whom["centre"] = 0
    sources = []
    if "counts" in features:
        survivors = rng.binomial(300, control[np.isin(GRID, [2, 4])] / control[np.isin(GRID, [1, 2])])
        table = {"start": [1, 2], "stop": [2, 4], "at_risk": 300, "survivors": survivors, "arm": 0}
        sources.append(apgw.SurvivorCounts(table | whom))
    if "opinion" in features:
        limits = treated[GRID == 2].item() + 0.02 * (rng.normal() + np.array([-1.96, 1.96]))
        sources.append(apgw.Opinion(2, tuple(limits), at={"arm": 1} | whom))
    return sources


def subjects(features, size, centre_effects, rng):
    together = "joint entry" in features
    centre = np.arange(size) // 4 if together else rng.integers(len(centre_effects), size=size)
    frailty = FRAILTY_SD * (rng.normal(size=size) if together else centre_effects * ("groups" in features))[centre]
    arm = np.arange(size) % 2
    switch = STEP * np.ceil(rng.exponential(2, size) / STEP)
    totals = uncured_totals(features, arm, switch, frailty)
    gains = rng.standard_exponential(size)
    if "non-mixture" in features:  # The lifetime is the earliest of a Poisson number of latent times, which may be 0.
        latent_count = rng.poisson(final_hazard(arm))
        gains = np.where(latent_count > 0, gains / np.maximum(latent_count, 1), np.inf)
    lifetime = np.array(
        [np.interp(gain, own, GRID**SHAPE, right=np.inf) for gain, own in zip(gains, totals, strict=True)]
    )
    lifetime = np.where(rng.random(size) < cured_share(features, arm), np.inf, lifetime ** (1 / SHAPE))
    if "background" in features:
        lifetime = np.minimum(lifetime, rng.exponential(1 / BACKGROUND, size))
    entry = (
        STEP
        * rng.integers(5, size=size)[centre if together else np.arange(size)]
        * bool({"late entry", "joint entry"} & features)
    )
    end = STEP * rng.integers(20, len(GRID), size=size)
    table = pd.DataFrame(
        {"id": range(size), "arm": arm, "centre": centre, "switch": switch, "start": entry, "weight": 1}
    )
    table = table.assign(stop=np.minimum(lifetime, end), upper=np.where(lifetime < end, lifetime, np.inf))
    seen = pd.Series(lifetime > entry)
    return table[seen.groupby(centre).transform("all") if together else seen]


def recorded(features, table, rng):
    if "weights" in features and "joint entry" not in features:  # Half of the early events stand for all of them.
        early = table["upper"] < 1
        table = table.assign(weight=1 + early)[~early | (rng.random(len(table)) < 0.5)]
    if "intervals" in features:
        stop = STEP * np.floor(table["stop"] / STEP)
        table = table.assign(stop=stop, upper=np.where(table["upper"] < np.inf, stop + STEP, np.inf))
    if "paths" not in features:
        return table
    history = table.assign(stop=table["start"], start=0.0, upper=np.inf, weight=0)[table["start"] > 0]
    return pd.concat([split_at_switch(table), split_at_switch(history)], ignore_index=True)


def split_at_switch(table):
    last_seen = table["upper"].where(table["upper"] < np.inf, table["stop"])
    switches = table["switch"] < last_seen
    before = table.assign(
        z=0, stop=table["stop"].clip(upper=table["switch"]), upper=table["upper"].mask(switches, np.inf)
    )
    after = table[switches].assign(z=1, start=table["start"].clip(lower=table["switch"]))
    return pd.concat([before[table["start"] < table["switch"]], after], ignore_index=True)


def study(features, size, seed, free_kappa=False):
    """Returns the model for a study with these features. Its kappa is estimated, or else fixed at the true value."""
    rng = np.random.default_rng(shifted(seed))
    centre_effects = rng.normal(size=20)
    data, earlier = (recorded(features, subjects(features, size, centre_effects, rng), rng) for _ in range(2))
    terms = {"paths": " + z", "after()": " + arm:after(1)"}
    options = {
        "late entry": {"entry": "start"},
        "paths": {"entry": "start", "subject": "id", "weights": "weight"},
        "groups": {"groups": {"beta": "centre"}},
        "joint entry": {"entry": "start", "groups": {"beta": "centre"}, "joint_entry": True},
        "mixture": {"cure": "arm"},
        "non-mixture": {"cure": "arm", "mixture": False},
        "background": {"background": apgw.PiecewiseHazard([0], [BACKGROUND])},
        "weights": {"weights": "weight"},
        "borrowing": {"borrow": apgw.priors.PowerPrior(earlier, 0.5)},
        "commensurate": {"borrow": apgw.priors.CommensuratePrior(earlier)},
    }
    arguments = {name: value for feature in features for name, value in options.get(feature, {}).items()}
    if {"counts", "opinion"} & features:
        arguments["external"] = outside_sources(features, FRAILTY_SD * centre_effects[0] * ("groups" in features), rng)
    formula = "arm" + "".join(term for feature, term in terms.items() if feature in features)
    fixed = {} if free_kappa else {"kappa": KAPPA}
    return apgw.Model(data, time="stop", time_upper="upper", beta=formula, fixed=fixed, **arguments)


def assert_finds_the_truth(features, size=1200, seed=0, draws=500, free_kappa=False):
    """Fits a study with these features, and asserts that the estimates hold `true_survival` and any free kappa.

    Each estimate fails by chance about once in 16,000 runs. With "weights" that is about once in 1,000, since those
    weights aren't counts, and so the posterior is up to a fifth too narrow.
    """
    model = study(features, size, seed, free_kappa)
    options = {"draws": draws, "tune": 200, "chains": 2, "random_seed": shifted(seed), "progressbar": False}
    predictor = model.average_structures(**options) if "average" in features else model.fit(**options)
    if free_kappa and "average" not in features:  # An average's structures each give kappa another meaning.
        assert_holds(predictor.coefficient("nu[Intercept]"), np.log1p(KAPPA))
    if "forecast" in features:
        predictor = predictor.forecast()
    if "waning" in features:
        predictor = predictor.waning("arm", 0, start=WANES_AT)
    estimate = predictor.survival({"arm": 1, "z": apgw.CovariatePath({0: 0, 1.5: 1})}, TIME)
    assert_holds(estimate, true_survival(features))
