"""Times as numbers, from numbers, timedeltas or dates."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from ..errors import DataError, listing, message_of, unknown_name
from .table import distinct, is_missing, numbers, refuse

_YEAR = 365.25
DAYS_PER = {
    "seconds": 1 / 86_400,
    "minutes": 1 / 1_440,
    "hours": 1 / 24,
    "days": 1.0,
    "weeks": 7.0,
    "months": _YEAR / 12,
    "years": _YEAR,
}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ].*)?")
_ANY_DATE = re.compile(r"\d{1,4}[-/. ]+(\d{1,2}|[^\W\d]{3,9})[-/., ]+\d{1,4}.*|\d\d[^\W\d]{3}\d{4}")


def days_per(unit: str) -> float:
    if not isinstance(unit, str) or unit not in DAYS_PER:
        raise unknown_name("time unit", unit, DAYS_PER)
    return DAYS_PER[unit]


def _first_present(values: pd.Series) -> object:
    return next(iter(values.dropna()), None)


def holds_dates(values: pd.Series) -> bool:
    first = _first_present(values)
    if isinstance(first, str):
        return _ANY_DATE.fullmatch(first.strip()) is not None
    return isinstance(first, dt.date)


def read_dates(values: pd.Series, date_format: str | None = None) -> pd.Series:
    """Dates in UTC. Text must be ISO 8601 or match ``date_format``: day and month are never guessed."""
    if values.dtype.kind == "M":
        return pd.to_datetime(values, utc=True)
    present = ~is_missing(values)
    if all(isinstance(value, dt.date) for value in distinct(values)):
        return pd.to_datetime(values, utc=True, errors="coerce")
    text = values.astype(str).str.strip().where(present)
    try:
        dates = pd.to_datetime(text, format=date_format or "ISO8601", errors="coerce", utc=True)
    except ValueError as error:
        raise DataError(f"date_format={date_format!r} is not a valid format: " + message_of(error) + ".") from None
    unread = present & dates.isna().to_numpy()
    if date_format is None:
        unread |= present & ~text.str.fullmatch(_ISO_DATE.pattern, na=False).to_numpy(dtype=bool)
    expected = "YYYY-MM-DD" if date_format is None else date_format
    refuse(
        values,
        unread,
        f"has {listing(distinct(values[unread]), 3)}, which can't be read as {expected},",
        'State the order of day and month, as in date_format="%d/%m/%Y" or date_format="%m/%d/%Y".',
    )
    return dates


def read_durations(
    values: pd.Series, origin: pd.Series | None, unit: str | None, date_format: str | None
) -> np.ndarray:
    """Floats, with NaN where a value is missing. With an ``origin`` the values are dates, counted from it."""
    name = values.name
    if origin is not None:
        spans = read_dates(values, date_format) - read_dates(origin, date_format)
    elif holds_dates(values):
        raise DataError(
            f"Column {name!r} holds dates. Name the column of the date at which time starts with origin=, "
            'and the unit to count in, as in time_unit="years".'
        )
    elif isinstance(_first_present(values), dt.timedelta):
        if values.dtype.kind != "m":
            valid = values.map(lambda value: isinstance(value, dt.timedelta)).to_numpy(dtype=bool)
            refuse(values, ~valid & ~is_missing(values), "is not a duration", "Correct those cells.")
        spans = pd.to_timedelta(values, errors="coerce")
    else:
        return numbers(values, finite=False)
    if unit is None:
        raise DataError(f'Column {name!r} needs a unit to be counted in, as in time_unit="years" or time_unit="days".')
    return spans.to_numpy(dtype="timedelta64[us]") / np.timedelta64(1, "D") / days_per(unit)
