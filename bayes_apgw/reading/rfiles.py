"""R's .rds and .RData files, through rdata."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import DataError, listing, unknown_name
from . import source
from .source import Options, check_bytes, load_reader, option, reporting_damage, undecodable
from .typed import Labels, refuse_repeats, tidy

SUFFIXES = (".rds", ".rda", ".rdata")
_UNPACKERS: dict[bytes, Callable] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_CLASSES = ("data.frame", "factor", "Date", "POSIXct", "difftime", "integer64", "haven_labelled")
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}


@dataclass(frozen=True)
class _Classed:
    """An R object with its attributes, left unconverted until its table is chosen."""

    value: Any
    attributes: Mapping[str, Any]

    def inherits(self, name: str) -> bool:
        return name in self.attributes["class"]


def read_r(raw: bytes, options: Options) -> pd.DataFrame:
    """The file's data frame, or the one that `sheet` names."""
    rdata = load_reader("rdata")
    with reporting_damage("an R file"):
        with warnings.catch_warnings():
            # rdata warns of each class that it passes over, such as a tibble's.
            warnings.simplefilter("ignore")
            parsed = rdata.parser.parse_data(_unpack(raw))
            content = rdata.conversion.convert(
                parsed,
                dict.fromkeys(_CLASSES, _Classed),
                default_encoding=options.encoding or parsed.extra.encoding or "utf-8",
            )
        table = _choose(content, options.sheet)
        if not isinstance(table.value, dict):
            raise DataError("The data frame has no named columns.")
        refuse_repeats(_texts(table.attributes["names"]))
        columns = {str(name): _column(str(name), value) for name, value in table.value.items()}
        row_names = np.asarray(table.attributes["row.names"])
        if row_names.dtype.kind == "U":
            columns.setdefault("row.names", pd.Series(_texts(row_names)))
        labels = {str(name): _labels(value) for name, value in table.value.items()}
    return tidy(pd.DataFrame(columns), labels, options)


def _unpack(raw: bytes) -> bytes:
    for magic, unpacker in _UNPACKERS.items():
        if raw.startswith(magic):
            with unpacker(io.BytesIO(raw)) as stream:
                content = stream.read(source.MOST_BYTES + 1)
            check_bytes(len(content))
            return content
    return raw


def _choose(content: object, name: str | None) -> _Classed:
    objects = content if isinstance(content, dict) else {"": content}
    tables = {
        str(key): item for key, item in objects.items() if isinstance(item, _Classed) and item.inherits("data.frame")
    }
    if not tables:
        raise DataError("The file holds no data frame. In R, save as.data.frame() of the table.")
    if name is not None:
        if name not in tables:
            raise unknown_name("data frame", name, filter(None, tables))
        return tables[name]
    first, *others = tables
    if others:
        raise DataError(
            f"There are several data frames: {listing(tables)}. Choose one, as in {option('sheet', first)}."
        )
    return tables[first]


def _texts(values: np.ndarray) -> list:
    texts = values.tolist()
    if any(isinstance(text, bytes) for text in texts):
        raise undecodable()
    return texts


def _floats(values: ArrayLike) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan).ravel()


def _column(name: str, value: Any) -> pd.Series:
    if isinstance(value, _Classed) and not value.inherits("data.frame"):
        return _classed_column(name, value)
    # scale() leaves a matrix of one column.
    if not hasattr(value, "shape") or value.shape[1:] not in ((), (1,)):
        raise DataError(f"Column {name!r} is a list, a matrix or a Surv object. In R, split it up or drop it.")
    if value.dtype.kind in "USO":
        return pd.Series(_texts(value.ravel()))
    if value.dtype.kind == "c":
        return pd.Series(value.ravel())
    numbers = pd.Series(_floats(value))
    if value.dtype.kind == "b" and numbers.notna().all():
        return numbers.astype(bool)
    return numbers


def _integer64(doubles: ArrayLike) -> pd.Series:
    """bit64 keeps integers in the bits of doubles, with the lowest for NA."""
    integers = pd.Series(np.asarray(doubles, dtype=float).view(np.int64))
    missing = integers == np.iinfo(np.int64).min
    if (integers[~missing].abs() >= 2**53).any():  # As floats, they would lose their last digits.
        integers = integers.astype(str)
    return integers.mask(missing)


def _classed_column(name: str, column: _Classed) -> pd.Series:
    attributes = column.attributes
    if column.inherits("integer64"):
        return _integer64(column.value)
    values = _column(name, column.value)
    if column.inherits("factor"):
        levels = dict(enumerate(_texts(attributes["levels"]), 1))
        named = [level for level in levels.values() if level is not None]
        return pd.Series(pd.Categorical(values.map(levels), named, ordered=column.inherits("ordered")))
    if column.inherits("Date"):
        return pd.to_datetime(values, unit="D")
    if column.inherits("POSIXct"):
        zone = str(attributes.get("tzone", [""])[0]) or "UTC"
        return pd.to_datetime(values, unit="s", utc=True).dt.tz_convert(zone).dt.tz_localize(None)
    if column.inherits("difftime"):
        return pd.to_timedelta(values * _SECONDS[attributes["units"][0]], unit="s")
    # What is left is haven's labelled vector, which may declare missing values as SPSS does.
    missing = values.isin(list(attributes.get("na_values", ())))
    if "na_range" in attributes:
        missing |= values.between(*attributes["na_range"])
    return values.mask(missing)


def _labels(value: object) -> Labels:
    """The value labels that haven keeps, as a named vector."""
    named = value.attributes.get("labels") if isinstance(value, _Classed) else None
    if named is None or not hasattr(named, "coords"):
        return {}
    labels = _texts(named.coords[named.dims[0]].values)
    return dict(zip(named.values.tolist(), labels, strict=True))
