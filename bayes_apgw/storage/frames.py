"""Tables as netCDF groups."""

import datetime as dt
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from ..data.table import distinct
from . import plain


class _Coding(TypedDict):
    """How to read a column's stored numbers. Those of text and factors are positions in ``levels``."""

    kind: str
    levels: NotRequired[list[object]]


class _Encoded(NamedTuple):
    numbers: np.ndarray
    coding: _Coding


def to_group(frame: pd.DataFrame) -> xr.Dataset:
    """Columns are numbered, since netCDF restricts names; the index comes first."""
    index = frame.index.to_flat_index().to_series()
    encoded = [_encode(index), *(_encode(values) for _, values in frame.items())]
    layout = {"names": list(frame.columns), "codings": [column.coding for column in encoded]}
    variables = {f"column_{k}": ("record", column.numbers) for k, column in enumerate(encoded)}
    return xr.Dataset(variables, attrs={"layout": plain.dumps(layout)})


def from_group(group: xr.Dataset) -> pd.DataFrame:
    layout = plain.loads(group.attrs["layout"])
    index, *columns = (_decode(group[f"column_{k}"].to_numpy(), coding) for k, coding in enumerate(layout["codings"]))
    return pd.DataFrame(dict(zip(layout["names"], columns, strict=True))).set_axis(pd.Index(index))


def _encode(values: pd.Series) -> _Encoded:
    if values.dtype.kind in "biuf":
        # netCDF has neither pandas' nullable types nor half precision.
        storable = isinstance(values.dtype, np.dtype) and values.dtype != np.float16
        numbers = values.to_numpy() if storable else values.to_numpy(dtype=float, na_value=np.nan)
        return _Encoded(numbers, {"kind": "number"})
    if values.dtype.kind == "M" or _holds_only(values, dt.date):
        return _as_microseconds(pd.to_datetime(values, utc=True).dt.tz_localize(None), "datetime64[us]")
    if values.dtype.kind == "m" or _holds_only(values, dt.timedelta):
        return _as_microseconds(pd.to_timedelta(values), "timedelta64[us]")
    if isinstance(values.dtype, pd.CategoricalDtype):
        return _as_codes(values.cat.codes, values.cat.categories, "factor")
    codes, levels = pd.factorize(values)
    return _as_codes(codes, levels, "text")


def _holds_only(values: pd.Series, kind: type) -> bool:
    """For a column of Python objects."""
    if values.dtype.kind in "mM":
        return False
    present = distinct(values)
    return bool(present) and all(isinstance(value, kind) for value in present)


def _as_microseconds(values: pd.Series, kind: str) -> _Encoded:
    return _Encoded(values.to_numpy(dtype=kind).view(np.int64), {"kind": kind})


def _as_codes(codes: np.ndarray | pd.Series, levels: pd.Index, kind: str) -> _Encoded:
    storable: list[object] = [
        level if isinstance(level, str | int | float | np.number | np.bool_) else str(level)
        for level in levels.tolist()
    ]
    return _Encoded(np.asarray(codes, dtype=np.int64), {"kind": kind, "levels": storable})


def _decode(values: np.ndarray, coding: _Coding) -> np.ndarray | pd.Categorical:
    match coding["kind"]:
        case "number":
            return values
        case "datetime64[us]" | "timedelta64[us]":
            return values.astype(np.int64).view(coding["kind"])
        case "factor":
            return pd.Categorical.from_codes(values, pd.Index(coding["levels"]))
    # A missing value has the code -1, which picks the None.
    return np.array([*coding["levels"], None], dtype=object)[values]
