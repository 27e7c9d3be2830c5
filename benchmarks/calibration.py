"""Simulation-based calibration of eight models, and of one whose Jacobian is left out on purpose.

Run ``python -m benchmarks.calibration``. The tests run a small version.
"""

import argparse
from contextlib import contextmanager, nullcontext
from functools import cache
from unittest import mock

import numpy as np
import nutpie
import pandas as pd
import preliz as pz
import pymc as pm

import bayes_apgw as apgw
from bayes_apgw.inference import nuts
from bayes_apgw.inference.graph import kernel_terms

PRIORS = {
    "tau": pz.Normal(0, 1),
    "beta": pz.Normal(0, 1),
    "alpha": pz.Normal(0, 0.4),
    "nu": pz.Normal(0.35, 0.7),
}
# Each model's arguments, with the priors that differ from those above.
MODELS = {
    "M(tau, alpha)": {"tau": "x", "alpha": "x"},
    "M(beta) with cure": {"beta": "x", "priors": {"nu": pz.Normal(-0.5, 0.4)}},
    "ridge": {"tau": "1", "beta": "x", "priors": {"tau": pz.Normal(0, 2.5), "beta": pz.Normal(0, 2.5)}},
    "background": {"beta": "x", "background": apgw.PiecewiseHazard([0, 2, 10], [0.02, 0.05, 0.1])},
    "mixture": {"tau": "1", "cure": "x", "priors": {"nu": pz.TruncatedNormal(0.35, 0.7, lower=0)}},
    "non-mixture": {
        **{"tau": "1", "cure": "x", "mixture": False},
        "priors": {"nu": pz.TruncatedNormal(0.35, 0.7, lower=0)},
    },
    "groups": {"beta": "x", "groups": {"beta": "centre"}},
    "mixture, start-stop rows": {
        **{"beta": "z", "cure": "x", "entry": "start", "subject": "subject"},
        "priors": {"nu": pz.TruncatedNormal(0.35, 0.7, lower=0)},
    },
    "survivor counts": {
        "beta": "x",
        "background": apgw.PiecewiseHazard([0], [0.02]),
        "external": apgw.SurvivorCounts(
            {"start": [1, 8, 12], "stop": [8, 12, 20], "at_risk": 100, "survivors": 50, "x": 0}, hazard_ratio=1.2
        ),
    },
}
CONTROL = "ridge, Jacobian left out"


def build(name):
    """On a simulated study of 150 subjects, which supplies only the covariates and the censoring."""
    design = pd.DataFrame({"x": np.arange(150) % 2, "centre": np.arange(150) // 25})
    arguments = dict(MODELS[name])
    if "subject" in arguments:
        design["z"] = [apgw.CovariatePath({0: k % 2, 0.1 + k / 100: 1 - k % 2}) for k in np.arange(150) * 7 % 151]
    table = apgw.simulate(design, alpha=0, nu=-0.5, censoring=0.45, follow_up=8, random_seed=0)
    priors = {key: prior for key, prior in PRIORS.items() if key in arguments or key in ("alpha", "nu")}
    arguments["priors"] = priors | arguments.get("priors", {})
    return apgw.Model(table, time="time", event="event", time_scale=1, **arguments)


@contextmanager
def without_jacobian():
    @cache
    def compiled(size):
        with pm.Model() as model:
            pm.Potential("density", kernel_terms(size)[2])
        return nutpie.compile_pymc_model(model)

    with mock.patch.object(nuts, "for_nutpie", lambda size, families, data, *_: compiled(size).with_data(**data)):
        yield


def report(name, result):
    table, cure = result.table, result.table.filter(like="cure proportion", axis=0)

    def span(values):
        return f"{values.min():.3f} to {values.max():.3f}"

    figures = [
        len(result.ranks),
        result.unconverged,
        f"{table['uniform_p'].min():.2g}",
        span(table["coverage"]),
        span(cure["coverage"]),
    ]
    print(f"| {name} | {' | '.join(map(str, figures))} | {'passes' if result.ok else 'fails'} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*MODELS, CONTROL], help="of the models; by default, all")
    parser.add_argument("--replicates", type=int, default=300)
    options = parser.parse_args()
    print("| Model | Fits | With a warning | Smallest p for uniform ranks | 95% coverage | Of cure | Verdict |")
    print("| --- " * 7 + "|")
    for name in options.names:
        with without_jacobian() if name == CONTROL else nullcontext():
            model = build("ridge" if name == CONTROL else name)
            report(name, model.calibrate(options.replicates, random_seed=1))
