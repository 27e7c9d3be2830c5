"""Columns whose type the file states: those of SAS, SPSS, Stata and R."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, listing, warn
from .columns import whole_if_possible
from .notation import dates_among, numbers_among, trim
from .source import Options

type Labels = Mapping[float | str, str]


def tidy(frame: pd.DataFrame, labels: Mapping[str, Labels], options: Options) -> pd.DataFrame:
    """Apply `na_values` and value labels, and give columns the types that a CSV file would."""
    names = [trim(str(name)) for name in frame.columns]
    refuse_repeats(names)
    if frame.empty:
        raise DataError("The file's table has no data.")
    options.check_columns(names)
    columns = {}
    for name, (stored, column) in zip(names, frame.reset_index(drop=True).items(), strict=True):
        if options.keeps(name):
            columns[name] = _plain(column, na_values=())
        else:
            values = _plain(column, options.na_values)
            columns[name] = _labelled(name, values, labels.get(str(stored), {}), options)
    return pd.DataFrame(columns)


def refuse_repeats(names: list[str]) -> None:
    """Refuse columns that share a name."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"Several columns are named {listing(repeated)}. Rename them.")


def _plain(column: pd.Series, na_values: tuple[str, ...]) -> pd.Series:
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
    """A factor in the order of its codes, if every value has a label."""
    if not labels:
        return column
    codes = sorted(_plain(column.dropna(), na_values=()).unique().tolist())
    known = {code: trim(labels[code]) for code in codes if code in labels}
    if not known:
        return column
    if len(known) < len(codes):
        shown = listing(f"{code} = {label}" for code, label in known.items())
        warn(
            f"Only some values of column {name!r} have labels ({shown}), so it keeps its codes. List any "
            f"that mean missing in na_values=, or confirm the codes with {options.keeping(name)}.",
            DataWarning,
        )
        return column
    uses = Counter(known.values())
    levels = {code: label if uses[label] == 1 else f"{label} ({code})" for code, label in known.items()}
    return pd.Series(pd.Categorical(column.map(levels), categories=list(levels.values())))
