"""The library's errors and warnings, and the wording that they share."""

import difflib
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Self

_PACKAGE = str(Path(__file__).parent)
# Python's warning filters belong to the whole process. ArviZ, the compilers and the file readers change them for a
# moment, so two threads at once could leave a change behind, or lose a warning. Hold this around any such call.
WARNING_FILTERS = threading.RLock()
_diverted: ContextVar[list[Warning] | None] = ContextVar("diverted", default=None)
# Where the nearest spelling would point to the wrong thing.
_SYNONYMS = {"median": "quantile", "phi": "tau", "lam": "beta", "gamma": "alpha", "kappa": "nu"}


class DataError(ValueError):
    """The data, a file or the description of a model can't be used as given."""


class DataWarning(UserWarning):
    """The analysis goes on, but something in the data limits or changes what it means."""


class ConvergenceWarning(UserWarning):
    """A fit or an estimate is not to be trusted as it stands."""


class AssumptionWarning(UserWarning):
    """An estimate comes from what the model assumes more than from the data."""


class Message(str):
    """Text for a Python user, with other words for a user of the command line.

    Join it to other text with ``+``, which keeps both wordings. An f-string would keep only the first.
    """

    shell: str

    def __new__(cls, python: str, shell: str) -> Self:
        message = super().__new__(cls, python)
        message.shell = shell
        return message

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (str(self), self.shell)

    def __add__(self, other: str) -> "Message":
        return Message(f"{self}{other}", self.shell + shell_wording(other))

    def __radd__(self, other: str) -> "Message":
        return Message(f"{other}{self}", shell_wording(other) + self.shell)


def shell_wording(text: str) -> str:
    return text.shell if isinstance(text, Message) else text


def message_of(error: BaseException) -> str:
    """The text of an error or a warning, with both wordings if it has two."""
    if error.args and isinstance(error.args[0], Message):
        return error.args[0]
    return str(error)


def paragraph(sentences: Sequence[str]) -> Message:
    """Sentences joined by spaces, in both wordings."""
    return Message(" ".join(sentences), " ".join(map(shell_wording, sentences)))


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep in the library the cause was found."""
    diverted = _diverted.get()
    if diverted is not None:
        diverted.append(category(message))
        return
    with WARNING_FILTERS:
        warnings.warn(message, category, skip_file_prefixes=(_PACKAGE,))


@contextmanager
def diverted_warnings() -> Iterator[list[Warning]]:
    """The library's warnings in this thread go into the list, and aren't raised."""
    caught: list[Warning] = []
    token = _diverted.set(caught)
    try:
        yield caught
    finally:
        _diverted.reset(token)


def listing(values: Iterable[object], most: int = 8) -> str:
    """The first few values for a message, and a count of the rest."""
    items = list(values)
    shown = ", ".join(repr(str(item)) if isinstance(item, str) else str(item) for item in items[:most])
    if len(items) <= most:
        return shown
    return f"{shown} and {len(items) - most:,} more"


def unknown_name(what: str, name: object, known: Iterable[object]) -> DataError:
    """An error for a name that isn't known, with the nearest one and the valid ones."""
    names = list(known)
    meant = _SYNONYMS.get(str(name))
    if meant not in names:
        close = difflib.get_close_matches(str(name), [str(each) for each in names], n=1)
        meant = close[0] if close else None
    hint = "" if meant is None else f" Did you mean {meant!r}?"
    return DataError("Unknown " + what + f" {name!r}.{hint} Choose from: {listing(names, 30) or 'none'}.")


def require_known(what: str, given: Mapping[str, object], known: Sequence[str], required: Sequence[str] = ()) -> None:
    for name in given:
        if name not in known:
            raise unknown_name(what, name, known)
    for name in required:
        if name not in given:
            raise DataError(f"The {what} {name!r} is needed.")
