"""Quadrature nodes and weights for integrating survival over one panel, which is an interval of log time.

A background hazard is a step function, so it puts kinks in the integrand. `BackgroundPanels` moves them into the
weights.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..data.schedules import Schedule, Schedules
from ..family.arrays import ignoring_float_errors
from .adaptive_quadrature import NODES, WEIGHTS

# The degree of the polynomial that interpolates a function's values at the Gauss-Legendre nodes.
_DEGREE = len(NODES) - 1
# The matrix that turns the integrals of the Legendre polynomials (each times some weight function) into the weights of
# the nodes for that weight function.
_TO_WEIGHTS = np.linalg.inv(legendre.legvander(NODES, _DEGREE))
# The cumulative hazards at which an interval with a constant background rate is cut further. Survival then falls gently
# enough within each interval for one Gauss-Legendre rule, until it is negligible.
_CUTS = np.arange(2.0, 62.0, 2.0)
# The number of intervals of constant background hazard that are integrated at once, which bounds the memory used.
_INTERVALS_AT_ONCE = 20_000


def panel_times(low: float | np.ndarray, high: float | np.ndarray) -> np.ndarray:
    """The times at the Gauss-Legendre nodes between the log times ``low`` and ``high``."""
    return np.exp((low + high) / 2 + (high - low) / 2 * NODES)


def plain_weights(low: float, high: float, discount_rate: float) -> np.ndarray:
    """The weights of the Gauss-Legendre nodes between the log times ``low`` and ``high``, with shape (nodes,).

    The weights are for an integral over time (not log time), and include the discounting but no background hazard.
    """
    time = panel_times(low, high)
    return (high - low) / 2 * WEIGHTS * time * np.exp(-discount_rate * time)


class _RateIntervals(NamedTuple):
    """The intervals of time in which a background hazard is constant. Each field lists the intervals of all people.

    Attributes
    ----------
    schedule_number
        The position of the interval's schedule (one person's background hazard) in the list of schedules.
    start, end
        The times at which the interval starts and ends.
    rate
        The hazard in the interval, plus the discount rate.
    cum_hazard
        The integral of the schedule's ``rate`` from time 0 to the start of the interval.
    """

    schedule_number: np.ndarray
    start: np.ndarray
    end: np.ndarray
    rate: np.ndarray
    cum_hazard: np.ndarray


class BackgroundPanels:
    """Computes and caches quadrature weights that include the background (other-cause) survival and the discounting.

    Background survival has a kink wherever its rate changes. With those kinks in the weights, the nodes need to follow
    only the smooth survival curve of the modelled event. The weights don't depend on the parameters, so all draws share
    them.
    """

    def __init__(self, schedules: Schedules) -> None:
        self.schedules = schedules
        self._intervals: dict[float, _RateIntervals] = {}
        self._weights: dict[tuple[float, float, float], np.ndarray] = {}

    def weights(self, low: float, high: float, discount_rate: float) -> np.ndarray:
        """Quadrature weights between the log times ``low`` and ``high``, including background survival and discounting.

        The shape is (distinct background hazards, nodes).
        """
        if discount_rate not in self._intervals:
            self._intervals[discount_rate] = _rate_intervals(self.schedules.distinct, discount_rate)
        key = low, high, discount_rate
        if key not in self._weights:
            self._weights[key] = self._moments(self._intervals[discount_rate], low, high) @ _TO_WEIGHTS
        return self._weights[key]

    def _moments(self, intervals: _RateIntervals, low: float, high: float) -> np.ndarray:
        """The integral over time of discounted background survival times each Legendre polynomial in log time.

        The integral runs between the log times ``low`` and ``high``, which the polynomials see as -1 and 1. The result
        has shape (distinct background hazards, polynomials).
        """
        moments = np.zeros((len(self.schedules.distinct), len(NODES)))
        inside = np.flatnonzero((intervals.start < np.exp(high)) & (intervals.end > np.exp(low)))
        for part in np.array_split(inside, len(inside) // _INTERVALS_AT_ONCE + 1):
            schedule_number, start, end, rate, cum_hazard = (column[part, None] for column in intervals)
            first = np.log(np.maximum(start, np.exp(low)))
            last = np.log(np.minimum(end, np.exp(high)))
            time = panel_times(first, last)
            terms = (last - first) / 2 * WEIGHTS * time * np.exp(-cum_hazard - rate * (time - start))
            polynomials = legendre.legvander((2 * np.log(time) - low - high) / (high - low), _DEGREE)
            np.add.at(moments, schedule_number[:, 0], np.einsum("pn,pnk->pk", terms, polynomials))
        return moments


@ignoring_float_errors
def _rate_intervals(schedules: list[Schedule], discount_rate: float) -> _RateIntervals:
    """Cuts each schedule (a person's background hazard) into intervals of constant hazard, adding the discount rate."""
    columns = []
    for schedule_number, schedule in enumerate(schedules):
        discounted = Schedule(schedule.starts, schedule.rates + discount_rate, schedule.end)
        cuts = discounted.time_at(_CUTS)
        start = np.union1d(schedule.starts, cuts[np.isfinite(cuts)])
        end = np.append(start[1:], np.inf)
        columns.append(
            [np.full(len(start), schedule_number), start, end, discounted.hazard(start), discounted.cumulative(start)]
        )
    return _RateIntervals(*map(np.concatenate, zip(*columns, strict=True)))
