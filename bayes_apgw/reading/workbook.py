"""Excel workbooks, through openpyxl."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import TYPE_CHECKING

from ..errors import WARNING_FILTERS, DataError, listing, unknown_name
from .grid import SAMPLE_ROWS, Grid, build_grid, is_datum
from .notation import trim
from .source import check_bytes, check_cells, load_reader, option, reporting_damage

if TYPE_CHECKING:  # openpyxl is optional.
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

# The parts of a number format that are no codes for a date or a time: literal text, colours and locales.
_NOT_CODES = re.compile(r'"[^"]*"|\\.|\[[^]]*]')
_MAC_EPOCH = datetime(1904, 1, 1)
# A later value is a date whose format shows only its time, and no duration of half a century.
_END_OF_DURATIONS = datetime(1950, 1, 1)


@dataclass(frozen=True)
class _Doubts:
    """The cells that need a second reading, by row and column."""

    valueless: set[tuple[int, int]] = field(default_factory=set)  # maybe formulas without a result
    durations: set[tuple[int, int]] = field(default_factory=set)  # of a day or more, which openpyxl took for dates


@contextmanager
def _checked(raw: bytes) -> Iterator[None]:
    """Around any reading of a workbook."""
    with reporting_damage("an Excel workbook"), WARNING_FILTERS, warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose on saving.
        warnings.simplefilter("ignore")
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            # zipfile unpacks no more than the size that a member declares.
            check_bytes(sum(member.file_size for member in archive.infolist()))
            if not any(name.startswith("xl/") and name.endswith(".xml") for name in archive.namelist()):
                raise DataError("The file is a zip archive but no xlsx workbook. Unpack it, or save it as xlsx.")
        yield


def sheet_names(raw: bytes) -> list[str]:
    with _checked(raw), closing(_open(raw, data_only=True)) as book:
        return list(book.sheetnames)


def read_workbook(raw: bytes, sheet: str | None) -> Grid:
    """The cells of one sheet, with numbers and dates as the workbook types them."""
    with _checked(raw):
        with closing(_open(raw, data_only=True)) as book:
            chosen = _choose_sheet(book, sheet)
            doubts = _Doubts()
            grid = build_grid(_rows(chosen, doubts), delimiter=None)
        if doubts.valueless:
            with closing(_open(raw, data_only=False)) as book:
                _refuse_uncalculated(book[chosen.title], doubts.valueless)
        if doubts.durations:
            with closing(_open(raw, data_only=True)) as book:
                _restore_durations(book[chosen.title], doubts.durations, grid)
    return grid


def sheet_values(raw: bytes, sheets: list[str]) -> dict[str, Grid]:
    """For sheets of plain numbers and text. A formula without a result is blank."""
    with _checked(raw), closing(_open(raw, data_only=True)) as book:
        return {name: build_grid(_rows(book[name], _Doubts()), delimiter=None) for name in sheets}


def _open(raw: bytes, *, data_only: bool) -> "Workbook":
    book = load_reader("openpyxl").load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        # Some programs declare too small a range, and rows beyond it would be lost.
        sheet.reset_dimensions()
    return book


def _choose_sheet(book: "Workbook", name: str | None) -> "Worksheet":
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        if name not in sheets:
            raise unknown_name("sheet", name, sheets)
        return sheets[name]
    starts = {
        title: [row for _, row in islice(_rows(sheet, _Doubts()), SAMPLE_ROWS)]
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible"
    }
    used = [title for title, rows in starts.items() if rows]
    tables = [title for title in used if _has_data(starts[title])] or used
    if len(tables) > 1:
        raise DataError(f"Several sheets hold data: {listing(tables)}. Choose one, as in {option('sheet', tables[0])}.")
    if not tables:
        raise DataError("The workbook's visible sheets are empty.")
    return sheets[tables[0]]


def _has_data(rows: list[list[object]]) -> bool:
    """Whether any row below the first holds a number or a date."""
    return any(is_datum(cell) for row in rows[1:] for cell in row)


def _rows(sheet: "Worksheet", doubts: _Doubts) -> Iterator[tuple[int, list[object]]]:
    """Each row that isn't blank. Cells that need a second reading go into `doubts`."""
    seen = 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        seen += len(cells) or 1
        check_cells(seen)
        for cell in cells:
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "row"):
                doubts.valueless.add((cell.row, cell.column))
            elif isinstance(cell.value, datetime) and _is_duration(cell.value, cell.number_format):
                doubts.durations.add((cell.row, cell.column))
        row = [_value(cell.value) for cell in cells]
        while row and row[-1] == "":
            row.pop()
        if row:
            yield line, row


def _is_duration(value: datetime, number_format: str) -> bool:
    """Whether a cell's format, such as h:mm, shows hours or seconds and no year."""
    codes = set(_NOT_CODES.sub("", number_format).lower())
    return value < _END_OF_DURATIONS and bool(codes & {"h", "s"}) and "y" not in codes


def _restore_durations(sheet: "Worksheet", durations: set[tuple[int, int]], grid: Grid) -> None:
    # The usual calendar has a 29 February 1900, so openpyxl gives days 59 and 60 one date. The Mac's has no such day.
    sheet.parent.epoch = _MAC_EPOCH
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        for column, value in enumerate(values, 1):
            if (line, column) in durations:
                grid.cells[grid.lines.searchsorted(line), column - 1] = value - _MAC_EPOCH


def _value(value: object) -> object:
    match value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case str():
            return trim(value)
        case time():
            return datetime.combine(date.min, value) - datetime.min
        case int() | float() | datetime() | timedelta():
            return value
    return str(value)


def _refuse_uncalculated(sheet: "Worksheet", valueless: set[tuple[int, int]]) -> None:
    for cells in sheet.iter_rows():
        for cell in cells:
            if cell.data_type == "f" and (cell.row, cell.column) in valueless:
                raise DataError(
                    f"Cell {cell.coordinate} holds a formula without a result. "
                    "Open the workbook in a spreadsheet program and save it, so that it is calculated."
                )
