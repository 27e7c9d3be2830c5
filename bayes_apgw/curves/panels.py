"""Quadrature over one panel of log time, also where a background hazard puts kinks in the integrand."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..data.schedules import Schedule, Schedules
from ..family.arrays import ignoring_float_errors
from .adaptive_quadrature import NODES, WEIGHTS

_DEGREE = len(NODES) - 1
# From the integrals of Legendre's polynomials to the weights of the nodes.
_TO_WEIGHTS = np.linalg.inv(legendre.legvander(NODES, _DEGREE))
# Pieces are cut at these cumulative hazards, so that survival falls gently within each until it is negligible.
_CUTS = np.arange(2.0, 62.0, 2.0)
_PIECES_AT_ONCE = 20_000


def panel_times(low: float | np.ndarray, high: float | np.ndarray) -> np.ndarray:
    return np.exp((low + high) / 2 + (high - low) / 2 * NODES)


def plain_weights(low: float, high: float, discount_rate: float) -> np.ndarray:
    """By node, for an integral over time."""
    time = panel_times(low, high)
    return (high - low) / 2 * WEIGHTS * time * np.exp(-discount_rate * time)


class _RateIntervals(NamedTuple):
    """Of all schedules. Each has a constant rate, and starts from a cumulative hazard of ``total``."""

    owner: np.ndarray
    start: np.ndarray
    end: np.ndarray
    rate: np.ndarray
    total: np.ndarray


class BackgroundPanels:
    """Weights that take in the background's survival, so that the nodes have only the smooth net curve to follow.

    They are the same in every draw, and are worked out once for all batches.
    """

    def __init__(self, schedules: Schedules) -> None:
        self.schedules = schedules
        self._pieces: dict[float, _RateIntervals] = {}
        self._weights: dict[tuple[float, float, float], np.ndarray] = {}

    def weights(self, low: float, high: float, discount_rate: float) -> np.ndarray:
        """By distinct schedule and node."""
        if discount_rate not in self._pieces:
            self._pieces[discount_rate] = _rate_intervals(self.schedules.distinct, discount_rate)
        key = low, high, discount_rate
        if key not in self._weights:
            self._weights[key] = self._moments(self._pieces[discount_rate], low, high) @ _TO_WEIGHTS
        return self._weights[key]

    def _moments(self, pieces: _RateIntervals, low: float, high: float) -> np.ndarray:
        """By schedule and degree: the integral over the panel of its survival times each polynomial in log time."""
        moments = np.zeros((len(self.schedules.distinct), len(NODES)))
        inside = np.flatnonzero((pieces.start < np.exp(high)) & (pieces.end > np.exp(low)))
        for part in np.array_split(inside, len(inside) // _PIECES_AT_ONCE + 1):
            owner, start, end, rate, total = (column[part, None] for column in pieces)
            first = np.log(np.maximum(start, np.exp(low)))
            last = np.log(np.minimum(end, np.exp(high)))
            time = panel_times(first, last)
            terms = (last - first) / 2 * WEIGHTS * time * np.exp(-total - rate * (time - start))
            polynomials = legendre.legvander((2 * np.log(time) - low - high) / (high - low), _DEGREE)
            np.add.at(moments, owner[:, 0], np.einsum("pn,pnk->pk", terms, polynomials))
        return moments


@ignoring_float_errors
def _rate_intervals(schedules: list[Schedule], discount_rate: float) -> _RateIntervals:
    """Discounting acts as a further hazard."""
    columns = []
    for owner, schedule in enumerate(schedules):
        discounted = Schedule(schedule.starts, schedule.rates + discount_rate, schedule.end)
        cuts = discounted.time_at(_CUTS)
        start = np.union1d(schedule.starts, cuts[np.isfinite(cuts)])
        end = np.append(start[1:], np.inf)
        columns.append([np.full(len(start), owner), start, end, discounted.hazard(start), discounted.cumulative(start)])
    return _RateIntervals(*map(np.concatenate, zip(*columns, strict=True)))
