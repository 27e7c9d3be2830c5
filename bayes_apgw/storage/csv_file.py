"""Tables as CSV, in which a user's label stays text."""

import sys
from pathlib import Path

import pandas as pd

from .atomic import replacing

# A spreadsheet reads a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: pd.DataFrame, path: Path | None = None, overwrite: bool | None = None) -> None:
    """To a file, or to standard output. The index is left out."""
    cells = table.copy()
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biuf":
            cells.isetitem(position, table.iloc[:, position].astype(object).map(_as_text))
    text = cells.to_csv(index=False, header=list(map(_as_text, table.columns)), lineterminator="\n")
    if path is None:
        sys.stdout.write(text)
        return
    with replacing(path, bool(overwrite)) as scratch:
        # Without the mark, Excel misreads accents; with it, some other readers misread the first name.
        scratch.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")


def _as_text(value: object) -> object:
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
