"""Known population hazards: piecewise constant over follow-up, or from a life table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import DataError, listing, unknown_name
from .covariates import level_codes, levels_of
from .durations import days_per, holds_dates, read_dates
from .table import as_frame, complete_rows, numbers, refuse, select


@dataclass(frozen=True)
class Schedule:
    """A hazard of ``rates[k]`` from ``starts[k]`` on. Its source says nothing beyond ``end``."""

    starts: np.ndarray
    rates: np.ndarray
    end: float

    @cached_property
    def _totals(self) -> np.ndarray:
        return np.concatenate([[0.0], np.cumsum(np.diff(self.starts) * self.rates[:-1])])

    def hazard(self, time: np.ndarray) -> np.ndarray:
        return self.rates[np.searchsorted(self.starts, time, side="right") - 1]

    def cumulative(self, time: np.ndarray) -> np.ndarray:
        piece = np.searchsorted(self.starts, time, side="right") - 1
        rate = self.rates[piece]
        return self._totals[piece] + rate * np.where(rate > 0, time - self.starts[piece], 0.0)

    def time_at(self, total: np.ndarray) -> np.ndarray:
        """When the cumulative hazard reaches ``total``; inf if it never does."""
        piece = np.searchsorted(self._totals, total, side="right") - 1
        with np.errstate(divide="ignore"):
            return self.starts[piece] + (total - self._totals[piece]) / self.rates[piece]


@dataclass(frozen=True)
class Schedules:
    """Each row's schedule, as an index into the distinct ones."""

    distinct: list[Schedule]
    index: np.ndarray

    def take(self, rows: Any) -> "Schedules":
        return Schedules(self.distinct, self.index[rows])

    def used(self) -> list[Schedule]:
        return [self.distinct[k] for k in np.unique(self.index)]

    def hazard(self, time: np.ndarray) -> np.ndarray:
        """``time`` has the rows on its first axis."""
        return self._by_row(Schedule.hazard, time)

    def cumulative(self, time: np.ndarray) -> np.ndarray:
        return self._by_row(Schedule.cumulative, time)

    def time_at(self, total: np.ndarray) -> np.ndarray:
        return self._by_row(Schedule.time_at, total)

    def _by_row(self, function: Any, time: np.ndarray) -> np.ndarray:
        result = np.empty(time.shape)
        order = np.argsort(self.index, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self.index[order])) + 1):
            result[rows] = function(self.distinct[self.index[rows[0]]], time[rows])
        return result


def _band_end(starts: np.ndarray) -> float:
    """The last band is taken to be as wide as the one before it."""
    return float(2 * starts[-1] - starts[-2]) if len(starts) > 1 else np.inf


class PiecewiseHazard:
    """A population hazard that is the same for every row, and constant between given follow-up times.

    Parameters
    ----------
    times : array_like
        Where each piece starts, from 0 upwards, in the model's time unit. The last rate goes on for ever.
    rates : array_like
        The hazard in each piece, per unit of the model's time.
    """

    _columns: tuple[str, ...] = ()

    def __init__(self, times: ArrayLike, rates: ArrayLike) -> None:
        starts, hazards = (numbers(pd.Series(np.ravel(v), name=n)) for v, n in ((times, "times"), (rates, "rates")))
        if len(starts) != len(hazards) or not len(starts):
            raise DataError(f"Give one rate for each start time, not {len(hazards)} for {len(starts)}.")
        if starts[0] != 0 or not np.all(np.diff(starts) > 0):
            raise DataError(f"times must start at 0 and increase, but they are {listing(starts)}.")
        refuse(
            pd.Series(hazards, name="rates"),
            ~(hazards >= 0),
            "is negative or missing",
            "A hazard is 0 or more.",
        )
        self._schedule = Schedule(starts, hazards, _band_end(starts))

    def __repr__(self) -> str:
        return f"a hazard in {len(self._schedule.starts)} pieces over follow-up"

    def _arguments(self) -> dict[str, Any]:
        return {"times": self._schedule.starts, "rates": self._schedule.rates}

    def _schedules(self, frame: pd.DataFrame, time_unit: str | None, date_format: str | None = None) -> Schedules:
        return Schedules([self._schedule], np.zeros(len(frame), dtype=int))


class LifeTable:
    """Population hazards by attained age and, optionally, calendar year and strata such as sex.

    The model needs ``time_unit=``. Each row ages through the table from its age and date at time 0. Beyond the
    table's last age or year, the last rates go on.

    Parameters
    ----------
    table : DataFrame
        One row for each combination of age, year and strata.
    rate : str
        The column of hazards. Convert a yearly probability of death ``q`` with ``-log(1 - q)``.
    rate_per : str
        The unit of time that the hazards are per: ``"years"``, ``"days"``, and so on.
    age : str
        The column of the age in years at which each band starts.
    year : str, optional
        The column of the calendar year at which each band starts.
    by : str or sequence of str, optional
        Columns of strata.
    match : mapping, optional
        The data's column for each of the table's, where the names differ: ``{"age": "age_at_diagnosis"}``.
        In the data, age is in years and the year is a date or a decimal year, both at time 0.
    """

    def __init__(
        self,
        table: Any,
        *,
        rate: str,
        rate_per: str,
        age: str = "age",
        year: str | None = None,
        by: str | Sequence[str] = (),
        match: Mapping[str, str] | None = None,
    ) -> None:
        self._rate, self._rate_per, self._age, self._year = rate, rate_per, age, year
        self._by = [by] if isinstance(by, str) else list(by)
        keys = [age, *([] if year is None else [year]), *self._by]
        for name in match or {}:
            if name not in keys:
                raise unknown_name("column in match=", name, keys)
        self._match = {name: (match or {}).get(name, name) for name in keys}
        self._columns = tuple(self._match.values())
        table = select(as_frame(table, "The life table"), [rate, *keys])
        self._table = complete_rows(table, table.columns, "raise", "A life table must be complete.").copy()

        rates = numbers(table[rate])
        refuse(table[rate], rates < 0, "is negative", "A hazard is 0 or more.")
        per_year = rates * days_per("years") / days_per(rate_per)
        remedy = "That is over 50 deaths per person-year: check rate_per=, and that rates aren't per 1,000."
        refuse(table[rate], per_year > 50, "is too high", remedy)
        refuse(
            table[age],
            table.duplicated(keys),
            "repeats an age",
            "Name all the table's strata in by= and year=.",
        )
        self._ages, age_codes = np.unique(numbers(table[age]), return_inverse=True)
        years = np.zeros(len(table)) if year is None else numbers(table[year])
        self._years, year_codes = np.unique(years, return_inverse=True)
        self._levels = [levels_of(table[name]) for name in self._by]
        shape = (len(self._ages), len(self._years), *map(len, self._levels))
        if np.prod(shape, dtype=float) != len(table):
            raise DataError(
                f"The life table has {len(table):,} rows, but {listing(keys)} have {np.prod(shape, dtype=float):,.0f} "
                "combinations. Give a rate for each."
            )
        self._per_year = np.empty(shape)
        strata = (level_codes(table[name], levels) for name, levels in zip(self._by, self._levels, strict=True))
        self._per_year[age_codes, year_codes, *strata] = per_year

    def __repr__(self) -> str:
        return f"a life table by {', '.join(self._columns)}, with rates per {self._rate_per.removesuffix('s')}"

    def _arguments(self) -> dict[str, Any]:
        return {
            "table": {name: values.tolist() for name, values in self._table.items()},
            "rate": self._rate,
            "rate_per": self._rate_per,
            "age": self._age,
            "year": self._year,
            "by": self._by,
            "match": self._match,
        }

    def _schedules(self, frame: pd.DataFrame, time_unit: str | None, date_format: str | None = None) -> Schedules:
        if time_unit is None:
            raise DataError('A life table needs the unit of the times, as in time_unit="years" or time_unit="days".')
        column = frame[self._match[self._age]]
        ages, years = numbers(column), np.zeros(len(frame))
        remedy = f"The life table's ages run from {self._ages[0]:g} to {self._ages[-1]:g}; ages are in years."
        refuse(column, (ages < self._ages[0]) | (ages > 130), "is outside the life table", remedy)
        if self._year is not None:
            column = frame[self._match[self._year]]
            years = _decimal_years(read_dates(column, date_format)) if holds_dates(column) else numbers(column)
            remedy = f"The life table's years start at {self._years[0]:g}."
            refuse(
                column,
                (years < self._years[0]) | (years > self._years[-1] + 100),
                "is outside the life table",
                remedy,
            )
        strata = [level_codes(frame[self._match[n]], levels) for n, levels in zip(self._by, self._levels, strict=True)]
        patterns, index = np.unique(np.column_stack([ages, years, *strata]), axis=0, return_inverse=True)
        per_year = days_per("years") / days_per(time_unit)
        return Schedules([self._schedule(*pattern, units_per_year=per_year) for pattern in patterns], index.ravel())

    def _schedule(self, age: float, year: float, *strata: float, units_per_year: float) -> Schedule:
        to_age, to_year = self._ages - age, self._years - year
        starts = np.union1d(np.maximum(to_age, 0), np.maximum(to_year, 0))
        bands = [np.searchsorted(waits, starts, side="right") - 1 for waits in (to_age, to_year)]
        rates = self._per_year[*bands, *map(int, strata)]
        return Schedule(starts * units_per_year, rates / units_per_year, _band_end(to_age) * units_per_year)


def _decimal_years(dates: pd.Series) -> np.ndarray:
    return (dates.dt.year + (dates.dt.day_of_year - 1) / (365 + dates.dt.is_leap_year)).to_numpy(dtype=float)


type BackgroundTable = PiecewiseHazard | LifeTable
