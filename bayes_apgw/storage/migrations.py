"""Upgrades a saved fit's record (the nested dict that describes it) from an earlier file format, a format at a time.

Whatever a release has saved must open in every later release, so a released format never changes. To add anything to a
record, start a new format: add a step to `MIGRATIONS` that fills in the value which older files imply.
"""

from collections.abc import Callable
from typing import Any

# A record is the nested dict that describes something saved, such as a fit without its draws and rows.
type Record = dict[str, Any]


def _from_format_1(record: Record) -> Record:
    """Upgrade the dict that describes a saved fit from file format 1 to format 2.

    Each new key gets the value that format 1 implied.
    """
    record = dict(record)
    weight = record.pop("borrow_weight")
    new_arguments = {
        "borrow": None if weight is None else {"data": "borrowed_rows", "weight": weight},
        "reference": None,
        "resolution": None,
        "joint_entry": None,
        "smr": None,
        "external": None,
    }
    designs = {name: design | {"format_1": True} for name, design in record["structure"]["designs"].items()}
    return record | {
        "arguments": record["arguments"] | new_arguments,
        "structure": record["structure"] | {"designs": designs, "shifts": []},
        "prior": record["prior"] | {"statements": None},
        "facts": record["facts"] | {"varying": []},
        "horizons": None,
        "log_evidence": None,
    }


def _from_format_2(record: Record) -> Record:
    """A fit's saved description, upgraded from format 2, in which every model with a cure component was a mixture."""
    statements = record["prior"]["statements"]
    if statements is not None:
        statements = statements | {"cure_form": "mixture" if "cure" in statements["positions"] else ""}
    return record | {
        "arguments": record["arguments"] | {"mixture": True},
        "prior": record["prior"] | {"statements": statements},
    }


# The functions that upgrade the dict describing a saved fit to the next file format, keyed by the earlier format.
MIGRATIONS: dict[int, Callable[[Record], Record]] = {1: _from_format_1, 2: _from_format_2}
# The first version of the file format that can hold wrappers: changes to the fitted survival curves, such as an effect
# that wears off. Earlier files lack the attribute that lists them.
FIRST_FORMAT_WITH_WRAPPERS = 3


def current_format() -> int:
    """The number of the file format in which this release saves fits, which is also the latest that it can read."""
    return len(MIGRATIONS) + 1


def migrated(record: Record, saved_format: int) -> Record:
    """The dict that describes a saved fit, upgraded from the file format ``saved_format`` to the current one."""
    for step in range(saved_format, current_format()):
        record = MIGRATIONS[step](record)
    return record


def migrated_average(record: Record, saved_format: int) -> Record:
    """The dict that describes a saved model average, upgraded from file format ``saved_format`` to the current one.

    Format 2 lacks the key "kind", which says how the models were weighted. The kind is "evidence" (weights from
    marginal likelihoods) if the average has prior weights, and otherwise "fixed".
    """
    if saved_format == 2:
        return record | {"kind": "fixed" if record["prior_weights"] is None else "evidence"}
    return record
