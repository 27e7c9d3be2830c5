"""Reads a life table that has one row for each age and stratum, as R's rate tables and Stata's popmort files do."""

import re
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd

from ..common.mortality import EXPECTANCY_NAMES, PROBABILITY_NAMES, RATE_NAMES
from ..data.life_table import require_single_years, yearly_rates
from ..data.table import find_column, folded, is_text, numbers, select
from ..errors import DataError, Message, listing, message_of, unknown_name
from ..reading.life_table_checks import check_life_expectancy, closed
from ..reading.read import read_data

# The sentence that ends an error about a life table file's layout, worded for Python and for the command line.
OTHER_LAYOUTS_ADVICE = Message(
    " For another layout or other strata, use read_data and give the table's columns to LifeTable.",
    " For another layout or other strata, save a plain table and describe it under [background] in a model file.",
)
_NO_READING_OPTIONS = Message(
    " read_life_table takes none of the options for reading a file. If you need one, use read_data and give the "
    "table's columns to LifeTable.",
    " The flags for reading a file apply to DATA, and not to a life table. Correct the file, or save a plain table.",
)
# The names of a life table's column of rates that state its unit of time, each with that unit. Underscores in a name
# are written as spaces here.
_UNIT_IN_NAME = {"rate per day": "days", "rate per year": "years"}
# Matches the name of any of a life table's usual functions of age, such as qx, lx or e(x). None of them is a stratum.
_FUNCTION_OF_AGE = re.compile(r"[a-z](x|\(x\))")
# A column of whole numbers may be a stratum, such as a group of deprivation, if it has at most this many values.
_MOST_LEVELS = 20


def read_long_table(
    path: Path, period: str | None, rate: str | None, rate_per: str | None, probability: str | None
) -> pd.DataFrame:
    """Read a life table that has one row for each age and stratum, and convert its mortality to hazards per year.

    ``rate`` names a column of hazards in the unit of time ``rate_per``, or ``probability`` a column of yearly
    probabilities of death. If ``period`` is given, only the rows of that year are kept. The result has the columns age
    and rate, year and sex if the file has them, and any further strata.
    """
    try:
        given = read_data(path)
    except DataError as error:
        raise DataError(message_of(error) + _NO_READING_OPTIONS) from None
    given.index += 1
    keys = _key_columns(given)
    if "age" not in keys:
        raise DataError(f"{path} has no column 'age'." + OTHER_LAYOUTS_ADVICE)
    named = [find_column(given, name) for name in (rate, probability) if name is not None]
    strata = _strata(given.drop(columns=[name for name in named if name is not None]), list(keys.values()))
    if rate is None and probability is None:
        others = given.drop(columns=[*keys.values(), *strata])
        # By Stata's convention, a file with these names has rates per year.
        if {"_age", "_year", "rate"} <= set(given.columns):
            rate, rate_per = "rate", rate_per or "years"
        else:
            rate, rate_per, probability = _mortality_arguments(path, others, rate_per)

    table = given[[*keys.values(), *strata]].set_axis([*keys, *strata], axis=1)
    # A band of ages, such as 1-4 or 100+, is replaced by its first age.
    if table["age"].dtype.kind not in "iuf":
        table["age"] = numbers(table["age"].astype(str).str.replace(r"\s*(-\s*\d+|\+)$", "", regex=True))
    by = [name for name in table.columns if name != "age"]
    closes = np.zeros(len(given), dtype=bool)
    if probability is not None:
        require_single_years(table["age"].to_numpy())
        closes = (numbers(select(given, [probability])[probability]) == 1) & (table["age"] == table["age"].max())
    table["rate"] = np.inf
    table.loc[~closes, "rate"] = yearly_rates(given[~closes], rate, rate_per, probability)
    expectancies = [name for name in given.columns if name in EXPECTANCY_NAMES]
    table["expectancy"] = pd.to_numeric(given[expectancies[0]], errors="coerce") if len(expectancies) == 1 else np.nan
    if period is not None:
        years = table["year"].astype(str) if "year" in table else pd.Series(dtype=str)
        if period not in set(years):
            raise unknown_name("period", period, years.unique()[::-1])
        table = table[years == period]
    table = closed(table, by)
    if not table.duplicated(["age", *by]).any():
        check_life_expectancy(table, by, path)
    return table.drop(columns="expectancy")


def _key_columns(given: pd.DataFrame) -> dict[str, Hashable]:
    """The file's columns of age, year and sex, by those names. Stata's files put an underscore before the first two."""
    keys = {}
    for name in ("age", "year", "sex"):
        found = [column for spelling in (name, f"_{name}") if (column := find_column(given, spelling)) is not None]
        if len(found) > 1:
            raise DataError(f"The life table has both {found[0]!r} and {found[1]!r}. Keep one.")
        if found:
            keys[name] = found[0]
    return keys


def _strata(given: pd.DataFrame, keys: list[Hashable]) -> list[str]:
    """The columns that divide a life table further than its ``keys`` (age, and any year and sex) do.

    They are the columns of text, other than row names and the table's own figures. If the ages still come more than
    once, so are the columns with a few whole numbers that tell the repeats apart.
    """
    others = given.drop(columns=keys)
    possible = [name for name in others.columns if not _holds_figures(name) and others[name].nunique() < len(given)]
    strata = []
    for name in possible:
        values = others[name]
        is_words = is_text(values) and pd.to_numeric(values, errors="coerce").isna().mean() > 0.5
        if is_words or values.dtype == "category":
            strata.append(name)
    for name in possible:
        values = others[name]
        is_code = (
            values.dtype.kind in "biuf" and values.nunique() <= _MOST_LEVELS and all(values.astype(float) % 1 == 0)
        )
        if is_code and given.duplicated([*keys, *strata, name]).sum() < given.duplicated([*keys, *strata]).sum():
            strata.append(name)
    return strata


def _holds_figures(name: str) -> bool:
    """Whether a column's name is that of a rate, or of another of a life table's functions of age."""
    return bool(_FUNCTION_OF_AGE.fullmatch(folded(name)) or _unit_in(name))


def _unit_in(name: str) -> str | None:
    """The unit of time of a column of hazards, if its name says that it holds hazards and gives their unit."""
    return "years" if name in RATE_NAMES else _UNIT_IN_NAME.get(folded(name).replace("_", " "))


def _mortality_arguments(
    path: Path, others: pd.DataFrame, rate_per: str | None
) -> tuple[str | None, str | None, str | None]:
    """Work out from its name which of the columns of ``others`` holds a life table's mortality, and in what form.

    The result is (column of hazards, their unit of time, column of yearly probabilities of death), in which one of the
    two columns is None. If no name is recognised, a lone column is taken to hold hazards, provided that the user gave
    their unit ``rate_per``. Otherwise this raises a `DataError`.
    """
    # A column of row names, as R writes them, has no name of its own.
    columns = [name for name in others.columns if not name.startswith("Unnamed: ")]
    rates = [name for name in columns if _unit_in(name)]
    probabilities = [name for name in columns if folded(name) in PROBABILITY_NAMES]
    if len(rates or probabilities) > 1:
        keyword = "rate= and rate_per=" if rates else "probability="
        raise DataError(f"{path} has several columns of mortality: {listing(rates or probabilities)}. Give {keyword}.")
    if rates:
        return rates[0], rate_per or _unit_in(rates[0]), None
    if probabilities:
        return None, rate_per, probabilities[0]
    figures = [name for name in columns if pd.to_numeric(others[name], errors="coerce").notna().any()]
    if len(figures) == 1 and rate_per is not None:
        return figures[0], rate_per, None
    raise DataError(
        f"{path} doesn't say whether {listing(figures)} holds hazards (mx) or yearly probabilities of death (qx). "
        'For hazards give rate= and rate_per=, which is "days" for R\'s rate tables. Otherwise give probability=.'
    )
