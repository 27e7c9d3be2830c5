"""Upgrades the record of a saved fit from an earlier file format to the current one, a format at a time.

Whatever a release has saved must open in every later release, so a released format never changes. To add anything to a
record, start a new format: add a step to `MIGRATIONS` that fills in the value which older files imply.
"""

from collections.abc import Callable
from typing import Any

# A record is the nested dict that describes something saved, such as a fit without its draws and rows.
type Record = dict[str, Any]


def _from_format_1(record: Record) -> Record:
    """Upgrade a fit's record from format 1 to format 2, by giving each new key the value that format 1 implied."""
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
    """Upgrade a fit's record from format 2 to format 3, which needs no change to it.

    Format 3 adds wrappers, the kind of a model average, and the separate parts of each `Message`.
    """
    return record


# The function that upgrades a fit's record by one format, keyed by the format that it starts from.
MIGRATIONS: dict[int, Callable[[Record], Record]] = {1: _from_format_1, 2: _from_format_2}
# The first format that can hold a forecast or waning. Files of earlier formats lack the attribute that lists them.
FIRST_FORMAT_WITH_WRAPPERS = 3


def current_format() -> int:
    """The number of the format that this version writes, which is also the latest that it can read."""
    return len(MIGRATIONS) + 1


def migrated(record: Record, saved_format: int) -> Record:
    """A fit's record, upgraded from the format ``saved_format`` to the current one."""
    for step in range(saved_format, current_format()):
        record = MIGRATIONS[step](record)
    return record


def migrated_average(record: Record, saved_format: int) -> Record:
    """A model average's record, upgraded from the format ``saved_format`` to the current one.

    Format 2 didn't record the average's kind. An average with prior weights was weighted by the marginal likelihood
    ("evidence"), and one without had "fixed" weights.
    """
    if saved_format == 2:
        return record | {"kind": "fixed" if record["prior_weights"] is None else "evidence"}
    return record
