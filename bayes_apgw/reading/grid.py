"""Holds a worksheet or text file as a grid of cells, and finds the header and the rows of data in it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice

import numpy as np

from ..errors import DataError, listing
from .notation import DATE, canonical, is_number, trim
from .source import Options, check_cells, option

# How many non-blank rows at the start of a file are examined to find its delimiter, its header or its sheet of data.
SAMPLE_ROWS = 200


@dataclass(frozen=True)
class Grid:
    """The non-blank rows of a worksheet or text file, before any column is given a name or a type.

    Attributes
    ----------
    cells
        The cells' values, with shape (rows, columns). Short rows are padded with "".
    lines
        Each row's line or row number in the file, counted from 1.
    widths
        The number of fields that each row had before padding.
    delimiter
        The character between the fields of a text file, or None for a worksheet.
    skipped
        The ranges of line numbers that the user left out with ``skip_rows``.
    """

    cells: np.ndarray
    lines: np.ndarray
    widths: np.ndarray
    delimiter: str | None
    skipped: tuple[range, ...] = ()

    @property
    def unit(self) -> str:
        """The word for a row in messages: "line" for a text file, and "row" for a worksheet."""
        return "line" if self.delimiter else "row"

    def place(self, row: int) -> str:
        """Where the row at position ``row`` of this grid of cells is in the user's file, as in "line 12"."""
        return f"{self.unit} {self.lines[row]}"

    def show(self, row: int) -> str:
        """A description of one row for a message: its place in the file, and its first non-empty cells."""
        filled = [trim(cell)[:40] if isinstance(cell, str) else cell for cell in self.cells[row] if cell != ""]
        return f"{self.place(row)} ({listing(filled, 6)})"

    def skip_rows_option(self, rows: Iterable[int]) -> str:
        """The text ``skip_rows=[...]`` for a message to suggest, so that some rows of the file would be left out.

        It lists the lines that are already skipped, and those of the first 20 ``rows``, which are positions in this
        grid.
        """
        earlier = [
            line_range[0] if len(line_range) == 1 else f"{line_range[0]}-{line_range[-1]}"
            for line_range in self.skipped
        ]
        return option("skip_rows", [*earlier, *(int(self.lines[row]) for row in islice(rows, 20))])

    def take(self, rows: slice | np.ndarray) -> "Grid":
        """A copy of this grid of a file's cells with only the selected rows, which keep their line numbers."""
        return replace(self, cells=self.cells[rows], lines=self.lines[rows], widths=self.widths[rows])


def build_grid(rows: Iterable[tuple[int, Sequence[object]]], delimiter: str | None) -> Grid:
    """A `Grid` made from pairs of a line number and that line's cells. Refuses an empty or too large table."""
    # The cells go into one flat list, because a million small lists would slow down the garbage collector.
    flat: list[object] = []
    lines = []
    widths = []
    for line, row in rows:
        flat.extend(row)
        lines.append(line)
        widths.append(len(row))
        check_cells(len(flat))
    if not lines:
        raise DataError("The file is empty.")
    check_cells(len(lines) * max(widths))
    cells = np.full((len(lines), max(widths)), "", dtype=object)
    in_row = np.arange(max(widths)) < np.array(widths)[:, None]
    cells[in_row] = np.array(flat, dtype=object)
    return Grid(cells, np.array(lines), np.array(widths), delimiter)


def split_header(grid: Grid, options: Options) -> tuple[dict[str, int], Grid]:
    """Split a file's cells at its header row, and return each column's position by name, and the rows below.

    The lines in ``options.skip_rows`` are dropped first. The header is at ``options.header_row``, or is searched for if
    that is None.
    """
    grid = replace(grid, skipped=options.skip_rows)
    for line_range in grid.skipped:
        grid = grid.take((grid.lines < line_range.start) | (grid.lines >= line_range.stop))
    if not len(grid.lines):
        raise DataError("skip_rows= leaves no rows.")
    top = _find_header(grid) if options.header_row is None else _given_header(grid, options.header_row)
    body = grid.take(slice(top + 1, None))
    if not len(body.lines):
        raise DataError(f"There is no data below the column names on {grid.show(top)}.")
    names = [" ".join(canonical(str(cell)).splitlines()) for cell in grid.cells[top]]
    if grid.delimiter:
        _check_widths(body, names[: grid.widths[top]], grid.place(top))
    return _positions(names, body, grid.place(top)), body


def _positions(names: list[str], body: Grid, header: str) -> dict[str, int]:
    """The position of each column by its name, leaving out columns that have neither a name nor any data.

    ``body`` holds the file's rows of data. ``header`` says where the names are, as in "line 3", for the error about a
    repeated name.
    """
    positions: dict[str, int] = {}
    for position, name in enumerate(names):
        if not name and not any(map(_is_filled, body.cells[:, position])):
            continue
        name = name or f"Unnamed: {position}"
        if name in positions:
            raise DataError(
                f"Columns {positions[name] + 1} and {position + 1} are both named {name!r} on "
                f"{header}. Rename one, or, if the names are elsewhere, give header_row=."
            )
        positions[name] = position
    return positions


def is_datum(cell: object) -> bool:
    """Whether a cell is a number or a date, which a column's name hardly ever is."""
    return is_number(cell) or isinstance(cell, datetime) or bool(DATE.fullmatch(trim(str(cell))))


def _is_filled(cell: object) -> bool:
    return not isinstance(cell, str) or bool(trim(cell))


def _given_header(grid: Grid, line: int) -> int:
    """The position among the grid's rows of the file's line number ``line``, which the user gave as the header row."""
    matches = np.flatnonzero(grid.lines == line)
    if not len(matches):
        raise DataError(f"{option('header_row', line)} names a {grid.unit} that is blank, skipped or absent.")
    return int(matches[0])


def _find_header(grid: Grid) -> int:
    """The position in the grid of the row of column names. Any rows above it are taken to be titles.

    The header is the first row with at least as many filled cells as a typical row of data. Raises a `DataError` if
    that row, or one above it, looks like data.
    """
    sample = grid.cells[:SAMPLE_ROWS]
    filled = [sum(map(_is_filled, row)) for row in sample]
    # The typical number of filled cells is the median over the later half of the rows, as the first rows may be titles.
    typical = sorted(filled[len(filled) // 2 :])[len(filled) // 4]
    top = next(row for row, count in enumerate(filled) if count >= typical)
    # `top` is the first row with as many filled cells as the data. If it holds numbers or dates, the header may be the
    # row above, with fewer filled cells because it leaves a column unnamed.
    if top > 0 and any(map(is_datum, sample[top])) and filled[top - 1] > filled[top] / 2:
        top -= 1
    if any(map(is_datum, sample[top])):
        raise _missing_names_error(grid, top, top)
    for row in range(top):
        looks_like_a_record = filled[row] > 2 and sum(map(is_datum, sample[row])) > 1
        if looks_like_a_record:
            raise _missing_names_error(grid, row, top)
    return top


def _missing_names_error(grid: Grid, row: int, top: int) -> DataError:
    """The error for a file that has numbers or dates where column names were expected.

    ``row`` is the position in ``grid`` of the row that has them, and ``top`` is that of the likeliest header row.
    """
    message = (
        f"Column names were expected, but {grid.show(row)} holds numbers or dates. Give the "
        f"{grid.unit} of the names, as in {option('header_row', int(grid.lines[top]))}, or add names "
        "if there are none."
    )
    if grid.delimiter:
        message += " If the fields are split wrongly, give delimiter=."
    return DataError(message)


def _check_widths(body: Grid, names: list[str], header: str) -> None:
    """Refuse lines with too many or too few fields for the header, since values would land in the wrong columns.

    ``header`` says where the column names are in the file, for the message.
    """
    named = max((position + 1 for position, name in enumerate(names) if name), default=0)
    usual = np.bincount(body.widths).argmax()
    wrong = (body.widths < named) | ((body.widths != len(names)) & (body.widths != usual))
    for position in range(len(names), body.cells.shape[1]):
        wrong |= np.array([_is_filled(cell) for cell in body.cells[:, position]])
    rows = np.flatnonzero(wrong).tolist()
    if not rows:
        return
    others = f" ({len(rows):,} lines differ in all)" if len(rows) > 1 else ""
    if len(rows) <= min(20, len(body.lines) / 2):
        remedy = f"Correct the file, or leave out what isn't data with {body.skip_rows_option(rows)}."
    else:
        remedy = "Correct the file, or give header_row= or delimiter=. From R, write it with row.names = FALSE."
    raise DataError(
        f"The header on {header} has {len(names)} fields, but {body.show(rows[0])} has "
        f"{body.widths[rows[0]]}{others}. The cause may be a note, a lost field, or a value that holds "
        f"{body.delimiter!r} without quotes. {remedy}"
    )
