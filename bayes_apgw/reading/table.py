"""From a grid of cells to a DataFrame in which every row is a record."""

import re

import numpy as np
import pandas as pd

from ..errors import DataError
from .columns import Column, Marks
from .grid import Grid, split_header
from .notation import trim
from .source import Options, option

_SUMMARY = re.compile(
    r"(.* )?(sub)?totals?:?"
    r"|(totals?|totale|sum|summe|somme|suma|gesamt|mean|average|median|mittelwert|moyenne)( ?[:(].*)?",
    re.IGNORECASE,
)
_FOOTER_ROWS = 5


def to_frame(grid: Grid, options: Options) -> pd.DataFrame:
    """Find the table, type its columns, and refuse rows that aren't records."""
    positions, body = split_header(grid, options)
    options.check_columns(list(positions))
    columns = [Column(name, position, body, options) for name, position in positions.items()]
    _refuse_labelled_summary(columns, body)
    _refuse_notes(columns, body)
    marks = Marks(
        decimals={mark for column in columns for mark in column.decimals()},
        grouped={mark for column in columns for mark in column.grouped()},
    )
    frame = pd.DataFrame({column.name: column.convert(marks) for column in columns})
    _refuse_unlabelled_total(frame, body)
    return frame


def _refuse_labelled_summary(columns: list[Column], body: Grid) -> None:
    """A label such as "Total" at the foot of a column, unless it is a level that occurs higher up."""
    foot = max(len(body.lines) - _FOOTER_ROWS, len(body.lines) // 2, 1)
    for column in columns:
        if column.kept:
            continue
        rows = [
            row
            for row, code in enumerate(column.codes[foot:], foot)
            if _is_summary_label(column, code) and code not in column.codes[:foot]
        ]
        if rows:
            raise DataError(
                f"A summary of the table seems to be on {body.show(rows[0])}. Leave it out with "
                f"{body.skipping(rows)}, or, if it is a record, give {column.options.keeping(column.name)}."
            )


def _is_summary_label(column: Column, code: int) -> bool:
    return bool(column.word[code] and _SUMMARY.fullmatch(str(column.values[code])))


def _refuse_notes(columns: list[Column], body: Grid) -> None:
    """Units, footnotes and repeated headers: words where every record has numbers."""
    numeric = [column for column in columns if column.numeric]
    if not numeric:
        return
    has_number = np.any([column.number[column.codes] for column in numeric], axis=0)
    words = np.sum([column.word[column.codes] for column in numeric], axis=0)
    notes = words >= (1 if len(numeric) > 1 else 2)
    for row in (0, -1):
        notes[row] |= _is_remark_or_rule(body.cells[row], len(columns))
    rows = np.flatnonzero(notes & ~has_number).tolist()
    if not rows:
        return
    message = (
        f"There are no numbers on {body.show(rows[0])}, which looks like units, a note or a second "
        f"header. Leave it out with {body.skipping(rows)}."
    )
    if rows[0] == 0:
        message += f" If it holds the column names, give {option('header_row', int(body.lines[0]))}."
    raise DataError(message)


def _is_remark_or_rule(cells: np.ndarray, width: int) -> bool:
    """Whether a row is one lone cell in a table of several columns, or a line such as "-----"."""
    filled = [text for cell in cells if (text := trim(str(cell)))]
    if len(filled) == 1 and width > 2:
        return True
    return all(set(text) <= set("-=:") for text in filled)


def _refuse_unlabelled_total(frame: pd.DataFrame, body: Grid) -> None:
    numbers = frame.select_dtypes("number", exclude="timedelta").to_numpy(dtype=float)
    numbers = np.where(np.isfinite(numbers), numbers, np.nan)
    above, last = numbers[:-1], numbers[-1]
    with np.errstate(over="ignore", invalid="ignore"):
        totals = np.isclose(np.nansum(above, axis=0), last, rtol=1e-4, atol=0)
    # Among a few small counts, the last can equal the sum of the others by chance.
    totals &= (above > 0).sum(axis=0) >= 8
    totals &= last > np.nanmax(above, axis=0, initial=0)
    if totals.any() and totals.sum() >= np.isfinite(last).sum() / 2:
        raise DataError(
            f"The sums of the rows above it are on {body.show(-1)}. Leave it out with {body.skipping([-1])}."
        )
