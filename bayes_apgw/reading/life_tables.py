"""Life tables in their publishers' layouts, as one long table. Only a column's published name says what it holds."""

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
from .read import ZIP_ARCHIVE, content
from .workbook import sheet_names, sheet_values

_AGE_NAMES = ("age", "x")
_SEXES = ("male", "female")
_MISSING = ("", ".", "..")
_SEX = re.compile(r"\b(female|male|total)s?\b(?! population)", re.IGNORECASE)
_PERIOD = re.compile(r"(\d{4})(?:\s*(?:-|\u2013|to)\s*(\d{4}))?")
_AGE = re.compile(r"(\d{1,3})(?:\.0)?(?:-\d{1,3}|\+)?")
_HEADING_ROWS = 12
# From this age a country's table may run out of people, so that rates are missing or 0.
_THIN_AGE = 90
# From this age on, a table that runs out is no different from one that ends.
_NOBODY_LEFT = 110


class _Column(NamedTuple):
    """One column of mortality, and the one with its ages."""

    position: int
    age_position: int
    sex: str
    is_probability: bool


def read_published(path: Path, period: str | None) -> pd.DataFrame | None:
    """The columns period, year, sex, age and rate, per year; None if the layout is no publisher's.

    A period is as the file names it, and ``year`` is when its rates start to apply.
    """
    try:
        raw = content(path)
        if path.suffix.lower() in (*readstat.FORMATS, *rfiles.SUFFIXES):
            return None
        table = _from_workbook(raw, period) if raw.startswith(ZIP_ARCHIVE) else _from_text(decode(raw, None), period)
        return None if table is None else _completed(table)
    except DataError as error:
        raise DataError(f"{path}: " + message_of(error)) from None


def _from_workbook(raw: bytes, period: str | None) -> pd.DataFrame | None:
    """The Office for National Statistics has a sheet for each period."""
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
        # Its periods overlap, so each stands for its middle year.
        tables.append(table.assign(period=name, year=(first + last) // 2))
    return pd.concat(tables, ignore_index=True)


def _from_text(text: str, period: str | None) -> pd.DataFrame | None:
    is_spaced = re.search(r"^[ \t]*Year +Age +\S", text[:2000], re.MULTILINE | re.IGNORECASE)
    table = _from_grid(read_delimited(text, " " if is_spaced else None), "")
    if table is None:
        return None
    if "period" not in table:  # One sheet of a workbook.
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
    found = _PERIOD.fullmatch(period.strip())
    if found is None:
        raise DataError(f"{period!r} is no year. Correct the lines that have it, or remove them.")
    return int(found[1]), int(found[2] or found[1])


def _from_grid(grid: Grid, where: str) -> pd.DataFrame | None:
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


def _mortality_columns(header: list[str], titles: np.ndarray) -> Iterator[_Column]:
    names = [name.casefold() for name in header]
    if names[:4] == ["year", "age", "female", "male"] and len(titles):  # The Human Mortality Database's death rates.
        title = " ".join(titles.ravel())
        if re.search(r"\b(deaths|exposure|population size|qx|probabilit\w*)\b", title, re.IGNORECASE):
            raise DataError(f"Its title is {title.strip()!r}. Give the file of death rates, or the life tables.")
        for sex in _SEXES:
            yield _Column(names.index(sex), names.index("age"), sex, is_probability=False)
        return
    starts = [position for position, name in enumerate(names) if name in _AGE_NAMES]
    for start, stop in zip(starts, [*starts[1:], len(names)], strict=False):
        rates = [position for position in range(start, stop) if header[position] in RATE_NAMES]
        probabilities = [position for position in range(start, stop) if names[position] in PROBABILITY_NAMES]
        named = _sex_in(titles[:, start:stop] if len(starts) > 1 else titles)
        if named is not None and (rates or probabilities):
            yield _Column((rates or probabilities)[0], start, named, is_probability=not rates)


def _sex_in(titles: np.ndarray) -> str | None:
    """The one that the nearest title names."""
    for row in titles[::-1]:
        found = {word.casefold() for word in _SEX.findall(" ".join(row))}
        if len(found) == 1:
            return found.pop()
    return None


def _ages(cells: np.ndarray, places: list[str]) -> list[int]:
    """Where each band starts."""
    found = [_AGE.fullmatch(cell) for cell in cells]
    if wrong := [place for place, age in zip(places, found, strict=True) if age is None]:
        raise DataError(f"There is no age on {listing(wrong)}. Correct that, or remove what isn't part of the table.")
    return [int(age[1]) for age in found if age is not None]


def _rates(cells: np.ndarray, is_probability: bool, part: pd.DataFrame) -> np.ndarray:
    values = pd.to_numeric(pd.Series(cells), errors="coerce").to_numpy(dtype=float)
    wrong = ~((values >= 0) & (values <= (1 if is_probability else np.inf))) & ~np.isin(cells, _MISSING)
    if wrong.any():
        kind = "probability" if is_probability else "rate"
        raise DataError(f"There is no valid {kind} of death on {listing(part['place'][wrong])}. Correct that.")
    if not is_probability:
        return values
    if part["age"].drop_duplicates().diff().median() > 1:
        raise DataError("Its probabilities are for bands of several years. Give a table with rates, mx.")
    # A closing probability of 1 says nothing of the rate.
    return -np.log1p(-np.where(values < 1, values, np.nan))


def _completed(table: pd.DataFrame) -> pd.DataFrame:
    """Where a population has run out, its last rate goes on. Any other gap is refused."""
    table = table.sort_values(["year", "sex", "age"], ignore_index=True)
    curves = [table["period"], table["sex"]]
    has_run_out = ((table["age"] >= _THIN_AGE) & ~(table["rate"] > 0)).groupby(curves).cummax()
    missing = table["rate"].isna() & ~has_run_out
    if missing.any():
        raise DataError(f"The rate is missing on {listing(table['place'][missing].unique())}. Choose another period=.")
    if (has_run_out & (table["age"] < _NOBODY_LEFT)).any():
        warn(
            f"The life table runs out of people at age {table['age'][has_run_out].min()} or later, where rates are "
            f"missing or 0 ({listing(table['place'][has_run_out].unique(), 3)}). The rate before that goes on.",
            DataWarning,
        )
    rates = table["rate"].mask(has_run_out).groupby(curves).ffill()
    return table.assign(rate=rates).drop(columns="place")
