"""Piecewise constant hazards over time since the origin."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import exprel


@dataclass(frozen=True)
class Schedule:
    """A hazard of ``rates[k]`` from ``starts[k]`` on. Its source says nothing beyond ``end``."""

    starts: np.ndarray
    rates: np.ndarray
    end: float

    @cached_property
    def _totals(self) -> np.ndarray:
        return np.concatenate([[0.0], np.cumsum(np.diff(self.starts) * self.rates[:-1])])

    def hazard(self, time: np.ndarray) -> np.ndarray:
        return self.rates[np.searchsorted(self.starts, time, side="right") - 1]

    def cumulative(self, time: np.ndarray) -> np.ndarray:
        totals = np.interp(time, self.starts, self._totals)
        if self.rates[-1] == 0:
            return totals
        return totals + self.rates[-1] * np.maximum(time - self.starts[-1], 0.0)

    def time_at(self, total: np.ndarray) -> np.ndarray:
        """When the cumulative hazard reaches ``total``; inf if it never does."""
        piece = np.searchsorted(self._totals, total, side="right") - 1
        with np.errstate(divide="ignore"):
            return self.starts[piece] + (total - self._totals[piece]) / self.rates[piece]

    @np.errstate(divide="ignore", invalid="ignore")
    def area(self, end: float, discount_rate: float = 0.0) -> float:
        """Under its survival curve up to ``end``, which may be inf, discounted continuously."""
        widths = np.maximum(np.minimum(np.append(self.starts[1:], np.inf), end) - self.starts, 0.0)
        decay = self.rates + discount_rate
        pieces = np.where(widths < np.inf, widths * exprel(-decay * widths), 1 / decay)
        return float(np.exp(-self._totals - discount_rate * self.starts) @ pieces)

    def times(self, ratio: float) -> "Schedule":
        return Schedule(self.starts, ratio * self.rates, self.end)


@dataclass(frozen=True)
class Schedules:
    """Each row's schedule, as an index into the distinct ones."""

    distinct: list[Schedule]
    index: np.ndarray

    def take(self, rows: np.ndarray) -> "Schedules":
        return Schedules(self.distinct, self.index[rows])

    @property
    def ends(self) -> np.ndarray:
        """By row."""
        return np.array([schedule.end for schedule in self.distinct])[self.index]

    def used(self) -> list[Schedule]:
        return [self.distinct[k] for k in np.unique(self.index)]

    def hazard(self, time: np.ndarray) -> np.ndarray:
        """``time`` has the rows on its first axis."""
        return self._by_row(Schedule.hazard, time)

    def cumulative(self, time: np.ndarray) -> np.ndarray:
        return self._by_row(Schedule.cumulative, time)

    def time_at(self, total: np.ndarray) -> np.ndarray:
        return self._by_row(Schedule.time_at, total)

    def _by_row(self, function: Callable[[Schedule, np.ndarray], np.ndarray], time: np.ndarray) -> np.ndarray:
        result = np.empty(time.shape)
        for schedule, rows in self._rows_of_each:
            result[rows] = function(schedule, time[rows])
        return result

    @cached_property
    def _rows_of_each(self) -> list[tuple[Schedule, np.ndarray]]:
        order = np.argsort(self.index, kind="stable")
        sets = np.split(order, np.flatnonzero(np.diff(self.index[order])) + 1)
        return [(self.distinct[self.index[rows[0]]], rows) for rows in sets]


def band_end(starts: np.ndarray) -> float:
    """The last band is taken to be as wide as the one before it."""
    return float(2 * starts[-1] - starts[-2]) if len(starts) > 1 else np.inf
