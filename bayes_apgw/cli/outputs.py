"""Writing results: nothing is replaced unasked, and a user's label stays text."""

import errno
import os
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from ..errors import DataError
from ..storage.atomic import replacing

# A spreadsheet reads a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def shows_progress() -> bool:
    return sys.stderr.isatty()


def check_folder(folder: Path, names: Iterable[str], overwrite: bool | None) -> list[Path]:
    """The files of a folder that may not exist yet, once it is known that they can be written."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise DataError(f"{nearest} is a file, and --out needs a folder here. Choose another name.")
    paths = [folder / name for name in names]
    for path in paths:
        _check_clash(path, overwrite)
    _check_writable(nearest)
    return paths


def check_file(path: Path | None, overwrite: bool | None, *inputs: Path | None) -> None:
    """Refuse before the work what would be refused after it. None is standard output."""
    if path is None:
        return
    sources = [source for source in inputs if source is not None]
    if path.is_file() and any(source.exists() and path.samefile(source) for source in sources):
        raise DataError(f"{path} is an input of this command. Choose another name for --out.")
    _check_clash(path, overwrite)
    if not path.parent.is_dir():
        raise DataError(f"There is no folder {path.parent}. Create it first.")
    _check_writable(path.parent)


def _check_clash(path: Path, overwrite: bool | None) -> None:
    if path.exists() and not path.is_file():
        raise DataError(f"{path} is a folder or a device, and a file is to be written there. Choose another --out.")
    if path.exists() and not overwrite:
        raise DataError(f"{path} exists already. Choose another --out, or pass overwrite=True.")


def _check_writable(folder: Path) -> None:
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = os.strerror(error.errno or errno.EACCES)
        raise DataError(f"Nothing can be written in {folder}: {cause}. Choose another --out.") from None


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
