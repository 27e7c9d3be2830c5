"""`read_life_table`, which reads published files of death rates into a `LifeTable`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..common.inputs import Level
from ..common.mortality import PROBABILITY_NAMES, RATE_NAMES
from ..data.life_table import LifeTable, require_single_years, skipped_ages, yearly_rates
from ..data.table import find_column, folded, is_text, numbers
from ..errors import DataError, Message, listing, message_of, require_known, unknown_name
from ..reading.life_tables import read_published
from ..reading.read import read_data

type _File = str | os.PathLike[str]

# The sentence that ends an error about a life table file's layout, worded for Python and for the command line.
_OTHER_LAYOUTS_ADVICE = Message(
    " For another layout or other strata, use read_data and give the table's columns to LifeTable.",
    " For another layout or other strata, save a plain table and describe it under [background] in a model file.",
)
# The names of a life table's column of rates that state its unit of time, each with that unit. Underscores in a name
# are written as spaces here.
_UNIT_IN_NAME = {"rate per day": "days", "rate per year": "years"}


def read_life_table(
    files: _File | Sequence[_File],
    *,
    period: str | int | None = None,
    match: Mapping[str, str] | None = None,
    sexes: Mapping[str, Level] | None = None,
    rate: str | None = None,
    rate_per: str | None = None,
    probability: str | None = None,
) -> LifeTable:
    """Read a life table from files in the layout in which they are published.

    It reads the UK Office for National Statistics' workbooks, the US Social Security Administration's period tables,
    the Human Mortality Database's death rates and life tables, and any long table with a column ``age`` and perhaps
    ``sex`` and ``year``, such as R's rate tables.

    Parameters
    ----------
    files : path or list of paths
        The file to read, or several files if, for example, each sex has its own.
    period : str or int, optional
        The one calendar period whose rates to use, such as ``"2018-2020"`` or 2017. By default all periods are read,
        and a subject's rates change with the calendar year.
    match : mapping, optional
        The columns of the study's data that hold ``"age"``, ``"sex"`` and ``"year"``, if they have other names. In
        those data, age is in years and the year is a date or a decimal year, both at time 0.
    sexes : mapping, optional
        How the study's data code the life table's sexes, as in ``{"male": 1, "female": 2}``.
    rate, rate_per, probability : str, optional
        For a long table: its column of hazards and their unit of time, or else its column of yearly probabilities of
        death, as in `LifeTable`. They are needed unless that column is named ``mx``, ``qx``, ``rate_per_day`` or
        ``rate_per_year``. With only one column to choose from, ``rate_per`` is enough.

    Returns
    -------
    LifeTable
        The table, to pass to `Model` as ``background=``. Print it to see its life expectancy.

    Raises
    ------
    DataError
        If the table has gaps, is by year of birth, or doesn't say whether it holds rates or probabilities.

    Warns
    -----
    DataWarning
        If rates are missing or zero at the oldest ages, where nobody is left, so that the last rate is carried forward.

    Examples
    --------
    With made-up probabilities:

    >>> from pathlib import Path
    >>> import bayes_apgw as apgw
    >>> _ = Path("table.csv").write_text("age,qx\\n97,0.3\\n98,0.35\\n99,0.4")
    >>> apgw.read_life_table("table.csv").life_expectancy(97).round(1)
       life_expectancy
    0              2.3
    """
    paths = [Path(file).expanduser() for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not paths:
        raise DataError("Name at least one file.")
    chosen = None if period is None else str(period)
    tables = []
    for path in paths:
        published = read_published(path, chosen)
        if published is None:
            tables.append(_long_table(path, chosen, rate, rate_per, probability))
        elif (rate, rate_per, probability) != (None, None, None):
            raise DataError(f"{path} says what its columns hold. Leave out rate=, rate_per= and probability=.")
        else:
            tables.append(published.drop(columns="period"))
    if len({frozenset(table.columns) for table in tables}) > 1:
        raise DataError("These files have different columns. Give files of one layout.")
    return _life_table(pd.concat(tables, ignore_index=True), match or {}, sexes or {})


def _life_table(table: pd.DataFrame, match: Mapping[str, str], sexes: Mapping[str, Level]) -> LifeTable:
    """A `LifeTable` from a table with the columns age and rate (per year), and perhaps year, sex and other strata.

    The column year is dropped if it has only one value, and sex if its only value is "total". Repeated rows and skipped
    ages are refused. ``match`` names the study's columns for age, sex and year, and ``sexes`` says how the study codes
    each sex.
    """
    if "year" in table and table["year"].nunique() == 1:
        table = table.drop(columns="year")
    if "sex" in table and set(table["sex"]) == {"total"}:
        table = table.drop(columns="sex")
    if sexes:
        require_known("sex in sexes=", sexes, list(table["sex"].unique()) if "sex" in table else [])
        table = table.assign(sex=[sexes.get(sex, sex) for sex in table["sex"]])
    keys = table.drop(columns="rate")
    if keys.duplicated().any():
        repeated = keys[keys.duplicated()].iloc[0].to_dict()
        raise DataError(
            f"The life table has several rates for {repeated}. Give each file and line once." + _OTHER_LAYOUTS_ADVICE
        )
    if skipped := skipped_ages(np.unique(table["age"])):
        raise DataError(f"The life table has no line for age {listing(skipped)}. Add what is missing.")
    by = [name for name in keys if name not in ("age", "year")]
    year = "year" if "year" in table else None
    return LifeTable(table, rate="rate", rate_per="years", year=year, by=by, match=match)


def _long_table(
    path: Path, period: str | None, rate: str | None, rate_per: str | None, probability: str | None
) -> pd.DataFrame:
    """Read a life table that has one row for each age and stratum, and convert its mortality to hazards per year.

    ``rate`` names a column of hazards in the unit of time ``rate_per``, or ``probability`` a column of yearly
    probabilities of death. If ``period`` is given, only the rows of that year are kept. The result has the columns age
    and rate, year and sex if the file has them, and any columns of text as further strata.
    """
    try:
        given = read_data(path)
    except DataError as error:
        raise DataError(message_of(error) + _OTHER_LAYOUTS_ADVICE) from None
    given.index += 1
    if find_column(given, "age") is None:
        raise DataError(f"{path} has no column 'age'." + _OTHER_LAYOUTS_ADVICE)
    keys = {name: column for name in ("age", "year", "sex") if (column := find_column(given, name)) is not None}
    others = given.drop(columns=list(keys.values()))
    strata = [name for name, values in others.items() if is_text(values) or values.dtype == "category"]
    if rate is None and probability is None:
        rate, rate_per, probability = _mortality_arguments(path, list(others.drop(columns=strata)), rate_per)
    table = given[[*keys.values(), *strata]].set_axis([*keys, *strata], axis=1)
    table = table.drop(columns=[rate, probability], errors="ignore")
    table["rate"] = yearly_rates(given, rate, rate_per, probability)
    # A band of ages, such as 1-4 or 100+, is replaced by its first age.
    if table["age"].dtype.kind not in "iuf":
        table["age"] = numbers(table["age"].astype(str).str.replace(r"\s*(-\s*\d+|\+)$", "", regex=True))
    if probability is not None:
        require_single_years(table["age"].to_numpy())
    if period is None:
        return table
    years = table["year"].astype(str) if "year" in table else pd.Series(dtype=str)
    if period not in set(years):
        raise unknown_name("period", period, years.unique()[::-1])
    return table[years == period]


def _mortality_arguments(
    path: Path, columns: list[str], rate_per: str | None
) -> tuple[str | None, str | None, str | None]:
    """Work out from its name which of a life table's ``columns`` holds the mortality, and in what form.

    The result is (column of hazards, their unit of time, column of yearly probabilities of death), in which one of the
    two columns is None. If no name is recognised, a lone column is taken to hold hazards, provided that the user gave
    their unit ``rate_per``. Otherwise this raises a `DataError`.
    """
    for column in columns:
        unit = "years" if column in RATE_NAMES else _UNIT_IN_NAME.get(folded(column).replace("_", " "))
        if unit is not None:
            return column, rate_per or unit, None
    for column in columns:
        if folded(column) in PROBABILITY_NAMES:
            return None, rate_per, column
    if len(columns) == 1 and rate_per is not None:
        return columns[0], rate_per, None
    raise DataError(
        f"{path} doesn't say whether {listing(columns)} holds hazards (mx) or yearly probabilities of death (qx). "
        'For hazards give rate= and rate_per=, which is "days" for R\'s rate tables. Otherwise give probability=.'
    )
