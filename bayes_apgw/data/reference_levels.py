"""Choosing the level that a factor's others are compared with."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ..common.inputs import Level
from ..errors import DataError, listing
from .covariates import level_codes, levels_of
from .events import spelling

# By column: its reference level, or several levels in order.
type References = Mapping[str, Level | Sequence[Level]]


def with_references(frame: pd.DataFrame, references: References) -> pd.DataFrame:
    """Those columns as factors, with the named levels first."""
    if not references:
        return frame
    frame = frame.copy()
    for column, choice in references.items():
        levels = levels_of(frame[column])
        by_spelling = {spelling(level): level for level in levels}
        wanted = [choice] if isinstance(choice, str) or not isinstance(choice, Sequence) else list(choice)
        absent = [level for level in wanted if spelling(level) not in by_spelling]
        if absent:
            raise DataError(f"reference= names {listing(absent)}, but column {column!r} holds {listing(levels, 12)}.")
        order = list(dict.fromkeys([by_spelling[spelling(level)] for level in wanted] + levels))
        frame[column] = pd.Categorical.from_codes(level_codes(frame[column], order), pd.Index(order, dtype=object))
    return frame
