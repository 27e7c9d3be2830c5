"""Reads life tables in their publishers' own layouts, and returns one row for each calendar period, sex and age.

Whether a column holds death rates or probabilities is decided by its published name, never by its values.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, listing, message_of, unknown_name, warn
from . import readstat, rfiles
from .decoding import decode
from .delimited import read_delimited
from .grid import Grid
from .life_table_checks import check_life_expectancy, closed
from .life_table_columns import mortality_columns, require_period_table
from .read import ZIP_ARCHIVE, file_bytes
from .workbook import sheet_names, sheet_values

_MISSING = ("", ".", "..")
# A calendar year, or a range of years such as 2018-2020.
_PERIOD = re.compile(r"(\d{4})(?:\s*(?:-|\u2013|to)\s*(\d{4}))?")
# An age, or a band of ages such as 1-4, 110+ or "100 and older". The group captures the first age.
_AGE = re.compile(r"(\d{1,3})(?:[.,]0+)?(?: ?[-\u2013] ?\d{1,3}| ?\+| (?:years )?(?:and|or) (?:older|over))?")
# How many non-blank rows at the top of a table are searched for its column names.
_HEADING_ROWS = 12
# From this age on, a life table's population may have nobody left. So a missing or zero rate is not an error, and the
# last usable rate is carried forward.
_SPARSE_AGE = 90
# From this age on, a life table's missing or zero rates are filled in without a warning, because the table could just
# as well have ended there.
_NOBODY_LEFT_AGE = 110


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
        if table is None:
            return None
        table = _with_oldest_ages_filled(closed(table, ["period", "sex"]))
    except DataError as error:
        raise DataError(f"{path}: " + message_of(error)) from None
    check_life_expectancy(table, [name for name in ("period", "sex") if table[name].nunique() > 1], path)
    return table.drop(columns="expectancy")


def _from_workbook(raw: bytes, period: str | None) -> pd.DataFrame | None:
    """The death rates in a workbook, or None if no sheet has a layout that is recognised.

    The UK Office for National Statistics has a sheet for each period, which is a year or a range of years such as
    "2018-2020". If ``period`` is given, only that sheet is read. From any other workbook, every life table is read.
    """
    sheets = [name for name in sheet_names(raw) if _PERIOD.fullmatch(name.strip())]
    if not sheets:
        grids = sheet_values(raw, sheet_names(raw))
        found = [_from_grid(grid, f"sheet {name}, ", name) for name, grid in grids.items()]
        tables = [_in_period(table, period) for table in found if table is not None]
        if not tables:
            return None
        table = pd.concat(tables, ignore_index=True)
        # A plain sheet with one table is for everyone, as a long table without a column of sexes is.
        is_plain = table["sex"].nunique() == 1 and any(map(_names_a_column_age, grids.values()))
        return table.assign(sex="total") if is_plain else table
    if period is not None:
        if period not in sheets:
            raise unknown_name("period", period, sheets)
        sheets = [period]
    grids = sheet_values(raw, sheets)
    tables = []
    for name in sheets:
        table = _from_grid(grids[name], f"sheet {name}, ") if name in grids else None
        if table is None:
            raise DataError(f"Sheet {name} has no columns named age and mx or qx, under a heading that gives the sex.")
        first, last = _years(name)
        # The sheets cover overlapping ranges of years, such as 2017-2019 and 2018-2020, so each sheet's rates are used
        # for its middle year.
        tables.append(table.assign(period=name, year=(first + last) // 2))
    return pd.concat(tables, ignore_index=True)


def _names_a_column_age(grid: Grid) -> bool:
    return any(str(cell).strip().casefold() == "age" for cell in grid.cells[:_HEADING_ROWS].ravel())


def _from_text(text: str, period: str | None) -> pd.DataFrame | None:
    """The death rates in the text of a published life table, or None if its layout isn't recognised.

    If ``period`` is given, such as "2018-2020", only the rates for those calendar years are returned.
    """
    is_spaced = re.search(r"^[ \t]*Year +Age +\S", text[:2000], re.MULTILINE | re.IGNORECASE)
    table = _from_grid(read_delimited(text, " " if is_spaced else None), "")
    return None if table is None else _in_period(table, period)


def _in_period(table: pd.DataFrame, period: str | None) -> pd.DataFrame:
    """A table of death rates with a column of years added, and only the rows for ``period`` if that is given."""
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


def _from_grid(grid: Grid, where: str, title: str = "") -> pd.DataFrame | None:
    """The death rates in one sheet or text file of a life table, or None if no rates or probabilities are found.

    The result has the columns place, sex, age, rate and expectancy, and period if the file has a column of years.
    ``place`` says where each rate is in the file, for messages, and starts with the text ``where``. ``title`` is the
    sheet's name, which counts as the first line of its title.
    """
    cells = np.strings.strip(grid.cells.astype(str))
    sheet_title = np.array([[title, *[""] * (cells.shape[1] - 1)]] if title else cells[:0])
    for top, row in enumerate(cells[:_HEADING_ROWS]):
        header = row.tolist()
        titles = np.vstack([sheet_title, cells[:top]])
        columns = mortality_columns(header, titles)
        if columns:
            break
    else:
        return None
    require_period_table(header, titles)
    rows = np.arange(top + 1, len(cells))
    # Notes under a table have text in their first cell, and nothing under the mortality.
    while len(rows) and not _AGE.fullmatch(cells[rows[-1], columns[0].age_position]):
        if any(cells[rows[-1], column.position] for column in columns):
            break
        rows = rows[:-1]
    if not len(rows):
        raise DataError(f"There are no rates below the column names on {where}{grid.place(top)}.")
    body = cells[rows]
    places = [f"{where}{grid.place(row)}" for row in rows.tolist()]
    names = [name.casefold() for name in header]
    parts = []
    for column in columns:
        part = pd.DataFrame({"place": places, "sex": column.sex, "age": _ages(body[:, column.age_position], places)})
        part["rate"] = _rates(body[:, column.position], column.is_probability, part)
        position = column.expectancy_position
        part["expectancy"] = np.nan if position is None else _numbers(body[:, position])
        if "year" in names:
            part["period"] = body[:, names.index("year")]
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def _ages(cells: np.ndarray, places: list[str]) -> list[int]:
    """The first age of each age band, such as "1-4", in a life table's ``cells``. ``places`` locate them for errors."""
    matches = [_AGE.fullmatch(cell) for cell in cells]
    if wrong := [place for place, age in zip(places, matches, strict=True) if age is None]:
        raise DataError(f"There is no age on {listing(wrong)}. Correct that, or remove what isn't part of the table.")
    return [int(age[1]) for age in matches if age is not None]


def _numbers(cells: np.ndarray) -> np.ndarray:
    """A column of rates, probabilities or life expectancies as numbers, with NaN for any other text.

    None of those reaches a thousand, so a comma in one is a decimal comma.
    """
    return pd.to_numeric(pd.Series(np.strings.replace(cells, ",", ".")), errors="coerce").to_numpy(dtype=float)


def _rates(cells: np.ndarray, is_probability: bool, part: pd.DataFrame) -> np.ndarray:
    """The hazards per year that one column of a life table gives, with NaN where one is missing.

    A yearly probability of death q becomes the hazard -log(1 - q), which is inf for a probability of 1. ``part`` is a
    table with the columns age and place (where the row is in the file, for errors).
    """
    values = _numbers(cells)
    is_valid = np.isfinite(values) & (values >= 0) & ((values <= 1) | (not is_probability))
    wrong = ~is_valid & ~np.isin(cells, _MISSING)
    if wrong.any():
        kind = "probability" if is_probability else "rate"
        raise DataError(
            f"There is no valid {kind} of death on {listing(part['place'][wrong])}, which has "
            f"{listing(cells[wrong], 3)}. Correct that."
        )
    if not is_probability:
        return values
    if part["age"].drop_duplicates().diff().median() > 1:
        raise DataError("Its probabilities are for bands of several years. Give a table with rates, mx.")
    with np.errstate(divide="ignore"):
        return -np.log1p(-values)


def _with_oldest_ages_filled(table: pd.DataFrame) -> pd.DataFrame:
    """The life table, sorted, with the last usable rate carried forward to ages at which nobody is left.

    Those ages start at the first missing or zero rate from age 90 (`_SPARSE_AGE`) on, within each calendar period and
    sex. A missing rate at a younger age is an error. The column ``place``, which locates rows for messages, is dropped.
    """
    table = table.sort_values(["year", "sex", "age"], ignore_index=True)
    table["rate"] = table["rate"].replace(np.inf, np.nan)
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
