"""Keeps the results of finished tasks on disk, so that a run of many fits can resume after it is killed.

The file has one JSON object on each line: a header, then a record for each task. It is only ever appended to, and
reading it runs no code.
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
# The most bytes that are read as the header, so that a large file that is not a checkpoint isn't read whole.
_LONGEST_HEADER = 4096
_REMEDY = "It was left as it is. Give another checkpoint path, or delete the file to start again."

type Json = bool | int | float | str | list[Json] | dict[str, Json] | None


def encode(value: Any) -> Json:
    """Convert plain data to a form that JSON can hold, and from which `decode` restores it with the same types."""
    # Types are matched exactly, because a subclass, such as a masked array, would be decoded as its base class.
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
    """Restore the value that `encode` converted for JSON."""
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
    """A checkpoint file, which keeps finished tasks' results so that a run can resume. It is created if need be.

    ``fingerprint`` is text that identifies the run's inputs. A file that was written with another fingerprint, or with
    a seed other than a given ``seed``, is refused with a `DataError`.

    Attributes
    ----------
    seed
        The run's random seed, as the file records it.
    finished
        The result of each task that the file held when it was opened, by the task's name.
    """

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
        """Append the result of the task ``name`` to the checkpoint file. ``stored`` is that result after `encode`."""
        # The line break comes first, so that this record starts a new line even if a killed run left the last one
        # unfinished.
        self._append("\n" + json.dumps({"task": name, "value": stored}))

    def _is_new(self) -> bool:
        if not self._path.exists():
            return True
        return self._path.is_file() and self._path.stat().st_size == 0

    def _start(self, digest: str, seed: int | None) -> None:
        """Write the header of a new checkpoint file: ``digest``, a hash of the run's inputs, and the run's seed.

        If ``seed`` is None, a random one is chosen.
        """
        self._path.parent.mkdir(parents=True, exist_ok=True)
        if seed is None:
            seed = secrets.randbits(63)
        # The header is one short write, so a run that is killed can't leave only part of it.
        self._append(json.dumps({"format": _FORMAT, "fingerprint": digest, "seed": seed}))

    def _append(self, text: str) -> None:
        with self._path.open("ab") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())

    def _stored_seed(self, first_line: bytes, digest: str, seed: int | None) -> int:
        """The seed in a checkpoint file's header, which is its ``first_line``.

        Raises a `DataError` unless the header has this ``digest`` (a hash of the run's inputs) and any given ``seed``.
        """
        header = _parse(first_line)
        if not (isinstance(header, dict) and header.get("format") == _FORMAT and "seed" in header):
            raise DataError(f"{self._path} is not a checkpoint that this library can read. {_REMEDY}")
        if header.get("fingerprint") != digest:
            raise DataError(
                f"The checkpoint {self._path} belongs to a run with other data, another model or "
                f"other settings. {_REMEDY}"
            )
        if seed is not None and header["seed"] != seed:
            raise DataError(
                f"The checkpoint {self._path} was written with random_seed={header['seed']}, not {seed}. {_REMEDY}"
            )
        return header["seed"]


def _finished_tasks(lines: Iterable[bytes]) -> dict[str, Any]:
    """The decoded result of each task, by name, from the lines that follow a checkpoint's header."""
    finished = {}
    for line in lines:
        # A line of the checkpoint file that is not a whole result was cut short when a run was killed. It is skipped,
        # so its task runs again.
        match _parse(line):
            case {"task": str(name), "value": stored}:
                finished[name] = decode(stored)
    return finished


def _parse(line: bytes) -> Any:
    """The JSON value on a line, or None if the line isn't valid JSON."""
    try:
        return json.loads(line)
    except ValueError:
        return None
