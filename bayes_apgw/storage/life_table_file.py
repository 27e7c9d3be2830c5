"""`read_life_table`, which reads published files of death rates into a `LifeTable`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..common.inputs import Level
from ..common.mortality import sex_of
from ..data.life_table import LifeTable, skipped_ages
from ..errors import DataError, listing, require_known
from ..reading.life_tables import read_published
from .long_life_table import OTHER_LAYOUTS_ADVICE, read_long_table

type _File = str | os.PathLike[str]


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

    It reads the workbooks of the UK Office for National Statistics and of the US National Center for Health Statistics,
    the US Social Security Administration's period tables, and the Human Mortality Database's death rates and life
    tables. It also reads any long table with a column ``age`` and perhaps ``sex`` and ``year``, such as R's rate tables
    and Stata's popmort files.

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
        Also if the file has life expectancies, and its rates don't give them.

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
    tables = [_read_file(path, chosen, rate, rate_per, probability) for path in paths]
    if len({frozenset(table.columns) for table in tables}) > 1:
        raise DataError("These files have different columns. Give files of one layout.")
    return _life_table(pd.concat(tables, ignore_index=True), match or {}, sexes or {})


def _read_file(
    path: Path, period: str | None, rate: str | None, rate_per: str | None, probability: str | None
) -> pd.DataFrame:
    """One file's rates per year. It is read as a long table if the user names a column, or its layout is unknown."""
    if rate is not None or probability is not None:
        try:
            return read_long_table(path, period, rate, rate_per, probability)
        except DataError:
            if read_published(path, period) is None:
                raise
    published = read_published(path, period)
    if published is None:
        return read_long_table(path, period, rate, rate_per, probability)
    if (rate, rate_per, probability) != (None, None, None):
        raise DataError(f"{path} says what its columns hold. Leave out rate=, rate_per= and probability=.")
    return published.drop(columns="period")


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
        in_file = list(table["sex"].unique()) if "sex" in table else []
        # The user may write "male" for the file's "Males" or "M".
        spelt = {sex_of(level): level for level in in_file}
        codes = {key if key in in_file else spelt.get(key, key): code for key, code in sexes.items()}
        require_known("sex in sexes=", codes, in_file)
        table = table.assign(sex=[codes.get(sex, sex) for sex in table["sex"]])
    keys = table.drop(columns="rate")
    if keys.duplicated().any():
        repeated = keys[keys.duplicated()].iloc[0].to_dict()
        raise DataError(
            f"The life table has several rates for {repeated}. Give each file and line once." + OTHER_LAYOUTS_ADVICE
        )
    if skipped := skipped_ages(np.unique(table["age"])):
        raise DataError(f"The life table has no line for age {listing(skipped)}. Add what is missing.")
    by = [name for name in keys if name not in ("age", "year")]
    year = "year" if "year" in table else None
    return LifeTable(table, rate="rate", rate_per="years", year=year, by=by, match=match)
