"""Which rows had the event, however that was recorded."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from .table import distinct, folded, refuse_lookalikes

_YES = {"1", "true", "yes", "y"}
_NO = {"0", "false", "no", "n"}


def _key(value: object) -> str:
    """One spelling for 2, 2.0 and "2", and for True and "TRUE"."""
    text = folded(value)
    try:
        number = float(text)
    except ValueError:
        return {"true": "1", "false": "0"}.get(text, text)
    return str(int(number)) if number.is_integer() else repr(number)


def read_events(values: pd.Series, event_value: Any) -> tuple[np.ndarray, str | None]:
    """The event flags and, if ``event_value`` was needed, a note of how the values were read."""
    seen = sorted(distinct(values), key=str)
    keys = {_key(value) for value in seen}
    if event_value is None:
        if keys <= _YES | _NO or keys <= {"t", "f"}:
            return values.isin([v for v in seen if _key(v) in _YES | {"t"}]).to_numpy(), None
        odd = values.index[~values.isin([v for v in seen if _key(v) in _YES | _NO]).to_numpy()]
        raise DataError(
            f"Column {values.name!r} holds {listing(seen, 12)}, so it isn't clear which rows had the event "
            f"(see rows {listing(odd[:5])}). Name the value or values that mean an event with event_value=; "
            "all others count as censored."
        )
    refuse_lookalikes(values, seen)
    wanted = [event_value] if np.isscalar(event_value) else list(event_value)
    if absent := [value for value in wanted if _key(value) not in keys]:
        raise DataError(
            f"event_value= names {listing(absent)}, but column {values.name!r} holds only {listing(seen, 12)}."
        )
    events = [value for value in seen if _key(value) in set(map(_key, wanted))]
    others = [value for value in seen if value not in events]
    note = f"{values.name}: {listing(events)} read as an event, {listing(others) or 'nothing'} as censored"
    return values.isin(events).to_numpy(), note
