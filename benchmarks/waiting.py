"""How long a user waits, from import to report. Run ``python -m benchmarks.waiting``, with nothing beside it."""

import argparse
from pathlib import Path

import pandas as pd

from . import isolated

FIRST = f"commit {isolated.FIRST_RELEASE}"


def medians(seeds, *measurements):
    """Each is a function of the seed. They take turns, so that a busy machine slows all alike.

    Only the first round can meet cold disk caches, and a median passes over it.
    """
    rounds = [[measure(seed) for measure in measurements] for seed in seeds]
    return [pd.DataFrame(runs).median() for runs in zip(*rounds, strict=True)]


def measuring(name, *arguments, **options):
    return lambda seed: isolated.run(name, *arguments, seed, **options)


def line(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def faster(work, ours, theirs, who):
    line(work, f"{ours:.1f} s", f"{who}: {theirs:.1f} s", f"{theirs / ours:.1f}x")


def more_efficient(work, ours, theirs, who):
    our_rate, their_rate = (run["ess"] / run["seconds"] for run in (ours, theirs))
    figures = f"{our_rate:,.0f}, in {ours['peak_gb']:.2f} GB"
    line(f"Smallest ESS per second, {work}", figures, f"{who}: {their_rate:,.0f}", f"{our_rate / their_rate:.1f}x")


def start(options):
    ours, plain = medians(options.seeds, measuring("first_fit"), measuring("first_plain_fit"))
    faster("First melanoma fit, with imports", ours["process_seconds"], plain["process_seconds"], "plain PyMC")


def sensitivity(options):
    name = "melanoma_sensitivity"
    ours, first = medians(options.seeds, measuring(name), measuring(name, released=True))
    unit = f"a refit at {FIRST}: {first['refit']:.2f} s"
    line("`sensitivity()` after it", f"{ours['seconds']:.1f} s", unit, f"{ours['seconds'] / first['refit']:.0f} refits")


def questions(options):
    ours, tenfold, first = medians(
        options.seeds,
        measuring("questions", 1),
        measuring("questions", 10),
        lambda seed: isolated.run("questions", 1, seed, False, released=True),
    )
    for work in ("first fit", "refit"):
        faster(f"Rotterdam: {work}", ours[work], first[work], FIRST)
    for work in ours.index.difference(first.index, sort=False):
        fits = f"{ours[work] / first['first fit']:.2f} first fits, or {ours[work] / first['refit']:.2f} refits"
        line(f"Rotterdam: {work}", f"{ours[work]:.1f} s; {tenfold[work]:.1f} s for tenfold rows", "its fits", fits)
    line("Rotterdam: all of these", f"{ours['peak_gb']:.2f} GB; {tenfold['peak_gb']:.2f} GB for tenfold rows", "", "")


def command(options):
    if options.data is None:
        line("`bayes-apgw fit` with a life table", "needs --data", "", "")
        return
    call = "colon_command", str(options.data.resolve())
    ours, first = medians(options.seeds, measuring(*call), measuring(*call, released=True))
    faster("`bayes-apgw fit` with a life table", ours["process_seconds"], first["process_seconds"], FIRST)


def peer(options):
    ours, theirs = medians(options.seeds, measuring("regression_fit"), measuring("regression_in_numpyro"))
    more_efficient("10,000 rows", ours, theirs, "NumPyro")


def million(options):
    call = "large_fit", 1_000_000
    ours, first = medians(options.seeds, measuring(*call), measuring(*call, released=True))
    faster("1,000,000 rows, 5 covariates", ours["seconds"], first["seconds"], FIRST)
    more_efficient("1,000,000 rows", ours, first, FIRST)


PARTS = {part.__name__: part for part in (start, sensitivity, questions, command, peer, million)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(PARTS)}; by default, all")
    parser.add_argument("--seeds", type=lambda count: range(1, int(count) + 1), default="5")
    parser.add_argument("--data", type=Path, help="a folder with cuRe_colonDC_600.csv and cuRe_survexp_dk.csv")
    arguments = parser.parse_args()
    print("| Work | bayes_apgw | Against | Ratio |\n| --- | --- | --- | --- |")
    for name in arguments.names or PARTS:
        PARTS[name](arguments)
