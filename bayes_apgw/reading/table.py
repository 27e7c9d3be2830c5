"""Turns a grid of cells into a DataFrame, and refuses rows that aren't data, such as totals and footnotes."""

import re

import numpy as np
import pandas as pd

from ..errors import DataError
from .columns import Column, DecimalMarks
from .grid import Grid, split_header
from .notation import trim
from .source import Options, option

# The labels of a summary row, such as "Total" or "Mean", in several languages.
_SUMMARY = re.compile(
    r"(.* )?(sub)?totals?:?"
    r"|(totals?|totale|sum|summe|somme|suma|gesamt|mean|average|median|mittelwert|moyenne)( ?[:(].*)?",
    re.IGNORECASE,
)
# At most this many rows at the end of a table are searched for the label of a summary row, such as "Total".
_FOOTER_ROWS = 5


def to_frame(grid: Grid, options: Options) -> pd.DataFrame:
    """The table in a grid of cells, as a DataFrame with named and typed columns.

    Raises a `DataError` if a row seems to be a total, a note or a second header instead of data.
    """
    positions, body = split_header(grid, options)
    options.check_columns(list(positions))
    columns = [Column(name, position, body, options) for name, position in positions.items()]
    _refuse_labelled_summary(columns, body)
    _refuse_notes(columns, body)
    marks = DecimalMarks(
        decimals={mark for column in columns for mark in column.decimals()},
        grouped={mark for column in columns for mark in column.grouped()},
    )
    frame = pd.DataFrame({column.name: column.convert(marks) for column in columns})
    _refuse_unlabelled_total(frame, body)
    return frame


def _refuse_labelled_summary(columns: list[Column], body: Grid) -> None:
    """Raise if one of a file's last few rows has a label such as "Total", and so seems to be a summary and not data.

    The label is accepted if it also occurs higher up in its column, since it is then a factor's level, or if the user
    asked to leave the column unconverted (``as_is``).
    """
    footer_start = max(len(body.lines) - _FOOTER_ROWS, len(body.lines) // 2, 1)
    for column in columns:
        if column.as_is:
            continue
        rows = [
            row
            for row, code in enumerate(column.codes[footer_start:], footer_start)
            if _is_summary_label(column, code) and code not in column.codes[:footer_start]
        ]
        if rows:
            raise DataError(
                f"A summary of the table seems to be on {body.show(rows[0])}. Leave it out with "
                f"{body.skip_rows_option(rows)}, or, if it is a record, give "
                f"{column.options.as_is_option(column.name)}."
            )


def _is_summary_label(column: Column, code: int) -> bool:
    """Whether the column's distinct value at position ``code`` is a label such as "Total" or "Mean"."""
    return bool(column.is_word[code] and _SUMMARY.fullmatch(str(column.values[code])))


def _refuse_notes(columns: list[Column], body: Grid) -> None:
    """Raise if a row of a file's table looks like units, a footnote or a repeated header, and not like data.

    Such a row has no number in any numeric column. In addition, either it has a word in a numeric column and there are
    at least two such columns, or it is the first or last row and looks like a remark or a ruled line.
    """
    numeric = [column for column in columns if column.numeric]
    if not numeric:
        return
    has_number = np.any([column.is_number[column.codes] for column in numeric], axis=0)
    words = np.sum([column.is_word[column.codes] for column in numeric], axis=0)
    notes = words >= (1 if len(numeric) > 1 else 2)
    for row in (0, -1):
        notes[row] |= _is_remark_or_rule(body.cells[row], len(columns))
    rows = np.flatnonzero(notes & ~has_number).tolist()
    if not rows:
        return
    message = (
        f"There are no numbers on {body.show(rows[0])}, which looks like units, a note or a second "
        f"header. Leave it out with {body.skip_rows_option(rows)}."
    )
    if rows[0] == 0:
        message += f" If it holds the column names, give {option('header_row', int(body.lines[0]))}."
    raise DataError(message)


def _is_remark_or_rule(cells: np.ndarray, width: int) -> bool:
    """Whether a row's ``cells`` look like a ruled line, such as "-----", or like a remark.

    A remark is a single filled cell in a table that has at least 3 columns. ``width`` is the number of columns.
    """
    filled = [text for cell in cells if (text := trim(str(cell)))]
    if len(filled) == 1 and width > 2:
        return True
    return all(set(text) <= set("-=:") for text in filled)


def _refuse_unlabelled_total(frame: pd.DataFrame, body: Grid) -> None:
    """Raise if a table's last row seems to be a row of totals, although it has no label that says so.

    That is so if at least half of its numbers equal the sum of the column above them. ``body`` holds the same rows as
    they are in the file, for the message.
    """
    numbers = frame.select_dtypes("number", exclude="timedelta").to_numpy(dtype=float)
    numbers = np.where(np.isfinite(numbers), numbers, np.nan)
    above, last = numbers[:-1], numbers[-1]
    with np.errstate(over="ignore", invalid="ignore"):
        is_total = np.isclose(np.nansum(above, axis=0), last, rtol=1e-4, atol=0)
    # Among a few small counts, the last can equal the sum of the others by chance. So a column's last value counts as a
    # total only if at least 8 positive values are above it.
    is_total &= (above > 0).sum(axis=0) >= 8
    is_total &= last > np.nanmax(above, axis=0, initial=0)
    if is_total.any() and is_total.sum() >= np.isfinite(last).sum() / 2:
        raise DataError(
            f"The sums of the rows above it are on {body.show(-1)}. Leave it out with {body.skip_rows_option([-1])}."
        )
