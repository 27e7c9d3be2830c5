"""The formats of a saved fit, and the steps from each to the next.

Whatever a release has saved must open in every later one. So a released format never changes: anything new in a
record makes the next format, with a step here that supplies what the earlier one meant by leaving it out.
"""

from collections.abc import Callable
from typing import Any

type Record = dict[str, Any]


def _from_format_1(record: Record) -> Record:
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
    """A fit's own record is unchanged. Format 3 adds wrappers, the kind of an average, and the parts of messages."""
    return record


# By the format that each step starts from.
MIGRATIONS: dict[int, Callable[[Record], Record]] = {1: _from_format_1, 2: _from_format_2}
# Files of earlier formats hold no forecast or waning, and have no place for one.
FIRST_FORMAT_WITH_WRAPPERS = 3


def current_format() -> int:
    return len(MIGRATIONS) + 1


def migrated(record: Record, saved_format: int) -> Record:
    """The record as the current format would have it."""
    for step in range(saved_format, current_format()):
        record = MIGRATIONS[step](record)
    return record


def migrated_average(record: Record, saved_format: int) -> Record:
    """An average's record as the current format would have it. Format 2 showed the kind only by its prior weights."""
    if saved_format == 2:
        return record | {"kind": "fixed" if record["prior_weights"] is None else "evidence"}
    return record
