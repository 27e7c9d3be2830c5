"""Reading covariate columns, either as numbers or as factors with known levels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..common.inputs import Level
from ..errors import DataError, DataWarning, Message, listing, warn
from .outcome import Outcome
from .table import LARGEST_EXACT_FLOAT, distinct, is_text, numbers, refuse, refuse_lookalikes

# A factor with very many levels is probably an id, and is refused. The limit is this many levels or a fifth of the
# number of rows, whichever is larger.
_FEW_LEVELS = 20


def levels_of(values: pd.Series) -> list[Level]:
    """The levels that occur in a column: in the order of its categories if it is categorical, and otherwise sorted.

    Floats that are whole numbers are returned as ints.
    """
    present = distinct(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        occurring = set(present)
        present = [level for level in values.cat.categories.tolist() if level in occurring]
    else:
        present.sort(key=_numbers_then_text)
    if unsupported := [level for level in present if not isinstance(level, str | int | float)]:
        raise DataError(f"Column {values.name!r} holds {listing(unsupported, 3)}. Convert it to text or numbers.")
    refuse_lookalikes(values, present)
    if inexact := [level for level in present if isinstance(level, float) and abs(level) >= LARGEST_EXACT_FLOAT]:
        warn(
            f"Column {values.name!r} holds floats as large as {max(inexact):g}, which keep only about 16 digits, so "
            "different ids may have become one. Read the column from its source as text or as integers.",
            DataWarning,
        )
    return [int(level) if isinstance(level, float) and level.is_integer() else level for level in present]


def _numbers_then_text(level: object) -> tuple[int, float | str]:
    """A sort key that puts numbers first, in numerical order, and then text."""
    if isinstance(level, int | float):
        return 0, level
    return 1, str(level)


def factor_levels(values: pd.Series, declared: bool) -> list[Level] | None:
    """The levels of a column if it is a factor, or None if it is numeric.

    A column is a factor if it holds text, is categorical, or is ``declared`` one by ``C()`` in the formula. A factor
    with so many levels that it looks like an id is refused.
    """
    if not (declared or is_text(values) or isinstance(values.dtype, pd.CategoricalDtype)):
        return None
    present = distinct(values)
    if is_text(values) and not declared:
        if not any(isinstance(value, str) for value in present):
            return None
        _refuse_numbers_as_text(values, present)
    too_many = len(present) > max(_FEW_LEVELS, len(values) / 5)
    one_for_each_row = len(present) == len(values) and len(values) > 5
    if too_many or one_for_each_row:
        raise DataError(
            f"Column {values.name!r} would be a factor with {len(present):,} levels in {len(values):,} rows "
            f"({listing(present[:3])}, ...). If it is an id, leave it out of the formula; for centres or other "
            "clusters, use groups=."
        )
    return levels_of(values)


def _refuse_numbers_as_text(values: pd.Series, present: Sequence[object]) -> None:
    """Raise if a text column looks like a column of numbers, which would otherwise be fitted as a factor.

    ``present`` are the column's distinct values. It looks numeric if at least two of them, and at least a quarter, are
    numbers.
    """
    numeric = pd.to_numeric(pd.Series(list(map(str, present))), errors="coerce").notna().to_numpy()
    if numeric.sum() < max(2, len(present) / 4):
        return
    words = [value for value, is_number in zip(present, numeric, strict=True) if not is_number]
    if_factor = f"If it is a factor, write C({values.name}) in the formula."
    problem = f"holds numbers, but also {listing(words, 4)}"
    refuse(values, values.isin(words), problem, f"Correct those cells, or empty them. {if_factor}")
    convert = Message("Convert it with pandas.to_numeric", "Save it as numbers, and don't name it in as_is=")
    raise DataError(f"Column {values.name!r} holds numbers as text. " + convert + f". {if_factor}")


def level_codes(values: pd.Series, levels: Sequence[Level], remedy: str = "") -> np.ndarray:
    """The position of each row's value within ``levels``, with shape (rows,).

    A value that is not among the levels raises an error, whose message ends with ``remedy``.
    """
    position = {level: k for k, level in enumerate(levels)}
    index, present = pd.factorize(values)
    codes = np.array([position.get(value, -1) for value in present.tolist()])[index]
    unknown = codes < 0
    advice = f"The known levels are {listing(levels, 30)}."
    if remedy:
        advice = advice + " " + remedy
    refuse(values, unknown, f"has the unknown level {listing(distinct(values[unknown]), 4)}", advice)
    return codes


def as_covariate(values: pd.Series, levels: Sequence[Level] | None) -> np.ndarray | pd.Categorical:
    """A column in the form that formulas evaluate: floats if ``levels`` is None, and otherwise a categorical."""
    if levels is None:
        return numbers(values)
    return pd.Categorical.from_codes(level_codes(values, levels), categories=pd.Index(levels, dtype=object))


def warn_of_eventless_levels(values: pd.Series, outcome: Outcome) -> None:
    """Warn if some level of a covariate has no events, since the data then can't bound that level's effect.

    ``values`` is the covariate's column: a factor, or a numeric column that takes only two values.
    """
    codes, levels = pd.factorize(values)
    events = np.bincount(codes, outcome.event * outcome.weights)
    if not events.all():
        warn(
            f"No row with {values.name} = {listing(levels[events == 0].tolist())} has an event. That level's effect "
            "rests on the prior, and has no maximum-likelihood estimate. Consider merging it with another.",
            DataWarning,
        )
