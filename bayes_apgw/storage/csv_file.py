"""Writes tables as CSV, in such a way that a spreadsheet won't run a user's label as a formula."""

import re
import sys
from pathlib import Path

import pandas as pd

from ..errors import DataWarning, warn
from .atomic import replacing

# A spreadsheet reads a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Matches a plain number, such as the label "-1". A spreadsheet reads that as a number, whatever its sign.
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
# The most rows that Excel opens, with the header. It drops the rest.
_MOST_EXCEL_ROWS = 1_048_576


def write_csv(table: pd.DataFrame, path: Path | None = None, overwrite: bool | None = None) -> None:
    """Write a table as CSV, without its index, to ``path`` or, if that is None, to standard output."""
    cells = table.copy()
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biuf":
            cells.isetitem(position, table.iloc[:, position].astype(object).map(_escape_formula))
    text = cells.to_csv(index=False, header=list(map(_escape_formula, table.columns)), lineterminator="\n")
    if path is None:
        sys.stdout.write(text)
        return
    if len(table) >= _MOST_EXCEL_ROWS:
        warn(
            f"{path.name} has {len(table) + 1:,} lines, and Excel opens only the first {_MOST_EXCEL_ROWS:,}. Read it "
            "with other software, or ask for fewer draws, rows or times.",
            DataWarning,
        )
    with replacing(path, bool(overwrite)) as scratch:
        # A byte-order mark is written only if the text isn't ASCII. Without one, Excel misreads accents; with one, some
        # other programs misread the first column's name.
        scratch.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")


def _escape_formula(value: object) -> object:
    """The value, with an apostrophe in front if it is text that a spreadsheet would take for a formula."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value
