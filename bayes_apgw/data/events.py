"""Reading the event column: which rows had the event, whether that is coded as 0/1, yes/no or other values."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from ..common.inputs import Level
from ..errors import DataError, listing
from .table import distinct, folded, refuse_lookalikes

_YES = {"1", "true", "yes", "y"}
_NO = {"0", "false", "no", "n"}


class Events(NamedTuple):
    """The result of reading the event column.

    Attributes
    ----------
    flags
        Whether each row had the event, with shape (rows,).
    note
        A sentence that says which values were read as events, or None if ``event_value=`` was not given.
    """

    flags: np.ndarray
    note: str | None


def spelling(value: object) -> str:
    """A standard text for a value, so that different ways of writing the same value compare equal.

    For example, 2, 2.0 and "2" all give "2", and True and "TRUE" give "1". Letter case and stray spaces are ignored.
    """
    text = folded(value)
    try:
        number = float(text)
    except ValueError:
        return {"true": "1", "false": "0"}.get(text, text)
    return str(int(number)) if number.is_integer() else repr(number)


def read_events(values: pd.Series, event_value: Level | Iterable[Level] | None) -> Events:
    """Read from the event column which rows had the event.

    ``event_value`` is the value or values that mean an event. If it is None, the column must hold yes/no values such as
    1 and 0.
    """
    present = sorted(distinct(values), key=str)
    if event_value is None:
        return _read_yes_or_no(values, present)
    wanted = [event_value] if np.isscalar(event_value) else list(cast(Iterable[Level], event_value))
    return _read_named_values(values, present, wanted)


def _read_yes_or_no(values: pd.Series, present: Sequence[object]) -> Events:
    """Read an event column coded as 1/0, true/false, yes/no, y/n or t/f. ``present`` are its distinct values."""
    keys = {spelling(value) for value in present}
    if keys <= _YES | _NO or keys <= {"t", "f"}:
        events = [value for value in present if spelling(value) in _YES | {"t"}]
        return Events(values.isin(events).to_numpy(), note=None)
    understood = [value for value in present if spelling(value) in _YES | _NO]
    unclear_rows = values.index[~values.isin(understood).to_numpy()]
    raise DataError(
        f"Column {values.name!r} holds {listing(present, 12)}, so it isn't clear which rows had the event "
        f"(see rows {listing(unclear_rows[:5])}). Name the value or values that mean an event with event_value=; "
        "all others count as censored."
    )


def _read_named_values(values: pd.Series, present: Sequence[object], wanted: Sequence[object]) -> Events:
    """Read an event column in which the ``wanted`` values mean an event. ``present`` are its distinct values."""
    refuse_lookalikes(values, present)
    keys = {spelling(value) for value in present}
    if absent := [value for value in wanted if spelling(value) not in keys]:
        raise DataError(
            f"event_value= names {listing(absent)}, but column {values.name!r} holds only {listing(present, 12)}."
        )
    wanted_keys = {spelling(value) for value in wanted}
    events = [value for value in present if spelling(value) in wanted_keys]
    others = [value for value in present if value not in events]
    note = f"{values.name}: {listing(events)} read as an event, {listing(others) or 'nothing'} as censored"
    return Events(values.isin(events).to_numpy(), note)
