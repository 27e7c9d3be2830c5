"""How often intervals for cure hold a known truth. All the data are simulated.

Run ``python -m benchmarks.cure``. docs/cure.md has the method and results.
"""

import argparse
import logging
import warnings
import zlib
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import softmax

import bayes_apgw as apgw
from bayes_apgw.studies.cure_structures import ALWAYS_FITTED

from .cure_truths import TRUTHS, simulate

# An interval holds "nobody is cured" if it reaches below this.
NEXT_TO_NONE = 0.01


def judge(predictor, cures):
    """Whether each arm's interval, and that of their difference, holds the true ``cures``; and what was said."""
    with warnings.catch_warnings(record=True, action="always", category=apgw.AssumptionWarning) as caught:
        cure = predictor.cure(by="arm" if len(cures) == 2 else None)
    draws = cure.draws.to_numpy().reshape(-1, len(cures))
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    covered = list(np.where(np.equal(cures, 0), lower < NEXT_TO_NONE, (lower <= cures) & (cures <= upper)))
    if len(cures) == 2:
        least, most = np.quantile(np.diff(draws), [0.025, 0.975])
        covered.append(least <= cures[1] - cures[0] <= most)
    return {
        "covered": [bool(each) for each in covered],
        "width": float(np.mean(upper - lower)),
        "warned": any(issubclass(warning.category, apgw.AssumptionWarning) for warning in caught),
    }


def without_simple_structures(average):
    """The average over only the three structures in which every covariate acts in several places."""
    weights = softmax(average.table.loc[list(ALWAYS_FITTED), "log_evidence"])
    fits = {name: average.fits[name] for name in ALWAYS_FITTED}
    return apgw.ModelAverage(fits, dict(zip(ALWAYS_FITTED, weights, strict=True)))


def without_checks(predictor):
    """The same draws, without the checks behind warnings, which take time."""
    return apgw.Predictor(replace(predictor._ensemble, warns=False))


def one_study(draws, truth, seed):
    logging.getLogger("bayes_apgw").setLevel(logging.ERROR)
    data, formula, cures = simulate(truth, np.random.default_rng([seed, zlib.crc32(b"data")]))
    model = apgw.Model(data, time="time", event="event", beta=formula)
    options = {"draws": draws, "tune": 150, "chains": 2, "random_seed": seed, "progressbar": False}
    with warnings.catch_warnings(action="ignore"):
        forecast = model.forecast(**options)
        predictors = {
            "stated": without_checks(model.fit(**options)),
            "forecast": forecast,
            "three": without_checks(without_simple_structures(forecast.fitted)),
        }
    return {"truth": truth} | {name: judge(predictor, cures) for name, predictor in predictors.items()}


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
    def shares(*values):
        return " / ".join(f"{100 * value:.0f}" for value in values)

    print("| Cured; how | M(beta) covers, % | Forecast covers, % | Width | Warns, % | Misses unwarned, % |")
    print("| --- " * 6 + "|")
    stated = summarise(results, "stated")
    forecast = summarise(results, "forecast")
    for truth, line in forecast.items():
        cells = [shares(*stated[truth]["coverage"]), shares(*line["coverage"]), f"{line['width']:.3f}"]
        cells += [shares(line["warned"]), shares(line["silent_miss"])]
        print(f"| {truth} | {' | '.join(cells)} |")
    print("\nThe average of the first three structures alone: its coverage, and the forecast's width over its width.")
    for truth, line in summarise(results, "three").items():
        print(f"{truth}: {shares(*line['coverage'])}; {forecast[truth]['width'] / line['width']:.2f}")


if __name__ == "__main__":
    from distributed import Client

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=100, help="data sets for each truth")
    parser.add_argument("--draws", type=int, default=400, help="in each of two chains")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--checkpoint", help="a file from which an interrupted run goes on")
    options = parser.parse_args()
    with Client(n_workers=options.workers, threads_per_worker=1, dashboard_address=None) as client:
        report(run(TRUTHS, options.studies, options.draws, client=client, checkpoint=options.checkpoint))
