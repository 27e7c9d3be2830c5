"""Data sets that a model could have produced, observed as the real one was."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..coding.rows import Rows
from ..coding.subjects import Subjects
from ..common.machine import require_memory
from ..data.covariate_path import Periods, periods_of
from ..data.outcome import Outcome
from ..errors import DataError
from ..nonparametric.estimators import survival_curve
from ..prediction.ensemble import Ensemble
from ..prediction.target import Target, model_with_every_column
from ..specification.specification import Specification
from .censoring import Censoring
from .lifetimes import LifetimeDraw, Lifetimes


def _fitted_lifetimes(ensemble: Ensemble, subjects: Subjects) -> Lifetimes:
    """The simulator of lifetimes for some of the fitted subjects, with their own covariates, groups and background."""
    columns = model_with_every_column(ensemble.specs).structure.columns
    target = Target(subjects.frame[columns], weights=None, all_cause=False, group="known", is_fitted=True)
    schedules = [spec.arguments.schedules(spec.rows.frame.iloc[subjects.first]) for spec in ensemble.specs]
    return Lifetimes(ensemble, target, schedules)


def predictive_lifetimes(ensemble: Ensemble, rng: np.random.Generator) -> np.ndarray:
    """A simulated event time for each draw and fitted row, before censoring. A subject's rows share one time."""
    spec = ensemble.spec
    lifetimes = _fitted_lifetimes(ensemble, spec.subjects)
    by_subject = [lifetimes.under(position)(spec.subjects.outcome.entry, rng) for position in range(ensemble.size)]
    return np.array(by_subject)[:, spec.rows.units()]


def copies_by_weight(outcome: Outcome) -> np.ndarray:
    """Positions, each repeated by its weight if weights are counts."""
    weights = outcome.weights
    if not outcome.weights_are_counts:
        return np.flatnonzero(weights > 0)
    require_memory(20 * weights.sum(), f"{weights.sum():,.0f} weighted rows, one by one,", "Use a sample of the data.")
    return np.repeat(np.arange(len(weights)), weights.astype(int))


def along_periods(periods: Periods, outcome: Outcome) -> tuple[np.ndarray, Outcome]:
    """From each subject's outcome: which of its periods it was seen in, and its outcome in each of those."""
    own = outcome.take(periods.owner)
    holds_entry = (periods.start <= own.entry) & (own.entry < periods.end)
    seen = np.flatnonzero(holds_entry | ((own.entry < periods.start) & (periods.start < own.time)))
    own = own.take(seen)
    end = periods.end[seen]
    entry = np.maximum(own.entry, periods.start[seen])
    return seen, Outcome(entry, np.minimum(own.time, end), np.where(own.time <= end, own.upper, np.inf), own.weights)


class Replicator:
    """Simulates the study again, with one lifetime for each subject. A whole-number weight makes that many."""

    def __init__(self, spec: Specification) -> None:
        subjects = spec.subjects.take(copies_by_weight(spec.subjects.outcome))
        if subjects.outcome.weights_are_counts:
            subjects = replace(subjects, outcome=replace(subjects.outcome, weights=np.ones(len(subjects))))
        self.origin = subjects.first
        self._subjects = subjects
        self._schedules = spec.arguments.schedules(spec.rows.frame.iloc[subjects.first])
        self._censoring = Censoring(subjects.outcome, spec.horizons.limiting(subjects.frame))
        self._periods = periods_of(subjects.frame, ())
        template = spec.rows.take(subjects.first[self._periods.owner])
        if spec.facts.varying:
            coder = replace(spec.arguments.row_coder(spec.structure), background=None)
            frame = self._periods.frame
            matrices = coder.matrices(frame, template.outcome)
            template = coder.assemble(frame, template.outcome, matrices, check_background=False)
        self._template = replace(template, subjects=self._periods.owner if spec.facts.varying else None)

    def outcomes(self, ensemble: Ensemble, count: int, rng: np.random.Generator) -> Iterator[Outcome]:
        """The subjects' outcomes in ``count`` simulated studies, each under another of the ensemble's draws."""
        if not (isinstance(count, int | np.integer) and count >= 1):
            raise DataError(f"replicates= must be a whole number of at least 1, not {count!r}.")
        lifetimes = _fitted_lifetimes(ensemble, self._subjects)
        positions = rng.choice(ensemble.size, count, replace=count > ensemble.size)
        return (self._observed(lifetimes.under(position), rng) for position in positions)

    def outcome(self, truth: Ensemble, rng: np.random.Generator) -> Outcome:
        """The subjects' outcomes in one simulated study, under the only draw that ``truth`` has."""
        return self._observed(_fitted_lifetimes(truth, self._subjects).under(0), rng)

    def _observed(self, draw: LifetimeDraw, rng: np.random.Generator) -> Outcome:
        """Simulated lifetimes as the real study would have seen them, with its censoring and its visits."""
        real = self._subjects.outcome
        times = draw(real.entry, rng)
        end = self._censoring.draw(rng)
        time = np.minimum(times, end)
        upper = np.where(times <= end, times, np.inf)
        if real.interval.any():
            time, upper = _at_visits(real, times, end, time, upper, rng)
        return replace(real, time=time, upper=upper)

    def rows(self, outcome: Outcome) -> tuple[Rows, np.ndarray]:
        """With a row for each period of a subject's covariates; and whose each is."""
        seen, by_row = along_periods(self._periods, outcome)
        owner = self._periods.owner[seen]
        schedules = self._schedules
        return self._template.take(seen).with_outcome(
            by_row, None if schedules is None else schedules.take(owner)
        ), owner


def _at_visits(
    real: Outcome,
    times: np.ndarray,
    end: np.ndarray,
    time: np.ndarray,
    upper: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Interval-censor at the study's visits.

    If it has no one schedule, they are as far apart as the row's own bounds or, if it had no event, another row's.
    """
    widths = (real.upper - real.time)[real.event]
    gap = np.where(real.event, real.upper - real.time, rng.choice(widths, len(times)))
    visited = gap > 0
    gap = np.where(visited, gap, 1.0)
    schedule = _common_schedule(real)

    def visits_around(moment: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if schedule is not None:
            following = np.searchsorted(schedule, moment, side="right")
            return schedule[following - 1], schedule[following]
        before = real.time + np.floor((moment - real.time) / gap + 1e-9) * gap
        return before, before + gap

    last, _ = visits_around(end)
    previous, following = visits_around(np.minimum(times, end))
    seen = times <= last
    start = np.maximum(np.where(seen, previous, last), real.entry)
    return np.where(visited, start, time), np.where(visited, np.where(seen, following, np.inf), upper)


def _common_schedule(real: Outcome) -> np.ndarray | None:
    """The visits from 0 to inf, if every event lies between two that follow each other."""
    if np.any(real.event & ~real.interval):
        return None
    visits = np.unique([0.0, *real.time, *real.upper, np.inf])
    spanned = np.searchsorted(visits, real.upper[real.event]) - np.searchsorted(visits, real.time[real.event])
    return visits if np.all(spanned == 1) else None


def replicate_table(ensemble: Ensemble, count: int, rng: np.random.Generator) -> pd.DataFrame:
    spec = ensemble.spec
    replicator = Replicator(spec)
    size = len(replicator.origin)
    shown = spec.structure.columns
    if spec.arguments.subject is not None and spec.arguments.subject not in shown:
        shown = [*shown, spec.arguments.subject]
    outcomes = replicator.outcomes(ensemble, count, rng)
    require_memory(float(count) * size * (7 + len(shown)), f"{count:,} replicates of {size:,} rows", "Ask for fewer.")
    parts = []
    for number, by_subject in enumerate(outcomes):
        rows, owner = replicator.rows(by_subject)
        outcome = rows.outcome
        columns = {
            "replicate": number,
            "row": replicator.origin[owner],
            "entry": outcome.entry,
            "time": outcome.time,
            "time_upper": outcome.upper,
            "event": outcome.event.astype(int),
        }
        covariates = rows.frame[shown].reset_index(drop=True).rename(columns={name: f"{name}_" for name in columns})
        parts.append(pd.DataFrame(columns).join(covariates))
    return pd.concat(parts, ignore_index=True)


def replicate_curves(
    ensemble: Ensemble,
    strata: dict[str, np.ndarray],
    times: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Each stratum's Kaplan-Meier or Turnbull curves, by replicate and time."""
    spec = ensemble.spec
    replicator = Replicator(spec)
    members = {label: np.isin(replicator.origin, positions) for label, positions in strata.items()}
    units = spec.rows.units()
    for label, positions in strata.items():
        if not np.isin(spec.subjects.first[units[positions]], positions).all():
            raise DataError(
                f"Subjects move into {label!r} during follow-up. For by=, choose a column that never changes."
            )
    curves = [
        [survival_curve(outcome.take(mask))(times) for mask in members.values()]
        for outcome in replicator.outcomes(ensemble, count, rng)
    ]
    return dict(zip(strata, np.swapaxes(curves, 0, 1), strict=True))
