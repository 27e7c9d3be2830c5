"""Whether default fits converge on SurvSet's studies. Run ``python -m benchmarks.convergence``."""

import argparse
import logging
import time
import warnings

import pandas as pd
from SurvSet.data import SurvLoader

import bayes_apgw as apgw

MOST_ROWS = 10_000
MOST_COVARIATES = 8
OUTCOME = {"time": "time", "event": "event"}


def studies():
    """Those with one row for each subject. Any event counts, and times of 0 are left out."""
    loader = SurvLoader()
    for name in loader.df_ds.query("not is_td and n <= @MOST_ROWS").sort_values("n")["ds"]:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            table = loader.load_dataset(name)["df"]
        if table["pid"].is_unique:
            yield name, table[table["time"] > 0].assign(event=table["event"] > 0)


def first_covariates(table):
    """The first that are complete, and that a model accepts beside those before them."""
    terms = []
    for column in table.columns[table.columns.str.match("num_|fac_") & table.notna().all()]:
        term = f"C(`{column}`)" if column.startswith("fac_") else f"`{column}`"
        try:
            apgw.Model(table, **OUTCOME, beta=" + ".join([*terms, term]))
        except apgw.DataError:
            continue
        terms.append(term)
        if len(terms) == MOST_COVARIATES:
            break
    return terms or ["1"]


def structures(terms):
    every = " + ".join(terms)
    return {
        "M(beta, alpha)": {"beta": every, "alpha": terms[0]},
        "both scales": {"tau": "1", "beta": every},
        "mixture": {"tau": every, "cure": every},
    }


def one_fit(task, seed):
    table, formulas = task
    start = time.process_time()
    fit = apgw.Model(table, **OUTCOME, **formulas).fit(random_seed=seed, progressbar=False)
    checks = fit.diagnostics
    return {
        "converged": checks.ok,
        "sampled again": any("sampled again" in note for note in checks.notes),
        "problems": " ".join(checks.problems),
        "notes": " ".join(checks.notes),
        "seconds": time.process_time() - start,
    }


def report(results):
    table = pd.DataFrame(results.values).T
    table["model"] = [name.partition(": ")[2] for name in table.index]
    print("| Model | Studies | Converged | Sampled again |\n| --- | --- | --- | --- |")
    for model, own in table.groupby("model", sort=False):
        print(f"| {model} | {len(own)} | {own['converged'].sum()} | {own['sampled again'].sum()} |")
    for name, problems in (
        table.loc[~table["converged"].astype(bool), "problems"].to_dict() | results.failures
    ).items():
        print(f"\n{name}. {problems}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="of the studies; by default, all")
    parser.add_argument("--checkpoint", help="a file from which an interrupted run goes on")
    options = parser.parse_args()
    logging.getLogger("bayes_apgw").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    tasks = {
        f"{name}: {model}": (table, formulas)
        for name, table in studies()
        if name in options.names or not options.names
        for model, formulas in structures(first_covariates(table)).items()
    }
    report(apgw.run_many(one_fit, tasks, random_seed=1, checkpoint=options.checkpoint))
