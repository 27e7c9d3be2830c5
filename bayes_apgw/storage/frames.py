"""Tables as netCDF groups."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.table import distinct
from . import plain


def to_group(frame: pd.DataFrame) -> xr.Dataset:
    """Columns are numbered, since netCDF restricts names; the index comes first."""
    columns = [frame.index.to_flat_index().to_series(), *(values for _, values in frame.items())]
    encoded = list(map(_encode, columns))
    layout = {"names": list(frame.columns), "codings": [coding for _, coding in encoded]}
    variables = {f"column_{k}": ("record", values) for k, (values, _) in enumerate(encoded)}
    return xr.Dataset(variables, attrs={"layout": plain.dumps(layout)})


def from_group(group: xr.Dataset) -> pd.DataFrame:
    layout = plain.loads(group.attrs["layout"])
    index, *columns = (_decode(group[f"column_{k}"].to_numpy(), coding) for k, coding in enumerate(layout["codings"]))
    return pd.DataFrame(dict(zip(layout["names"], columns, strict=True))).set_axis(pd.Index(index))


def _encode(values: pd.Series) -> tuple[np.ndarray, dict[str, Any]]:
    if values.dtype.kind in "biuf":
        exact = isinstance(values.dtype, np.dtype) and values.dtype != np.float16
        return values.to_numpy() if exact else values.to_numpy(dtype=float, na_value=np.nan), {"kind": "number"}
    present = [] if values.dtype.kind in "mM" else distinct(values)
    if values.dtype.kind == "M" or (present and all(isinstance(value, dt.date) for value in present)):
        dates = pd.to_datetime(values, utc=True).dt.tz_localize(None)
        return dates.to_numpy(dtype="datetime64[us]").view(np.int64), {"kind": "datetime64[us]"}
    if values.dtype.kind == "m" or (present and all(isinstance(value, dt.timedelta) for value in present)):
        return pd.to_timedelta(values).to_numpy(dtype="timedelta64[us]").view(np.int64), {"kind": "timedelta64[us]"}
    categorical = isinstance(values.dtype, pd.CategoricalDtype)
    codes, levels = (values.cat.codes, values.cat.categories) if categorical else pd.factorize(values)
    storable = [
        level if isinstance(level, str | int | float | np.number | np.bool_) else str(level)
        for level in levels.tolist()
    ]
    return np.asarray(codes, dtype=np.int64), {
        "kind": "factor" if categorical else "text",
        "levels": storable,
    }


def _decode(values: np.ndarray, coding: dict[str, Any]) -> Any:
    match coding["kind"]:
        case "number":
            return values
        case "datetime64[us]" | "timedelta64[us]":
            return values.astype(np.int64).view(coding["kind"])
        case "factor":
            return pd.Categorical.from_codes(values, pd.Index(coding["levels"]))
    return np.array([*coding["levels"], None], dtype=object)[values]
