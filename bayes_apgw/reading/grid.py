"""A sheet or text file as a grid of cells, and where in it the table lies."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice

import numpy as np

from ..errors import DataError, listing
from .notation import DATE, canonical, is_number, trim
from .source import Options, check_cells, option

SAMPLE_ROWS = 200


@dataclass(frozen=True)
class Grid:
    """The rows that aren't blank, padded with "" to one width.

    Attributes
    ----------
    lines, widths
        Each row's number in the file, and its count of fields before padding.
    delimiter
        None for a worksheet.
    skipped
        The lines that the user left out.
    """

    cells: np.ndarray
    lines: np.ndarray
    widths: np.ndarray
    delimiter: str | None
    skipped: tuple[range, ...] = ()

    @property
    def unit(self) -> str:
        """What the user's own program calls a row."""
        return "line" if self.delimiter else "row"

    def place(self, row: int) -> str:
        """Where the user finds a row."""
        return f"{self.unit} {self.lines[row]}"

    def show(self, row: int) -> str:
        """A row's place and its first cells."""
        filled = [trim(cell)[:40] if isinstance(cell, str) else cell for cell in self.cells[row] if cell != ""]
        return f"{self.place(row)} ({listing(filled, 6)})"

    def skipping(self, rows: Iterable[int]) -> str:
        """The option that leaves rows out, along with those left out already."""
        earlier = [span[0] if len(span) == 1 else f"{span[0]}-{span[-1]}" for span in self.skipped]
        return option("skip_rows", [*earlier, *(int(self.lines[row]) for row in islice(rows, 20))])

    def take(self, rows: slice | np.ndarray) -> "Grid":
        """Some of the rows."""
        return replace(self, cells=self.cells[rows], lines=self.lines[rows], widths=self.widths[rows])


def build_grid(rows: Iterable[tuple[int, Sequence[object]]], delimiter: str | None) -> Grid:
    """Gather numbered rows."""
    # One flat list: a million small lists would keep the garbage collector busy.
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
    """The position of each column by name, and the rows of data."""
    grid = replace(grid, skipped=options.skip_rows)
    for span in grid.skipped:
        grid = grid.take((grid.lines < span.start) | (grid.lines >= span.stop))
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
    """Of every column that has a name or any data."""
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
    found = np.flatnonzero(grid.lines == line)
    if not len(found):
        raise DataError(f"{option('header_row', line)} names a {grid.unit} that is blank, skipped or absent.")
    return int(found[0])


def _find_header(grid: Grid) -> int:
    """The first row that is as full as a typical one; what lies above it is a title."""
    sample = grid.cells[:SAMPLE_ROWS]
    filled = [sum(map(_is_filled, row)) for row in sample]
    # The median of the lower half, since titles are in the upper.
    typical = sorted(filled[len(filled) // 2 :])[len(filled) // 4]
    top = next(row for row, count in enumerate(filled) if count >= typical)
    # A header that leaves a column unnamed is less full than the data below it.
    if top > 0 and any(map(is_datum, sample[top])) and filled[top - 1] > filled[top] / 2:
        top -= 1
    if any(map(is_datum, sample[top])):
        raise _data_for_names(grid, top, top)
    for row in range(top):
        looks_like_a_record = filled[row] > 2 and sum(map(is_datum, sample[row])) > 1
        if looks_like_a_record:
            raise _data_for_names(grid, row, top)
    return top


def _data_for_names(grid: Grid, row: int, top: int) -> DataError:
    """The error for a ``row`` of data at or above ``top``, the likeliest header."""
    message = (
        f"Column names were expected, but {grid.show(row)} holds numbers or dates. Give the "
        f"{grid.unit} of the names, as in {option('header_row', int(grid.lines[top]))}, or add names "
        "if there are none."
    )
    if grid.delimiter:
        message += " If the fields are split wrongly, give delimiter=."
    return DataError(message)


def _check_widths(body: Grid, names: list[str], header: str) -> None:
    """A field too many or too few would put values in the wrong columns."""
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
        way_out = f"Correct the file, or leave out what isn't data with {body.skipping(rows)}."
    else:
        way_out = "Correct the file, or give header_row= or delimiter=. From R, write it with row.names = FALSE."
    raise DataError(
        f"The header on {header} has {len(names)} fields, but {body.show(rows[0])} has "
        f"{body.widths[rows[0]]}{others}. The cause may be a note, a lost field, or a value that holds "
        f"{body.delimiter!r} without quotes. {way_out}"
    )
