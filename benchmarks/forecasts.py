"""The back-test of forecasts on SurvSet's cohorts and, given their file, on published trials' curves.

Run ``python -m benchmarks.forecasts [CURVES.csv]``. The file has the columns figure, arm, time, event and n, as from
the R package kmdata. docs/forecasts.md has the method and results.
"""

import argparse
import itertools
import logging
import re
import warnings
import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from SurvSet.data import SurvLoader

import bayes_apgw as apgw
from bayes_apgw.assessment.strata import stratify
from bayes_apgw.curves.forecast import Drift
from bayes_apgw.inference.posterior import Settings
from bayes_apgw.prediction.target import pattern_frame
from bayes_apgw.studies.backtest import censored_at, has_enough_events, judge, judging_horizon, refit_up_to
from bayes_apgw.wrappers.forecasting import forecast

from . import standard_families

REACHES = (2.5, 5)
SMALLEST_ARM = 150
MEASURES = ["covered", "error", "score"]
ARM_GRID = [
    Drift(step_sd=step, slope_sd=slope, kept_trend=trend)
    for step, slope, trend in itertools.product([0.2, 0.3, 0.4], [0.4, 0.6, 0.8], [0, 0.25, 0.5])
]
PAIR_GRID = [Drift(own_share=share) for share in (0, 0.05, 0.2, 0.5)]
GRIDS = {"trial arms": ARM_GRID, "difference, arm in `beta`": PAIR_GRID}


class Study(NamedTuple):
    """One arm or cohort, or with an ``effect`` for the arm, a trial's two."""

    kind: str
    name: str
    trial: str
    table: pd.DataFrame
    effect: str | None = None


def cohorts():
    """Those with one row for each subject. Any event counts, and times of 0 are left out."""
    loader = SurvLoader()
    for name in loader.df_ds.query("not is_td and n >= @SMALLEST_ARM")["ds"]:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            rows = loader.load_dataset(name)["df"]
        if rows["pid"].is_unique:
            table = pd.DataFrame({"time": rows["time"].astype(float), "event": rows["event"] > 0, "n": 1})
            yield Study("SurvSet cohorts", name, name, table[table["time"] > 0])


def trials(path):
    for figure, table in pd.read_csv(path).groupby("figure"):
        # LUXLung3-6 pools two trials, of which one also appears alone.
        trial = re.sub(r"\(.*\)", "", figure.split("_")[0]).replace("LUXLung3-6", "LUXLung6")
        for arm, rows in table.groupby("arm"):
            yield Study("trial arms", f"{figure} {arm}", trial, rows)
        for effect in ("beta", "tau"):
            yield Study(f"difference, arm in `{effect}`", figure, trial, table, effect)


class Case:
    """A study at one reach."""

    def __init__(self, study, reach):
        self.study = study
        self.reach = reach
        self.seed = zlib.crc32(f"{study.name} {reach}".encode())
        formula = {} if study.effect is None else {study.effect: "arm"}
        self.spec = apgw.Model(study.table, time="time", event="event", weights="n", **formula)._spec
        strata = stratify(self.spec, self.spec.rows.frame, None)
        self.outcomes = {label: self.spec.rows.outcome.take(rows) for label, rows in strata.items()}
        self.eligible = all(outcome.weights.sum() >= SMALLEST_ARM for outcome in self.outcomes.values())
        if self.eligible:
            self.horizon = judging_horizon(self.outcomes)
            self.cut = self.horizon / reach
            self.eligible = all(has_enough_events(outcome, self.cut) for outcome in self.outcomes.values())

    def scores(self, survival):
        judged = judge(
            dict(zip(self.outcomes, survival, strict=True)), self.outcomes, self.cut, self.horizon, self.seed
        )
        scores = judged["all" if self.study.effect is None else "difference"]
        return {name: float(scores[name]) for name in MEASURES}

    def scores_of(self, ensemble):
        estimate = apgw.Predictor(ensemble).survival(pattern_frame(self.spec), self.horizon)
        return self.scores(estimate.draws.to_numpy().reshape(ensemble.size, -1).T)

    def lines(self):
        refit = refit_up_to(self.spec, self.cut, Settings(self.seed))
        found = {"plain fit": self.scores_of(refit.fit), "forecast": self.scores_of(refit.forecast)}
        if self.study.effect != "tau":
            rng = np.random.default_rng(self.seed)
            seen = [censored_at(outcome, self.cut) for outcome in self.outcomes.values()]
            found["lowest AIC"] = self.scores([standard_families.survival_draws(o, self.horizon, rng) for o in seen])
        for drift in GRIDS.get(self.study.kind, []):
            found[repr(drift)] = self.scores_of(forecast(refit.fit, drift))
        case = {"kind": self.study.kind, "reach": self.reach, "name": self.study.name, "trial": self.study.trial}
        return [case | {"predictor": predictor} | scores for predictor, scores in found.items()]


def one_study(study, _):
    """Each case has a seed of its own, so the task's isn't used."""
    logging.getLogger("bayes_apgw").setLevel(logging.ERROR)
    lines = []
    for reach in REACHES:
        case = Case(study, reach)
        if case.eligible:
            with warnings.catch_warnings(action="ignore", category=apgw.ConvergenceWarning):
                lines += case.lines()
    return lines


def run(studies, **options):
    """By case and predictor. The predictors that are named after a `Drift` are for tuning."""
    tasks = {f"{study.kind}: {study.name}": study for study in studies}
    results = apgw.run_many(one_study, tasks, random_seed=1, **options)
    if results.failures:
        raise RuntimeError(f"Some studies gave no result: {results.failures}")
    return pd.DataFrame(itertools.chain.from_iterable(results.values.values()))


def best_drift(lines):
    """The loss adds the mean error and the mean score at each reach, each over its median on the grid."""
    means = lines.groupby(["predictor", "reach"], sort=False)[["error", "score"]].mean().unstack("reach")
    return (means / means.median()).sum(axis=1).idxmin()


def cross_validated(lines):
    """Each trial's lines under the constants that did best on all the other trials."""
    held_out = []
    for trial, own in lines.groupby("trial"):
        held_out.append(own[own["predictor"] == best_drift(lines[lines["trial"] != trial])])
    return pd.concat(held_out).assign(predictor="forecast, cross-validated")


def report(lines):
    on_grid = lines["predictor"].str.startswith("Drift")
    parts = [lines[~on_grid]]
    for kind, tuning in lines[on_grid].groupby("kind"):
        print(f"Best on all {kind}: {best_drift(tuning)}")
        parts.append(cross_validated(tuning))
    columns = ["forecast, cross-validated", "forecast", "plain fit", "lowest AIC"]
    print(f"\n| Data, reach | Cases | {' | '.join(columns)} |\n{'| --- ' * 6}|")
    for (kind, reach), own in pd.concat(parts).groupby(["kind", "reach"], sort=False):
        means = own.groupby("predictor")[MEASURES].mean()
        cells = {name: f"{m['covered']:.1%}, {m['error']:.3f}, {m['score']:.2f}" for name, m in means.iterrows()}
        print(f"| {kind}, {reach:g}x | {own['name'].nunique()} | {' | '.join(cells.get(c, '') for c in columns)} |")


if __name__ == "__main__":
    from distributed import Client

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("curves", nargs="?", help="the trials' curves; without it, only the cohorts are tested")
    parser.add_argument("--out", help="a CSV file for every case's scores")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--checkpoint", help="a file from which an interrupted run goes on")
    options = parser.parse_args()
    studies = [*(trials(options.curves) if options.curves else ()), *cohorts()]
    with Client(n_workers=options.workers, threads_per_worker=1, dashboard_address=None) as client:
        results = run(studies, client=client, checkpoint=options.checkpoint)
    if options.out:
        results.to_csv(options.out, index=False)
    report(results)
