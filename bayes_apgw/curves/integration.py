"""Means and restricted means: the area under a population's survival curve."""

import math
from collections.abc import Callable

import numpy as np

from ..family import arrays
from .population import Population

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_TOLERANCE = 1e-8
_WIDEST_PANEL = 4.0
_MOST_KINKS = 300


@arrays.with_limits
def area_under_survival(population: Population, times: np.ndarray, discount_rate: float) -> np.ndarray:
    """From 0 to each of ``times``, which may be 0 or inf, discounted continuously."""
    schedules = [] if population.schedules is None else population.schedules.used()
    if not any(schedule.rates.any() for schedule in schedules):
        population, schedules = population.net, []
    # From the last change of rate on, the integrand falls at least this fast.
    decay = discount_rate + min((schedule.rates[-1] for schedule in schedules), default=0.0)
    horizon = max((s.starts[-1] for s in schedules), default=0.0) + 40 / decay if decay else 1e300

    by_quadrature = (times > 0) & ((times < np.inf) | bool(decay or schedules))
    ends = np.where(times < np.inf, times, horizon)[by_quadrature]
    result = np.zeros((*population.shape[:2], len(times)))
    if len(ends):
        kinks = np.unique(np.concatenate([[], *(schedule.starts for schedule in schedules)]))
        result[..., by_quadrature] = _integrate(population, ends, discount_rate, kinks)
    if not decay and np.any(times == np.inf):
        mean = _net_mean(population)[..., None]
        result[..., times == np.inf] = (
            np.where(mean < np.inf, result[..., times == np.inf], mean) if schedules else mean
        )
    return result


def _net_mean(population: Population) -> np.ndarray:
    if population.cure is not None:
        return np.full(population.shape[:2], np.inf)
    return np.broadcast_to(arrays.mean(population.links), population.shape) @ population.weights


def _integrate(population: Population, ends: np.ndarray, discount_rate: float, kinks: np.ndarray) -> np.ndarray:
    """Adaptive Gauss-Legendre panels in log time, shared by all draws and refined until each is accurate."""

    def panel(low: float, high: float) -> np.ndarray:
        time = np.exp((low + high) / 2 + (high - low) / 2 * _NODES)
        return population.survival(time) @ ((high - low) / 2 * _WEIGHTS * time * np.exp(-discount_rate * time))

    # Up to the first edge, survival is so near 1 that the area is the time itself.
    earliest_median = population.member_time_at(np.full((1, 1, 1), math.log(2))).min()
    first = max(1e-7 * min(ends.min(), earliest_median, 1 / discount_rate if discount_rate else np.inf), 1e-300)
    if population.schedules is not None:
        first = min(first, 1e-7 / max(schedule.rates[0] + 1e-300 for schedule in population.schedules.used()))
    kinks = kinks[(kinks > first) & (kinks < ends.max())] if len(kinks) <= _MOST_KINKS else kinks[:0]
    count = math.ceil((math.log(ends.max()) - math.log(first)) / _WIDEST_PANEL)
    edges = np.unique(np.concatenate([np.geomspace(first, ends.max(), count + 1), kinks, ends]))

    total = np.full(population.shape[:2], first)
    result = np.empty((*total.shape, len(ends)))
    for low, high in zip(np.log(edges[:-1]), edges[1:], strict=True):
        total = total + _refined(panel, low, math.log(high), panel(low, math.log(high)), total)
        result[..., ends == high] = total[..., None]
    return result


def _refined(
    panel: Callable[[float, float], np.ndarray],
    low: float,
    high: float,
    whole: np.ndarray,
    before: np.ndarray,
) -> np.ndarray:
    middle = (low + high) / 2
    left, right = panel(low, middle), panel(middle, high)
    if not np.any(np.abs(left + right - whole) > _TOLERANCE * (before + left + right)) or high - low < 1e-7:
        return left + right
    left = _refined(panel, low, middle, left, before)
    return left + _refined(panel, middle, high, right, before + left)
