"""Reading a column of times as floats, whether it holds numbers, timedeltas or dates."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, listing, message_of, unknown_name, warn
from .table import distinct, is_missing, numbers, refuse, rows

_DAYS_PER_YEAR = 365.25
DAYS_PER = {
    "seconds": 1 / 86_400,
    "minutes": 1 / 1_440,
    "hours": 1 / 24,
    "days": 1.0,
    "weeks": 7.0,
    "months": _DAYS_PER_YEAR / 12,
    "years": _DAYS_PER_YEAR,
}
# Databases write a far-off date, such as 9999-12-31, for one that is unknown or yet to come. A date after this year
# therefore gives a warning.
_LAST_REAL_YEAR = 2200
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ].*)?")
# Matches text that looks like a date in any common layout, such as 31/12/2020, 31 Dec 2020 or 31DEC2020.
_ANY_DATE = re.compile(r"\d{1,4}[-/. ]+(\d{1,2}|[^\W\d]{3,9})[-/., ]+\d{1,4}.*|\d\d[^\W\d]{3}\d{4}")


def days_per(unit: str) -> float:
    if not isinstance(unit, str) or unit not in DAYS_PER:
        raise unknown_name("time unit", unit, DAYS_PER)
    return DAYS_PER[unit]


def _first_present(values: pd.Series) -> object:
    return next(iter(values.dropna()), None)


def holds_dates(values: pd.Series) -> bool:
    """Whether a column holds dates, as date objects or as text, judged by its first value that isn't missing."""
    first = _first_present(values)
    if isinstance(first, str):
        return _ANY_DATE.fullmatch(first.strip()) is not None
    return isinstance(first, dt.date)


def in_utc(dates: pd.Series) -> pd.Series:
    """Convert a column of datetimes or date objects to UTC. Values without a time zone are taken to be in UTC.

    The result counts in microseconds, because pandas' nanoseconds can't hold a date after 2262.
    """
    if dates.dtype.kind == "M":
        return pd.to_datetime(dates, utc=True).dt.as_unit("us")
    return dates.astype(object).astype("datetime64[us, UTC]")


def zone_of(values: pd.Series) -> str | None:
    """The name of a column's time zone: None if it has no zone, and "UTC" if pandas can't look its zone up by name."""
    if not isinstance(values.dtype, pd.DatetimeTZDtype):
        return None
    name = str(values.dtype.tz)
    try:
        pd.DatetimeTZDtype(tz=name)
    except (KeyError, ValueError):
        return "UTC"
    return name


def read_dates(values: pd.Series, date_format: str | None = None) -> pd.Series:
    """Read a column of dates or text as datetimes, in the column's own time zone if it has one and otherwise in UTC."""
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
    """Parse a column of text as datetimes in UTC.

    The text must be ISO 8601 or match ``date_format``, so that the order of day and month is never guessed.
    """
    present = ~is_missing(values)
    text = values.astype(str).str.strip().where(present)
    try:
        dates = pd.to_datetime(text, format=date_format or "ISO8601", errors="coerce", utc=True)
    except ValueError as error:
        raise DataError(f"date_format={date_format!r} is not a valid format: " + message_of(error) + ".") from None
    # Dates that were typed are written as ISO 8601 when a fit is saved, whatever the format of its other columns.
    is_iso = text[present].str.fullmatch(_ISO_DATE.pattern).all()
    if date_format is not None and is_iso and dates.isna().all():
        return _parse_dates(values, None)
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
    """The date in ``text`` if it is after the year 2200, as 9999-12-31 is, and otherwise None.

    This is a fallback for dates after 2262, which pandas 2 can't parse.
    """
    try:
        date = dt.datetime.fromisoformat(text) if date_format is None else dt.datetime.strptime(text, date_format)
    except ValueError:
        return None
    return date if date.year > _LAST_REAL_YEAR else None


def _time_since(origin: pd.Series, values: pd.Series, date_format: str | None) -> pd.Series:
    """The time from each row's date in ``origin`` to its date in ``values``, as timedeltas."""
    end = read_dates(values, date_format)
    start = read_dates(origin, date_format)
    if _are_calendar_days(origin, start) or _are_calendar_days(values, end):
        # One of the two columns has dates with no time of day. Those mean midnight in the other column's time zone, so
        # the zones are dropped and local clock times are subtracted.
        return end.dt.tz_localize(None) - start.dt.tz_localize(None)
    return end - start


def _are_calendar_days(values: pd.Series, dates: pd.Series) -> bool:
    """Whether the column ``values``, which was parsed as ``dates``, has neither a time zone nor times of day."""
    return zone_of(values) is None and dates.equals(dates.dt.normalize())


def read_durations(
    values: pd.Series, origin: pd.Series | None, unit: str | None, date_format: str | None
) -> np.ndarray:
    """Read a column of times as floats with shape (rows,), with NaN where a value is missing.

    If ``origin`` is given, both columns hold dates, and the result is the time from ``origin`` to ``values``. Dates and
    timedeltas are counted in ``unit``. Plain numbers are returned as they are.
    """
    name = values.name
    if origin is not None:
        elapsed = _time_since(origin, values, date_format)
    elif holds_dates(values):
        raise DataError(
            f"Column {name!r} holds dates. Name the column of the date at which time starts with origin=, "
            'and the unit to count in, as in time_unit="years".'
        )
    elif isinstance(_first_present(values), dt.timedelta):
        if values.dtype.kind != "m":
            valid = values.map(lambda value: isinstance(value, dt.timedelta)).to_numpy(dtype=bool)
            refuse(values, ~valid & ~is_missing(values), "is not a duration", "Correct those cells.")
        elapsed = pd.to_timedelta(values, errors="coerce")
    else:
        return numbers(values, finite=False)
    if unit is None:
        raise DataError(f'Column {name!r} needs a unit to be counted in, as in time_unit="years" or time_unit="days".')
    return elapsed.to_numpy(dtype="timedelta64[us]") / np.timedelta64(1, "D") / days_per(unit)
