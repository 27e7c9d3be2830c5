"""Splitting the fitted rows into named groups, for checks and plots."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.covariates import level_codes, levels_of
from ..data.table import complete_rows, select
from ..errors import DataError
from ..specification.specification import Specification

_FEW_VALUES = 6
_MOST_LEVELS = 1000
_MOST_STRATA = 12


def levels_or_thirds(values: pd.Series) -> dict[str, np.ndarray]:
    """A mask for each level or, for a number with many values, for each third of the rows."""
    if values.dtype.kind in "iuf" and values.nunique() > _FEW_VALUES:
        numbers = values.to_numpy(dtype=float)
        cuts = np.unique(np.quantile(numbers, [1 / 3, 2 / 3], method="inverted_cdf"))
        masks = [np.searchsorted(cuts, numbers) == k for k in range(len(cuts) + 1)]
        masks = [mask for mask in masks if mask.any()]
        ends = np.unique([end for mask in masks for end in (numbers[mask].min(), numbers[mask].max())])
        digits = next(d for d in range(4, 18) if len({f"{end:.{d}g}" for end in ends}) == len(ends))
        return {f"{values.name} {numbers[m].min():.{digits}g} to {numbers[m].max():.{digits}g}": m for m in masks}
    levels = levels_of(values)
    if len(levels) > _MOST_LEVELS:
        raise DataError(f"Column {values.name!r} has over {_MOST_LEVELS:,} levels. Choose another column for by=.")
    codes = level_codes(values, levels)
    return {f"{values.name} = {level}": codes == k for k, level in enumerate(levels)}


def stratify(spec: Specification, table: pd.DataFrame, by: str | Sequence[str] | None) -> dict[str, np.ndarray]:
    """Positions by label. ``table`` has the fitted rows; by default they split by the covariates, if those are few."""
    if by is None:
        patterns = spec.facts.patterns or {}
        by = list(patterns) if len(next(iter(patterns.values()), [])) <= _FEW_VALUES else []
    columns = [by] if isinstance(by, str) else list(by)
    frame = complete_rows(select(table, columns), columns, "raise", "Fill them in, or choose another column for by=.")
    strata = {"": spec.rows.outcome.weights > 0}
    for column in columns:
        masks = levels_or_thirds(frame[column])
        crossed = {f"{a}, {b}".removeprefix(", "): x & y for a, x in strata.items() for b, y in masks.items()}
        strata = {label: mask for label, mask in crossed.items() if mask.any()}
        if len(strata) > _MOST_STRATA:
            raise DataError(f"by= makes more than {_MOST_STRATA} groups to show. Use fewer columns or levels.")
    return {label or "all": np.flatnonzero(mask) for label, mask in strata.items()}
