"""Converts the numbers in which SAS, SPSS, Stata and R store times to dates and durations."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from .source import Options

# MILLISECOND, SECOND and DAY are in microseconds, because in nanoseconds dates would reach only from 1677 to 2262.
MILLISECOND = 1_000
SECOND = 1_000_000
DAY = 86_400 * SECOND
# The earliest date that is accepted from a file.
_FIRST_DAY = np.datetime64("0001-01-01", "us")
# Dates from a file must be before this, the end of the year 9999.
_END_OF_LAST_DAY = np.datetime64("10000-01-01", "us")


class TimeCoding(NamedTuple):
    """How a column stores dates or durations as numbers.

    Attributes
    ----------
    tick
        The length of the unit that is counted, in microseconds.
    epoch
        The date from which the count starts, or None if the column holds durations.
    periods_per_year
        If given, the column counts weeks (52), months (12), quarters (4) or half-years (2) instead of ticks. Each is
        read as its first day, and ``tick`` must be one day.
    """

    tick: int
    epoch: str | None = None
    periods_per_year: int | None = None


def read_times(name: str, counts: pd.Series, coding: TimeCoding, options: Options) -> pd.Series:
    """The dates or durations that the stored numbers ``counts`` of column ``name`` stand for.

    A number that is out of range is an error, unless the user asked to leave the column unconverted (``as_is``). The
    stored numbers are then returned unchanged.
    """
    ticks = counts.to_numpy(dtype=float, na_value=np.nan)
    if coding.epoch and coding.periods_per_year:
        ticks = _first_days(ticks, coding.epoch, coding.periods_per_year)
    impossible = _out_of_range(ticks, coding)
    if impossible.any():
        if options.keeps(name):
            return counts
        kind = "duration" if coding.epoch is None else "date"
        raise DataError(
            f"Column {name!r} holds {kind}s, but {counts[impossible].iloc[0]:g} is out of their range "
            f"(rows: {listing(np.flatnonzero(impossible) + 1)}). Correct the file, or read the stored numbers with "
            f"{options.as_is_option(name)}."
        )
    # A stored count of days or seconds is split, so that its whole part can be converted to microseconds in integers. A
    # float would round the product.
    fraction, whole = np.modf(np.nan_to_num(ticks))
    microseconds = whole.astype(np.int64) * coding.tick + np.rint(fraction * coding.tick).astype(np.int64)
    durations = microseconds.astype("timedelta64[us]")
    times = durations if coding.epoch is None else np.datetime64(coding.epoch, "us") + durations
    return pd.Series(times).mask(np.isnan(ticks))


def _first_days(periods: np.ndarray, epoch: str, per_year: int) -> np.ndarray:
    """Convert counts of weeks, months, quarters or half-years since the date ``epoch`` to days since that date.

    Each count in ``periods`` gives the first day of its week, month and so on. A year has ``per_year`` of the units.
    """
    # Huge counts of weeks, months and so on are clipped, so that they can't overflow an integer. The clipped counts are
    # still far outside the accepted range of dates, so they are still found to be out of range.
    whole = np.floor(np.nan_to_num(periods).clip(-1e9, 1e9)).astype(np.int64)
    years, within = np.divmod(whole, per_year)
    january = np.datetime64(epoch, "M") + years.astype("timedelta64[Y]")
    if per_year == 52:
        # In Stata, week 1 always starts on 1 January, and week 52 takes the year's extra one or two days.
        starts = january + (7 * within).astype("timedelta64[D]")
    else:
        starts = january + (within * 12 // per_year).astype("timedelta64[M]")
    days = (starts - np.datetime64(epoch)) / np.timedelta64(1, "D")
    return np.where(np.isnan(periods), np.nan, days)


def _out_of_range(ticks: np.ndarray, coding: TimeCoding) -> np.ndarray:
    """A mask of the stored times that give a date outside the years 1 to 9999, or a duration longer than that range.

    ``ticks`` are counts of a unit such as days. ``coding`` gives that unit and any date from which they are counted.
    """
    tick = np.timedelta64(coding.tick, "us")
    if coding.epoch is None:
        return np.abs(ticks) > (_END_OF_LAST_DAY - _FIRST_DAY) / tick
    epoch = np.datetime64(coding.epoch, "us")
    return (ticks < (_FIRST_DAY - epoch) / tick) | (ticks >= (_END_OF_LAST_DAY - epoch) / tick)
