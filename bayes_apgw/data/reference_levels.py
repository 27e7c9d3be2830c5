"""Applying ``reference=``, which chooses the level of a factor that its other levels are compared with."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ..common.inputs import Level
from ..errors import DataError, listing
from .covariates import level_codes, levels_of
from .events import spelling

# Maps a column's name to its reference level, or to several levels in the order wanted, with the reference first.
type References = Mapping[str, Level | Sequence[Level]]


def with_references(frame: pd.DataFrame, references: References) -> pd.DataFrame:
    """The table with each column in ``references`` made categorical, and its chosen level or levels put first."""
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
