"""Life tables: background hazards that depend on attained age, calendar year and strata such as sex."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..common.inputs import Columns, Level, TableLike, column_list, is_number
from ..common.mortality import PROBABILITY_NAMES, sex_of
from ..errors import DataError, DataWarning, listing, require_known, warn
from .background import BackgroundTable, Rates
from .covariates import level_codes, levels_of
from .durations import days_per, holds_dates, read_dates
from .schedules import Schedule, Schedules, band_end
from .table import as_frame, complete_rows, distinct, folded, numbers, refuse, select

# The highest age, in years, that is accepted for a subject at time 0 or for a life expectancy.
_OLDEST_AGE = 130
# A subject's calendar year at time 0 may be at most this many years after the life table's last year.
_MOST_YEARS_BEYOND = 100
# A life table's hazard above this many deaths per person-year is refused, because its unit or scale is probably wrong.
_HIGHEST_YEARLY_RATE = 50
# No human population has a mean age at death above this, so a life table that implies one gives a warning.
_HIGHEST_AGE_AT_DEATH = 102
# A printed life table shows the life expectancy at this age, as well as at the table's youngest age.
_PRINTED_AGE = 65
# The most strata whose life expectancies a printed life table shows.
_MOST_STRATA_PRINTED = 8


class LifeTable(BackgroundTable):
    """Population hazards by attained age and, optionally, calendar year and strata such as sex.

    The model needs ``time_unit=``. Each row ages through the table from its age and date at time 0. Beyond the
    table's last age or year, the last rates still apply. `read_life_table` makes a life table from a published file.

    Parameters
    ----------
    table : DataFrame
        One row for each combination of age, year and strata.
    rate : str, optional
        The column of hazards, which demographers call mx.
    rate_per : str, optional
        The unit of time that the hazards are per: ``"years"``, ``"days"``, and so on.
    age : str, default "age"
        The column of the age in years at which each band starts.
    year : str, optional
        The column of the calendar year at which each band starts.
    by : str or sequence of str, optional
        The columns that define the table's strata, such as sex.
    match : mapping, optional
        Maps a column of the life table to the corresponding column of the data, where their names differ, as in
        ``{"age": "age_at_diagnosis"}``.
        In the data, age is in years and the year is a date or a decimal year, both at time 0.
    probability : str, optional
        The column of probabilities of dying within a year, qx. Give this in place of ``rate`` and ``rate_per``.

    Raises
    ------
    DataError
        If a combination is missing or repeated, or a rate is negative or implausibly high.

    Warns
    -----
    DataWarning
        If the rates give a life expectancy that no human population has, or an age seems to be left out.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> rates = {"age": [50, 60, 70, 80], "deaths": [0.004, 0.01, 0.03, 0.09]}
    >>> apgw.LifeTable(rates, rate="deaths", rate_per="years", match={"age": "age_at_diagnosis"})
    a life table by age_at_diagnosis, with rates per year
    Life expectancy, in years: 33.6 at age 50; 20.9 at age 65
    """

    _rates: "_RatesByAge"

    def __init__(
        self,
        table: TableLike,
        *,
        rate: str | None = None,
        rate_per: str | None = None,
        age: str = "age",
        year: str | None = None,
        by: Columns = (),
        match: Mapping[str, str] | None = None,
        probability: str | None = None,
    ) -> None:
        frame = as_frame(table, "The life table")
        if probability is not None or rate is None or rate_per is None:
            rates = yearly_rates(frame, rate, rate_per, probability)
            require_single_years(numbers(_complete_column(frame, age)))
            rate = f"rate from {probability}"
            rate_per = "years"
            frame = frame.assign(**{rate: rates})
        self._rates = _RatesByAge(frame, rate, rate_per, age, year, column_list(by), match or {})

    def life_expectancy(self, age: float = 65) -> pd.DataFrame:
        """The remaining life expectancy at an age, for checking the table against its publisher's figure.

        Each calendar year's figure uses that year's rates at every age, so it is a period life expectancy.

        Parameters
        ----------
        age : float, default 65
            The age, in years.

        Returns
        -------
        DataFrame
            One row for each calendar year and stratum, with the columns that name them and ``life_expectancy``, in
            years.
        """
        return self._rates.life_expectancy(age)

    def to_frame(self) -> pd.DataFrame:
        """The life table as a DataFrame, with the rates that the model uses.

        To repeat a fit from the instructions in its report, save this table as the life table's CSV file.

        Returns
        -------
        DataFrame
            The hazards, with the age, any year and the strata of each.
        """
        return pd.DataFrame(self._rates.record["table"])

    def __repr__(self) -> str:
        return "\n".join([self._rates.description, *self._rates.expectancy_lines()])


class _RatesByAge(Rates):
    """The contents of a `LifeTable`: hazards per year, in an array with axes for age, year and strata such as sex."""

    def __init__(
        self,
        table: pd.DataFrame,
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
        frame = select(table, [rate, *keys])
        self._table = complete_rows(frame, frame.columns, "raise", "A life table must be complete.").copy()

        per_year = yearly_rates(frame, rate, rate_per, None)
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
                f"combinations.{_absent_combinations(frame[keys])} Give a rate for each."
            )
        strata = [level_codes(frame[name], levels) for name, levels in self._levels.items()]
        self._per_year = np.empty(shape)
        self._per_year[age_codes, year_codes, *strata] = per_year
        if skipped := skipped_ages(self._ages):
            warn(f"The life table has no row for age {listing(skipped)}, so the rate before goes on.", DataWarning)
        self._warn_if_not_human()

    def _warn_if_not_human(self) -> None:
        """Warn if the table's life expectancy is implausible for humans, which suggests rates in a wrong unit or scale.

        The check uses the median rate at each age, over all calendar years and strata.
        """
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

    def life_expectancy(self, age: float) -> pd.DataFrame:
        """This life table's remaining life expectancy at ``age``, in years, for each calendar year and stratum."""
        if not (is_number(age) and self._ages[0] <= age <= _OLDEST_AGE):
            raise DataError(f"age= must be a number of years within the table, from {self._ages[0]:g}, not {age!r}.")
        first = np.searchsorted(self._ages, age, side="right") - 1
        starts = np.maximum(self._ages[first:] - age, 0.0)
        rates_by_stratum = self._per_year[first:].reshape(len(starts), -1).T
        keys = pd.DataFrame(itertools.product(self._years, *self._levels.values()), columns=[self._year, *self._by])
        if self._year is None:
            keys = keys.iloc[:, 1:]
        elif np.all(self._years % 1 == 0):
            keys = keys.astype({self._year: int})
        return keys.assign(life_expectancy=[Schedule(starts, rates, np.inf).area(np.inf) for rates in rates_by_stratum])

    def expectancy_lines(self) -> list[str]:
        """The lines of a printed life table that give each stratum's life expectancy in the last calendar year."""
        ages = [self._ages[0], *([_PRINTED_AGE] if self._ages[0] < _PRINTED_AGE <= self._ages[-1] else [])]
        strata = list(itertools.product(*self._levels.values()))
        expectancies = [self.life_expectancy(age)["life_expectancy"].to_numpy()[-len(strata) :] for age in ages]
        when = "" if self._year is None else f" in {self._years[-1]:g}"
        lines = []
        for k, stratum in enumerate(strata[:_MOST_STRATA_PRINTED]):
            who = "".join(f", {name} = {level}" for name, level in zip(self._by, stratum, strict=True))
            years = "; ".join(f"{at_age[k]:.1f} at age {age:g}" for age, at_age in zip(ages, expectancies, strict=True))
            lines.append(f"Life expectancy{when}, in years{who}: {years}")
        return lines + (["For the rest, see life_expectancy()."] if len(strata) > _MOST_STRATA_PRINTED else [])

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
        strata = []
        for name, levels in self._levels.items():
            values = frame[self._match[name]]
            strata.append(level_codes(values, levels, _how_to_recode(distinct(values), levels)))
        patterns, index = np.unique(np.column_stack([ages, years, *strata]), axis=0, return_inverse=True)
        units_per_year = days_per("years") / days_per(time_unit)
        schedules = [self._schedule(age, year, codes, units_per_year) for age, year, *codes in patterns]
        return Schedules(schedules, index.ravel())

    def _starting_ages(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's age in years at time 0, with shape (rows,). Raises if an age is outside the life table."""
        column = frame[self._match[self._age]]
        ages = numbers(column)
        remedy = f"The life table's ages run from {self._ages[0]:g} to {self._ages[-1]:g}; ages are in years."
        refuse(column, (ages < self._ages[0]) | (ages > _OLDEST_AGE), "is outside the life table", remedy)
        return ages

    def _starting_years(self, frame: pd.DataFrame, date_format: str | None) -> np.ndarray:
        """Each row's calendar date at time 0 as a decimal year, or 0 if the life table has no calendar years."""
        if self._year is None:
            return np.zeros(len(frame))
        column = frame[self._match[self._year]]
        years = _decimal_years(read_dates(column, date_format)) if holds_dates(column) else numbers(column)
        outside = (years < self._years[0]) | (years > self._years[-1] + _MOST_YEARS_BEYOND)
        refuse(column, outside, "is outside the life table", f"The life table's years start at {self._years[0]:g}.")
        return years

    def _schedule(self, age: float, year: float, strata: Sequence[float], units_per_year: float) -> Schedule:
        """The background hazard over follow-up of one person who has this age and calendar year at time 0.

        The hazard changes whenever the person reaches a new band of age or of calendar year. ``strata`` holds the
        position of the person's level of each of the life table's stratifying columns, such as sex. ``units_per_year``
        is the number of the model's time units in a year.
        """
        years_to_age = self._ages - age
        years_to_year = self._years - year
        starts = np.union1d(np.maximum(years_to_age, 0), np.maximum(years_to_year, 0))
        age_bands = np.searchsorted(years_to_age, starts, side="right") - 1
        year_bands = np.searchsorted(years_to_year, starts, side="right") - 1
        rates = self._per_year[age_bands, year_bands, *map(int, strata)]
        return Schedule(starts * units_per_year, rates / units_per_year, band_end(years_to_age) * units_per_year)


def _how_to_recode(in_data: list[Level], in_table: list[Level]) -> str:
    """The remedy for a column whose levels ``in_data`` aren't those of a life table's stratum, ``in_table``."""
    if {sex_of(level) for level in in_table} != {"male", "female"} or len(in_data) > 2:
        return "Recode the column to those levels."
    by_sex = {sex_of(level): level for level in in_data}
    if None not in by_sex:
        return f"If read_life_table read the table, give it sexes={json.dumps(by_sex)}. Otherwise recode the column."
    codes = [int(code) if is_number(code) and code == int(code) else code for code in sorted(in_data, key=str)]
    guess = json.dumps(dict(zip(("male", "female"), codes, strict=False)), default=str)
    return (
        f"Say which is which. If read_life_table read the table and {codes[0]} means male, give it sexes={guess}. "
        "Otherwise swap the two, or recode the column."
    )


def _life_expectancy(ages: np.ndarray, per_year: np.ndarray) -> float:
    """The approximate life expectancy at ``ages[0]``, given the hazard per year from each of the ``ages`` on.

    Beyond the last age, the hazard is taken to double every eight years, as an adult's does.
    """
    step = 0.1
    grid = np.arange(ages[0], ages[-1] + 200, step) + step / 2
    rates = per_year[np.searchsorted(ages, grid) - 1] * 2 ** (np.maximum(grid - ages[-1], 0) / 8)
    return float(step * np.exp(-step * (np.cumsum(rates) - rates / 2)).sum())


def skipped_ages(ages: np.ndarray) -> list[float]:
    """The ages that seem to be missing from a life table that should have a row for every year of age.

    ``ages`` are the table's ages, sorted and distinct. The result is empty unless most are one year apart. Wider bands
    after the last single year are not counted.
    """
    widths = np.diff(ages)
    if np.count_nonzero(widths == 1) <= len(widths) / 2:
        return []
    last_single = np.flatnonzero(widths == 1)[-1]
    return [int(age) for age in np.setdiff1d(np.arange(ages[0], ages[last_single]), ages)]


def require_single_years(ages: np.ndarray) -> None:
    """Raise if most of a life table's ages are more than a year apart.

    This check is for tables of probabilities of death. An abridged table may give those over each whole band of ages,
    so they can't be read as yearly.
    """
    widths = np.diff(np.unique(ages))
    if np.count_nonzero(widths > 1) > len(widths) / 2:
        raise DataError(
            "These probabilities are for bands of several years, and may be over a year or over the band. Give hazards "
            "instead: mx, or -log(1 - q) over the number of years that q covers."
        )


def _absent_combinations(keys: pd.DataFrame) -> str:
    """A sentence for an error message, naming a few combinations of age, year and strata that a life table lacks."""
    present = set(keys.itertuples(index=False, name=None))
    every = itertools.product(*(values.unique().tolist() for _, values in keys.items()))
    absent = itertools.islice((each for each in every if each not in present), 4)
    return f" Among those missing are {', '.join(map(str, absent))}."


def yearly_rates(table: pd.DataFrame, rate: str | None, rate_per: str | None, probability: str | None) -> np.ndarray:
    """The hazard per year in each row of a life table, from its column of hazards or of probabilities of death.

    Give either ``rate``, which names a column of hazards per the time unit ``rate_per``, or ``probability``, which
    names a column of probabilities of dying within a year.
    """
    if probability is not None and rate is None and rate_per is None:
        return _from_probabilities(_complete_column(table, probability))
    if rate is None or rate_per is None or probability is not None:
        raise DataError(
            "Give either rate= and rate_per= for a column of hazards (mx), or probability= for one of yearly "
            "probabilities of death (qx)."
        )
    if folded(rate) in PROBABILITY_NAMES:
        warn(
            f"Column {rate!r} is read as hazards, but is named like probabilities of death, which are lower in old "
            f"age. If it holds those, give probability={rate!r} in place of rate= and rate_per=.",
            DataWarning,
        )
    return _from_hazards(_complete_column(table, rate), rate_per)


def _complete_column(table: pd.DataFrame, name: str) -> pd.Series:
    """One column of a life table. Raises if any of its values is missing."""
    return complete_rows(select(table, [name]), [name], "raise", "A life table must be complete.")[name]


def _from_probabilities(column: pd.Series) -> np.ndarray:
    """Convert probabilities of dying within a year to hazards per year, taking the hazard as constant over the year."""
    chances = numbers(column)
    refuse(column, (chances < 0) | (chances > 1), "is not between 0 and 1", "If it is per 1,000, divide it by that.")
    refuse(column, chances == 1, "is 1", "That closes a table but gives no rate. Leave out the closing age.")
    return -np.log1p(-chances)


def _from_hazards(column: pd.Series, rate_per: str) -> np.ndarray:
    """Convert hazards per the unit ``rate_per`` to hazards per year. Raises if any is negative or implausibly high."""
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
