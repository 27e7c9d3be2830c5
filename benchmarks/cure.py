"""How often intervals for cure hold a known truth. All the data are simulated.

Run ``python -m benchmarks.cure``. docs/cure.md has the method and results.
"""

import argparse
import logging
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import bayes_apgw as apgw

# An interval holds "nobody is cured" if it reaches below this.
NEXT_TO_NONE = 0.01


class Arm(NamedTuple):
    """A share is cured, and the rest have this quantile function. Censoring is uniform on 0.6 to 1 of follow-up."""

    cure: float
    latency: Callable[[np.ndarray], np.ndarray]
    follow_up: float


def weibull(shape, scale=1.0):
    return stats.weibull_min(shape, scale=scale).ppf


def log_normal(sigma, median=1.0):
    return stats.lognorm(sigma, scale=median).ppf


def gamma(shape, scale, hazard_ratio=1.0):
    return lambda p: stats.gamma(shape, scale=scale).isf((1 - p) ** (1 / hazard_ratio))


def slow_tail(p):
    """60% have an exponential lifetime with mean 0.6, and 40% one with mean 8."""
    return np.where(p < 0.6, weibull(1, 0.6)(p / 0.6), weibull(1, 8)((p - 0.6) / 0.4))


TRUTHS = {
    "none; log-normal": [Arm(0, log_normal(1.2), 5)],
    "none; log-logistic": [Arm(0, stats.fisk(1.3).ppf, 5)],
    "none; Weibull": [Arm(0, weibull(0.7, 1.6), 5)],
    "none; slow tail": [Arm(0, slow_tail, 5)],
    "30%; Weibull": [Arm(0.3, weibull(1.4), 6)],
    "30%; exponential": [Arm(0.3, weibull(1), 7)],
    "30%; log-normal": [Arm(0.3, log_normal(0.9, 0.8), 8)],
    "60%; gamma": [Arm(0.6, gamma(2, 0.5), 6)],
    "30%; short follow-up": [Arm(0.3, weibull(1.4), 2)],
    "25% and 45%; same latency": [Arm(0.25, weibull(1.4), 6), Arm(0.45, weibull(1.4), 6)],
    "30% in both; one arm slower": [Arm(0.3, log_normal(0.8, 0.7), 8), Arm(0.3, log_normal(0.8, 1.2), 8)],
    "40% and 25%; curves cross": [Arm(0.4, weibull(1, 0.6), 7), Arm(0.25, weibull(1, 1.3), 7)],
    "none; proportional hazards": [Arm(0, gamma(0.8, 2), 5), Arm(0, gamma(0.8, 2, hazard_ratio=0.65), 5)],
    "none and 30%": [Arm(0, log_normal(0.9), 7), Arm(0.3, log_normal(0.9), 7)],
    "30% and 40%; other shapes": [Arm(0.3, weibull(0.9, 0.8), 6), Arm(0.4, weibull(2, 1.5), 6)],
    "30% and 40%; one arm short": [Arm(0.3, weibull(1.4), 2), Arm(0.4, weibull(1.4), 7)],
}


def simulate(truth, rng):
    """One group of 400, or two arms of 250."""
    arms = TRUTHS[truth]
    size = 400 if len(arms) == 1 else 250
    parts = []
    for number, arm in enumerate(arms):
        lifetime = np.where(rng.random(size) < arm.cure, np.inf, arm.latency(rng.random(size)))
        end = arm.follow_up * rng.uniform(0.6, 1, size)
        parts.append(pd.DataFrame({"time": np.minimum(lifetime, end), "event": lifetime <= end, "arm": number}))
    return pd.concat(parts, ignore_index=True)


def judge(predictor, truth):
    """Whether each arm's interval, and that of their difference, holds the truth; and what was said."""
    cures = [arm.cure for arm in TRUTHS[truth]]
    with warnings.catch_warnings(record=True, action="always", category=apgw.AssumptionWarning) as caught:
        table = predictor.cure().summary()
    covered = [
        line.lower < NEXT_TO_NONE if cure == 0 else line.lower <= cure <= line.upper
        for line, cure in zip(table.itertuples(), cures, strict=True)
    ]
    if len(cures) == 2:
        with warnings.catch_warnings(action="ignore", category=apgw.AssumptionWarning):
            (difference,) = predictor.contrast("cure", "arm", (0, 1)).summary().itertuples()
        covered.append(difference.lower <= cures[1] - cures[0] <= difference.upper)
    return {
        "covered": [bool(each) for each in covered],
        "width": float((table["upper"] - table["lower"]).mean()),
        "warned": any(issubclass(warning.category, apgw.AssumptionWarning) for warning in caught),
    }


def one_study(draws, truth, seed):
    logging.getLogger("bayes_apgw").setLevel(logging.ERROR)
    data = simulate(truth, np.random.default_rng([seed, zlib.crc32(b"data")]))
    model = apgw.Model(data, time="time", event="event", beta="arm" if len(TRUTHS[truth]) == 2 else "1")
    with warnings.catch_warnings(action="ignore", category=apgw.ConvergenceWarning):
        options = {"draws": draws, "tune": 150, "chains": 2, "random_seed": seed, "progressbar": False}
        stated = model.fit(**options)
        average = model.average_structures(**options)
    return {"truth": truth, "stated": judge(stated, truth), "average": judge(average, truth)}


def run(truths, studies, draws, **options):
    tasks = {f"{truth}, {number}": truth for number in range(studies) for truth in truths}
    results = apgw.run_many(partial(one_study, draws), tasks, random_seed=1, fingerprint=str(draws), **options)
    if results.failures:
        raise RuntimeError(f"Some studies gave no result: {results.failures}")
    return list(results.values.values())


def summarise(results, predictor):
    """By truth: the coverage of each arm and the difference, the mean width, and the shares that were warned."""
    lines = {}
    for truth in dict.fromkeys(result["truth"] for result in results):
        own = pd.DataFrame([result[predictor] for result in results if result["truth"] == truth])
        covered = np.array(own["covered"].tolist())
        lines[truth] = {
            "coverage": covered.mean(axis=0),
            "width": own["width"].mean(),
            "warned": own["warned"].mean(),
            "silent_miss": np.mean(~covered.all(axis=1) & ~own["warned"]),
        }
    return lines


def report(results):
    def shares(values):
        return " / ".join(f"{100 * value:.0f}" for value in values)

    print("| Cured; how | M(beta) covers, % | Average covers, % | Width | Warns, % | Misses unwarned, % |")
    print("| --- " * 6 + "|")
    stated = summarise(results, "stated")
    for truth, line in summarise(results, "average").items():
        cells = [shares(stated[truth]["coverage"]), shares(line["coverage"]), f"{line['width']:.3f}"]
        cells += [shares([line["warned"]]), shares([line["silent_miss"]])]
        print(f"| {truth} | {' | '.join(map(str, cells))} |")


if __name__ == "__main__":
    from distributed import Client

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=100, help="data sets for each truth")
    parser.add_argument("--draws", type=int, default=500, help="in each of two chains")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--checkpoint", help="a file from which an interrupted run goes on")
    options = parser.parse_args()
    with Client(n_workers=options.workers, threads_per_worker=1, dashboard_address=None) as client:
        report(run(TRUTHS, options.studies, options.draws, client=client, checkpoint=options.checkpoint))
