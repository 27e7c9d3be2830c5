"""Splitting the fitted rows into named groups, for checks and plots."""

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

_MOST_LEVELS = 1000
_MOST_STRATA = 12


# The positions of each group's rows, by its label.
type Strata = dict[str, np.ndarray]


def levels_or_thirds(values: pd.Series, fitted_levels: Mapping[str, list[Level]]) -> dict[Label, np.ndarray]:
    """A mask for each level or, for a number with many values, for each third of the rows."""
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
    numbers = values.to_numpy(dtype=float)
    cuts = np.unique(np.quantile(numbers, [1 / 3, 2 / 3], method="inverted_cdf"))
    third = np.searchsorted(cuts, numbers)
    masks = [third == k for k in np.unique(third)]
    spans = [(numbers[mask].min(), numbers[mask].max()) for mask in masks]
    ends = np.unique(spans)
    digits = next(count for count in range(4, 18) if len({f"{end:.{count}g}" for end in ends}) == len(ends))
    texts: list[Level] = [f"{values.name} {low:.{digits}g} to {high:.{digits}g}" for low, high in spans]
    labels = [Label.of([Part(str(values.name), text, str(text), texts)]) for text in texts]
    return dict(zip(labels, masks, strict=True))


def stratify(spec: Specification, table: pd.DataFrame, by: Columns | None) -> Strata:
    """``table`` has the fitted rows. By default they split by the steady covariates, if those make few groups."""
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
