"""Converts a DataFrame to and from a netCDF group, which is how a saved fit holds its tables."""

import datetime as dt
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from ..data.durations import in_utc, zone_of
from ..data.table import distinct
from . import plain


class _Coding(TypedDict):
    """How to turn the numbers that are stored for a column back into its values.

    Attributes
    ----------
    kind
        "number", "text", "factor", or the name of the dtype of dates, durations or nullable integers.
    levels
        The column's possible values. If present, the stored numbers are positions in this list, or -1 for missing.
    zone
        The time zone of date-times that have one. They are stored in UTC.
    """

    kind: str
    levels: NotRequired[list[object]]
    zone: NotRequired[str]


class _Encoded(NamedTuple):
    numbers: np.ndarray
    coding: _Coding


def to_group(frame: pd.DataFrame) -> xr.Dataset:
    """A DataFrame as a dataset of numeric variables, which can be written as a netCDF group.

    The variables are numbered, because netCDF doesn't allow every name, and ``column_0`` is the index. The real names,
    and how to decode each variable, are in the JSON attribute ``layout``.
    """
    index = frame.index.to_flat_index().to_series()
    encoded = [_encode(index), *(_encode(values) for _, values in frame.items())]
    layout = {"names": list(frame.columns), "codings": [column.coding for column in encoded]}
    variables = {f"column_{k}": ("record", column.numbers) for k, column in enumerate(encoded)}
    return xr.Dataset(variables, attrs={"layout": plain.dumps(layout)})


def from_group(group: xr.Dataset) -> pd.DataFrame:
    """The DataFrame that `to_group` stored in a netCDF group."""
    layout = plain.loads(group.attrs["layout"])
    index, *columns = (_decode(group[f"column_{k}"].to_numpy(), coding) for k, coding in enumerate(layout["codings"]))
    return pd.DataFrame(dict(zip(layout["names"], columns, strict=True))).set_axis(pd.Index(index))


def _encode(values: pd.Series) -> _Encoded:
    """A table's column as an array of numbers that netCDF can store, with a dict that says how to restore it."""
    if values.dtype.kind in "iu" and not isinstance(values.dtype, np.dtype):
        return _as_integers(values)
    if values.dtype.kind in "biuf":
        # netCDF has neither pandas' nullable types nor half precision, so a column of such a type is stored as float64.
        storable = isinstance(values.dtype, np.dtype) and values.dtype != np.float16
        numbers = values.to_numpy() if storable else values.to_numpy(dtype=float, na_value=np.nan)
        return _Encoded(numbers, {"kind": "number"})
    if values.dtype.kind == "M" or _holds_only(values, dt.date):
        encoded = _as_microseconds(in_utc(values).dt.tz_localize(None), "datetime64[us]")
        if zone := zone_of(values):
            encoded.coding["zone"] = zone
        return encoded
    if values.dtype.kind == "m" or _holds_only(values, dt.timedelta):
        return _as_microseconds(pd.to_timedelta(values), "timedelta64[us]")
    if isinstance(values.dtype, pd.CategoricalDtype):
        return _as_codes(values.cat.codes, values.cat.categories, "factor")
    codes, levels = pd.factorize(values)
    return _as_codes(codes, levels, "text")


def _holds_only(values: pd.Series, kind: type) -> bool:
    """Whether a column of Python objects has some values that aren't missing, and all of those are of type ``kind``.

    The result is False for a column that already has a date or duration dtype.
    """
    if values.dtype.kind in "mM":
        return False
    present = distinct(values)
    return bool(present) and all(isinstance(value, kind) for value in present)


def _as_integers(values: pd.Series) -> _Encoded:
    """Encode a column of pandas' nullable integers, as positions among its distinct values if any is missing.

    Floats aren't used, because rounding could make different long identifiers equal.
    """
    is_signed = values.dtype.kind == "i"
    if values.hasnans:
        codes, levels = pd.factorize(values)
        return _as_codes(codes, levels, "Int64" if is_signed else "UInt64")
    return _Encoded(values.to_numpy(dtype=np.int64 if is_signed else np.uint64), {"kind": "number"})


def _as_microseconds(values: pd.Series, kind: str) -> _Encoded:
    """Encode dates or durations as whole microseconds. ``kind`` is "datetime64[us]" or "timedelta64[us]"."""
    return _Encoded(values.to_numpy(dtype=kind).view(np.int64), {"kind": kind})


def _as_codes(codes: np.ndarray | pd.Series, levels: pd.Index, kind: str) -> _Encoded:
    """Encode a column for netCDF as its ``codes``, which are positions in ``levels``, its distinct values.

    ``kind`` is the type to restore it as, such as "factor" or "text". A level that isn't a string, a number or a
    Boolean is stored as its text.
    """
    storable: list[object] = [
        level if isinstance(level, str | int | float | np.number | np.bool_) else str(level)
        for level in levels.tolist()
    ]
    return _Encoded(np.asarray(codes, dtype=np.int64), {"kind": kind, "levels": storable})


def _decode(values: np.ndarray, coding: _Coding) -> np.ndarray | pd.api.extensions.ExtensionArray:
    """A saved column's values, restored from its stored numbers. ``coding`` gives its type, levels and time zone."""
    match coding["kind"]:
        case "number":
            return values
        case "datetime64[us]" | "timedelta64[us]":
            times = values.astype(np.int64).view(coding["kind"])
            if "zone" in coding:
                return pd.DatetimeIndex(times, tz="UTC").tz_convert(coding["zone"]).array
            return times
        case "factor":
            return pd.Categorical.from_codes(values, _exact_index(coding["levels"]))
    # A column is stored as positions in its list of levels, with -1 for a missing value, which picks the final None.
    choices = [*coding["levels"], None]
    if coding["kind"] == "text":
        return np.array(choices, dtype=object)[values]
    return pd.array(choices, dtype=coding["kind"])[values]


def _exact_index(levels: list[object]) -> pd.Index:
    """A factor's levels as an index that keeps every value exactly.

    If one level is a float, pandas would make them all floats and so round long integers. They are then kept as
    objects.
    """
    index = pd.Index(levels)
    return index if index.tolist() == levels else pd.Index(levels, dtype=object)
