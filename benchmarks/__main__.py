"""Runs the benchmarks and prints a Markdown table. Nothing else should run meanwhile."""

import argparse
import timeit
import warnings

import numpy as np
import pandas as pd
import preliz as pz

import bayes_apgw as apgw
from bayes_apgw.inference.geometry import choose_geometry
from bayes_apgw.inference.graph import sampled_model
from bayes_apgw.inference.log_density import LogDensity

from . import baseline, isolated
from .problems import PAPER_NUS, four_parameters, nearby_priors, our_fit, our_model, regression, timed

TREATMENT = {"beta": ["treatment"]}
TAU_ALPHA = {"tau": ["x0"], "alpha": ["x0"]}


def line(work, ours, plain="", ratio=None):
    print(f"| {work} | {ours} | {plain} | {'' if ratio is None else f'{ratio:.1f}x'} |", flush=True)


def geometry(seeds):
    def ours(table_of, covariates):
        checks = [our_fit(table_of(seed), covariates, seed).diagnostics for seed in seeds]
        ess, divergences, r_hat = np.median([(c.ess_bulk, c.divergences, c.r_hat) for c in checks], axis=0)
        most = max(c.divergences for c in checks)
        return f"ESS {ess:,.0f}, {divergences:.0f} divergences (at most {most}), R-hat {r_hat:.3f}"

    melanoma = apgw.datasets.melanoma()
    for name, covariates in [
        ("ridge", {"tau": []} | TREATMENT),
        ("M(tau, beta)", {"tau": ["treatment"]} | TREATMENT),
    ]:
        traces = [baseline.sample(baseline.plain_model(melanoma, covariates), seed) for seed in seeds]
        ess, divergences = np.median(
            [(baseline.smallest_ess(t), t.sample_stats["diverging"].sum()) for t in traces], axis=0
        )
        line(
            f"Melanoma {name}",
            ours(lambda _: melanoma, covariates),
            f"ESS {ess:,.0f}, {divergences:.0f} divergences",
        )
    for nu in PAPER_NUS:
        line(
            f"Four parameters, nu = {nu}",
            ours(lambda seed, nu=nu: four_parameters(nu, seed), {"tau": [], "beta": []}),
        )


def gradient(seeds):
    def nanoseconds(model, point):
        function = model.logp_dlogp_function(ravel_inputs=True)
        function.set_extra_values({})
        function(point)
        return (
            np.median(timeit.repeat(lambda: function(point), number=100, repeat=4 * len(seeds)))
            / 100
            / len(table)
            * 1e9
        )

    table, truth = regression(10_000), np.array([0.8, 0.6, 0.2, -0.5, 0.41])
    model = our_model(table, TAU_ALPHA)
    density = LogDensity(model._spec)
    sampled = sampled_model(5, "{}")
    for name, values in density.data(choose_geometry(density).coordinates).items():
        sampled.set_data(name, values)
    plain = nanoseconds(baseline.plain_model(table, TAU_ALPHA), np.roll(truth, 3))
    for route, ours in [
        ("`fit()`", nanoseconds(sampled, np.zeros(5))),
        ("`to_pymc()`", nanoseconds(model.to_pymc(), truth)),
    ]:
        line(f"Log density and gradient per row, in {route}", f"{ours:.1f} ns", f"{plain:.0f} ns", plain / ours)


def ess_per_second(work, table, covariates, seeds, **options):
    first = timed(our_fit, table, covariates, 0, **options)[1]
    figures = []
    for seed in seeds:
        fit, seconds = timed(our_fit, table, covariates, seed, **options)
        plain = baseline.ess_per_second(baseline.plain_model(table, covariates, **options), seed)
        figures.append((fit.diagnostics.ess_bulk / seconds, first - seconds, *plain))
    ours, compiling, plain, plain_compiling = (pd.Series(column).median() for column in zip(*figures, strict=True))
    line(
        f"Smallest bulk ESS per second, {work}",
        f"{ours:,.0f} (compiling {max(compiling, 0):.0f} s)",
        f"{plain:.1f} ({'cut off' if np.isnan(plain_compiling) else f'compiling {plain_compiling:.0f} s'})",
        ours / plain,
    )


def efficiency(seeds):
    ess_per_second("M(tau, alpha)", regression(10_000), TAU_ALPHA, seeds)


def extensions(seeds):
    population = apgw.PiecewiseHazard([0], [0.2])
    ess_per_second(
        "`background=`",
        regression(10_000, background=population).assign(rate=0.2),
        TAU_ALPHA,
        seeds[:1],
        background="rate",
    )
    mixed = regression(10_000, alpha=0.2, cure={"Intercept": -1.5, "x0": 0.5})
    ess_per_second("`cure=`", mixed, {"tau": ["x0"], "cure": ["x0"]}, seeds[:1])
    grouped = regression(10_000, tau=0, alpha=0.2, beta={"Intercept": 0.5, "x0": 0.6}, groups={"beta": ("centre", 0.5)})
    ess_per_second("`groups=` of 50", grouped, {"beta": ["x0"]}, seeds[:1], groups="centre")


def refits(seeds):
    melanoma = apgw.datasets.melanoma()

    def plain_fit(step):
        return baseline.sample(baseline.plain_model(melanoma, TREATMENT, nearby_priors(step)), int(step))

    # A random offset keeps PyTensor's disk cache from having seen these priors in an earlier run.
    offset, fit = np.random.default_rng().random(), our_fit(melanoma, TREATMENT, 0)
    plain_fit(0)
    ours = np.median([timed(our_fit, melanoma, TREATMENT, s, priors=nearby_priors(s + offset))[1] for s in seeds])
    plain = np.median([timed(plain_fit, s + offset)[1] for s in seeds])
    line("Melanoma refit with other prior parameters", f"{ours:.2f} s", f"{plain:.1f} s", plain / ours)

    steps = 10 + offset + np.arange(20)
    grid = {str(s): {name: pz.Normal(*nearby_priors(s)[name]) for name in ("beta", "nu")} for s in steps}
    ours, plain = (
        timed(fit.vary_priors, grid, progressbar=False)[1],
        sum(timed(plain_fit, s)[1] for s in steps),
    )
    line("Melanoma, a grid of 20 priors", f"{ours:.1f} s", f"{plain:.0f} s", plain / ours)


def average(seeds):
    model = our_model(apgw.datasets.melanoma(), TREATMENT)
    model.fit(random_seed=0, progressbar=False)
    model.forecast(random_seed=0, progressbar=False)
    refit = np.median([timed(model.fit, random_seed=seed, progressbar=False)[1] for seed in seeds])
    ours = np.median([timed(model.forecast, random_seed=seed, progressbar=False)[1] for seed in seeds])
    line("Melanoma, `model.forecast()`", f"{ours:.1f} s, or {ours / refit:.1f} refits")


def scaling(seeds):
    for rows in (10_000, 100_000):  # benchmarks.waiting has a million.
        runs = [isolated.run("large_fit", rows, seed) for seed in seeds]
        seconds, ess = np.median([(run["seconds"], run["ess"]) for run in runs], axis=0)
        line(
            f"{rows:,} rows, 5 covariates",
            f"{seconds:.1f} s, ESS {ess:,.0f}, {max(run['peak_gb'] for run in runs):.2f} GB",
        )


def memory(seeds):
    run = isolated.run("standardised_survival")
    ours, plain = run["seconds"], run["plain_seconds"]
    line(
        "Standardised survival: 10,000 rows, 100 times",
        f"{ours:.1f} s, {run['peak_gb']:.2f} GB",
        f"{plain:.0f} s (NumPy)",
        plain / ours,
    )
    run = isolated.run("large_loo")
    line("LOO on 100,000 rows", f"{run['seconds']:.0f} s, {run['peak_gb']:.2f} GB")
    for groups in (50, 500):
        run = isolated.run("many_groups", groups)
        line(
            f"50,000 rows in {groups} groups",
            f"{run['seconds']:.0f} s, ESS {run['ess']:,.0f}, {run['peak_gb']:.2f} GB",
        )


# On Linux a child's peak memory starts from its parent's, so the two that report it run while this process is small.
BENCHMARKS = {f.__name__: f for f in (scaling, memory, geometry, gradient, efficiency, extensions, refits, average)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(BENCHMARKS)}; by default, all")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore", apgw.ConvergenceWarning)
    print("| Work | bayes_apgw | Plain PyMC | Ratio |\n| --- | --- | --- | --- |")
    for name in options.names or BENCHMARKS:
        BENCHMARKS[name](list(range(1, options.seeds + 1)))
