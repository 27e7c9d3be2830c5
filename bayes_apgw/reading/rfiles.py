"""Reads a data frame from R's .rds and .RData files, with the package rdata."""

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
from .times import DAY, SECOND, TimeCoding, read_times
from .typed import Labels, refuse_repeats, tidy

if TYPE_CHECKING:  # The package rdata may not be installed, so only type checkers import it here.
    from rdata.parser import RData, RObject

SUFFIXES = (".rds", ".rda", ".rdata")
# The first bytes of each kind of compression that R uses, with the function that opens it.
_UNPACKERS: dict[bytes, Callable] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
# Matches the first bytes of an .rds or .RData file, once it is decompressed.
_HEADER = re.compile(rb"(RD[ABX][23]\r?\n)?[ABX]\r?\n")
# The date from which R counts dates and date-times.
_EPOCH = "1970-01-01"
# The R classes that this module converts to pandas itself, instead of leaving them to the package rdata.
_CLASSES = ("data.frame", "factor", "Date", "POSIXct", "difftime", "integer64", "haven_labelled")
# The number of seconds in each unit that a difftime (R's class for durations) can have.
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}


@dataclass(frozen=True)
class _ClassedValue:
    """The raw value and the attributes of an R object, such as a factor or a Date, that this module converts itself."""

    value: Any
    attributes: Mapping[str, Any]

    def inherits(self, name: str) -> bool:
        return name in self.attributes["class"]


@dataclass(frozen=True)
class _Converter:
    """Converts the objects of a parsed R file to Python, one at a time.

    Only the objects that are needed are converted, so an unsupported object elsewhere in the file causes no error.
    """

    encoding: str

    def value(self, item: "RObject") -> Any:
        """An R object converted to Python by the package rdata.

        A data frame, factor, date or other class in `_CLASSES` comes back as its raw value and attributes (a
        `_ClassedValue`), to be converted later.
        """
        classes = dict.fromkeys(_CLASSES, _ClassedValue)
        return load_reader("rdata").conversion.convert(item, classes, default_encoding=self.encoding)

    def pairs(self, node: "RObject | None") -> dict[str, "RObject"]:
        """The items of an R pairlist, by name.

        R keeps a workspace's objects and an object's attributes in pairlists.
        """
        items = {}
        while node is not None and node.info.type.name == "LIST":
            name = "" if node.tag is None else str(self.value(node.tag))
            items[name], node = node.value
        return items

    def attribute(self, item: "RObject", name: str) -> list:
        """The values of an R object's attribute ``name``, or an empty list if it has no such attribute."""
        stored = self.pairs(item.attributes).get(name)
        return [] if stored is None else _texts(np.asarray(self.value(stored)))

    def is_table(self, item: "RObject") -> bool:
        return "data.frame" in self.attribute(item, "class")

    def objects(self, content: "RObject") -> dict[str, "RObject"]:
        """The R objects in a file's ``content``, by name, if that is a saved workspace or a named list.

        Anything else, such as a single data frame, is returned as the only object, with the empty string as its name.
        """
        if content.info.type.name == "LIST":
            return self.pairs(content)
        names = self.attribute(content, "names")
        if content.info.type.name == "VEC" and names and not self.is_table(content):
            return dict(zip(map(str, names), content.value, strict=True))
        return {"": content}

    def column(self, name: str, item: "RObject") -> Any:
        """A column of an R data frame, converted to Python. Raises a `DataError` if its type isn't supported."""
        try:
            return self.value(item)
        except (ValueError, TypeError, NotImplementedError, AssertionError) as error:
            raise DataError(
                f"Column {name!r} holds a kind of R object that isn't supported. In R, make it a plain vector "
                "without attributes, or drop it."
            ) from error


def read_r(raw: bytes, options: Options) -> pd.DataFrame:
    """The data frame in an R file, given the file's bytes. If there are several, ``options.sheet`` must name one."""
    with reporting_damage("an R file"), WARNING_FILTERS, warnings.catch_warnings():
        # rdata warns of each R class that it can't convert, such as a tibble's.
        warnings.simplefilter("ignore")
        parsed = _parse(_unpack(raw))
        converter = _Converter(options.encoding or parsed.extra.encoding or "utf-8")
        table = _choose_table(parsed.object, converter, options.sheet)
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
    """The unpacked bytes of an R file, parsed into rdata's tree of R objects."""
    try:
        return load_reader("rdata").parser.parse_data(content)
    except (NotImplementedError, KeyError) as error:
        # rdata raises these errors for a type that it doesn't support, such as raw, and for a vector that an R package
        # stores in its own way. If the file doesn't even start like an R file, the caller reports it as damaged.
        if not _HEADER.match(content):
            raise
        raise DataError(
            f"The file holds a kind of R object that isn't supported ({str(error)[:200]}). "
            "In R, save the table with write.csv(row.names = FALSE)."
        ) from error


def _unpack(raw: bytes) -> bytes:
    """The file's bytes, decompressed if they are gzip, bzip2 or xz."""
    for magic, unpacker in _UNPACKERS.items():
        if raw.startswith(magic):
            with unpacker(io.BytesIO(raw)) as stream:
                content = stream.read(source.MOST_BYTES + 1)
            check_bytes(len(content))
            return content
    return raw


def _choose_table(content: "RObject", converter: _Converter, name: str | None) -> "RObject":
    """The data frame called ``name`` among an R file's objects, or the only data frame if ``name`` is None."""
    objects = converter.objects(content)
    tables = {key: item for key, item in objects.items() if converter.is_table(item)}
    if not tables:
        classes = dict.fromkeys(kind for item in objects.values() for kind in converter.attribute(item, "class"))
        classes_text = f" (here: {listing(classes)})" if classes else ""
        raise DataError(
            f"The file holds no data frame, and any other kind of R object isn't supported{classes_text}. In R, save "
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
    """The array as a list. Raises a `DataError` if it holds bytes, which are text that rdata couldn't decode."""
    texts = values.tolist()
    if any(isinstance(text, bytes) for text in texts):
        raise undecodable()
    return texts


def _floats(values: ArrayLike) -> np.ndarray:
    """The values as a flat array of floats, with NaN for those that are masked (R's NA)."""
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan).ravel()


def _column(name: str, value: Any, options: Options) -> pd.Series:
    """One column of an R data frame as a Series. Raises if it is a list or a matrix.

    ``value`` is the column as the package rdata gives it: an array, or for a class such as factor or Date, the raw
    value and attributes (a `_ClassedValue`).
    """
    if isinstance(value, _ClassedValue) and not value.inherits("data.frame"):
        return _classed_column(name, value, options)
    # A matrix of one column is accepted, because R's scale() returns one.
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
    """A column of R's class integer64 as numbers, or as text if any is too large for a float to hold exactly.

    The package bit64 stores each integer in the bits of a double, and uses the lowest integer for NA.
    """
    integers = pd.Series(np.asarray(doubles, dtype=float).view(np.int64))
    missing = integers == np.iinfo(np.int64).min
    # Integers of 2**53 or more become text, because as floats they would lose their last digits.
    if (integers[~missing].abs() >= 2**53).any():
        integers = integers.astype(str)
    return integers.mask(missing)


def _classed_column(name: str, column: _ClassedValue, options: Options) -> pd.Series:
    """A column of R's class integer64, factor, Date, POSIXct, difftime or haven_labelled, as a Series."""
    attributes = column.attributes
    if column.inherits("integer64"):
        return _integer64(column.value)
    values = _column(name, column.value, options)
    if column.inherits("factor"):
        levels = dict(enumerate(_texts(attributes["levels"]), 1))
        present_levels = [level for level in levels.values() if level is not None]
        return pd.Series(pd.Categorical(values.map(levels), present_levels, ordered=column.inherits("ordered")))
    if column.inherits("Date"):
        return read_times(name, values, TimeCoding(DAY, _EPOCH), options)
    if column.inherits("POSIXct"):
        times = read_times(name, values, TimeCoding(SECOND, _EPOCH), options)
        zone = str(attributes.get("tzone", [""])[0]) or "UTC"
        return _in_zone(name, times, zone) if times.dtype.kind == "M" else times
    if column.inherits("difftime"):
        return read_times(name, values, TimeCoding(SECOND * _SECONDS[attributes["units"][0]]), options)
    # Every other R class has been handled, so this is a labelled column from the package haven. Such a column may
    # declare some of its values to be missing, as SPSS does.
    missing = values.isin(list(attributes.get("na_values", ())))
    if "na_range" in attributes:
        missing |= values.between(*attributes["na_range"])
    return values.mask(missing)


def _in_zone(name: str, times: pd.Series, zone: str) -> pd.Series:
    """The date-times of column ``name``, converted from UTC to the time zone ``zone``."""
    try:
        return times.dt.tz_localize("UTC").dt.tz_convert(zone)
    except (KeyError, ValueError) as error:
        raise DataError(
            f"Column {name!r} is in the unknown time zone {zone!r}. In R, set its attribute tzone to one of "
            "OlsonNames()."
        ) from error


def _without_needless_zones(columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """The columns, with date-times changed to local clock times without a zone if all have one offset from UTC.

    If the offsets differ, as they do across a change to summer time, the zones are kept. Differences between local
    times would then not be the time that really passed.
    """
    zoned = {name: times for name, times in columns.items() if isinstance(times.dtype, pd.DatetimeTZDtype)}
    local = {name: times.dt.tz_localize(None) for name, times in zoned.items()}
    offsets = set()
    for name, times in zoned.items():
        offsets.update((local[name] - times.dt.tz_convert(None)).dropna().unique())
    return columns if len(offsets) > 1 else columns | local


def _labels(value: object) -> Labels:
    """The label of each code in a column from R's package haven, or an empty mapping if the column has no labels."""
    label_vector = value.attributes.get("labels") if isinstance(value, _ClassedValue) else None
    if label_vector is None or not hasattr(label_vector, "coords"):
        return {}
    labels = _texts(label_vector.coords[label_vector.dims[0]].values)
    return dict(zip(label_vector.values.tolist(), labels, strict=True))
