"""A covariate that changes with time, and rows of such covariates as periods in which none does."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..common.inputs import Level, is_number
from ..errors import DataError


@dataclass(frozen=True, init=False, repr=False)
class CovariatePath:
    """A covariate's course over time. It can stand for a value in ``newdata``, or for a level in a contrast.

    Parameters
    ----------
    values : mapping
        The value that holds from each time on, starting at time 0. Times are in the model's unit.

    Raises
    ------
    DataError
        If it doesn't start at time 0, or a time or a value is missing.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> apgw.CovariatePath({0: "waiting", 90: "transplanted"})
    waiting, then transplanted from 90
    """

    _times: tuple[float, ...]
    _values: tuple[Level, ...]

    def __init__(self, values: Mapping[float, Level]) -> None:
        is_timed = isinstance(values, Mapping) and all(is_number(time) and 0 <= time < np.inf for time in values)
        if not (is_timed and 0 in values):
            raise DataError(
                f"A CovariatePath needs a value by time, from time 0, as in {{0: 0, 2: 1}}, not {values!r}."
            )
        times: list[float] = []
        levels: list[Level] = []
        for time in sorted(values):
            level = values[time]
            if not np.isscalar(level) or pd.isna(level):
                raise DataError(f"A CovariatePath needs one number or label at each time, not {level!r} at {time}.")
            if not levels or level != levels[-1]:
                times.append(float(time))
                levels.append(level)
        object.__setattr__(self, "_times", tuple(times))
        object.__setattr__(self, "_values", tuple(levels))

    def __repr__(self) -> str:
        later = [f"{level} from {time:.4g}" for time, level in zip(self._times[1:], self._values[1:], strict=True)]
        return ", then ".join([str(self._values[0]), *later]) if later else f"{self._values[0]} throughout"


def _change_times(cell: object) -> tuple[float, ...]:
    return cell._times if isinstance(cell, CovariatePath) else ()  # noqa: SLF001


def _value_at(cell: object, time: float) -> object:
    if not isinstance(cell, CovariatePath):
        return cell
    return cell._values[bisect_right(_change_times(cell), time) - 1]  # noqa: SLF001


def is_path(values: pd.Series) -> np.ndarray:
    if values.dtype != object:
        return np.zeros(len(values), dtype=bool)
    return np.array([isinstance(cell, CovariatePath) for cell in values])


def path_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name, values in frame.items() if is_path(values).any()]


def as_at(frame: pd.DataFrame, times: np.ndarray | float) -> pd.DataFrame:
    """Each path replaced by its value just after the row's time."""
    columns = path_columns(frame)
    if not columns:
        return frame
    frame = frame.copy()
    times = np.broadcast_to(times, len(frame))
    for name in columns:
        frame[name] = [_value_at(cell, time) for cell, time in zip(frame[name], times, strict=True)]
    return frame


class Periods(NamedTuple):
    """By period: its covariates, the position of the row that it is from, and its span. A row's are in order."""

    frame: pd.DataFrame
    owner: np.ndarray
    start: np.ndarray
    end: np.ndarray

    def by_row(self) -> tuple[np.ndarray, np.ndarray]:
        """Positions and starts, by period and row. A row with fewer periods repeats its last, from a time of inf."""
        counts = np.bincount(self.owner)
        numbers = np.arange(counts.max())[:, None]
        index = np.cumsum(counts) - counts + np.minimum(numbers, counts - 1)
        return index, np.where(numbers < counts, self.start[index], np.inf)


def periods_of(frame: pd.DataFrame, cuts: Sequence[float]) -> Periods:
    """A new period starts whenever one of a row's paths changes, and at each of the ``cuts``."""
    shared = [0.0, *cuts]
    columns = path_columns(frame)
    if columns:
        by_row = [sorted(set(shared).union(*map(_change_times, row))) for row in frame[columns].to_numpy()]
        owner = np.repeat(np.arange(len(frame)), list(map(len, by_row)))
        start = np.concatenate(by_row)
    else:
        owner = np.repeat(np.arange(len(frame)), len(shared))
        start = np.tile(shared, len(frame))
    following = np.append(start[1:], 0.0)
    return Periods(as_at(frame.iloc[owner], start), owner, start, np.where(following > 0, following, np.inf))
