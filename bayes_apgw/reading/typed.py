"""Cleans the tables of SAS, SPSS, Stata and R files, which state the type of each column."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, listing, warn
from .columns import whole_if_possible
from .notation import dates_among, numbers_among, trim
from .source import Options

# A column's value labels: the text that each stored code stands for.
type Labels = Mapping[float | str, str]


def tidy(frame: pd.DataFrame, labels: Mapping[str, Labels], options: Options) -> pd.DataFrame:
    """Clean a SAS, SPSS, Stata or R table: mark missing values, make labelled codes factors and whole numbers ints.

    Text and numbers get the types that they would have from a CSV file. ``labels`` holds each column's value labels.
    The values in ``options.na_values`` become missing. A column in ``options.as_is`` keeps its codes and those values.
    """
    names = [trim(str(name)) for name in frame.columns]
    refuse_repeats(names)
    if frame.empty:
        raise DataError("The file's table has no data.")
    options.check_columns(names)
    columns = {}
    for name, (stored_name, column) in zip(names, frame.reset_index(drop=True).items(), strict=True):
        if options.keeps(name):
            columns[name] = _cleaned(column, na_values=())
        else:
            values = _cleaned(column, options.na_values)
            columns[name] = _labelled(name, values, labels.get(str(stored_name), {}), options)
    return pd.DataFrame(columns)


def refuse_repeats(names: list[str]) -> None:
    """Refuse columns that share a name."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"Several columns are named {listing(repeated)}. Rename them.")


def _cleaned(column: pd.Series, na_values: tuple[str, ...]) -> pd.Series:
    """The column with empty text and ``na_values`` made missing, text trimmed, and whole numbers as integers."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        missing = [level for level in column.cat.categories if trim(level) in ("", *na_values)]
        return column.cat.remove_categories(missing)
    if column.dtype.kind == "M":
        missing_dates = np.array(dates_among(na_values), dtype="datetime64[us]")
        return column.mask(column.dt.tz_localize(None).isin(missing_dates))
    kind = pd.api.types.infer_dtype(column)
    if kind == "string":
        texts = column.astype(object).map(trim, na_action="ignore")
        return texts.mask(texts.isin(["", *na_values]) | texts.isna())
    if kind in ("integer", "floating", "mixed-integer-float", "empty"):
        numbers = column.astype(float)
        numbers = numbers.mask(numbers.isin(numbers_among(na_values)))
        return pd.Series(whole_if_possible(numbers.to_numpy()))
    return column


def _labelled(name: str, column: pd.Series, labels: Labels, options: Options) -> pd.Series:
    """The column as a categorical of its value labels, in the order of their codes, if every value has a label.

    Otherwise the column is returned unchanged, with a warning if some of its values have labels. Where codes share a
    label, each level also shows its code.
    """
    if not labels:
        return column
    codes = sorted(_cleaned(column.dropna(), na_values=()).unique().tolist())
    label_of = {code: trim(labels[code]) for code in codes if code in labels}
    if not label_of:
        return column
    if len(label_of) < len(codes):
        shown = listing(f"{code} = {label}" for code, label in label_of.items())
        warn(
            f"Only some values of column {name!r} have labels ({shown}), so it keeps its codes. List any "
            f"that mean missing in na_values=, or confirm the codes with {options.as_is_option(name)}.",
            DataWarning,
        )
        return column
    uses = Counter(label_of.values())
    levels = {code: label if uses[label] == 1 else f"{label} ({code})" for code, label in label_of.items()}
    return pd.Series(pd.Categorical(column.map(levels), categories=list(levels.values())))
