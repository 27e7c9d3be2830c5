"""Which rows had the event, however that was recorded."""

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
    """Whether each row had the event and, if ``event_value`` was needed, a note of how the values were read."""

    flags: np.ndarray
    note: str | None


def spelling(value: object) -> str:
    """One spelling for 2, 2.0 and "2", and for True and "TRUE"."""
    text = folded(value)
    try:
        number = float(text)
    except ValueError:
        return {"true": "1", "false": "0"}.get(text, text)
    return str(int(number)) if number.is_integer() else repr(number)


def read_events(values: pd.Series, event_value: Level | Iterable[Level] | None) -> Events:
    seen = sorted(distinct(values), key=str)
    if event_value is None:
        return _read_yes_or_no(values, seen)
    wanted = [event_value] if np.isscalar(event_value) else list(cast(Iterable[Level], event_value))
    return _read_named_values(values, seen, wanted)


def _read_yes_or_no(values: pd.Series, seen: Sequence[object]) -> Events:
    keys = {spelling(value) for value in seen}
    if keys <= _YES | _NO or keys <= {"t", "f"}:
        events = [value for value in seen if spelling(value) in _YES | {"t"}]
        return Events(values.isin(events).to_numpy(), note=None)
    understood = [value for value in seen if spelling(value) in _YES | _NO]
    odd = values.index[~values.isin(understood).to_numpy()]
    raise DataError(
        f"Column {values.name!r} holds {listing(seen, 12)}, so it isn't clear which rows had the event "
        f"(see rows {listing(odd[:5])}). Name the value or values that mean an event with event_value=; "
        "all others count as censored."
    )


def _read_named_values(values: pd.Series, seen: Sequence[object], wanted: Sequence[object]) -> Events:
    refuse_lookalikes(values, seen)
    keys = {spelling(value) for value in seen}
    if absent := [value for value in wanted if spelling(value) not in keys]:
        raise DataError(
            f"event_value= names {listing(absent)}, but column {values.name!r} holds only {listing(seen, 12)}."
        )
    wanted_keys = {spelling(value) for value in wanted}
    events = [value for value in seen if spelling(value) in wanted_keys]
    others = [value for value in seen if value not in events]
    note = f"{values.name}: {listing(events)} read as an event, {listing(others) or 'nothing'} as censored"
    return Events(values.isin(events).to_numpy(), note)
