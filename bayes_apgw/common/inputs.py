"""Types and checks for the kinds of argument that users pass in many places: numbers, tables, columns and seeds."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import DataError


class ConvertsToPandas(Protocol):
    """Any table that has a ``to_pandas()`` method, such as a Polars frame."""

    def to_pandas(self) -> pd.DataFrame: ...


# The type of one value of a covariate, such as a factor's level.
type Level = str | int | float
type TableLike = pd.DataFrame | pd.Series | Mapping[str, ArrayLike] | ConvertsToPandas
type Columns = str | Sequence[str]
type Seed = int | np.random.Generator | None


def is_number(value: object) -> bool:
    """Whether a value is one real number. Infinity counts, but NaN, booleans and NumPy durations don't."""
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64) and not math.isnan(value)


def plain_numbers(values: ArrayLike) -> np.ndarray | None:
    """The values as an array of floats, or None if they are not numbers.

    Dates and durations also give None, because NumPy would silently convert them to a count of days or other units.
    """
    try:
        if np.asarray(values).dtype.kind in "mM":
            return None
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        return None


def column_list(columns: Columns) -> list[str]:
    return [columns] if isinstance(columns, str) else list(columns)


def integer_seed(random_seed: Seed) -> int:
    """The user's ``random_seed=`` as an integer that can be recorded. For None or a generator, one is drawn."""
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**32))
    if not isinstance(random_seed, Integral) or not 0 <= random_seed < 2**63:
        raise DataError(f"random_seed= must be a whole number of 0 or more, or a Generator, not {random_seed!r}.")
    return int(random_seed)
