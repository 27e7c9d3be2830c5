"""Checks, before any slow work starts, that the output files can be written and won't replace others unasked."""

import errno
import os
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from ..errors import DataError


def shows_progress() -> bool:
    """Whether to show progress bars, which is only when standard error is a terminal."""
    return sys.stderr.isatty()


def check_folder(folder: Path, names: Iterable[str], overwrite: bool | None) -> list[Path]:
    """Check that files with these names can be written in ``folder``, and return their paths.

    The folder need not exist yet, and isn't created here. A `DataError` is raised if it can't be written to, or if one
    of the files exists and ``overwrite`` isn't true.
    """
    nearest_existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest_existing.is_dir():
        raise DataError(f"{nearest_existing} is a file, and --out needs a folder here. Choose another name.")
    paths = [folder / name for name in names]
    for path in paths:
        _check_existing(path, overwrite)
    _check_writable(nearest_existing)
    return paths


def check_file(path: Path | None, overwrite: bool | None, *inputs: Path | None) -> None:
    """Raise a `DataError` if the output file ``path`` can't be written, or would replace a file that it mustn't.

    ``inputs`` are the files that the command reads, which are never replaced, even with ``overwrite``. A ``path`` of
    None means standard output, which needs no check.
    """
    if path is None:
        return
    sources = [source for source in inputs if source is not None]
    if path.is_file() and any(source.exists() and path.samefile(source) for source in sources):
        raise DataError(f"{path} is an input of this command. Choose another name for --out.")
    _check_existing(path, overwrite)
    if not path.parent.is_dir():
        raise DataError(f"There is no folder {path.parent}. Create it first.")
    _check_writable(path.parent)


def _check_existing(path: Path, overwrite: bool | None) -> None:
    """Raise a `DataError` if something is at ``path`` already, unless it is a file and ``overwrite`` is true."""
    if path.exists() and not path.is_file():
        raise DataError(f"{path} is a folder or a device, and a file is to be written there. Choose another --out.")
    if path.exists() and not overwrite:
        raise DataError(f"{path} exists already. Choose another --out, or pass overwrite=True.")


def _check_writable(folder: Path) -> None:
    """Raise a `DataError` unless a temporary file can be created in the folder."""
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = os.strerror(error.errno or errno.EACCES)
        raise DataError(f"Nothing can be written in {folder}: {cause}. Choose another --out.") from None
