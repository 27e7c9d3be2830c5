"""Writes a file atomically, so that a failure never leaves it half written."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import DataError


@contextmanager
def replacing(path: str | Path, overwrite: bool) -> Iterator[Path]:
    """A context that yields a temporary path to write to, and renames that file to ``path`` if the block succeeds.

    If the block fails, the temporary file is deleted and ``path`` is untouched. A file that already exists at ``path``
    is refused unless ``overwrite`` is true.
    """
    path = Path(path).expanduser()
    if path.is_dir():
        raise DataError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise DataError(f"{path} exists already. Choose another name, or pass overwrite=True.")
    if not path.parent.is_dir():
        raise DataError(f"There is no folder {path.parent}. Create it first.")
    scratch = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
