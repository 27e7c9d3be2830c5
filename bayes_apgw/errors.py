"""The library's errors and warnings, and the wording that they share."""

import difflib
import warnings
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)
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


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep in the library the cause was found."""
    warnings.warn(message, category, skip_file_prefixes=(_PACKAGE,))


def listing(values: Iterable[object], most: int = 8) -> str:
    """The first few values for a message, and a count of the rest."""
    items = list(values)
    shown = ", ".join(repr(str(v)) if isinstance(v, str) else str(v) for v in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def unknown_name(what: str, name: object, known: Iterable[object]) -> DataError:
    """An error for a name that isn't known, with the nearest one and the valid ones."""
    names = list(known)
    meant = _SYNONYMS.get(str(name))
    close = [meant] if meant in names else difflib.get_close_matches(str(name), [str(n) for n in names], n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return DataError(f"Unknown {what} {name!r}.{hint} Choose from: {listing(names, 30) or 'none'}.")
