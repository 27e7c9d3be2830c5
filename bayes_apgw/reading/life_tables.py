"""Reads life tables in their publishers' own layouts, and returns one row for each calendar period, sex and age.

Whether a column holds death rates or probabilities is decided by its published name, never by its values.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..common.mortality import PROBABILITY_NAMES, RATE_NAMES
from ..errors import DataError, DataWarning, listing, message_of, unknown_name, warn
from . import readstat, rfiles
from .decoding import decode
from .delimited import read_delimited
from .grid import Grid
from .read import ZIP_ARCHIVE, file_bytes
from .workbook import sheet_names, sheet_values

_AGE_NAMES = ("age", "x")
_SEXES = ("male", "female")
_MISSING = ("", ".", "..")
# Matches the word in a life table's title that says which sex it is for.
_SEX = re.compile(r"\b(female|male|total)s?\b(?! population)", re.IGNORECASE)
# A calendar year, or a range of years such as 2018-2020.
_PERIOD = re.compile(r"(\d{4})(?:\s*(?:-|\u2013|to)\s*(\d{4}))?")
# An age, or a band of ages such as 1-4 or 110+. The group captures the first age.
_AGE = re.compile(r"(\d{1,3})(?:\.0)?(?:-\d{1,3}|\+)?")
# How many non-blank rows at the top of a table are searched for its column names.
_HEADING_ROWS = 12
# From this age on, a life table's population may have nobody left. So a missing or zero rate is not an error, and the
# last usable rate is carried forward.
_SPARSE_AGE = 90
# From this age on, a life table's missing or zero rates are filled in without a warning, because the table could just
# as well have ended there.
_NOBODY_LEFT_AGE = 110


class _MortalityColumn(NamedTuple):
    """Where a table has one sex's death rates or probabilities, and where it has the ages that go with them."""

    position: int
    age_position: int
    sex: str
    is_probability: bool


def read_published(path: Path, period: str | None) -> pd.DataFrame | None:
    """The death rates in a publisher's life table, or None if the file's layout isn't one that is recognised.

    The result has the columns period, year, sex, age and rate (the hazard per year). Its ``period`` is the calendar
    period as the file names it, and ``year`` is when that period's rates start to apply. If the argument ``period`` is
    given, only that period is returned.
    """
    try:
        raw = file_bytes(path)
        if path.suffix.lower() in (*readstat.FORMATS, *rfiles.SUFFIXES):
            return None
        table = _from_workbook(raw, period) if raw.startswith(ZIP_ARCHIVE) else _from_text(decode(raw, None), period)
        return None if table is None else _with_oldest_ages_filled(table)
    except DataError as error:
        raise DataError(f"{path}: " + message_of(error)) from None


def _from_workbook(raw: bytes, period: str | None) -> pd.DataFrame | None:
    """The death rates in a workbook of the UK Office for National Statistics, which has a sheet for each period.

    A period is a year or a range of years, such as "2018-2020". If ``period`` is given, only that sheet is read.
    Returns None if no sheet is named after a period.
    """
    sheets = [name for name in sheet_names(raw) if _PERIOD.fullmatch(name.strip())]
    if not sheets:
        return None
    if period is not None:
        if period not in sheets:
            raise unknown_name("period", period, sheets)
        sheets = [period]
    tables = []
    for name, grid in sheet_values(raw, sheets).items():
        table = _from_grid(grid, f"sheet {name}, ")
        if table is None:
            raise DataError(f"Sheet {name} has no columns named age and mx or qx.")
        first, last = _years(name)
        # The sheets cover overlapping ranges of years, such as 2017-2019 and 2018-2020, so each sheet's rates are used
        # for its middle year.
        tables.append(table.assign(period=name, year=(first + last) // 2))
    return pd.concat(tables, ignore_index=True)


def _from_text(text: str, period: str | None) -> pd.DataFrame | None:
    """The death rates in the text of a published life table, or None if its layout isn't recognised.

    If ``period`` is given, such as "2018-2020", only the rates for those calendar years are returned.
    """
    is_spaced = re.search(r"^[ \t]*Year +Age +\S", text[:2000], re.MULTILINE | re.IGNORECASE)
    table = _from_grid(read_delimited(text, " " if is_spaced else None), "")
    if table is None:
        return None
    # The file has no column of years, as when one sheet of a workbook is saved as text.
    if "period" not in table:
        if period is not None:
            raise DataError("It has only one period. Leave out period=.")
        return table.assign(period="", year=0)
    periods = list(table["period"].unique())
    table["year"] = table["period"].map({each: _years(each)[0] for each in periods})
    if period is None:
        return table
    if period not in periods:
        raise unknown_name("period", period, periods[::-1])
    return table[table["period"] == period]


def _years(period: str) -> tuple[int, int]:
    """The first and last year of a period such as "2018-2020" or "2017"."""
    match = _PERIOD.fullmatch(period.strip())
    if match is None:
        raise DataError(f"{period!r} is no year. Correct the lines that have it, or remove them.")
    return int(match[1]), int(match[2] or match[1])


def _from_grid(grid: Grid, where: str) -> pd.DataFrame | None:
    """The death rates in one sheet or text file of a life table, or None if no rates or probabilities are found.

    The result has the columns place, sex, age and rate, and period if the file has a column of years. ``place`` says
    where each rate is in the file, for messages, and starts with the text ``where``.
    """
    cells = grid.cells.astype(str)
    for top, row in enumerate(cells[:_HEADING_ROWS]):
        names = [name.strip().casefold() for name in row]
        columns = list(_mortality_columns(list(np.strings.strip(row)), cells[:top]))
        if columns:
            break
    else:
        return None
    if "cohort" in " ".join(cells[:top].ravel()).casefold():
        raise DataError("This table is by year of birth. Give a period table, which is by calendar year.")
    body = np.strings.strip(cells[top + 1 :])
    places = [f"{where}{grid.place(row)}" for row in range(top + 1, len(cells))]
    parts = []
    for column in columns:
        part = pd.DataFrame({"place": places, "sex": column.sex, "age": _ages(body[:, column.age_position], places)})
        part["rate"] = _rates(body[:, column.position], column.is_probability, part)
        if "year" in names:
            part["period"] = body[:, names.index("year")]
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def _mortality_columns(header: list[str], titles: np.ndarray) -> Iterator[_MortalityColumn]:
    """Yield each column of death rates or probabilities that the row ``header`` names, if its sex can be told.

    ``titles`` are the cells above that row. Tables may stand side by side, each starting with a column of ages. Where a
    table has both rates and probabilities, the rates are used.
    """
    names = [name.casefold() for name in header]
    # The columns year, age, female and male are the layout of the Human Mortality Database's files of death rates.
    if names[:4] == ["year", "age", "female", "male"] and len(titles):
        title = " ".join(titles.ravel())
        if re.search(r"\b(deaths|exposure|population size|qx|probabilit\w*)\b", title, re.IGNORECASE):
            raise DataError(f"Its title is {title.strip()!r}. Give the file of death rates, or the life tables.")
        for sex in _SEXES:
            yield _MortalityColumn(names.index(sex), names.index("age"), sex, is_probability=False)
        return
    starts = [position for position, name in enumerate(names) if name in _AGE_NAMES]
    for start, stop in zip(starts, [*starts[1:], len(names)], strict=False):
        rates = [position for position in range(start, stop) if header[position] in RATE_NAMES]
        probabilities = [position for position in range(start, stop) if names[position] in PROBABILITY_NAMES]
        titled_sex = _sex_in(titles[:, start:stop] if len(starts) > 1 else titles)
        if titled_sex is not None and (rates or probabilities):
            yield _MortalityColumn((rates or probabilities)[0], start, titled_sex, is_probability=not rates)


def _sex_in(titles: np.ndarray) -> str | None:
    """The sex ("male", "female" or "total") that a life table is for, or None if its titles don't say.

    ``titles`` are the rows of cells above the column names. The lowest row that names exactly one sex decides.
    """
    for row in titles[::-1]:
        sexes = {word.casefold() for word in _SEX.findall(" ".join(row))}
        if len(sexes) == 1:
            return sexes.pop()
    return None


def _ages(cells: np.ndarray, places: list[str]) -> list[int]:
    """The first age of each age band, such as "1-4", in a life table's ``cells``. ``places`` locate them for errors."""
    matches = [_AGE.fullmatch(cell) for cell in cells]
    if wrong := [place for place, age in zip(places, matches, strict=True) if age is None]:
        raise DataError(f"There is no age on {listing(wrong)}. Correct that, or remove what isn't part of the table.")
    return [int(age[1]) for age in matches if age is not None]


def _rates(cells: np.ndarray, is_probability: bool, part: pd.DataFrame) -> np.ndarray:
    """The hazards per year that one column of a life table gives, with NaN where one is missing.

    A yearly probability of death q becomes the hazard -log(1 - q). ``part`` is a table with the columns age and place
    (where the row is in the file, for errors).
    """
    values = pd.to_numeric(pd.Series(cells), errors="coerce").to_numpy(dtype=float)
    wrong = ~((values >= 0) & (values <= (1 if is_probability else np.inf))) & ~np.isin(cells, _MISSING)
    if wrong.any():
        kind = "probability" if is_probability else "rate"
        raise DataError(f"There is no valid {kind} of death on {listing(part['place'][wrong])}. Correct that.")
    if not is_probability:
        return values
    if part["age"].drop_duplicates().diff().median() > 1:
        raise DataError("Its probabilities are for bands of several years. Give a table with rates, mx.")
    # A table may end with a probability of 1. That gives no finite rate, so it counts as missing.
    return -np.log1p(-np.where(values < 1, values, np.nan))


def _with_oldest_ages_filled(table: pd.DataFrame) -> pd.DataFrame:
    """The life table, sorted, with the last usable rate carried forward to ages at which nobody is left.

    Those ages start at the first missing or zero rate from age 90 (`_SPARSE_AGE`) on, within each calendar period and
    sex. A missing rate at a younger age is an error. The column ``place``, which locates rows for messages, is dropped.
    """
    table = table.sort_values(["year", "sex", "age"], ignore_index=True)
    period_and_sex = [table["period"], table["sex"]]
    has_run_out = ((table["age"] >= _SPARSE_AGE) & ~(table["rate"] > 0)).groupby(period_and_sex).cummax()
    missing = table["rate"].isna() & ~has_run_out
    if missing.any():
        raise DataError(f"The rate is missing on {listing(table['place'][missing].unique())}. Choose another period=.")
    if (has_run_out & (table["age"] < _NOBODY_LEFT_AGE)).any():
        warn(
            f"The life table runs out of people at age {table['age'][has_run_out].min()} or later, where rates are "
            f"missing or 0 ({listing(table['place'][has_run_out].unique(), 3)}). The rate before that goes on.",
            DataWarning,
        )
    rates = table["rate"].mask(has_run_out).groupby(period_and_sex).ffill()
    return table.assign(rate=rates).drop(columns="place")
