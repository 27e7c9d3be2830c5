"""Population hazards by attained age, calendar year and strata."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..common.inputs import Columns, TableLike, column_list
from ..errors import DataError, DataWarning, listing, require_known, warn
from .background import BackgroundTable, Rates
from .covariates import level_codes, levels_of
from .durations import days_per, holds_dates, read_dates
from .schedules import Schedule, Schedules, band_end
from .table import as_frame, complete_rows, numbers, refuse, select

_OLDEST_AGE = 130
_MOST_YEARS_BEYOND = 100
_HIGHEST_YEARLY_RATE = 50
_HIGHEST_AGE_AT_DEATH = 102


class LifeTable(BackgroundTable):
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
    age : str, default "age"
        The column of the age in years at which each band starts.
    year : str, optional
        The column of the calendar year at which each band starts.
    by : str or sequence of str, optional
        Columns of strata.
    match : mapping, optional
        The data's column for each of the table's, where the names differ: ``{"age": "age_at_diagnosis"}``.
        In the data, age is in years and the year is a date or a decimal year, both at time 0.

    Raises
    ------
    DataError
        If a combination is missing or repeated, or a rate is negative or implausibly high.

    Warns
    -----
    DataWarning
        If the rates give a life expectancy that no human population has.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> rates = {"age": [50, 60, 70, 80], "deaths": [0.004, 0.01, 0.03, 0.09]}
    >>> apgw.LifeTable(rates, rate="deaths", rate_per="years", match={"age": "age_at_diagnosis"})
    a life table by age_at_diagnosis, with rates per year
    """

    def __init__(
        self,
        table: TableLike,
        *,
        rate: str,
        rate_per: str,
        age: str = "age",
        year: str | None = None,
        by: Columns = (),
        match: Mapping[str, str] | None = None,
    ) -> None:
        self._rates = _RatesByAge(table, rate, rate_per, age, year, column_list(by), match or {})


class _RatesByAge(Rates):
    """The table as an array of yearly rates by age, year and each stratum."""

    def __init__(
        self,
        table: TableLike,
        rate: str,
        rate_per: str,
        age: str,
        year: str | None,
        by: list[str],
        match: Mapping[str, str],
    ) -> None:
        self._rate = rate
        self._rate_per = rate_per
        self._age = age
        self._year = year
        self._by = by
        keys = [age, *by] if year is None else [age, year, *by]
        require_known("column in match=", match, keys)
        self._match = {name: match.get(name, name) for name in keys}
        frame = select(as_frame(table, "The life table"), [rate, *keys])
        self._table = complete_rows(frame, frame.columns, "raise", "A life table must be complete.").copy()

        yearly_rates = _yearly_rates(frame[rate], rate_per)
        refuse(frame[age], frame.duplicated(keys), "repeats an age", "Name all the table's strata in by= and year=.")
        self._ages, age_codes = np.unique(numbers(frame[age]), return_inverse=True)
        years = np.zeros(len(frame)) if year is None else numbers(frame[year])
        self._years, year_codes = np.unique(years, return_inverse=True)
        self._levels = {name: levels_of(frame[name]) for name in by}

        shape = (len(self._ages), len(self._years), *map(len, self._levels.values()))
        combinations = np.prod(shape, dtype=float)
        if combinations != len(frame):
            raise DataError(
                f"The life table has {len(frame):,} rows, but {listing(keys)} have {combinations:,.0f} "
                "combinations. Give a rate for each."
            )
        strata = [level_codes(frame[name], levels) for name, levels in self._levels.items()]
        self._per_year = np.empty(shape)
        self._per_year[age_codes, year_codes, *strata] = yearly_rates
        self._warn_if_not_human()

    def _warn_if_not_human(self) -> None:
        """A slip in the unit or the scale of the rates gives a life expectancy that no population has."""
        if len(self._ages) < 2:
            return
        youngest = self._ages[0]
        expectancy = _life_expectancy(self._ages, np.median(self._per_year.reshape(len(self._ages), -1), axis=1))
        too_long = youngest + expectancy > max(_HIGHEST_AGE_AT_DEATH, youngest + 10)
        too_short = expectancy < (90 - youngest) / 4.5
        if too_long or too_short:
            warn(
                f"With {self._rate!r} as rates per {self._rate_per.removesuffix('s')}, this table's life expectancy at "
                f"age {youngest:g} is {'over' if too_long else 'about'} {math.floor(expectancy)} years, which no human "
                "population has. Check rate_per=, and that the rates are for one person, and not for 1,000.",
                DataWarning,
            )

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._match.values())

    @property
    def origin_columns(self) -> tuple[str, ...]:
        return tuple(self._match[name] for name in (self._age, self._year) if name is not None)

    @property
    def description(self) -> str:
        return f"a life table by {', '.join(self.columns)}, with rates per {self._rate_per.removesuffix('s')}"

    @property
    def record(self) -> dict[str, object]:
        return {
            "table": {name: values.tolist() for name, values in self._table.items()},
            "rate": self._rate,
            "rate_per": self._rate_per,
            "age": self._age,
            "year": self._year,
            "by": self._by,
            "match": self._match,
        }

    def schedules(self, frame: pd.DataFrame, time_unit: str | None, date_format: str | None) -> Schedules:
        if time_unit is None:
            raise DataError('A life table needs the unit of the times, as in time_unit="years" or time_unit="days".')
        ages = self._starting_ages(frame)
        years = self._starting_years(frame, date_format)
        strata = [level_codes(frame[self._match[name]], levels) for name, levels in self._levels.items()]
        patterns, index = np.unique(np.column_stack([ages, years, *strata]), axis=0, return_inverse=True)
        units_per_year = days_per("years") / days_per(time_unit)
        distinct = [self._schedule(age, year, codes, units_per_year) for age, year, *codes in patterns]
        return Schedules(distinct, index.ravel())

    def _starting_ages(self, frame: pd.DataFrame) -> np.ndarray:
        column = frame[self._match[self._age]]
        ages = numbers(column)
        remedy = f"The life table's ages run from {self._ages[0]:g} to {self._ages[-1]:g}; ages are in years."
        refuse(column, (ages < self._ages[0]) | (ages > _OLDEST_AGE), "is outside the life table", remedy)
        return ages

    def _starting_years(self, frame: pd.DataFrame, date_format: str | None) -> np.ndarray:
        if self._year is None:
            return np.zeros(len(frame))
        column = frame[self._match[self._year]]
        years = _decimal_years(read_dates(column, date_format)) if holds_dates(column) else numbers(column)
        outside = (years < self._years[0]) | (years > self._years[-1] + _MOST_YEARS_BEYOND)
        refuse(column, outside, "is outside the life table", f"The life table's years start at {self._years[0]:g}.")
        return years

    def _schedule(self, age: float, year: float, strata: Sequence[float], units_per_year: float) -> Schedule:
        years_to_age = self._ages - age
        years_to_year = self._years - year
        starts = np.union1d(np.maximum(years_to_age, 0), np.maximum(years_to_year, 0))
        age_bands = np.searchsorted(years_to_age, starts, side="right") - 1
        year_bands = np.searchsorted(years_to_year, starts, side="right") - 1
        rates = self._per_year[age_bands, year_bands, *map(int, strata)]
        return Schedule(starts * units_per_year, rates / units_per_year, band_end(years_to_age) * units_per_year)


def _life_expectancy(ages: np.ndarray, yearly_rates: np.ndarray) -> float:
    """At the first age. Beyond the last, the rate doubles every eight years, as an adult's does."""
    step = 0.1
    grid = np.arange(ages[0], ages[-1] + 200, step) + step / 2
    rates = yearly_rates[np.searchsorted(ages, grid) - 1] * 2 ** (np.maximum(grid - ages[-1], 0) / 8)
    return float(step * np.exp(-step * (np.cumsum(rates) - rates / 2)).sum())


def _yearly_rates(column: pd.Series, rate_per: str) -> np.ndarray:
    rates = numbers(column)
    refuse(column, rates < 0, "is negative", "A hazard is 0 or more.")
    per_year = rates * days_per("years") / days_per(rate_per)
    remedy = (
        f"That is over {_HIGHEST_YEARLY_RATE} deaths per person-year: check rate_per=, and that rates aren't per 1,000."
    )
    refuse(column, per_year > _HIGHEST_YEARLY_RATE, "is too high", remedy)
    return per_year


def _decimal_years(dates: pd.Series) -> np.ndarray:
    return (dates.dt.year + (dates.dt.day_of_year - 1) / (365 + dates.dt.is_leap_year)).to_numpy(dtype=float)
