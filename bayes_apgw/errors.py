"""The library's errors and warnings, and the wording that they share."""

import difflib
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Self

# The library's folder. A warning is reported at the first calling line that is outside it.
_PACKAGE = str(Path(__file__).parent)
# A lock to hold around any call that changes Python's warning filters, as ArviZ, the compilers and the file readers
# briefly do. The filters belong to the whole process, so two threads at once could leave a change behind, or lose a
# warning.
WARNING_FILTERS = threading.RLock()
# The list that collects this thread's warnings inside ``with diverted_warnings():``, and None outside such a block.
_diverted: ContextVar[list[Warning] | None] = ContextVar("diverted", default=None)
# Names that users may try in error, each with the right name to suggest, which is not the one nearest in spelling.
_SYNONYMS = {"median": "quantile", "phi": "tau", "lam": "beta", "gamma": "alpha", "kappa": "nu"}


class DataError(ValueError):
    """The error raised when the data, a file or the description of a model can't be used as given."""


class NotAvailableError(DataError, AttributeError):
    """The error raised when a result is asked for a method or attribute that only other kinds of result have.

    The message says which kind has it. The error is also an `AttributeError`, so that ``hasattr`` gives False.
    """


class DataWarning(UserWarning):
    """A warning that something in the data limits or changes what the analysis means. The analysis goes on."""


class ConvergenceWarning(UserWarning):
    """A warning that the computation of a fit or an estimate is unreliable, so it is not to be trusted as it stands."""


class AssumptionWarning(UserWarning):
    """A warning that an estimate comes from what the model assumes more than from the data."""


class Message(str):
    """A message to the user, with other versions of its text for the command line and for reports.

    As a string, it is the whole text for a Python user. Join it to other text with ``+``, which keeps the other
    versions. An f-string would lose them.

    Attributes
    ----------
    shell
        The whole text, worded for a user of the command line.
    finding
        The text without its remedy, which is what the reader of a report sees.
    remedy
        The advice on what code to write, which a report hides until the reader opens it. It may be empty.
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
        """The four plain strings that rebuild this `Message`.

        They are its text for Python, its text for the command line, its finding (the text without any advice on what
        code to write) and its remedy (that advice).
        """
        return str(self), str(self.shell), str(self.finding), self.remedy

    def __add__(self, other: str) -> "Message":
        return _joined([self, other], "")

    def __radd__(self, other: str) -> "Message":
        return _joined([other, self], "")


def as_message(text: str) -> Message:
    """Any text as a `Message`, which is a string that also has wordings for the command line and for reports.

    A plain string is worded the same everywhere, and has no remedy (advice on what code to write).
    """
    return text if isinstance(text, Message) else Message(text, text)


def with_remedy(finding: str, remedy: str) -> Message:
    """A message that says what was found, followed by a ``remedy``: advice on what code to write about it."""
    whole = paragraph([finding, remedy])
    return Message(str(whole), whole.shell, str(finding), str(remedy))


def paragraph(sentences: Sequence[str]) -> Message:
    """Join sentences with spaces into one `Message`.

    Unlike ``" ".join``, this keeps what a sentence that is itself a `Message` also carries: its wording for the command
    line, and its advice on what code to write.
    """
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
    """The text of an error or a warning.

    If it was raised with a `Message`, that object is returned, so that its wordings for the command line and for
    reports aren't lost.
    """
    if error.args and isinstance(error.args[0], Message):
        return error.args[0]
    return str(error)


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points to the user's own line of code, however deep in the library its cause was found.

    Inside a ``with diverted_warnings()`` block, the warning is added to that block's list and not issued.
    """
    diverted = _diverted.get()
    if diverted is not None:
        diverted.append(category(message))
        return
    with WARNING_FILTERS:
        warnings.warn(message, category, skip_file_prefixes=(_PACKAGE,))


@contextmanager
def diverted_warnings() -> Iterator[list[Warning]]:
    """A context in which the library's warnings from this thread are not issued, but added to the yielded list."""
    caught: list[Warning] = []
    token = _diverted.set(caught)
    try:
        yield caught
    finally:
        _diverted.reset(token)


def listing(values: Iterable[object], most: int = 8) -> str:
    """The first ``most`` values as text for a message, followed by a count of any others."""
    items = list(values)
    shown = ", ".join(repr(str(item)) if isinstance(item, str) else str(item) for item in items[:most])
    if len(items) <= most:
        return shown
    return f"{shown} and {len(items) - most:,} more"


def unknown_name(what: str, name: object, known: Iterable[object]) -> DataError:
    """The error to raise for a ``name`` that isn't among the ``known`` ones. It lists them and suggests the nearest.

    ``what`` is the kind of thing that was named, such as "quantity".
    """
    names = list(known)
    meant = _SYNONYMS.get(str(name))
    if meant not in names:
        close = difflib.get_close_matches(str(name), [str(each) for each in names], n=1)
        meant = close[0] if close else None
    hint = "" if meant is None else f" Did you mean {meant!r}?"
    return DataError("Unknown " + what + f" {name!r}.{hint} Choose from: {listing(names, 30) or 'none'}.")


def require_known(what: str, given: Mapping[str, object], known: Sequence[str], required: Sequence[str] = ()) -> None:
    """Raise a `DataError` if ``given`` has a key that isn't ``known``, or lacks one that is ``required``.

    ``what`` is the word for a key in the message, such as "argument".
    """
    for name in given:
        if name not in known:
            raise unknown_name(what, name, known)
    for name in required:
        if name not in given:
            raise DataError(f"The {what} {name!r} is needed.")
