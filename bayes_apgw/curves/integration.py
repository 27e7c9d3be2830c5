"""Integrals over time: means, restricted means, life lost and crude probabilities."""

import math
from collections.abc import Callable

import numpy as np

from ..data.schedules import Schedule
from ..family.arrays import ignoring_float_errors
from .adaptive_quadrature import AdaptiveQuadrature
from .panels import panel_times, plain_weights
from .population import Population

_TOLERANCE = 1e-8
_WIDEST_PANEL = 4.0
_NARROWEST_PANEL = 1e-7
_MOST_KINKS = 300
_LAST_TIME = 1e300
# After so many e-foldings, what is left of the area is below rounding.
_E_FOLDINGS = 40

# Probabilities are found to the tolerance times this, however small they are.
_SMALL_CHANCE = 1e-3


@ignoring_float_errors
def area_under_survival(population: Population, times: np.ndarray, discount_rate: float) -> np.ndarray:
    """From 0 to each of ``times``, which may be 0 or inf, discounted continuously."""
    if not any(schedule.rates.any() for schedule in _schedules(population)):
        population = population.net
    schedules = _schedules(population)
    # From the last change of rate on, the integrand falls at least this fast.
    decay = discount_rate + min((schedule.rates[-1] for schedule in schedules), default=0.0)
    if decay:
        last_change = max((schedule.starts[-1] for schedule in schedules), default=0.0)
        return _integrate(population, np.where(times < np.inf, times, last_change + _E_FOLDINGS / decay), discount_rate)

    finite = times < np.inf
    result = population.empty(len(times))
    result[..., finite] = _integrate(population, times[finite], discount_rate)
    if not finite.all():
        result[..., ~finite] = _undiscounted_mean(population)
    return result


@ignoring_float_errors
def life_lost(population: Population, times: np.ndarray, discount_rate: float) -> np.ndarray:
    """The area between the background's own survival curve and the population's, up to each of ``times``."""
    if population.background is None:
        raise ValueError("Life is lost only against a background.")
    expected = population.empty(len(times))
    for k, time in enumerate(times):
        expected[..., k] = population.average(population.background.area(time, discount_rate))
    return np.maximum(expected - area_under_survival(population, times, discount_rate), 0.0)


@ignoring_float_errors
def crude_probabilities(population: Population, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the modelled event, and of death from the background, by each of ``times``."""
    schedules = _schedules(population)
    last_change = max(schedule.starts[-1] for schedule in schedules)
    slowest = min((schedule.rates[-1] for schedule in schedules if schedule.rates[-1] > 0), default=np.inf)
    # Whoever is alive after that is out of the background's reach, so any later death is the modelled one.
    ends = np.minimum(times, last_change + _E_FOLDINGS / slowest)
    survival = population.survival(times)

    def at_first(time: float) -> np.ndarray:
        return -np.expm1(-population.net.cumulative_hazard(np.array([time])))[..., 0]

    modelled = _integral(population, at_first, ends, discount_rate=0.0, density=True)
    modelled = np.minimum(modelled + (population.survival(ends) - survival), 1 - survival)
    return modelled, 1 - survival - modelled


def _schedules(population: Population) -> list[Schedule]:
    return [] if population.background is None else population.background.schedules.used()


def _undiscounted_mean(population: Population) -> np.ndarray:
    """Where nothing but the net curve itself makes the area finite."""
    means = population.net_curve.mean()
    if means is not None:
        net_mean = population.average(population.by_member(means))[..., None]
        if population.background is None:
            return net_mean
        converges = net_mean < np.inf
        end = _LAST_TIME
    else:
        # The area after t is about t S(t), which is below rounding once H(t) is this high.
        ends = population.member_time_at(np.array([math.log(_LAST_TIME) + _E_FOLDINGS]))
        converges = (ends < _LAST_TIME).all(axis=2, keepdims=True)
        end = float(np.max(ends, where=converges, initial=0.0))
    return np.where(converges, _integrate(population, np.array([end]), 0.0), np.inf)


def _integrate(population: Population, ends: np.ndarray, discount_rate: float) -> np.ndarray:
    def at_first(time: float) -> np.ndarray:
        return np.full(population.shape[:-1], time)

    return _integral(population, at_first, ends, discount_rate, density=False)


def _integral(
    population: Population,
    at_first: Callable[[float], np.ndarray],
    ends: np.ndarray,
    discount_rate: float,
    density: bool,
) -> np.ndarray:
    """Adaptive Gauss-Legendre panels in log time, shared by all draws and refined until each is accurate.

    The integrand is survival, or else the density of the modelled events. ``at_first`` is its integral up to a time
    next to 0.
    """
    floor = _SMALL_CHANCE if density else 0.0

    def panel(low: float, high: float) -> np.ndarray:
        if population.background is None:
            weights = plain_weights(low, high, discount_rate)[None, :, None]
        else:
            weights = population.background.panel_weights(low, high, discount_rate)
        return population.net_sum(panel_times(low, high), weights, density)

    quadrature = AdaptiveQuadrature(panel, lambda before, within: _TOLERANCE * (before + within), _NARROWEST_PANEL)
    result = population.empty(len(ends))
    result[..., ends == 0] = 0.0
    if not ends.any():
        return result
    edges = _panel_edges(population, ends[ends > 0], discount_rate)
    total = at_first(edges[0])
    for log_start, end in zip(np.log(edges[:-1]), edges[1:], strict=True):
        total = total + quadrature.integral(log_start, math.log(end), total + floor)
        result[..., ends == end] = total[..., None]
    return result


def _panel_edges(population: Population, ends: np.ndarray, discount_rate: float) -> np.ndarray:
    """Up to the first of them, survival is so near 1 that the area is the time itself."""
    schedules = _schedules(population)
    earliest_median = population.member_time_at(np.full((1, 1, 1), math.log(2))).min()
    discount_time = 1 / discount_rate if discount_rate else np.inf
    first = max(1e-7 * min(ends.min(), earliest_median, discount_time), 1e-300)
    if schedules:
        first = min(first, 1e-7 / max(schedule.rates[0] + 1e-300 for schedule in schedules))
    last = ends.max()

    # Counted back from the end, so that every batch has the same panels.
    count = math.ceil((math.log(last) - math.log(first)) / _WIDEST_PANEL)
    earlier = np.exp(math.log(last) - _WIDEST_PANEL * np.arange(1, count + 1))
    kinks = population.net_curve.kinks()
    if len(kinks) > _MOST_KINKS:  # Then each is a small one, and refinement finds those that matter.
        kinks = np.empty(0)
    return np.unique(np.concatenate([earlier, kinks[(kinks > first) & (kinks < last)], ends]))
