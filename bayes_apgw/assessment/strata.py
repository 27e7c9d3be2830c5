"""Splits the fitted rows into labelled sets, called strata, for checks and plots."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..common.inputs import Columns, Level, column_list
from ..common.labels import Label, Part
from ..data.covariates import level_codes, levels_of
from ..data.table import complete_rows, select
from ..errors import DataError
from ..specification.horizons import FEW_VALUES
from ..specification.specification import Specification

# A column can't be used to split the rows into strata if it has more levels than this.
_MOST_LEVELS = 1000
# `stratify` refuses to make more strata than this, because they would be too many to show.
_MOST_STRATA = 12


# A dict from each stratum's label to the positions of its rows among the fitted rows.
type Strata = dict[str, np.ndarray]


def levels_or_thirds(values: pd.Series, fitted_levels: Mapping[str, list[Level]]) -> dict[Label, np.ndarray]:
    """Split rows by one column's ``values``, and return a boolean mask of the rows for each label.

    There is a mask for each level or, if the column is numeric with many values, for each third of the rows.
    ``fitted_levels`` has each column's levels in the model's order. The labels remember that order, so that plots can
    sort and colour the levels consistently.
    """
    if values.dtype.kind in "iuf" and values.nunique() > FEW_VALUES:
        return _thirds(values)
    levels = levels_of(values)
    if len(levels) > _MOST_LEVELS:
        raise DataError(f"Column {values.name!r} has over {_MOST_LEVELS:,} levels. Choose another column for by=.")
    codes = level_codes(values, levels)
    column = str(values.name)
    parts = [Part(column, level, f"{column} = {level}", fitted_levels.get(column, levels)) for level in levels]
    return {Label.of([part]): codes == k for k, part in enumerate(parts)}


def _thirds(values: pd.Series) -> dict[Label, np.ndarray]:
    """A boolean mask for each third of a numeric column, labelled by its range. Ties can leave fewer than three."""
    numbers = values.to_numpy(dtype=float)
    cuts = np.unique(np.quantile(numbers, [1 / 3, 2 / 3], method="inverted_cdf"))
    third = np.searchsorted(cuts, numbers)
    masks = [third == k for k in np.unique(third)]
    ranges = [(numbers[mask].min(), numbers[mask].max()) for mask in masks]
    ends = np.unique(ranges)
    # Use the fewest significant digits, from 4, at which all the ranges' ends look different.
    digits = next(count for count in range(4, 18) if len({f"{end:.{count}g}" for end in ends}) == len(ends))
    texts: list[Level] = [f"{values.name} {low:.{digits}g} to {high:.{digits}g}" for low, high in ranges]
    labels = [Label.of([Part(str(values.name), text, str(text), texts)]) for text in texts]
    return dict(zip(labels, masks, strict=True))


def stratify(spec: Specification, table: pd.DataFrame, by: Columns | None) -> Strata:
    """Split the fitted rows into strata by every combination of the columns ``by``, leaving out rows of weight 0.

    ``table`` has the fitted rows. If ``by`` is None, the model's covariates that don't change over time are used,
    provided that its covariates have few combinations of values. Otherwise the default is one stratum, "all".
    """
    if by is None:
        steady = [column for column in spec.facts.patterns or () if column not in spec.facts.varying]
        by = steady if spec.facts.pattern_count <= FEW_VALUES else []
    columns = column_list(by)
    frame = complete_rows(select(table, columns), columns, "raise", "Fill them in, or choose another column for by=.")
    masks: dict[tuple[Label, ...], np.ndarray] = {(): spec.rows.outcome.weights > 0}
    for column in columns:
        parts = levels_or_thirds(frame[column], spec.few_levels)
        crossed = {(*labels, label): mask & part for labels, mask in masks.items() for label, part in parts.items()}
        masks = {labels: mask for labels, mask in crossed.items() if mask.any()}
        if len(masks) > _MOST_STRATA:
            raise DataError(f"by= makes more than {_MOST_STRATA} groups to show. Use fewer columns or levels.")
    return {
        Label.of(part for label in labels for part in label.parts) or "all": np.flatnonzero(mask)
        for labels, mask in masks.items()
    }
