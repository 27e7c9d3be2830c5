"""The back-test of forecasts on real studies.

Run ``python -m benchmarks.forecasts [FOLDER]``. Without the folder of data files that `real_studies` reads, only
SurvSet's cohorts are tested. docs/forecasts.md has the method and results.
"""

import argparse
import itertools
import logging
import warnings
import zlib
from dataclasses import replace

import numpy as np
import pandas as pd

import bayes_apgw as apgw
from bayes_apgw.assessment.strata import stratify
from bayes_apgw.curves.forecast import Drift
from bayes_apgw.inference.posterior import Settings
from bayes_apgw.nonparametric.estimators import greenwood_sum, survival_curve
from bayes_apgw.prediction.target import pattern_frame
from bayes_apgw.studies.backtest import censored_at, has_enough_events, judge, judging_horizon, refit_up_to
from bayes_apgw.studies.cure_structures import cure_structures
from bayes_apgw.wrappers.forecasting import fitted_trend, forecast
from bayes_apgw.wrappers.plateau import Belief

from . import real_studies, standard_families

REACHES = (2.5, 5)
DRAWS = 500
PAIRS = "difference between arms"
# The constants among which cross-validation chooses.
DRIFTS = [Drift(level_sd, slope_sd) for level_sd in (0.2, 0.3) for slope_sd in (0.5, 0.6, 0.7)]
BELIEFS = [Belief(if_unsaid=odds, per_rise=per_rise) for odds in (-0.7, 0, 0.7, 1.4) for per_rise in (2, 7, 14)]
TUNING = "tuning: "


class Case:
    """A study at one reach."""

    def __init__(self, study, reach):
        self.study = study
        self.reach = reach
        self.seed = zlib.crc32(f"{study.name} {reach}".encode())
        formula = "arm" if study.two_arms else "1"
        self.spec = apgw.Model(study.table, time="time", event="event", weights="n", beta=formula)._spec
        strata = stratify(self.spec, self.spec.rows.frame, None)
        self.outcomes = {label: self.spec.rows.outcome.take(rows) for label, rows in strata.items()}
        self.eligible = all(outcome.weights.sum() >= real_studies.SMALLEST_ARM for outcome in self.outcomes.values())
        if self.eligible:
            self.horizon = judging_horizon(self.outcomes)
            self.cut = self.horizon / reach
            self.eligible = all(has_enough_events(outcome, self.cut) for outcome in self.outcomes.values())

    def survival(self, ensemble):
        """The draws of survival at the horizon, with shape (arms, draws)."""
        estimate = apgw.Predictor(ensemble).survival(pattern_frame(self.spec), self.horizon)
        return estimate.draws.to_numpy().reshape(ensemble.size, -1).T

    def scores(self, survival):
        by_arm = dict(zip(self.outcomes, survival, strict=True))
        judged = judge(by_arm, self.outcomes, self.cut, self.horizon, self.seed)
        scores = judged["difference" if self.study.two_arms else "all"]
        found = {name: float(scores[name]) for name in ("covered", "error", "score")}
        return found | {"bias": float(scores["median"] - scores["observed"])}

    def refutes_cure(self, ensemble):
        """Whether the median cure proportion is above the upper 95% limit of the survival that was seen later."""
        outcome = next(iter(self.outcomes.values()))
        error = np.sqrt(greenwood_sum(outcome, 0.0, self.horizon))
        upper = survival_curve(outcome)(self.horizon) * np.exp(1.96 * error)
        return float(apgw.Predictor(ensemble).cure().summary()["median"].iloc[0] > upper)

    def lines(self):
        settings = Settings(self.seed, DRAWS, tune=150, chains=2)
        refit = refit_up_to(self.spec, cure_structures(self.spec), self.cut, None, settings)
        average = replace(refit.forecast, wrappers=())
        (wrapper,) = refit.forecast.wrappers
        ensembles = {
            "forecast": refit.forecast,
            "average": average,
            "one fit's forecast": forecast(refit.fit),
            "plain fit": refit.fit,
        }
        if self.study.kind != real_studies.COHORTS:
            ensembles["forecast, told"] = forecast(average, self.study.kind == real_studies.CURABLE)
        found = {
            name: self.scores(self.survival(ensemble)) | {"refuted": self.refutes_cure(ensemble)}
            for name, ensemble in ensembles.items()
        }
        if not self.study.two_arms:
            seen = censored_at(self.outcomes["all"], self.cut)
            rng = np.random.default_rng(self.seed)
            found["lowest AIC"] = self.scores([standard_families.survival_draws(seen, self.horizon, rng)])
            found |= self.tuning_scores(average, wrapper)
        kind = PAIRS if self.study.two_arms else self.study.kind
        case = {"kind": kind, "reach": self.reach, "name": self.study.name, "trial": self.study.trial}
        return [case | {"predictor": predictor} | scores for predictor, scores in found.items()]

    def tuning_scores(self, average, wrapper):
        """The scores under each set of constants. Every draw has one of two tails, so each is computed only once."""
        as_fitted = self.survival(average)
        trend = fitted_trend(average)
        found = {}
        for drift in DRIFTS:
            drifting = self.survival(average.wrapped([replace(wrapper, drift=drift, curable=0.0)]))
            for belief in BELIEFS:
                support = np.full(average.size, belief.support(trend))
                keeps_tail = replace(wrapper, belief=belief, support=support).keeps_tail
                found[f"{TUNING}{drift}, {belief}"] = self.scores(np.where(keeps_tail, as_fitted, drifting))
        return found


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
    """The scores, by case and predictor."""
    tasks = {study.name: study for study in studies}
    results = apgw.run_many(one_study, tasks, random_seed=1, **options)
    if results.failures:
        raise RuntimeError(f"Some studies gave no result: {results.failures}")
    return pd.DataFrame(itertools.chain.from_iterable(results.values.values()))


def best_constants(lines):
    """The loss adds the mean error and the mean score of each kind and reach, each over its median on the grid."""
    means = lines.groupby(["predictor", "kind", "reach"])[["error", "score"]].mean().unstack(["kind", "reach"])
    return (means / means.median()).sum(axis=1).idxmin()


def cross_validated(lines):
    """Each trial's lines under the constants that did best on all the other trials."""
    held_out = []
    for trial, own in lines.groupby("trial"):
        held_out.append(own[own["predictor"] == best_constants(lines[lines["trial"] != trial])])
    return pd.concat(held_out).assign(predictor="forecast, cross-validated")


def report(lines):
    is_tuning = lines["predictor"].str.startswith(TUNING)
    print(f"Best on all the studies: {best_constants(lines[is_tuning])}\n")
    lines = pd.concat([lines[~is_tuning], cross_validated(lines[is_tuning])])
    long_tailed = lines[lines["name"].str.startswith("long: ")].assign(kind="curable, the 13 with long tails")
    by_predictor = pd.concat([lines, long_tailed]).groupby(["predictor", "kind", "reach"])
    table = by_predictor[["covered", "bias", "error", "score", "refuted"]].mean().assign(cases=by_predictor.size())
    print(table.round(3).to_string())


def keynote_006(folder):
    """Print the forecast from the trial's first 17 months beside what was seen at seven years."""
    rows = real_studies.keynote_006(folder)
    model = apgw.Model(rows.query("cut == 'IA2'"), time="months", event="event", beta="arm")
    ahead = model.forecast(random_seed=1, progressbar=False)
    arms = ("ipilimumab", "pembrolizumab")
    with warnings.catch_warnings(action="ignore", category=apgw.AssumptionWarning):
        print(ahead.survival(times=84).table(), ahead.cure().table(), sep="\n")
        print(ahead.contrast("rmst", "arm", arms, times=84).table())
    months = np.linspace(0, 84, 8401)
    for arm in arms:
        later = apgw.Model(rows.query("cut == '7y' and arm == @arm"), time="months", event="event")._spec.rows.outcome
        seen = survival_curve(later)(months)
        print(f"Seen with {arm}: survival {seen[-1]:.3f}, restricted mean {np.trapezoid(seen, months):.1f} months")


if __name__ == "__main__":
    from distributed import Client

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", help="the folder of the studies' data files")
    parser.add_argument("--out", help="a CSV file for every case's scores")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--checkpoint", help="a file from which an interrupted run goes on")
    options = parser.parse_args()
    with Client(n_workers=options.workers, threads_per_worker=1, dashboard_address=None) as client:
        results = run(real_studies.all_studies(options.folder), client=client, checkpoint=options.checkpoint)
    if options.out:
        results.to_csv(options.out, index=False)
    report(results)
    if options.folder:
        keynote_006(options.folder)
