"""Schedules: background hazards as step functions of the time since the origin."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import exprel


@dataclass(frozen=True)
class Schedule:
    """One person's background hazard as a step function of time: ``rates[k]`` applies from ``starts[k]`` on.

    ``end`` is the time at which the table that gave the rates runs out. The last rate still applies after it.
    """

    starts: np.ndarray
    rates: np.ndarray
    end: float

    @cached_property
    def _cumulative_at_starts(self) -> np.ndarray:
        """This step-function hazard's cumulative hazard at the start of each of its steps."""
        return np.concatenate([[0.0], np.cumsum(np.diff(self.starts) * self.rates[:-1])])

    def hazard(self, time: np.ndarray) -> np.ndarray:
        return self.rates[np.searchsorted(self.starts, time, side="right") - 1]

    def cumulative(self, time: np.ndarray) -> np.ndarray:
        """The cumulative background hazard of one person, from 0 to each ``time``."""
        up_to_last_start = np.interp(time, self.starts, self._cumulative_at_starts)
        if self.rates[-1] == 0:
            return up_to_last_start
        return up_to_last_start + self.rates[-1] * np.maximum(time - self.starts[-1], 0.0)

    def time_at(self, total: np.ndarray) -> np.ndarray:
        """The time at which one person's cumulative background hazard reaches ``total``, or else infinity."""
        step = np.searchsorted(self._cumulative_at_starts, total, side="right") - 1
        with np.errstate(divide="ignore"):
            return self.starts[step] + (total - self._cumulative_at_starts[step]) / self.rates[step]

    @np.errstate(divide="ignore", invalid="ignore")
    def area(self, end: float, discount_rate: float = 0.0) -> float:
        """The area under this hazard's survival curve from 0 to ``end``: the restricted mean survival time.

        ``end`` may be infinite. Survival at time t is discounted by ``exp(-discount_rate * t)``.
        """
        widths = np.maximum(np.minimum(np.append(self.starts[1:], np.inf), end) - self.starts, 0.0)
        decay = self.rates + discount_rate
        step_areas = np.where(widths < np.inf, widths * exprel(-decay * widths), 1 / decay)
        return float(np.exp(-self._cumulative_at_starts - discount_rate * self.starts) @ step_areas)

    def scaled(self, ratio: float) -> "Schedule":
        """A copy of this step-function background hazard, with every rate multiplied by ``ratio``."""
        return Schedule(self.starts, ratio * self.rates, self.end)


@dataclass(frozen=True)
class Schedules:
    """The background hazards of many rows, each a step function of time. Rows with the same one share it.

    Attributes
    ----------
    distinct
        The step functions.
    index
        The position in ``distinct`` of each row's step function, with shape (rows,).
    """

    distinct: list[Schedule]
    index: np.ndarray

    def take(self, rows: np.ndarray) -> "Schedules":
        return Schedules(self.distinct, self.index[rows])

    @property
    def ends(self) -> np.ndarray:
        """The time at which each row outlives the table that gives its background hazard, with shape (rows,)."""
        return np.array([schedule.end for schedule in self.distinct])[self.index]

    def used(self) -> list[Schedule]:
        """The distinct background hazards (step functions of time) that belong to at least one row.

        After rows have been selected with `take`, some of those stored in ``distinct`` may belong to none.
        """
        return [self.distinct[k] for k in np.unique(self.index)]

    def hazard(self, time: np.ndarray) -> np.ndarray:
        """Each row's background hazard at its own times. ``time`` and the result have shape (rows, ...)."""
        return self._by_row(Schedule.hazard, time)

    def cumulative(self, time: np.ndarray) -> np.ndarray:
        """Each row's cumulative background hazard at its own times. ``time`` and the result have shape (rows, ...)."""
        return self._by_row(Schedule.cumulative, time)

    def time_at(self, total: np.ndarray) -> np.ndarray:
        """The times at which each row's cumulative background hazard reaches ``total``, both with shape (rows, ...)."""
        return self._by_row(Schedule.time_at, total)

    def _by_row(self, function: Callable[[Schedule, np.ndarray], np.ndarray], time: np.ndarray) -> np.ndarray:
        """Apply ``function`` to each row's background hazard (a step function) and that row's values in ``time``.

        ``function`` is a method of `Schedule`, such as ``cumulative``. ``time`` and the result have shape (rows, ...).
        """
        result = np.empty(time.shape)
        for schedule, rows in self._rows_by_schedule:
            result[rows] = function(schedule, time[rows])
        return result

    @cached_property
    def _rows_by_schedule(self) -> list[tuple[Schedule, np.ndarray]]:
        """Each distinct background hazard (a step function of time), paired with the positions of the rows with it."""
        order = np.argsort(self.index, kind="stable")
        sets = np.split(order, np.flatnonzero(np.diff(self.index[order])) + 1)
        return [(self.distinct[self.index[rows[0]]], rows) for rows in sets]


def band_end(starts: np.ndarray) -> float:
    """The age or time at which the last band of a table of hazards ends, given where each of its bands starts.

    The last band is taken to be as wide as the one before it. A table with only one band never ends.
    """
    return float(2 * starts[-1] - starts[-2]) if len(starts) > 1 else np.inf
