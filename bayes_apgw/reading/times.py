"""Dates and durations, from the counts that statistical packages store."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from .source import Options

# In microseconds, since pandas' nanoseconds reach only from 1677 to 2262.
MILLISECOND = 1_000
SECOND = 1_000_000
DAY = 86_400 * SECOND
_FIRST_DAY = np.datetime64("0001-01-01", "us")
_END_OF_LAST_DAY = np.datetime64("10000-01-01", "us")


class Clock(NamedTuple):
    """What a column counts: ticks of so many microseconds, since an epoch or, without one, as a duration.

    With ``periods_per_year`` it counts weeks, months or the like, each of which stands for its first day.
    """

    tick: int
    epoch: str | None = None
    periods_per_year: int | None = None


def read_times(name: str, counts: pd.Series, clock: Clock, options: Options) -> pd.Series:
    """The dates or durations that the counts stand for."""
    ticks = counts.to_numpy(dtype=float, na_value=np.nan)
    if clock.epoch and clock.periods_per_year:
        ticks = _first_days(ticks, clock.epoch, clock.periods_per_year)
    impossible = _off_the_calendar(ticks, clock)
    if impossible.any():
        if options.keeps(name):
            return counts
        kind = "duration" if clock.epoch is None else "date"
        raise DataError(
            f"Column {name!r} holds {kind}s, but {counts[impossible].iloc[0]:g} is out of their range "
            f"(rows: {listing(np.flatnonzero(impossible) + 1)}). Correct the file, or read the stored numbers with "
            f"{options.keeping(name)}."
        )
    # Whole ticks are multiplied as integers, where a float would round their product.
    fraction, whole = np.modf(np.nan_to_num(ticks))
    microseconds = whole.astype(np.int64) * clock.tick + np.rint(fraction * clock.tick).astype(np.int64)
    spans = microseconds.astype("timedelta64[us]")
    times = spans if clock.epoch is None else np.datetime64(clock.epoch, "us") + spans
    return pd.Series(times).mask(np.isnan(ticks))


def _first_days(periods: np.ndarray, epoch: str, per_year: int) -> np.ndarray:
    """The day on which each period starts, counted from the epoch."""
    # Larger counts could overflow, and are as far off the calendar once clipped.
    whole = np.floor(np.nan_to_num(periods).clip(-1e9, 1e9)).astype(np.int64)
    years, within = np.divmod(whole, per_year)
    january = np.datetime64(epoch, "M") + years.astype("timedelta64[Y]")
    if per_year == 52:
        # Every year starts a new week, and its last week takes the spare days.
        starts = january + (7 * within).astype("timedelta64[D]")
    else:
        starts = january + (within * 12 // per_year).astype("timedelta64[M]")
    days = (starts - np.datetime64(epoch)) / np.timedelta64(1, "D")
    return np.where(np.isnan(periods), np.nan, days)


def _off_the_calendar(ticks: np.ndarray, clock: Clock) -> np.ndarray:
    tick = np.timedelta64(clock.tick, "us")
    if clock.epoch is None:
        return np.abs(ticks) > (_END_OF_LAST_DAY - _FIRST_DAY) / tick
    epoch = np.datetime64(clock.epoch, "us")
    return (ticks < (_FIRST_DAY - epoch) / tick) | (ticks >= (_END_OF_LAST_DAY - epoch) / tick)
