"""Replicates of the fitted study: data sets simulated from a model, with the real study's subjects and censoring."""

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
    """The simulator of lifetimes for some fitted subjects, with their own covariates, groups and background hazards."""
    columns = model_with_every_column(ensemble.specs).structure.columns
    target = Target(subjects.frame[columns], weights=None, all_cause=False, group="known", is_fitted=True)
    schedules = [spec.arguments.schedules(spec.rows.frame.iloc[subjects.first]) for spec in ensemble.specs]
    return Lifetimes(ensemble, target, schedules)


def predictive_lifetimes(ensemble: Ensemble, rng: np.random.Generator) -> np.ndarray:
    """Simulated event times for the fitted rows, before any censoring, with shape (draws, rows).

    All the rows of one subject have the same time.
    """
    spec = ensemble.spec
    lifetimes = _fitted_lifetimes(ensemble, spec.subjects)
    by_subject = [lifetimes.under(position)(spec.subjects.outcome.entry, rng) for position in range(ensemble.size)]
    return np.array(by_subject)[:, spec.rows.subject_numbers()]


def copies_by_weight(outcome: Outcome) -> np.ndarray:
    """The positions of the outcome's rows, with each repeated as many times as its weight.

    If the weights aren't all whole numbers, each row with a weight above 0 appears once.
    """
    weights = outcome.weights
    if not outcome.weights_are_counts:
        return np.flatnonzero(weights > 0)
    require_memory(20 * weights.sum(), f"{weights.sum():,.0f} weighted rows, one by one,", "Use a sample of the data.")
    return np.repeat(np.arange(len(weights)), weights.astype(int))


def split_by_period(periods: Periods, outcome: Outcome) -> tuple[np.ndarray, Outcome]:
    """Split each subject's outcome into one for each period of constant covariates in which the subject was at risk.

    ``outcome`` has one entry for each subject. Returns the positions in ``periods`` of the periods at risk, and an
    outcome for each of them. A period that ends before the subject's own time is censored at its end.
    """
    of_subject = outcome.take(periods.owner)
    holds_entry = (periods.start <= of_subject.entry) & (of_subject.entry < periods.end)
    at_risk = np.flatnonzero(holds_entry | ((of_subject.entry < periods.start) & (periods.start < of_subject.time)))
    of_subject = of_subject.take(at_risk)
    end = periods.end[at_risk]
    entry = np.maximum(of_subject.entry, periods.start[at_risk])
    return at_risk, Outcome(
        entry,
        np.minimum(of_subject.time, end),
        np.where(of_subject.time <= end, of_subject.upper, np.inf),
        of_subject.weights,
    )


class Replicator:
    """Simulates the fitted study again, with a new lifetime for each subject and censoring like the real study's.

    If the weights are whole numbers, a subject of weight n becomes n subjects, each with its own lifetime.

    Attributes
    ----------
    first_rows
        The position of the fitted row with which each simulated subject enters the study.
    """

    def __init__(self, spec: Specification) -> None:
        subjects = spec.subjects.take(copies_by_weight(spec.subjects.outcome))
        if subjects.outcome.weights_are_counts:
            subjects = replace(subjects, outcome=replace(subjects.outcome, weights=np.ones(len(subjects))))
        self.first_rows = subjects.first
        self._subjects = subjects
        self._schedules = spec.arguments.schedules(spec.rows.frame.iloc[subjects.first])
        self._censoring = Censoring(subjects.outcome, spec.horizons.limiting(subjects.frame))
        self._periods = periods_of(subjects.frame, ())
        # The template has the design matrices for each subject's periods of constant covariates. Every simulated study
        # reuses them, and the method `rows` fills in its outcomes.
        template = spec.rows.take(subjects.first[self._periods.owner])
        if spec.facts.varying:
            coder = replace(spec.arguments.row_coder(spec.structure), background=None)
            frame = self._periods.frame
            matrices = coder.matrices(frame, template.outcome)
            template = coder.assemble(frame, template.outcome, matrices, check_background=False)
        self._template = replace(template, subjects=self._periods.owner if spec.facts.varying else None)

    def outcomes(self, ensemble: Ensemble, count: int, rng: np.random.Generator) -> Iterator[Outcome]:
        """The subjects' outcomes in ``count`` simulated copies of the fitted study, each under a random parameter draw.

        No draw is used twice, unless there are more studies than draws.
        """
        if not (isinstance(count, int | np.integer) and count >= 1):
            raise DataError(f"replicates= must be a whole number of at least 1, not {count!r}.")
        lifetimes = _fitted_lifetimes(ensemble, self._subjects)
        positions = rng.choice(ensemble.size, count, replace=count > ensemble.size)
        return (self._observed(lifetimes.under(position), rng) for position in positions)

    def outcome(self, truth: Ensemble, rng: np.random.Generator) -> Outcome:
        """The subjects' outcomes in a simulated copy of the fitted study, under the one draw in ``truth``."""
        return self._observed(_fitted_lifetimes(truth, self._subjects).under(0), rng)

    def _observed(self, draw: LifetimeDraw, rng: np.random.Generator) -> Outcome:
        """Draw a lifetime for each subject, and censor it as the real study would have, at its visits if it had any."""
        real = self._subjects.outcome
        times = draw(real.entry, rng)
        end = self._censoring.draw(rng)
        time = np.minimum(times, end)
        upper = np.where(times <= end, times, np.inf)
        if real.interval.any():
            time, upper = _censor_at_visits(real, times, end, time, upper, rng)
        return replace(real, time=time, upper=upper)

    def rows(self, outcome: Outcome) -> tuple[Rows, np.ndarray]:
        """A simulated study as rows that a model can be fitted to, and the number of each row's subject.

        ``outcome`` has the subjects' simulated outcomes. A subject has one row for each period of constant covariates
        in which it was at risk.
        """
        seen, by_row = split_by_period(self._periods, outcome)
        owner = self._periods.owner[seen]
        schedules = self._schedules
        return self._template.take(seen).with_outcome(
            by_row, None if schedules is None else schedules.take(owner)
        ), owner


def _censor_at_visits(
    real: Outcome,
    lifetimes: np.ndarray,
    censoring_times: np.ndarray,
    time: np.ndarray,
    upper: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Interval-censor simulated lifetimes at visits like those of the ``real`` study.

    ``time`` and ``upper`` bound each event time as it would be seen without visits (``upper`` is inf if censored), and
    new values for both are returned. If the real subjects shared one set of visit times, those are used. Otherwise a
    subject's visits are evenly spaced, as far apart as the ends of its real event's interval. A subject who had no
    event borrows the spacing of a random one who did. A spacing of 0, from an exact event time, leaves the outcome as
    it is.
    """
    widths = (real.upper - real.time)[real.event]
    visit_gap = np.where(real.event, real.upper - real.time, rng.choice(widths, len(lifetimes)))
    has_visits = visit_gap > 0
    visit_gap = np.where(has_visits, visit_gap, 1.0)
    common_visits = _common_visits(real)

    def visits_around(moment: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each subject's last visit at or before its ``moment``, and its next visit after that."""
        if common_visits is not None:
            following = np.searchsorted(common_visits, moment, side="right")
            return common_visits[following - 1], common_visits[following]
        before = real.time + np.floor((moment - real.time) / visit_gap + 1e-9) * visit_gap
        return before, before + visit_gap

    last_visit, _ = visits_around(censoring_times)
    previous, following = visits_around(np.minimum(lifetimes, censoring_times))
    event_seen = lifetimes <= last_visit
    start = np.maximum(np.where(event_seen, previous, last_visit), real.entry)
    return np.where(has_visits, start, time), np.where(has_visits, np.where(event_seen, following, np.inf), upper)


def _common_visits(real: Outcome) -> np.ndarray | None:
    """The visit times that all subjects of an interval-censored study shared, with 0 and inf, or else None.

    The times are taken to be shared if every event lies in an interval between two consecutive recorded times.
    """
    if np.any(real.event & ~real.interval):
        return None
    visits = np.unique([0.0, *real.time, *real.upper, np.inf])
    spanned = np.searchsorted(visits, real.upper[real.event]) - np.searchsorted(visits, real.time[real.event])
    return visits if np.all(spanned == 1) else None


def replicate_table(ensemble: Ensemble, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """One table of ``count`` simulated replicates of the fitted study, with their outcomes and covariates.

    The column ``replicate`` numbers the studies, and ``row`` is the position of the fitted row with which the subject
    enters.
    """
    spec = ensemble.spec
    replicator = Replicator(spec)
    size = len(replicator.first_rows)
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
            "row": replicator.first_rows[owner],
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
    """Each stratum's Kaplan-Meier or Turnbull curves in ``count`` simulated studies, with shape (count, times).

    The studies are copies of the fitted one, simulated from the draws in ``ensemble``. ``strata`` maps each stratum's
    label to the positions of its fitted rows.
    """
    spec = ensemble.spec
    replicator = Replicator(spec)
    in_stratum = {label: np.isin(replicator.first_rows, positions) for label, positions in strata.items()}
    subject_of_row = spec.rows.subject_numbers()
    for label, positions in strata.items():
        if not np.isin(spec.subjects.first[subject_of_row[positions]], positions).all():
            raise DataError(
                f"Subjects move into {label!r} during follow-up. For by=, choose a column that never changes."
            )
    curves = [
        [survival_curve(outcome.take(mask))(times) for mask in in_stratum.values()]
        for outcome in replicator.outcomes(ensemble, count, rng)
    ]
    return dict(zip(strata, np.swapaxes(curves, 0, 1), strict=True))
