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


class NotAvailableError(DataError, AttributeError):
    """A method or attribute was asked of a kind of result that doesn't have it. The message says which kind does.

    It is also an `AttributeError`, so that ``hasattr`` gives False.
    """


class DataWarning(UserWarning):
    """The analysis goes on, but something in the data limits or changes what it means."""


class ConvergenceWarning(UserWarning):
    """A fit or an estimate is not to be trusted as it stands."""


class AssumptionWarning(UserWarning):
    """An estimate comes from what the model assumes more than from the data."""


class Message(str):
    """A message to the user, which knows its parts. As a string, it is the whole text for a Python user.

    Join it to other text with ``+``, which keeps the parts. An f-string would keep only the string.

    Attributes
    ----------
    shell
        The same text in words for a user of the command line.
    finding
        The text without its remedy, which is what the reader of a report sees.
    remedy
        The advice that only someone at the keyboard can follow, which a report folds away. It may be empty.
    """

    shell: str
    finding: str
    remedy: str

    def __new__(cls, python: str, shell: str, finding: str | None = None, remedy: str = "") -> Self:
        message = super().__new__(cls, python)
        message.shell = shell
        message.finding = python if finding is None else finding
        message.remedy = remedy
        return message

    def __reduce__(self) -> tuple[type[Self], tuple[str, str, str, str]]:
        return type(self), self.parts()

    def parts(self) -> tuple[str, str, str, str]:
        """The arguments that make this message again, as plain strings."""
        return str(self), str(self.shell), str(self.finding), self.remedy

    def __add__(self, other: str) -> "Message":
        return _joined([self, other], "")

    def __radd__(self, other: str) -> "Message":
        return _joined([other, self], "")


def as_message(text: str) -> Message:
    """Any text as a `Message`. A plain string is all finding, and reads the same on the command line."""
    return text if isinstance(text, Message) else Message(text, text)


def with_remedy(finding: str, remedy: str) -> Message:
    """A message that says what was found, and then what code to write about it."""
    whole = paragraph([finding, remedy])
    return Message(str(whole), whole.shell, str(finding), str(remedy))


def paragraph(sentences: Sequence[str]) -> Message:
    """Sentences joined by spaces, as one message that keeps their wording for the shell and their remedies."""
    return _joined(sentences, " ")


def _joined(texts: Sequence[str], separator: str) -> Message:
    parts = [as_message(text) for text in texts]
    return Message(
        separator.join(map(str, parts)),
        separator.join(part.shell for part in parts),
        separator.join(part.finding for part in parts),
        " ".join(part.remedy for part in parts if part.remedy),
    )


def message_of(error: BaseException) -> str:
    """The text of an error or a warning, as the `Message` that it was raised with if there was one."""
    if error.args and isinstance(error.args[0], Message):
        return error.args[0]
    return str(error)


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
