"""Whether a study's design can put a difference into its forecast that isn't there. All the data are simulated.

Run ``python -m benchmarks.forecast_designs``. docs/forecasts.md has the results.
"""

import argparse
import logging
import warnings

import numpy as np
import pandas as pd

import bayes_apgw as apgw

SHORT = {"tune": 150, "chains": 2, "progressbar": False}


def outcomes(ends, cure, rng):
    """Subjects followed until ``ends``, of whom the share ``cure`` is cured and the rest have Weibull lifetimes."""
    lifetime = np.where(rng.random(len(ends)) < cure, np.inf, 1.3 * rng.weibull(1.3, len(ends)))
    return pd.DataFrame({"time": np.minimum(lifetime, ends), "event": lifetime <= ends})


def unequal_follow_up(seed):
    """Two identical arms of 300, followed for 10 and for 2. Is 0 outside the interval of their difference at 10, 25?"""
    arm = np.repeat([0, 1], 300)
    data = outcomes(np.where(arm == 0, 10.0, 2.0), 0.4, np.random.default_rng([seed, 1])).assign(arm=arm)
    forecast = apgw.Model(data, time="time", event="event", beta="arm").forecast(draws=500, random_seed=seed, **SHORT)
    table = forecast.contrast("survival", "arm", (0, 1), times=[10, 25]).summary()
    return ((table["lower"] > 0) | (table["upper"] < 0)).tolist()


def noise_factor(seed):
    """How far a factor of 20 random levels moves the forecast of survival at 20, for 1,000 subjects followed to 12."""
    rng = np.random.default_rng([seed, 1])
    data = outcomes(rng.uniform(0, 12, 1000), 0.35, rng).assign(site=rng.integers(20, size=1000))
    medians = []
    for formula in ("1", "C(site)"):
        model = apgw.Model(data, time="time", event="event", tau=formula)
        survival = model.forecast(draws=500, random_seed=seed, **SHORT).survival(times=20, standardize=True)
        medians.append(float(survival.draws.median()))
    return abs(medians[1] - medians[0])


def one_study(design, seed):
    logging.getLogger("bayes_apgw").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        return design(seed)


def run(design, studies, **options):
    results = apgw.run_many(one_study, dict.fromkeys(map(str, range(studies)), design), random_seed=1, **options)
    if results.failures:
        raise RuntimeError(f"Some studies gave no result: {results.failures}")
    return np.array(list(results.values.values()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=50, help="with unequal follow-up; a tenth as many with noise")
    options = parser.parse_args()
    at_10, at_25 = run(unequal_follow_up, options.studies).mean(axis=0)
    print(f"Unequal follow-up: a false difference in {at_10:.0%} at time 10, and in {at_25:.0%} at time 25")
    moves = run(noise_factor, max(1, options.studies // 10))
    print(f"A noise factor moves the forecast by {moves.mean():.4f} on average, and by at most {moves.max():.4f}")
