"""Working with a user's table: finding its columns, reading them as numbers, and naming its rows in messages."""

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
# Beyond this size a float can't hold every whole number, so different ids stored as floats may become equal.
LARGEST_EXACT_FLOAT = 2**53
# The most row labels that a message lists.
_MOST_ROWS_NAMED = 8
# pandas' nullable types for Arrow's 64-bit integers. Without them, a column with a missing value would be converted to
# floats, in which different long ids may become equal.
_WIDE_INTEGERS = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}


def as_frame(data: TableLike, argument: str = "data") -> pd.DataFrame:
    """Convert a pandas or Polars frame, a single row, or a mapping of columns to a pandas frame.

    No column of the result has an ``ArrowDtype``, and NaN counts as missing in every column. ``argument`` is what error
    messages call the table.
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
    """Whether ``data`` is a table or a column from Polars or PyArrow."""
    packages = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    return hasattr(data, "to_pandas") and not packages.isdisjoint({"polars", "pyarrow"})


def _backed_by_arrow(data: Any) -> Any:
    """Convert a Polars or PyArrow table or column to pandas, keeping Arrow's types.

    The usual conversion turns an integer column that has a missing value into floats, which rounds long ids.
    """
    return data.to_pandas(types_mapper=pd.ArrowDtype)


def _as_column(values: Any) -> Any:
    """Prepare one column of a user's dict of columns, so that pandas keeps its order of levels and long ids exact."""
    if _is_arrow(values):
        return _backed_by_arrow(values).array
    if isinstance(values, list | tuple) and pd.api.types.infer_dtype(values) == "integer":
        cells = pd.Series(values, dtype=object)
        if cells.hasnans and (cells.dropna().abs() >= LARGEST_EXACT_FLOAT).any():
            return cells.to_numpy()
    return values


def _with_plain_types(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with ordinary pandas types in place of Arrow types and nullable floats, and with no NaN category.

    Those types can hold a NaN that ``isna`` doesn't count as missing.
    """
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
    """A categorical column of floats, with any NaN removed from its categories and treated as missing."""
    levels = values.cat.categories.to_numpy(dtype=float)
    # pandas gives a missing value the category code -1, which here picks the NaN that is appended to the levels.
    cells = np.append(levels, np.nan)[values.cat.codes]
    return pd.Categorical(cells, levels[~np.isnan(levels)], ordered=values.cat.ordered)


def _from_arrow(values: pa.ChunkedArray) -> pd.Series:
    """Convert an Arrow column to a series of an ordinary pandas type. A dictionary column becomes a categorical."""
    if not pa.types.is_dictionary(values.type):
        return values.to_pandas(date_as_object=False, types_mapper=_WIDE_INTEGERS.get if values.null_count else None)
    kind = pa.large_string() if pa.types.is_string_view(values.type.value_type) else values.type.value_type
    decoded = _from_arrow(values.cast(pa.dictionary(pa.int64(), kind)).cast(kind))
    if not values.type.ordered:
        # An unordered Arrow dictionary (categorical) column lists its values only in order of appearance, so pandas is
        # left to sort the levels.
        return decoded.astype("category")
    levels = _from_arrow(pa.chunked_array([chunk.dictionary for chunk in values.chunks]))
    return decoded.astype(pd.CategoricalDtype(levels.dropna().unique(), ordered=True))


def folded(text: object) -> str:
    """A name or level as text in lower case, with Unicode and spaces normalised, for comparing spellings."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).casefold().split())


def require_name(name: object) -> None:
    """Raise if ``name`` isn't a string or an integer, as when a user passes a column's values in place of its name."""
    if not isinstance(name, str | int):
        raise DataError(f"Expected the name of a column, not a {type(name).__name__}. Put the values in the table.")


def find_column(frame: pd.DataFrame, name: Hashable) -> Hashable | None:
    """The label of the column called ``name``, or else of one that differs from it only in case or spaces.

    The result is None if no column matches. Several matches raise an error.
    """
    require_name(name)
    matches = [column for column in frame.columns if column == name]
    if not matches:
        matches = [column for column in frame.columns if folded(column) == folded(name)]
    if len(matches) > 1:
        raise DataError(f"Several columns answer to {name!r}: {listing(matches)}. Rename all but one.")
    return matches[0] if matches else None


def select(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The named columns of a table, relabelled with the spellings in ``names``.

    A name also matches a column that differs from it only in letter case or spaces. One that matches none is an error.
    """
    spellings: dict[Hashable, str] = {}
    for name in names:
        if (column := find_column(frame, name)) is None:
            raise unknown_name("column", name, frame.columns)
        _record_spelling(spellings, column, name)
    return frame[list(spellings)].set_axis(list(spellings.values()), axis=1)


def require_one_spelling(frame: pd.DataFrame, names: Iterable[str]) -> None:
    """Raise if ``names`` spells one column of the table in two ways, such as "Age" and "age".

    Names that match no column are ignored.
    """
    spellings: dict[Hashable, str] = {}
    for name in names:
        if (column := find_column(frame, name)) is not None:
            _record_spelling(spellings, column, name)


def _record_spelling(spellings: dict[Hashable, str], column: Hashable, name: str) -> None:
    """Record in ``spellings`` that the user wrote ``name`` for the table's ``column``.

    Raises if the user has already written that column another way, such as "Age" and "age".
    """
    first = spellings.setdefault(column, name)
    if first != name:
        raise DataError(f"Column {column!r} is named both {first!r} and {name!r}. Spell it one way throughout.")


def model_spelling(name: str, variables: Iterable[str]) -> str:
    """The one of a model's ``variables`` that the user means by ``name``, ignoring letter case and stray spaces.

    Raises if there is none.
    """
    known = list(dict.fromkeys(variables))
    if (column := find_column(pd.DataFrame(columns=known), name)) is None:
        raise unknown_name("variable of the model", name, known)
    return str(column)


def rows(values: pd.Series | pd.DataFrame, mask: ArrayLike) -> str:
    """A phrase for messages that names the rows where ``mask`` is true by their index labels, such as "rows 3, 7"."""
    labels = values.index[np.asarray(mask)]
    more = f" and {len(labels) - _MOST_ROWS_NAMED:,} more" if len(labels) > _MOST_ROWS_NAMED else ""
    noun = "row" if len(labels) == 1 else "rows"
    return f"{noun} {listing(labels[:_MOST_ROWS_NAMED])}{more}"


def refuse(values: pd.Series, mask: ArrayLike, problem: str, remedy: str) -> None:
    """Raise a `DataError` if ``mask`` is true for any row of the column ``values``.

    The message reads "Column <name> <problem> in <rows>. <remedy>".
    """
    if np.any(mask):
        raise DataError(f"Column {values.name!r} {problem} in {rows(values, mask)}. " + remedy)


def is_text(values: pd.Series) -> bool:
    """Whether a column's type can hold text. This is true of every column of Python objects."""
    return values.dtype == object or isinstance(values.dtype, pd.StringDtype) or values.dtype.kind == "U"


def is_missing(values: pd.Series) -> np.ndarray:
    """Whether each cell of a column is missing or is blank text, with shape (rows,)."""
    missing = values.isna().to_numpy()
    if is_text(values) or isinstance(values.dtype, pd.CategoricalDtype):
        blanks = [v for v in distinct(values) if isinstance(v, str) and not v.strip()]
        missing = missing | values.isin(blanks).to_numpy()
    return missing


def distinct(values: pd.Series) -> list[Any]:
    """The distinct values of a column, other than missing ones, as plain Python objects in order of appearance."""
    try:
        return [v.item() if isinstance(v, np.generic) else v for v in values.dropna().unique().tolist()]
    except TypeError:
        raise DataError(f"Column {values.name!r} holds lists or the like. Keep one plain value per cell.") from None


def complete_rows(frame: pd.DataFrame, names: Iterable[str], missing: str, remedy: str) -> pd.DataFrame:
    """The rows of a table that have no missing value in the named columns.

    If ``missing`` is "raise", a missing value raises an error whose message ends with ``remedy``. Otherwise incomplete
    rows are dropped, with a warning.
    """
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
    """A column as floats, with NaN where a value is missing.

    A cell that is not a number raises an error, and so does an infinite one if ``finite`` is true.
    """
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
    """Raise if two of a column's levels differ only in letter case, spaces or type, such as "Male" and "male "."""
    seen: dict[str, object] = {}
    for level in levels:
        first = seen.setdefault(folded(level), level)
        if first is not level:
            problem = f"has both {first!r} and {level!r}, which differ only in case, spaces or type; the second is"
            refuse(values, values.isin([level]), problem, "Spell each level one way.")
