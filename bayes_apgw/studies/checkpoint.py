"""Finished tasks on disk, so that a run of many fits can resume after a kill.

The file is JSON lines: a header, then one record a task. It is only ever appended to, and reading
it runs no code.
"""

import base64
import hashlib
import io
import json
import os
import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DataError, Message

_FORMAT = "bayes_apgw checkpoint 1"
_LONGEST_HEADER = 4096
_WAY_OUT = "It was left as it is. Give another checkpoint path, or delete the file to start again."

type Json = bool | int | float | str | list[Json] | dict[str, Json] | None


def encode(value: Any) -> Json:
    """Plain data in a form that JSON can hold and `decode` gives back with the same types."""
    # Types are matched exactly: a subclass, such as a masked array, would come back as its base.
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is Message:
        return {"message": list(value.parts())}
    if kind is list:
        return [encode(item) for item in value]
    if kind is tuple:
        return {"tuple": encode(list(value))}
    if kind is dict:
        return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
        buffer = io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        text = base64.b64encode(buffer.getvalue()).decode()
        return {"array": text} if kind is np.ndarray else {"scalar": text}
    what = "an array of Python objects" if kind is np.ndarray else f"a value of type {kind.__name__}"
    raise DataError(
        f"A checkpoint can't hold {what}. Return dicts, lists, tuples, strings, numbers and NumPy "
        "arrays, or run without a checkpoint."
    )


def decode(stored: Any) -> Any:
    """The inverse of `encode`."""
    match stored:
        case list():
            return [decode(item) for item in stored]
        case {"message": parts}:
            return Message(*parts)
        case {"tuple": items}:
            return tuple(decode(items))
        case {"dict": pairs}:
            return dict(decode(pairs))
        case {"array": text}:
            return np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False)
        case {"scalar": text}:
            return decode({"array": text})[()]
    return stored


class Checkpoint:
    """A checkpoint file, created if need be, with its `seed` and the results `finished` before."""

    def __init__(self, path: str | Path, fingerprint: str, seed: int | None) -> None:
        self._path = Path(path).expanduser().absolute()
        digest = hashlib.sha256(fingerprint.encode()).hexdigest()
        try:
            if self._is_new():
                self._start(digest, seed)
            with self._path.open("rb") as file:
                self.seed = self._stored_seed(file.readline(_LONGEST_HEADER), digest, seed)
                self.finished = _finished_tasks(file)
        except OSError as error:
            raise DataError(
                f"Can't use {self._path} as a checkpoint: {error.strerror}. Give the path of a file "
                "that can be read and written."
            ) from error

    def record(self, name: str, stored: Json) -> None:
        """Save one task's encoded result."""
        # The line break comes first, so that a record never continues a torn one.
        self._append("\n" + json.dumps({"task": name, "value": stored}))

    def _is_new(self) -> bool:
        if not self._path.exists():
            return True
        return self._path.is_file() and self._path.stat().st_size == 0

    def _start(self, digest: str, seed: int | None) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        if seed is None:
            seed = secrets.randbits(63)
        # One short write, which a kill can't tear.
        self._append(json.dumps({"format": _FORMAT, "fingerprint": digest, "seed": seed}))

    def _append(self, text: str) -> None:
        with self._path.open("ab") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())

    def _stored_seed(self, first_line: bytes, digest: str, seed: int | None) -> int:
        header = _parse(first_line)
        if not (isinstance(header, dict) and header.get("format") == _FORMAT and "seed" in header):
            raise DataError(f"{self._path} is not a checkpoint that this library can read. {_WAY_OUT}")
        if header.get("fingerprint") != digest:
            raise DataError(
                f"The checkpoint {self._path} belongs to a run with other data, another model or "
                f"other settings. {_WAY_OUT}"
            )
        if seed is not None and header["seed"] != seed:
            raise DataError(
                f"The checkpoint {self._path} was written with random_seed={header['seed']}, not {seed}. {_WAY_OUT}"
            )
        return header["seed"]


def _finished_tasks(lines: Iterable[bytes]) -> dict[str, Any]:
    finished = {}
    for line in lines:
        # Anything else was torn by a kill, and its task runs again.
        match _parse(line):
            case {"task": str(name), "value": stored}:
                finished[name] = decode(stored)
    return finished


def _parse(line: bytes) -> Any:
    try:
        return json.loads(line)
    except ValueError:
        return None
