"""What borrowing does when the earlier study agrees, and when it doesn't. All the data are simulated.

Run ``python -m benchmarks.borrowing``. docs/outside-evidence.md has the results.
"""

import argparse
import logging
import warnings

import numpy as np
import pandas as pd

import bayes_apgw as apgw

SIZE = 200
RATIOS = (1, 1.4, 2)
TIME = 2
TRUTH = np.exp(-0.3 * TIME**1.3)


def controls(hazard_ratio, rng):
    lifetime = (rng.standard_exponential(SIZE) / (0.3 * hazard_ratio)) ** (1 / 1.3)
    return pd.DataFrame({"time": np.minimum(lifetime, 3), "event": lifetime < 3})


def one_study(seed):
    rng = np.random.default_rng(seed)
    model = apgw.Model(controls(1, rng), time="time", event="event", beta="1")
    choices = {("none", ""): None}
    for ratio in RATIOS:
        earlier = controls(ratio, rng)
        choices["`PowerPrior`, weight 1", f"{ratio:g}"] = apgw.priors.PowerPrior(earlier, 1)
        choices["`CommensuratePrior`", f"{ratio:g}"] = apgw.priors.CommensuratePrior(earlier)
    for (name, ratio), borrow in choices.items():
        fit = model.update(borrow=borrow).fit(500, tune=200, chains=2, random_seed=seed, progressbar=False)
        (line,) = fit.survival(times=TIME).summary().itertuples()
        figures = {"bias": line.mean - TRUTH, "width": line.upper - line.lower}
        yield {"borrowing": name, "ratio": ratio, "covers": line.lower <= TRUTH <= line.upper} | figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=100)
    logging.getLogger("bayes_apgw").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", apgw.ConvergenceWarning)
    lines = pd.DataFrame(line for seed in range(parser.parse_args().studies) for line in one_study(seed))
    print("| Borrowing | Earlier hazard over the new | Bias | Width | Covers |\n" + "| --- " * 5 + "|")
    for (name, ratio), mean in lines.groupby(["borrowing", "ratio"], sort=False).mean().iterrows():
        print(f"| {name} | {ratio} | {mean['bias']:.3f} | {mean['width']:.3f} | {mean['covers']:.0%} |")
