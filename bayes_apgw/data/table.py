"""A user's table: finding its columns, reading them as numbers, and naming its rows in messages."""

import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from ..common.inputs import TableLike
from ..errors import DataError, DataWarning, listing, message_of, unknown_name, warn

MAX_ROWS = 20_000_000
LARGEST_EXACT_FLOAT = 2**53
_MOST_ROWS_NAMED = 8
# With a missing value among them these would become floats, which merge long ids.
_WIDE_INTEGERS = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}


def as_frame(data: TableLike, argument: str = "data") -> pd.DataFrame:
    """A pandas frame from a pandas or Polars frame, a row, or a mapping of columns.

    No column of the result has an ``ArrowDtype``, and NaN is missing in every column.
    """
    if isinstance(data, pd.Series):
        data = data.to_frame().T.infer_objects()
    elif isinstance(data, Mapping):
        is_one_row = not any(map(pd.api.types.is_list_like, data.values()))
        try:
            columns = {name: _as_column(values) for name, values in data.items()}
            data = pd.DataFrame(columns, index=[0] if is_one_row else None)
        except ValueError as error:
            raise DataError(f"{argument} can't be made into a table: " + message_of(error) + ".") from None
    elif _is_arrow(data):
        data = _backed_by_arrow(data)
    elif hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"{argument} must be a pandas or Polars DataFrame, not a {type(data).__name__}. "
            "To read a file, use read_data(path)."
        )
    if len(data) == 0:
        raise DataError(f"{argument} has no rows.")
    if len(data) > MAX_ROWS:
        raise DataError(
            f"{argument} has {len(data):,} rows, and the limit is {MAX_ROWS:,}. "
            "Merge identical rows and pass their count as weights=, or take a sample."
        )
    return _with_plain_types(data)


def _is_arrow(data: object) -> bool:
    """For a table or a column of Polars or PyArrow."""
    packages = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    return hasattr(data, "to_pandas") and not packages.isdisjoint({"polars", "pyarrow"})


def _backed_by_arrow(data: Any) -> Any:
    """In pandas but with its own types, since the usual conversion rounds long ids that have a gap among them."""
    return data.to_pandas(types_mapper=pd.ArrowDtype)


def _as_column(values: Any) -> Any:
    """A mapping's entry, in a form from which pandas loses neither the order of levels nor the digits of ids."""
    if _is_arrow(values):
        return _backed_by_arrow(values).array
    if isinstance(values, list | tuple) and pd.api.types.infer_dtype(values) == "integer":
        cells = pd.Series(values, dtype=object)
        if cells.hasnans and (cells.dropna().abs() >= LARGEST_EXACT_FLOAT).any():
            return cells.to_numpy()
    return values


def _with_plain_types(frame: pd.DataFrame) -> pd.DataFrame:
    """Arrow's floats and pandas' nullable ones can hold a NaN that ``isna`` doesn't count."""
    plain = frame.copy(deep=False)
    for position, (_, values) in enumerate(frame.items()):
        if isinstance(values.dtype, pd.ArrowDtype):
            plain.isetitem(position, _from_arrow(pa.table({"values": values})["values"]).set_axis(frame.index))
        elif isinstance(values.dtype, pd.Float32Dtype | pd.Float64Dtype):
            plain.isetitem(position, values.to_numpy(dtype=values.dtype.numpy_dtype, na_value=np.nan))
        elif isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.categories.dtype.kind == "f":
            plain.isetitem(position, _without_nan_level(values))
    return plain


def _without_nan_level(values: pd.Series) -> pd.Categorical:
    levels = values.cat.categories.to_numpy(dtype=float)
    # A missing value has the code -1, which picks the NaN at the end.
    cells = np.append(levels, np.nan)[values.cat.codes]
    return pd.Categorical(cells, levels[~np.isnan(levels)], ordered=values.cat.ordered)


def _from_arrow(values: pa.ChunkedArray) -> pd.Series:
    if not pa.types.is_dictionary(values.type):
        return values.to_pandas(date_as_object=False, types_mapper=_WIDE_INTEGERS.get if values.null_count else None)
    kind = pa.large_string() if pa.types.is_string_view(values.type.value_type) else values.type.value_type
    decoded = _from_arrow(values.cast(pa.dictionary(pa.int64(), kind)).cast(kind))
    if not values.type.ordered:
        # The dictionary's order is only that in which rows came, so the levels are sorted.
        return decoded.astype("category")
    levels = _from_arrow(pa.chunked_array([chunk.dictionary for chunk in values.chunks]))
    return decoded.astype(pd.CategoricalDtype(levels.dropna().unique(), ordered=True))


def folded(text: object) -> str:
    """What is left of a name or a level when letter case and stray spaces are ignored."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).casefold().split())


def require_name(name: object) -> None:
    if not isinstance(name, str | int):
        raise DataError(f"Expected the name of a column, not a {type(name).__name__}. Put the values in the table.")


def find_column(frame: pd.DataFrame, name: Hashable) -> Hashable | None:
    """The column of that name or, failing that, the one that differs only in case or spaces."""
    require_name(name)
    matches = [column for column in frame.columns if column == name]
    if not matches:
        matches = [column for column in frame.columns if folded(column) == folded(name)]
    if len(matches) > 1:
        raise DataError(f"Several columns answer to {name!r}: {listing(matches)}. Rename all but one.")
    return matches[0] if matches else None


def select(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Those columns, under the names as the model spells them."""
    spellings: dict[Hashable, str] = {}
    for name in names:
        if (column := find_column(frame, name)) is None:
            raise unknown_name("column", name, frame.columns)
        _record_spelling(spellings, column, name)
    return frame[list(spellings)].set_axis(list(spellings.values()), axis=1)


def require_one_spelling(frame: pd.DataFrame, names: Iterable[str]) -> None:
    """Refuse two names that answer to one column. Names that the frame lacks are ignored."""
    spellings: dict[Hashable, str] = {}
    for name in names:
        if (column := find_column(frame, name)) is not None:
            _record_spelling(spellings, column, name)


def _record_spelling(spellings: dict[Hashable, str], column: Hashable, name: str) -> None:
    first = spellings.setdefault(column, name)
    if first != name:
        raise DataError(f"Column {column!r} is named both {first!r} and {name!r}. Spell it one way throughout.")


def model_spelling(name: str, variables: Iterable[str]) -> str:
    """The one of a model's variables that a name stands for."""
    known = list(dict.fromkeys(variables))
    if (column := find_column(pd.DataFrame(columns=known), name)) is None:
        raise unknown_name("variable of the model", name, known)
    return str(column)


def rows(values: pd.Series | pd.DataFrame, mask: ArrayLike) -> str:
    """The rows of a mask, by their index labels."""
    labels = values.index[np.asarray(mask)]
    more = f" and {len(labels) - _MOST_ROWS_NAMED:,} more" if len(labels) > _MOST_ROWS_NAMED else ""
    noun = "row" if len(labels) == 1 else "rows"
    return f"{noun} {listing(labels[:_MOST_ROWS_NAMED])}{more}"


def refuse(values: pd.Series, mask: ArrayLike, problem: str, remedy: str) -> None:
    """Raise if any row is in the mask."""
    if np.any(mask):
        raise DataError(f"Column {values.name!r} {problem} in {rows(values, mask)}. " + remedy)


def is_text(values: pd.Series) -> bool:
    return values.dtype == object or isinstance(values.dtype, pd.StringDtype) or values.dtype.kind == "U"


def is_missing(values: pd.Series) -> np.ndarray:
    missing = values.isna().to_numpy()
    if is_text(values) or isinstance(values.dtype, pd.CategoricalDtype):
        blanks = [v for v in distinct(values) if isinstance(v, str) and not v.strip()]
        missing = missing | values.isin(blanks).to_numpy()
    return missing


def distinct(values: pd.Series) -> list[Any]:
    """The values present, as plain Python objects, in order of appearance."""
    try:
        return [v.item() if isinstance(v, np.generic) else v for v in values.dropna().unique().tolist()]
    except TypeError:
        raise DataError(f"Column {values.name!r} holds lists or the like. Keep one plain value per cell.") from None


def complete_rows(frame: pd.DataFrame, names: Iterable[str], missing: str, remedy: str) -> pd.DataFrame:
    """The frame, once missing values in the named columns have been refused or openly dropped."""
    masks = {name: is_missing(frame[name]) for name in names}
    gaps = {name: mask for name, mask in masks.items() if mask.any()}
    if not gaps:
        return frame
    if missing == "raise":
        places = "; ".join(f"column {name!r} in {rows(frame, mask)}" for name, mask in gaps.items())
        raise DataError(f"Values are missing: {places}. " + remedy)
    incomplete = np.logical_or.reduce(list(gaps.values()))
    counts = ", ".join(f"{mask.sum():,} in {name!r}" for name, mask in gaps.items())
    if incomplete.all():
        raise DataError(f"Every row has a missing value ({counts}). Leave out the columns that are empty.")
    warn(f"Dropped {incomplete.sum():,} of {len(frame):,} rows with missing values: {counts}.", DataWarning)
    return frame[~incomplete]


def numbers(values: pd.Series, finite: bool = True) -> np.ndarray:
    """The column as floats, with NaN where a value is missing."""
    if values.dtype.kind in "mMc":
        raise DataError(f"Column {values.name!r} holds {values.dtype} values. Convert it to plain numbers.")
    if values.dtype.kind in "biuf":
        result = values.to_numpy(dtype=float, na_value=np.nan)
    else:
        plain = values.astype(object).map(lambda value: value if isinstance(value, str | Number | np.bool_) else None)
        result = pd.to_numeric(plain, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        stray = np.isnan(result) & ~is_missing(values)
        problem = f"should hold numbers but has {listing(distinct(values[stray]), 4)}"
        refuse(values, stray, problem, "Correct those cells, or empty them to mark them as missing.")
    if finite:
        refuse(values, np.isinf(result), "is infinite", "Correct or remove those rows.")
    return result


def refuse_lookalikes(values: pd.Series, levels: Iterable[object]) -> None:
    seen: dict[str, object] = {}
    for level in levels:
        first = seen.setdefault(folded(level), level)
        if first is not level:
            problem = f"has both {first!r} and {level!r}, which differ only in case, spaces or type; the second is"
            refuse(values, values.isin([level]), problem, "Spell each level one way.")
