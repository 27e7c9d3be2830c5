"""Times as numbers, from numbers, timedeltas or dates."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, listing, message_of, unknown_name, warn
from .table import distinct, is_missing, numbers, refuse, rows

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
# Databases write a later date, such as 9999-12-31, for one that is unknown or yet to come.
_LAST_REAL_YEAR = 2200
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


def in_utc(dates: pd.Series) -> pd.Series:
    """Typed dates, in microseconds: pandas' nanoseconds end in 2262. Those without a zone are taken to be in UTC."""
    if dates.dtype.kind == "M":
        return pd.to_datetime(dates, utc=True).dt.as_unit("us")
    return dates.astype(object).astype("datetime64[us, UTC]")


def zone_of(values: pd.Series) -> str | None:
    """The name of the column's time zone; UTC if it has one that can't be found by name."""
    if not isinstance(values.dtype, pd.DatetimeTZDtype):
        return None
    name = str(values.dtype.tz)
    try:
        pd.DatetimeTZDtype(tz=name)
    except (KeyError, ValueError):
        return "UTC"
    return name


def read_dates(values: pd.Series, date_format: str | None = None) -> pd.Series:
    """Dates in the column's own time zone, or else in UTC."""
    if values.dtype.kind == "M" or all(isinstance(value, dt.date) for value in distinct(values)):
        dates = in_utc(values)
    else:
        dates = _parse_dates(values, date_format)
    far = (dates.dt.year > _LAST_REAL_YEAR).to_numpy()
    if far.any():
        warn(
            f"Column {values.name!r} has a date as late as {dates.max().date()} in {rows(values, far)}, which is "
            "taken as real. If it stands for no date, give the last date seen, or empty those cells.",
            DataWarning,
        )
    return dates.dt.tz_convert(zone_of(values) or "UTC")


def _parse_dates(values: pd.Series, date_format: str | None) -> pd.Series:
    """Text must be ISO 8601 or match ``date_format``: day and month are never guessed."""
    present = ~is_missing(values)
    text = values.astype(str).str.strip().where(present)
    try:
        dates = pd.to_datetime(text, format=date_format or "ISO8601", errors="coerce", utc=True)
    except ValueError as error:
        raise DataError(f"date_format={date_format!r} is not a valid format: " + message_of(error) + ".") from None
    failed = present & dates.isna().to_numpy()
    far_dates = text.astype(object).where(failed).map(lambda each: _far_date(each, date_format), na_action="ignore")
    dates = in_utc(dates).mask(failed, in_utc(far_dates).array)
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


def _far_date(text: str, date_format: str | None) -> dt.datetime | None:
    """A date after 2262, which pandas 2 doesn't parse."""
    try:
        date = dt.datetime.fromisoformat(text) if date_format is None else dt.datetime.strptime(text, date_format)
    except ValueError:
        return None
    return date if date.year > _LAST_REAL_YEAR else None


def _time_since(origin: pd.Series, values: pd.Series, date_format: str | None) -> pd.Series:
    end = read_dates(values, date_format)
    start = read_dates(origin, date_format)
    if _are_days(origin, start) or _are_days(values, end):
        # A day of the calendar starts at midnight by the other column's clock, and not by Greenwich's.
        return end.dt.tz_localize(None) - start.dt.tz_localize(None)
    return end - start


def _are_days(values: pd.Series, dates: pd.Series) -> bool:
    """Whether a column, read as ``dates``, has neither a time zone nor times of day."""
    return zone_of(values) is None and dates.equals(dates.dt.normalize())


def read_durations(
    values: pd.Series, origin: pd.Series | None, unit: str | None, date_format: str | None
) -> np.ndarray:
    """Floats, with NaN where a value is missing. With an ``origin`` the values are dates, counted from it."""
    name = values.name
    if origin is not None:
        spans = _time_since(origin, values, date_format)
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
