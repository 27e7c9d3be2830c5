"""Reading and checking the outcome: each row's entry time, event or censoring time, and weight."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from ..common.inputs import Level, is_number
from ..errors import DataError, DataWarning, listing, warn
from .durations import days_per, read_durations
from .events import read_events
from .table import LARGEST_EXACT_FLOAT, distinct, is_missing, numbers, refuse, require_name

# Many events recorded at time 0 suggest that times were rounded down coarsely enough to bias the fit. A user who treats
# those events as left-censored (left_censor_zeros=) is warned if they are more than this share of all events, and all
# times are multiples of one unit.
_NOTABLE_SHARE_AT_ZERO = 0.02
# Two times that differ by less than this share of their size are the same but for rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Outcome:
    """What was observed of each row's lifetime. Every field has shape (rows,).

    A row is at risk from ``entry``, and its event lies in ``(time, upper]``. For an exact event ``upper`` equals
    ``time``, and for a right-censored row it is ``inf``. ``weights`` says how many times each row counts.
    """

    entry: np.ndarray
    time: np.ndarray
    upper: np.ndarray
    weights: np.ndarray

    @property
    def event(self) -> np.ndarray:
        """Whether each row had the event, at an exact time or within an interval."""
        return self.upper < np.inf

    @property
    def interval(self) -> np.ndarray:
        """Whether each row's event is known only to lie in an interval, as with interval or left censoring."""
        return self.event & (self.upper > self.time)

    @property
    def midpoint(self) -> np.ndarray:
        """One time for each row: its exact event time, its censoring time, or the middle of its event's interval."""
        return np.where(self.event, self.time / 2 + self.upper / 2, self.time)

    @property
    def last_seen(self) -> np.ndarray:
        """The time at which each row's follow-up ends: the latest possible time of its event, or its censoring time."""
        return np.where(self.event, self.upper, self.time)

    @property
    def weights_are_counts(self) -> bool:
        return bool(np.all(self.weights == np.round(self.weights)))

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def median_event_time(self) -> float:
        """The weighted median of the observed event times, with an event in an interval taken at its midpoint.

        If no row has an event, as can happen in a simulated study, this is the median of all the times.
        """
        counted = self.weights > 0
        if self.event.any():
            counted &= self.event
        times = self.midpoint[counted]
        weights = self.weights[counted]
        # The lower and the upper weighted median are averaged. They differ if the weight splits exactly in half.
        lower = np.quantile(times, 0.5, weights=weights, method="inverted_cdf")
        upper = -np.quantile(-times, 0.5, weights=weights, method="inverted_cdf")
        return float(lower + upper) / 2


@dataclass(frozen=True)
class OutcomeColumns:
    """The arguments of `Model` that name the outcome's columns and say how the outcome was recorded."""

    time: str
    event: str | None = None
    entry: str | None = None
    time_upper: str | None = None
    weights: str | None = None
    subject: str | None = None
    origin: str | None = None
    event_value: Level | Sequence[Level] | None = None
    time_unit: str | None = None
    date_format: str | None = None
    left_censor_zeros: float | None = None
    resolution: float | None = None

    def __post_init__(self) -> None:
        if self.time is None:
            raise DataError("time= must name the column of times.")
        for name in self.names:
            require_name(name)
        if self.event_value is not None and self.event is None:
            raise DataError("event_value= needs event=, the column in which to look for it.")
        if self.date_format is not None and self.origin is None:
            raise DataError("date_format= needs origin=, the column of the date at which time starts.")
        if self.time_unit is not None:
            days_per(self.time_unit)
        bound = self.left_censor_zeros
        if bound is not None and not (is_number(bound) and 0 < bound < np.inf):
            raise DataError("left_censor_zeros= must be a positive time, by which events recorded at 0 had happened.")
        if self.resolution is not None:
            self._check_resolution(self.resolution)

    def _check_resolution(self, width: float) -> None:
        if not (is_number(width) and 0 < width < np.inf):
            raise DataError("resolution= must be the positive unit to which times were rounded down, such as 1.")
        for name in ("time_upper", "entry", "left_censor_zeros"):
            if getattr(self, name) is not None:
                raise DataError(
                    f"resolution= can't be used with {name}=. State each event's interval with time_upper= instead."
                )

    @property
    def required(self) -> list[str]:
        """The names of the outcome's columns (time, event, entry and so on) in which every row needs a value.

        ``time_upper``, the upper bound of an interval-censored event, is not among them. ``time`` is, although it may
        be missing in a row that has an upper bound.
        """
        names = (self.time, self.event, self.entry, self.weights, self.subject, self.origin)
        return [name for name in names if name is not None]

    @property
    def names(self) -> list[str]:
        """The names of all the columns that describe the outcome: times, event, weights, subject and date of origin."""
        if self.time_upper is None:
            return self.required
        return [*self.required, self.time_upper]


def read_outcome(frame: pd.DataFrame, columns: OutcomeColumns) -> tuple[Outcome, list[str]]:
    """Read and check the outcome, and return it with notes for the user on how it was read.

    Incomplete rows must already have been removed from ``frame``.
    """
    notes = []
    time = read_times(frame, columns.time, columns)
    no_lower_bound = np.isnan(time)
    if no_lower_bound.any():
        time = np.where(no_lower_bound, 0.0, time)
        notes.append(f"rows with no lower bound read as left-censored: {no_lower_bound.sum():,}")

    flags = None
    if columns.event is not None:
        flags, note = read_events(frame[columns.event], columns.event_value)
        if note:
            notes.append(note)
    upper = _upper_bounds(frame, columns, time, flags)
    unbounded = no_lower_bound & (upper == np.inf)
    refuse(frame[columns.time], unbounded, "is empty, with no upper bound either,", "Remove those rows.")
    if columns.resolution is not None:
        time, upper = _in_completed_units(frame[columns.time], time, upper, columns.resolution)
        notes.append(f"times read as rounded down to a multiple of {columns.resolution:g}")

    at_zero = upper == 0
    if at_zero.any():
        if columns.left_censor_zeros is None:
            _refuse_events_at_zero(frame[columns.time], at_zero, time, columns)
        else:
            _warn_if_rounded(time, upper, columns)
            upper = np.where(at_zero, columns.left_censor_zeros, upper)
            notes.append(f"events at time 0 read as happening by {columns.left_censor_zeros:g}: {at_zero.sum():,}")

    entry = np.zeros(len(time))
    if columns.entry is not None:
        entry = read_times(frame, columns.entry, columns)
        # A left-censored row (time 0, with a finite upper bound) was event-free at entry, so its interval starts there.
        left_censored = (time == 0) & (upper > entry) & (upper < np.inf)
        time = np.where(left_censored, entry, time)
        remedy = "Both are counted from the same origin; a row can't leave before it enters."
        refuse(frame[columns.entry], entry > time, f"is later than {columns.time!r}", remedy)

    outcome = Outcome(entry, time, upper, _read_weights(frame, columns.weights))
    _require_an_event(outcome, columns)
    if columns.subject is not None:
        outcome = _with_rows_joined(frame[columns.subject], outcome)
        _check_subjects(frame[columns.subject], outcome)
    return outcome, notes


def read_times(frame: pd.DataFrame, name: str, columns: OutcomeColumns, may_be_infinite: bool = False) -> np.ndarray:
    """Read the column ``name`` as times since the time origin, with shape (rows,) and NaN for an empty cell.

    ``columns`` gives the time unit, and the column of starting dates if the times are dates. A negative time raises an
    error, and so does an infinite one unless ``may_be_infinite`` is true.
    """
    origin = None if columns.origin is None else frame[columns.origin]
    values = read_durations(frame[name], origin, columns.time_unit, columns.date_format)
    problem = "is negative" if origin is None else f"is earlier than {columns.origin!r}"
    refuse(frame[name], values < 0, problem, "Time is counted from 0: correct or remove those rows.")
    if not may_be_infinite:
        remedy = "Give the last time at which the row was seen, and mark it as censored."
        refuse(frame[name], ~np.isfinite(values) & ~is_missing(frame[name]), "is not finite", remedy)
    return values


def _read_weights(frame: pd.DataFrame, name: str | None) -> np.ndarray:
    if name is None:
        return np.ones(len(frame))
    weights = numbers(frame[name])
    refuse(frame[name], weights < 0, "is negative", "A weight is the number of times that a row counts.")
    return weights


def _upper_bounds(
    frame: pd.DataFrame, columns: OutcomeColumns, time: np.ndarray, flags: np.ndarray | None
) -> np.ndarray:
    """The time by which each row's event had happened, or infinity for a right-censored row.

    ``flags`` says whether each row had the event, and is None if the model has no event column.
    """
    if columns.time_upper is None:
        return time if flags is None else np.where(flags, time, np.inf)
    column = frame[columns.time_upper]
    upper = read_times(frame, columns.time_upper, columns, may_be_infinite=True)
    upper = np.where(np.isnan(upper), np.inf, upper)
    refuse(column, upper < time, f"is below {columns.time!r}", "The event lies in (time, time_upper]: swap the two?")
    if flags is None:
        return upper
    remedy = "With time_upper=, event= isn't needed: an empty upper bound marks a row as right-censored."
    refuse(column, flags & (upper == np.inf), f"is empty though {columns.event!r} marks an event", remedy)
    bounded = ~flags & (upper > time) & (upper < np.inf)
    refuse(column, bounded, f"bounds an event though {columns.event!r} marks none", remedy)
    return np.where(flags, upper, np.inf)


def _in_completed_units(
    column: pd.Series, time: np.ndarray, upper: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper bounds of each event time, for times that were rounded down to a multiple of ``width``.

    ``time`` is the recorded time, ``upper`` is infinite for a censored row, and ``column`` is only for messages. An
    event recorded at t lies between t and t + width. Censoring recorded at t is moved to t + width / 2, as actuaries
    do. But censoring at the latest recorded time stays there if no event has that time, because it marks the end of the
    study.
    """
    problem = f"is not a multiple of resolution={width:g}"
    refuse(column, ~_is_multiple(time, width), problem, "Give the unit to which the times were rounded down.")
    event = upper < np.inf
    after_every_event = (time == time.max()) & ~np.any(event & (time == time.max()))
    return np.where(event | after_every_event, time, time + width / 2), np.where(event, time + width, np.inf)


@np.errstate(over="ignore", invalid="ignore")
def _is_multiple(time: np.ndarray, width: float) -> np.ndarray:
    return np.abs(time / width - np.round(time / width)) < 1e-6


def _rounding_unit(time: np.ndarray, columns: OutcomeColumns) -> float | None:
    """The unit to which the times seem to be rounded: the shortest positive time, if all are multiples of it.

    The result is None otherwise. It is also None if the model has a column of upper bounds or of entry times, since the
    remedy for rounded times (``resolution=``) can't be used with those.
    """
    if columns.time_upper is not None or columns.entry is not None or not time.any():
        return None
    shortest = float(np.min(time[time > 0]))
    return shortest if _is_multiple(time, shortest).all() else None


def _refuse_events_at_zero(column: pd.Series, at_zero: np.ndarray, time: np.ndarray, columns: OutcomeColumns) -> None:
    """Raise an error about the rows ``at_zero``, whose events are at time 0, where the model has no density.

    If the times look rounded, the message suggests reading them as intervals (``resolution=``). Otherwise it suggests
    treating those events as left-censored (``left_censor_zeros=``).
    """
    unit = _rounding_unit(time, columns)
    if unit is None:
        shortest = np.min(time[time > 0]) if time.any() else 1
        remedy = (
            "To treat such events as left-censored, give the time by which they had happened, such as the "
            f"shortest positive time: left_censor_zeros={shortest:g}."
        )
    else:
        remedy = (
            f"Every time is a multiple of {unit:g}. If they are completed units, rounded down, read each as an "
            f"interval with resolution={unit:.10g}."
        )
    refuse(column, at_zero, "has an event at time 0, where the model has no density,", remedy)


def _warn_if_rounded(time: np.ndarray, upper: np.ndarray, columns: OutcomeColumns) -> None:
    """Warn if the user treats events at time 0 as left-censored, when all the times seem to be rounded down.

    Every time should then be read as an interval, with ``resolution=``. ``upper`` is the time by which each row's event
    had happened, or infinity if it is censored.
    """
    unit = _rounding_unit(time, columns)
    if unit is not None and np.mean(upper[upper < np.inf] == 0) > _NOTABLE_SHARE_AT_ZERO:
        warn(
            f"Every time in {columns.time!r} is a multiple of {unit:g}, and left_censor_zeros= takes all but the zeros "
            f"as exact. If they were rounded down, survival comes out too short: use resolution={unit:.10g} instead.",
            DataWarning,
        )


def _require_an_event(outcome: Outcome, columns: OutcomeColumns) -> None:
    if not np.any(outcome.event & (outcome.weights > 0)):
        raise DataError(
            f"No row has an event in column {columns.event or columns.time_upper or columns.time!r}, so the data "
            "say nothing of when events happen. Check the coding; event_value= names the value that means an event."
        )


def _consecutive_rows(subjects: pd.Series, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the earlier and the later row, for each pair of rows that follow each other in one subject."""
    codes, _ = pd.factorize(subjects)
    order = np.lexsort((outcome.event, outcome.time, outcome.entry, codes))
    earlier, later = order[:-1], order[1:]
    same_subject = codes[earlier] == codes[later]
    return earlier[same_subject], later[same_subject]


def _with_rows_joined(subjects: pd.Series, outcome: Outcome) -> Outcome:
    """The outcomes, with each row starting exactly where its subject's row before ends, if only rounding parts them.

    Months written as ``k / 12`` and ``k / 12 + 1 / 12``, for example, overlap in their last digit.
    """
    earlier, later = _consecutive_rows(subjects, outcome)
    end_before = outcome.last_seen[earlier]
    joins = np.isclose(outcome.entry[later], end_before, rtol=_ROUNDING, atol=0)
    joins &= end_before < outcome.time[later]
    entry = outcome.entry.copy()
    entry[later[joins]] = end_before[joins]
    return replace(outcome, entry=entry)


def _check_subjects(subjects: pd.Series, outcome: Outcome) -> None:
    """Raise if a subject's rows overlap in time or continue after an event, or if ids are too long for floats."""
    if subjects.dtype.kind == "f":
        remedy = "Read the column as text or as whole numbers, since ids may have merged."
        refuse(subjects, subjects.abs() >= LARGEST_EXACT_FLOAT, "has ids too long for a float to hold", remedy)
    earlier, later = _consecutive_rows(subjects, outcome)

    def refuse_pairs(wrong: np.ndarray, problem: str, remedy: str) -> None:
        """Raise a `DataError` if two consecutive rows of one subject conflict, for example by overlapping in time.

        ``wrong`` marks the conflicts, with an entry for each pair of consecutive rows. ``problem`` and ``remedy`` are
        phrases for the message.
        """
        mask = np.zeros(len(subjects), dtype=bool)
        mask[earlier[wrong]] = True
        mask[later[wrong]] = True
        refuse(subjects, mask, f"{problem} for {listing(distinct(subjects[mask]), 4)},", remedy)

    refuse_pairs(
        outcome.entry[later] < outcome.last_seen[earlier],
        "has overlapping periods",
        "Each row of a subject must start, in entry=, no earlier than the one before it ends.",
    )
    refuse_pairs(
        outcome.event[earlier], "goes on after an event", "The model is for one event per subject: keep the first."
    )
