"""Whether intervals hold the truth when about ten of a large fleet have failed. All the data are simulated.

Run ``python -m benchmarks.rare_events``. docs/priors.md has the results.
"""

import argparse
import logging
import warnings

import numpy as np
import pandas as pd

import bayes_apgw as apgw

SIZES = (1_000, 10_000, 100_000, 1_000_000)
SHAPES = (0.6, 1, 2, 3)
EXPECTED_FAILURES = 10
END = 1000
LATER = 5000


def one_fleet(size, shape, seed, **structure):
    """Weibull lifetimes. A fleet without a failure has nothing to fit, and is drawn again."""
    rng = np.random.default_rng([seed, size])
    total = -np.log1p(-EXPECTED_FAILURES / size)
    while not (count := rng.binomial(size, EXPECTED_FAILURES / size)):
        pass
    failures = END * (np.log1p(rng.random(count) * np.expm1(-total)) / -total) ** (1 / shape)
    fleet = pd.DataFrame(
        {"hours": [*failures, END], "failed": [1] * count + [0], "units": [1] * count + [size - count]}
    )
    model = apgw.Model(fleet, time="hours", event="failed", weights="units", **structure)
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(500, tune=200, chains=2, random_seed=seed, progressbar=False)
    truths = [
        (fit.coefficient("alpha[Intercept]"), np.log(shape)),
        (fit.cumulative_hazard(times=LATER), total * (LATER / END) ** shape),
    ]
    return [estimate.summary().eval(f"lower <= {truth} <= upper").item() for estimate, truth in truths]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=200, help="of each size")
    parser.add_argument("--weibull", action="store_true", help="fix kappa at 1")
    options = parser.parse_args()
    logging.getLogger("bayes_apgw").setLevel(logging.ERROR)
    structure = {"fixed": {"kappa": 1}} if options.weibull else {}
    print("| Fleet | The shape | Failures by five times the follow-up |\n| --- | --- | --- |")
    for size in SIZES:
        covered = [one_fleet(size, SHAPES[seed % len(SHAPES)], seed, **structure) for seed in range(options.fleets)]
        shape, later = np.mean(covered, axis=0)
        print(f"| {size:,} | {shape:.1%} | {later:.1%} |", flush=True)
