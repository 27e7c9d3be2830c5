"""Where results go: nothing is replaced unasked, and that is known before the work."""

import errno
import os
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from ..errors import DataError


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
