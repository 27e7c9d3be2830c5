"""Reads the cells of Excel workbooks, with the package openpyxl."""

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

if TYPE_CHECKING:  # The package openpyxl may not be installed, so only type checkers import it here.
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

# The parts of a cell's number format whose letters are not date or time codes: literal text, colours and locales.
_NOT_TIME_CODES = re.compile(r'"[^"]*"|\\.|\[[^]]*]')
# The date from which Excel's alternative "1904" date system counts days.
_MAC_EPOCH = datetime(1904, 1, 1)
# openpyxl returns a duration of a day or more as a date, counted from about 1900. A value from 1950 on is taken to be a
# real date whose format shows only the time, because a duration of half a century is unlikely.
_END_OF_DURATIONS = datetime(1950, 1, 1)


@dataclass(frozen=True)
class _CellsToReread:
    """The cells, as (row, column) pairs counted from 1, for which the workbook must be read a second time.

    Attributes
    ----------
    valueless
        The cells without a value, which may be formulas that were never calculated.
    durations
        The cells that hold a duration of a day or more, which openpyxl took for a date.
    """

    valueless: set[tuple[int, int]] = field(default_factory=set)
    durations: set[tuple[int, int]] = field(default_factory=set)


@contextmanager
def _guarded_reading(raw: bytes) -> Iterator[None]:
    """The context in which every workbook is read. It first checks that ``raw`` is an xlsx file and not too large.

    Within it, warnings are silenced, and a failure to read becomes a `DataError`.
    """
    with reporting_damage("an Excel workbook"), WARNING_FILTERS, warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose on saving.
        warnings.simplefilter("ignore")
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            # Refuse a workbook that would be too large once unzipped. The sizes that the archive declares can be
            # trusted, because zipfile never unpacks more than is declared.
            check_bytes(sum(member.file_size for member in archive.infolist()))
            if not any(name.startswith("xl/") and name.endswith(".xml") for name in archive.namelist()):
                raise DataError("The file is a zip archive but no xlsx workbook. Unpack it, or save it as xlsx.")
        yield


def sheet_names(raw: bytes) -> list[str]:
    with _guarded_reading(raw), closing(_open(raw, data_only=True)) as book:
        return list(book.sheetnames)


def read_workbook(raw: bytes, sheet: str | None) -> Grid:
    """The cells of one sheet, with numbers, dates and durations in the types that the workbook gives them.

    If ``sheet`` is None, the only visible sheet with data is read. A formula that was never calculated is an error.
    """
    with _guarded_reading(raw):
        with closing(_open(raw, data_only=True)) as book:
            chosen = _choose_sheet(book, sheet)
            to_reread = _CellsToReread()
            grid = build_grid(_rows(chosen, to_reread), delimiter=None)
        if to_reread.valueless:
            with closing(_open(raw, data_only=False)) as book:
                _refuse_uncalculated(book[chosen.title], to_reread.valueless)
        if to_reread.durations:
            with closing(_open(raw, data_only=True)) as book:
                _restore_durations(book[chosen.title], to_reread.durations, grid)
    return grid


def sheet_values(raw: bytes, sheets: list[str]) -> dict[str, Grid]:
    """The cells of each named sheet of a workbook, read in one quick pass, for sheets of only numbers and text.

    Unlike `read_workbook`, this reads an uncalculated formula as blank, and may read a duration of a day or more as a
    date. An empty sheet is left out.
    """
    with _guarded_reading(raw), closing(_open(raw, data_only=True)) as book:
        with_cells = [sheet for sheet in book.worksheets if sheet.title in sheets]
        rows = {sheet.title: list(_rows(sheet, _CellsToReread())) for sheet in with_cells}
        return {name: build_grid(each, delimiter=None) for name, each in rows.items() if each}


def _open(raw: bytes, *, data_only: bool) -> "Workbook":
    """Open a workbook for reading.

    With ``data_only``, a formula's cell gives its saved result instead of the formula.
    """
    book = load_reader("openpyxl").load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        # The range of cells that a sheet declares is ignored: some programs make it too small, and rows would be lost.
        sheet.reset_dimensions()
    return book


def _choose_sheet(book: "Workbook", name: str | None) -> "Worksheet":
    """The sheet called ``name`` or, if that is None, the only visible sheet that holds data.

    Sheets with numbers or dates are preferred to sheets of text alone. If several remain, the user must choose.
    """
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        if name not in sheets:
            raise unknown_name("sheet", name, sheets)
        return sheets[name]
    first_rows = {
        title: [row for _, row in islice(_rows(sheet, _CellsToReread()), SAMPLE_ROWS)]
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible"
    }
    not_empty = [title for title, rows in first_rows.items() if rows]
    tables = [title for title in not_empty if _has_data(first_rows[title])] or not_empty
    if len(tables) > 1:
        raise DataError(f"Several sheets hold data: {listing(tables)}. Choose one, as in {option('sheet', tables[0])}.")
    if not tables:
        raise DataError("The workbook's visible sheets are empty.")
    return sheets[tables[0]]


def _has_data(rows: list[list[object]]) -> bool:
    """Whether a worksheet's ``rows`` hold a number or a date anywhere below the first row, which may be a header."""
    return any(is_datum(cell) for row in rows[1:] for cell in row)


def _rows(sheet: "Worksheet", to_reread: _CellsToReread) -> Iterator[tuple[int, list[object]]]:
    """Yield the row number and the values of each non-blank row of a worksheet.

    Cells that may be uncalculated formulas, or durations that were read as dates, are added to ``to_reread``.
    """
    cell_count = 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        cell_count += len(cells) or 1
        check_cells(cell_count)
        for cell in cells:
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "row"):
                to_reread.valueless.add((cell.row, cell.column))
            elif isinstance(cell.value, datetime) and _is_duration(cell.value, cell.number_format):
                to_reread.durations.add((cell.row, cell.column))
        row = [_value(cell.value) for cell in cells]
        while row and row[-1] == "":
            row.pop()
        if row:
            yield line, row


def _is_duration(value: datetime, number_format: str) -> bool:
    """Whether a cell that openpyxl read as a date is really a duration.

    It is if the date is before 1950 and the cell's format, such as h:mm, shows hours or seconds but no year.
    """
    codes = set(_NOT_TIME_CODES.sub("", number_format).lower())
    return value < _END_OF_DURATIONS and bool(codes & {"h", "s"}) and "y" not in codes


def _restore_durations(sheet: "Worksheet", durations: set[tuple[int, int]], grid: Grid) -> None:
    """Correct, in ``grid``, the worksheet's cells that hold a duration but that openpyxl read as a date.

    ``durations`` has their (row, column) positions in the sheet, counted from 1.
    """
    # Durations are reread as dates in Excel's 1904 date system, so that subtracting its first day gives them exactly.
    # The usual system has a 29 February 1900, which never existed, so openpyxl gives days 59 and 60 the same date.
    sheet.parent.epoch = _MAC_EPOCH
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        for column, value in enumerate(values, 1):
            if (line, column) in durations:
                grid.cells[grid.lines.searchsorted(line), column - 1] = value - _MAC_EPOCH


def _value(value: object) -> object:
    """A worksheet cell's value in a standard form: "" if empty, text for a Boolean, a duration for a time of day."""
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
    """Raise if a cell that had no value holds a formula, which was therefore never calculated.

    ``valueless`` has the (row, column) positions of the cells with no value. The sheet must be opened to show formulas.
    """
    for cells in sheet.iter_rows():
        for cell in cells:
            if cell.data_type == "f" and (cell.row, cell.column) in valueless:
                raise DataError(
                    f"Cell {cell.coordinate} holds a formula without a result. "
                    "Open the workbook in a spreadsheet program and save it, so that it is calculated."
                )
