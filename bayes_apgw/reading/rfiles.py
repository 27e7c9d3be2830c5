"""R's .rds and .RData files, through rdata."""

import bz2
import gzip
import io
import lzma
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import WARNING_FILTERS, DataError, listing, unknown_name
from . import source
from .source import Options, check_bytes, load_reader, option, reporting_damage, undecodable
from .times import DAY, SECOND, Clock, read_times
from .typed import Labels, refuse_repeats, tidy

if TYPE_CHECKING:  # rdata is optional.
    from rdata.parser import RData, RObject

SUFFIXES = (".rds", ".rda", ".rdata")
_UNPACKERS: dict[bytes, Callable] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_HEADER = re.compile(rb"(RD[ABX][23]\r?\n)?[ABX]\r?\n")
_EPOCH = "1970-01-01"
_CLASSES = ("data.frame", "factor", "Date", "POSIXct", "difftime", "integer64", "haven_labelled")
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}


@dataclass(frozen=True)
class _Classed:
    """An R object with its attributes, which this module interprets in place of rdata."""

    value: Any
    attributes: Mapping[str, Any]

    def inherits(self, name: str) -> bool:
        return name in self.attributes["class"]


@dataclass(frozen=True)
class _Converter:
    """Converts a file's objects one at a time, so that those that aren't needed can't stand in the way."""

    encoding: str

    def value(self, item: "RObject") -> Any:
        classes = dict.fromkeys(_CLASSES, _Classed)
        return load_reader("rdata").conversion.convert(item, classes, default_encoding=self.encoding)

    def pairs(self, node: "RObject | None") -> dict[str, "RObject"]:
        """The items of a pairlist, in which R keeps a workspace's objects and an object's attributes."""
        items = {}
        while node is not None and node.info.type.name == "LIST":
            name = "" if node.tag is None else str(self.value(node.tag))
            items[name], node = node.value
        return items

    def attribute(self, item: "RObject", name: str) -> list:
        """Empty if the object lacks it."""
        found = self.pairs(item.attributes).get(name)
        return [] if found is None else _texts(np.asarray(self.value(found)))

    def is_table(self, item: "RObject") -> bool:
        return "data.frame" in self.attribute(item, "class")

    def objects(self, content: "RObject") -> dict[str, "RObject"]:
        """What a workspace or a named list holds, or else the file's one object."""
        if content.info.type.name == "LIST":
            return self.pairs(content)
        names = self.attribute(content, "names")
        if content.info.type.name == "VEC" and names and not self.is_table(content):
            return dict(zip(map(str, names), content.value, strict=True))
        return {"": content}

    def column(self, name: str, item: "RObject") -> Any:
        try:
            return self.value(item)
        except (ValueError, TypeError, NotImplementedError, AssertionError) as error:
            raise DataError(
                f"Column {name!r} holds a kind of R object that isn't supported. In R, make it a plain vector "
                "without attributes, or drop it."
            ) from error


def read_r(raw: bytes, options: Options) -> pd.DataFrame:
    """The file's data frame, or the one that `sheet` names."""
    with reporting_damage("an R file"), WARNING_FILTERS, warnings.catch_warnings():
        # rdata warns of each class that it passes over, such as a tibble's.
        warnings.simplefilter("ignore")
        parsed = _parse(_unpack(raw))
        converter = _Converter(options.encoding or parsed.extra.encoding or "utf-8")
        table = _choose(parsed.object, converter, options.sheet)
        names = list(map(str, converter.attribute(table, "names")))
        if not names:
            raise DataError("The data frame has no named columns.")
        refuse_repeats(names)
        values = {name: converter.column(name, item) for name, item in zip(names, table.value, strict=True)}
        columns = {name: _column(name, value, options) for name, value in values.items()}
        row_names = converter.attribute(table, "row.names")
        if any(isinstance(name, str) for name in row_names):
            columns.setdefault("row.names", pd.Series(row_names))
        labels = {name: _labels(value) for name, value in values.items()}
    return tidy(pd.DataFrame(_without_needless_zones(columns)), labels, options)


def _parse(content: bytes) -> "RData":
    try:
        return load_reader("rdata").parser.parse_data(content)
    except (NotImplementedError, KeyError) as error:
        # rdata raises these for a type that it lacks, such as raw, and for a package's own storage of a vector.
        if not _HEADER.match(content):
            raise
        raise DataError(
            f"The file holds a kind of R object that isn't supported ({str(error)[:200]}). "
            "In R, save the table with write.csv(row.names = FALSE)."
        ) from error


def _unpack(raw: bytes) -> bytes:
    for magic, unpacker in _UNPACKERS.items():
        if raw.startswith(magic):
            with unpacker(io.BytesIO(raw)) as stream:
                content = stream.read(source.MOST_BYTES + 1)
            check_bytes(len(content))
            return content
    return raw


def _choose(content: "RObject", converter: _Converter, name: str | None) -> "RObject":
    objects = converter.objects(content)
    tables = {key: item for key, item in objects.items() if converter.is_table(item)}
    if not tables:
        classes = dict.fromkeys(kind for item in objects.values() for kind in converter.attribute(item, "class"))
        found = f" (here: {listing(classes)})" if classes else ""
        raise DataError(
            f"The file holds no data frame, and any other kind of R object isn't supported{found}. In R, save "
            "as.data.frame() of the table, or as.data.frame.table() of a rate table or other array."
        )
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


def _column(name: str, value: Any, options: Options) -> pd.Series:
    if isinstance(value, _Classed) and not value.inherits("data.frame"):
        return _classed_column(name, value, options)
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


def _classed_column(name: str, column: _Classed, options: Options) -> pd.Series:
    attributes = column.attributes
    if column.inherits("integer64"):
        return _integer64(column.value)
    values = _column(name, column.value, options)
    if column.inherits("factor"):
        levels = dict(enumerate(_texts(attributes["levels"]), 1))
        named = [level for level in levels.values() if level is not None]
        return pd.Series(pd.Categorical(values.map(levels), named, ordered=column.inherits("ordered")))
    if column.inherits("Date"):
        return read_times(name, values, Clock(DAY, _EPOCH), options)
    if column.inherits("POSIXct"):
        times = read_times(name, values, Clock(SECOND, _EPOCH), options)
        zone = str(attributes.get("tzone", [""])[0]) or "UTC"
        return _in_zone(name, times, zone) if times.dtype.kind == "M" else times
    if column.inherits("difftime"):
        return read_times(name, values, Clock(SECOND * _SECONDS[attributes["units"][0]]), options)
    # What is left is haven's labelled vector, which may declare missing values as SPSS does.
    missing = values.isin(list(attributes.get("na_values", ())))
    if "na_range" in attributes:
        missing |= values.between(*attributes["na_range"])
    return values.mask(missing)


def _in_zone(name: str, times: pd.Series, zone: str) -> pd.Series:
    try:
        return times.dt.tz_localize("UTC").dt.tz_convert(zone)
    except (KeyError, ValueError) as error:
        raise DataError(
            f"Column {name!r} is in the unknown time zone {zone!r}. In R, set its attribute tzone to one of "
            "OlsonNames()."
        ) from error


def _without_needless_zones(columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """Local clock times, unless a change of the clocks or of zone would falsify the time between two of them."""
    zoned = {name: times for name, times in columns.items() if isinstance(times.dtype, pd.DatetimeTZDtype)}
    local = {name: times.dt.tz_localize(None) for name, times in zoned.items()}
    offsets = set()
    for name, times in zoned.items():
        offsets.update((local[name] - times.dt.tz_convert(None)).dropna().unique())
    return columns if len(offsets) > 1 else columns | local


def _labels(value: object) -> Labels:
    """The value labels that haven keeps, as a named vector."""
    named = value.attributes.get("labels") if isinstance(value, _Classed) else None
    if named is None or not hasattr(named, "coords"):
        return {}
    labels = _texts(named.coords[named.dims[0]].values)
    return dict(zip(named.values.tolist(), labels, strict=True))
