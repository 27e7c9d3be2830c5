"""Covariates that change with time, and the splitting of rows into periods in which every covariate is constant."""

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
    """A covariate's values over time. Use one in place of a fixed value in ``newdata``, or of a level in a contrast.

    Parameters
    ----------
    values : mapping
        Maps each time to the covariate's value from that time on. The first time is 0. Times are in the model's unit.

    Raises
    ------
    DataError
        If the path doesn't start at time 0, or a time or a value is missing.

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
    """The times, from 0, at which a table's cell takes a new value if it is a `CovariatePath`, and otherwise none.

    A `CovariatePath` is a covariate's values over time.
    """
    return cell._times if isinstance(cell, CovariatePath) else ()  # noqa: SLF001


def _value_at(cell: object, time: float) -> object:
    """The value of a table's cell just after ``time`` if it changes over time, and otherwise the cell itself."""
    if not isinstance(cell, CovariatePath):
        return cell
    return cell._values[bisect_right(_change_times(cell), time) - 1]  # noqa: SLF001


def is_path(values: pd.Series) -> np.ndarray:
    """Whether each cell of a column is a `CovariatePath` (a value that changes over time), with shape (rows,)."""
    if values.dtype != object:
        return np.zeros(len(values), dtype=bool)
    return np.array([isinstance(cell, CovariatePath) for cell in values])


def path_columns(frame: pd.DataFrame) -> list[str]:
    """The names of the columns that hold at least one `CovariatePath` (a value that changes over time)."""
    return [name for name, values in frame.items() if is_path(values).any()]


def with_paths_at(frame: pd.DataFrame, times: np.ndarray | float) -> pd.DataFrame:
    """The table with each `CovariatePath` (a value that changes over time) replaced by its value just after a time.

    ``times`` gives that time: one for all rows, or one for each row.
    """
    columns = path_columns(frame)
    if not columns:
        return frame
    frame = frame.copy()
    times = np.broadcast_to(times, len(frame))
    for name in columns:
        frame[name] = [_value_at(cell, time) for cell, time in zip(frame[name], times, strict=True)]
    return frame


class Periods(NamedTuple):
    """A table's rows, split into periods of time in which their covariates are constant.

    Every field has one entry for each period. The periods of one row are next to each other, in order of time.

    Attributes
    ----------
    frame
        The covariates' values during the period.
    owner
        The position, in the original table, of the row that the period belongs to.
    start, end
        The times at which the period starts and ends. A row's last period ends at infinity.
    """

    frame: pd.DataFrame
    owner: np.ndarray
    start: np.ndarray
    end: np.ndarray

    def by_row(self) -> tuple[np.ndarray, np.ndarray]:
        """The periods of constant covariates, regrouped by the row of the original table that they came from.

        Returns each period's position among all the periods, and its start time, as two arrays with shape (most periods
        in a row, rows). A row with fewer periods is padded: its last position is repeated, with a start time of
        infinity.
        """
        counts = np.bincount(self.owner)
        numbers = np.arange(counts.max())[:, None]
        index = np.cumsum(counts) - counts + np.minimum(numbers, counts - 1)
        return index, np.where(numbers < counts, self.start[index], np.inf)


def periods_of(frame: pd.DataFrame, cuts: Sequence[float]) -> Periods:
    """Split each row of a table into periods of time in which its covariates are constant.

    A period starts at time 0, whenever a `CovariatePath` in the row changes, and at each of the times in ``cuts``.
    """
    common_starts = [0.0, *cuts]
    columns = path_columns(frame)
    if columns:
        starts_by_row = [
            sorted(set(common_starts).union(*map(_change_times, row))) for row in frame[columns].to_numpy()
        ]
        owner = np.repeat(np.arange(len(frame)), list(map(len, starts_by_row)))
        start = np.concatenate(starts_by_row)
    else:
        owner = np.repeat(np.arange(len(frame)), len(common_starts))
        start = np.tile(common_starts, len(frame))
    # `start` lists the start times of all rows' periods, row after row, and each row begins at 0. So if the next start
    # is 0, a period is its row's last and never ends.
    next_start = np.append(start[1:], 0.0)
    return Periods(with_paths_at(frame.iloc[owner], start), owner, start, np.where(next_start > 0, next_start, np.inf))
