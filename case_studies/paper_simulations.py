"""Repeats the simulation studies of Burke, Jones and Noufaily, for 07_paper_simulations.ipynb to read."""

import argparse
import itertools
import logging
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import Client

import bayes_apgw as apgw

HERE = Path(__file__).parent
KAPPAS = (0, 0.25, 0.5, 1, 2, 4, np.inf)
# By design: the sample sizes, the truth apart from nu, and the models fitted.
DESIGNS = {
    1: (
        [1000],
        {"tau": {"Intercept": 0.8}, "beta": {"Intercept": 0.5}, "alpha": {"Intercept": -0.3}},
        {"(i)": {"tau": "1", "beta": "1"}, "(ii)": {"tau": "1", "fixed": {"beta": 0.5}}, "(iii)": {"tau": "1"}},
    ),
    2: (
        [1000, 500, 100],
        {"tau": {"Intercept": 0.8, "x": 0.6}, "beta": {"Intercept": 0, "x": 0}, "alpha": {"Intercept": 0.2, "x": -0.5}},
        {
            "M(tau, beta, alpha)": {"tau": "x", "beta": "x", "alpha": "x"},
            "M(tau, alpha)": {"tau": "x", "alpha": "x"},
            "M(beta, alpha)": {"beta": "x", "alpha": "x"},
        },
    ),
}
# These leave out a scale that the truth has, so their coefficients have no true values.
MISSPECIFIED = ("(iii)", "M(beta, alpha)")
SCENARIO = ["design", "n", "nu", "model"]


def simulated_models(scenario, seed):
    """The true coefficients, and each of the design's models on one simulated data set."""
    design, n, kappa = scenario
    _, truth, models = DESIGNS[design]
    truth, rng = truth | {"nu": {"Intercept": np.log1p(kappa)}}, np.random.default_rng(seed)
    data = apgw.simulate({"x": rng.integers(2, size=n)}, **truth, censoring=0.3, random_seed=rng)
    common = {"time": "time", "event": "event", "time_scale": 1}
    return truth, {name: apgw.Model(data, **common, **arguments) for name, arguments in models.items()}


def maximise(scenario, seed):
    rows = []
    for name, model in simulated_models(scenario, seed)[1].items():
        with warnings.catch_warnings(action="ignore", category=apgw.ConvergenceWarning):
            result = model.mle()
        rows.append({"model": name, "warned": bool(result.problems), **result.params})
    return rows


def sample(scenario, seed):
    logging.getLogger("bayes_apgw").setLevel(logging.ERROR)  # Retries are routine on the ridge.
    truth, models = simulated_models(scenario, seed)
    coefficients = {f"{name}[{term}]": value for name, terms in truth.items() for term, value in terms.items()}
    baseline, shares = apgw.Lifetime(**{name: terms["Intercept"] for name, terms in truth.items()}), [0.9, 0.5, 0.1]
    rows = []
    for name, model in models.items():
        with warnings.catch_warnings(action="ignore", category=apgw.ConvergenceWarning):
            fit = model.fit(chains=2, random_seed=seed, progressbar=False)
            survival = fit.survival({"x": [0]}, times=baseline.quantile(1 - np.array(shares))).summary()
        table = survival.assign(quantity=[f"survival of {share}" for share in shares], truth=shares)
        if name not in MISSPECIFIED:
            own = fit.summary().rename_axis("quantity").reset_index()
            table = pd.concat([table, own.assign(truth=own.quantity.map(coefficients))])
        table = table.loc[np.isfinite(table.truth), ["quantity", "truth", "median", "lower", "upper"]]
        rows += table.assign(model=name, warned=not fit.diagnostics.ok).to_dict("records")
    return rows


def replicate(function, replicates, client, checkpoints):
    """One row for each row that `function` returns, beside its scenario."""
    tasks = {
        f"design {design}, n {n}, kappa {kappa}, replicate {index}": (design, n, kappa)
        for index in range(replicates)
        for design, (sizes, _, _) in DESIGNS.items()
        for n, kappa in itertools.product(sizes, KAPPAS)
    }
    checkpoint = checkpoints and checkpoints / f"{function.__name__}.jsonl"
    results = apgw.run_many(function, tasks, random_seed=1, client=client, checkpoint=checkpoint)
    for name, failure in results.failures.items():
        print(f"{name}: {failure}")
    return pd.DataFrame(
        {"design": tasks[name][0], "n": tasks[name][1], "nu": round(np.log1p(tasks[name][2]), 2), **row}
        for name, rows in results.values.items()
        for row in rows
    )


def summarise_maxima(fits):
    def median_error(values):
        # The median's rank has a standard error of sqrt(n) / 2, whatever the distribution.
        reach = min(1 / np.sqrt(len(values)), 0.5)
        return np.ptp(values.quantile([0.5 - reach, 0.5 + reach])) / 4

    long = fits.melt([*SCENARIO, "warned"], var_name="quantity").dropna()
    long["regular"] = long.value.mask(long.warned)
    table = long.groupby([*SCENARIO, "quantity"], sort=False).agg(
        replicates=("value", "size"),
        median=("value", "median"),
        median_mcse=("value", median_error),
        se=("value", "std"),
        warned=("warned", "mean"),
        median_regular=("regular", "median"),
    )
    scales = fits.dropna(subset=["tau[Intercept]", "beta[Intercept]"]).groupby(SCENARIO)
    correlation = scales.apply(lambda fit: fit["tau[Intercept]"].corr(fit["beta[Intercept]"]), include_groups=False)
    return table.join(correlation.rename("scale_correlation"), on=SCENARIO)


def summarise_posteriors(fits):
    fits = fits.assign(error=fits["median"] - fits.truth, covered=fits.truth.between(fits.lower, fits.upper))
    return fits.groupby([*SCENARIO, "quantity"], sort=False).agg(
        replicates=("error", "size"),
        bias=("error", "mean"),
        se=("error", "std"),
        coverage=("covered", "mean"),
        warned=("warned", "mean"),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--maxima", type=int, default=1000, help="replicates fitted by maximum likelihood")
    parser.add_argument("--posteriors", type=int, default=28, help="replicates whose posterior is sampled")
    parser.add_argument("--output", type=Path, default=HERE / "results", help="folder for the two tables")
    parser.add_argument("--checkpoints", type=Path, help="folder from which an interrupted run resumes")
    options = parser.parse_args()
    with Client(threads_per_worker=1, dashboard_address=None) as client:
        for name, function, summarise in [
            ("maxima", maximise, summarise_maxima),
            ("posteriors", sample, summarise_posteriors),
        ]:
            if replicates := getattr(options, name):
                table = summarise(replicate(function, replicates, client, options.checkpoints))
                table.sort_index().round(4).to_csv(options.output / f"{name}.csv")
