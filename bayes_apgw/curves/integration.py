"""Integrals of a population's curves over time: means, restricted means, life lost and crude probabilities."""

import math
from collections.abc import Callable

import numpy as np

from ..data.schedules import Schedule
from ..family.arrays import ignoring_float_errors
from .adaptive_quadrature import AdaptiveQuadrature
from .panels import panel_times, plain_weights
from .population import Population

# The error allowed in each quadrature panel (an interval of log time), relative to the integral up to its end.
_TOLERANCE = 1e-8
# The greatest width, in log time, of a quadrature panel before any halving.
_WIDEST_PANEL = 4.0
# A quadrature panel narrower than this in log time is not halved again, so that the halving always ends.
_NARROWEST_PANEL = 1e-7
# Each time at which a hazard jumps or bends normally starts a new quadrature panel. With more such times than this,
# each is taken to matter little, and the halving of panels is left to find those that do.
_MOST_KINKS = 300
# The time, near the largest float, that stands for infinity as the upper limit of an integral.
_LAST_TIME = 1e300
# An integral to infinity stops once its integrand has fallen by a factor of e this many times, because what remains is
# below rounding error.
_E_FOLDINGS = 40

# A tiny probability doesn't need a small relative error. So in quadrature, the error allowed in a probability is
# relative to that probability plus this constant.
_SMALL_PROBABILITY = 1e-3


@ignoring_float_errors
def area_under_survival(population: Population, times: np.ndarray, discount_rate: float) -> np.ndarray:
    """The area under each row's survival curve from 0 to each of ``times``, with shape (draws, rows, times).

    A time may be 0 or inf. Survival at time t is discounted by the factor exp(-discount_rate t).
    """
    if not any(schedule.rates.any() for schedule in _schedules(population)):
        population = population.net
    schedules = _schedules(population)
    # After the last change in any background rate, discounted survival falls exponentially at this rate or faster.
    decay = discount_rate + min((schedule.rates[-1] for schedule in schedules), default=0.0)
    if decay:
        last_change = max((schedule.starts[-1] for schedule in schedules), default=0.0)
        return _area_up_to(
            population, np.where(times < np.inf, times, last_change + _E_FOLDINGS / decay), discount_rate
        )

    finite = times < np.inf
    result = population.empty(len(times))
    result[..., finite] = _area_up_to(population, times[finite], discount_rate)
    if not finite.all():
        result[..., ~finite] = _undiscounted_mean(population)
    return result


@ignoring_float_errors
def life_lost(population: Population, times: np.ndarray, discount_rate: float) -> np.ndarray:
    """The expected life lost to the modelled event up to each of ``times``, with shape (draws, rows, times).

    Life lost is the discounted area between survival under the background hazard alone and all-cause survival.
    """
    if population.background is None:
        raise ValueError("Life is lost only against a background.")
    expected = population.empty(len(times))
    for k, time in enumerate(times):
        expected[..., k] = population.average(population.background.area(time, discount_rate))
    return np.maximum(expected - area_under_survival(population, times, discount_rate), 0.0)


@ignoring_float_errors
def crude_probabilities(population: Population, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities of dying of the modelled event, and of dying of other causes, by each of ``times``.

    The two causes compete, and the hazard of other causes is the population's background hazard. Each of the two arrays
    has shape (draws, rows, times).
    """
    schedules = _schedules(population)
    last_change = max(schedule.starts[-1] for schedule in schedules)
    slowest = min((schedule.rates[-1] for schedule in schedules if schedule.rates[-1] > 0), default=np.inf)
    # Integration stops once every background hazard is either 0 for ever or has left almost nobody alive. Any later
    # death is therefore due to the modelled event.
    ends = np.minimum(times, last_change + _E_FOLDINGS / slowest)
    survival = population.survival(times)

    def initial_integral(time: float) -> np.ndarray:
        return -np.expm1(-population.net.cumulative_hazard(np.array([time])))[..., 0]

    modelled = _integral(population, initial_integral, ends, discount_rate=0.0, density=True)
    modelled = np.minimum(modelled + (population.survival(ends) - survival), 1 - survival)
    return modelled, 1 - survival - modelled


def _schedules(population: Population) -> list[Schedule]:
    """The distinct background hazards (step functions of time) of the population's people, or [] if it has none."""
    return [] if population.background is None else population.background.schedules.used()


def _undiscounted_mean(population: Population) -> np.ndarray:
    """The undiscounted mean lifetime of each row, with shape (draws, rows, 1).

    It is for a population with no background hazard, or in which someone's background hazard ends at 0. The result is
    inf for a row in which someone has an infinite mean without the background hazard, and has none of it in the end.
    """
    means = population.net_curve.mean()
    if means is not None:
        if population.background is None:
            return population.average(population.by_member(means))[..., None]
        mean_is_finite = population.by_member(means) < np.inf
        end = _LAST_TIME
    else:
        # The area beyond t is about t S(t). Once H(t) is this high, that is negligible for any t up to _LAST_TIME.
        ends = population.member_time_at(np.array([math.log(_LAST_TIME) + _E_FOLDINGS]))
        mean_is_finite = ends < _LAST_TIME
        end = float(np.max(ends, where=mean_is_finite.all(axis=2, keepdims=True), initial=0.0))
    if population.background is not None:
        # A background hazard that stays above 0 makes a person's mean finite, even if the person is cured.
        mean_is_finite = mean_is_finite | (population.background.hazard(np.array([_LAST_TIME])) > 0)
        end = _LAST_TIME
    converges = mean_is_finite.all(axis=2, keepdims=True)
    return np.where(converges, _area_up_to(population, np.array([end]), 0.0), np.inf)


def _area_up_to(population: Population, ends: np.ndarray, discount_rate: float) -> np.ndarray:
    """The discounted area under survival from 0 to each of the finite times ``ends``, by quadrature."""

    def initial_integral(time: float) -> np.ndarray:
        return np.full(population.shape[:-1], time)

    return _integral(population, initial_integral, ends, discount_rate, density=False)


def _integral(
    population: Population,
    initial_integral: Callable[[float], np.ndarray],
    ends: np.ndarray,
    discount_rate: float,
    density: bool,
) -> np.ndarray:
    """The discounted integral of survival from 0 to each of the finite times ``ends``, with shape (draws, rows, ends).

    If ``density`` is true, the integrand is instead the density of the modelled event in the presence of any background
    hazard. The method is adaptive Gauss-Legendre quadrature in log time, on panels that all draws and rows share. Log
    time can't start at time 0, so ``initial_integral(t)`` must give the integral from 0 to a very small time t.
    """
    floor = _SMALL_PROBABILITY if density else 0.0

    def panel_integral(low: float, high: float) -> np.ndarray:
        if population.background is None:
            weights = plain_weights(low, high, discount_rate)[None, :, None]
        else:
            weights = population.background.panel_weights(low, high, discount_rate)
        return population.net_sum(panel_times(low, high), weights, density)

    quadrature = AdaptiveQuadrature(
        panel_integral, lambda before, within: _TOLERANCE * (before + within), _NARROWEST_PANEL
    )
    result = population.empty(len(ends))
    result[..., ends == 0] = 0.0
    if not ends.any():
        return result
    edges = _panel_edges(population, ends[ends > 0], discount_rate)
    so_far = initial_integral(edges[0])
    for log_start, end in zip(np.log(edges[:-1]), edges[1:], strict=True):
        so_far = so_far + quadrature.integral(log_start, math.log(end), so_far + floor)
        result[..., ends == end] = so_far[..., None]
    return result


def _panel_edges(population: Population, ends: np.ndarray, discount_rate: float) -> np.ndarray:
    """The times, in increasing order, that bound the first intervals of an adaptive quadrature of survival.

    The edges include all of ``ends``, which must be above 0. Up to the first edge, discounted survival is so near 1
    that the area under it is the time itself.
    """
    schedules = _schedules(population)
    earliest_median = population.member_time_at(np.full((1, 1, 1), math.log(2))).min()
    discount_time = 1 / discount_rate if discount_rate else np.inf
    first = max(1e-7 * min(ends.min(), earliest_median, discount_time), 1e-300)
    if schedules:
        first = min(first, 1e-7 / max(schedule.rates[0] + 1e-300 for schedule in schedules))
    last = ends.max()

    # The quadrature intervals are counted back from the last time, so that different sets of draws get the same
    # intervals, and can share their weights, even if their first times differ.
    count = math.ceil((math.log(last) - math.log(first)) / _WIDEST_PANEL)
    earlier = np.exp(math.log(last) - _WIDEST_PANEL * np.arange(1, count + 1))
    kinks = population.net_curve.kinks()
    if len(kinks) > _MOST_KINKS:
        kinks = np.empty(0)
    return np.unique(np.concatenate([earlier, kinks[(kinks > first) & (kinks < last)], ends]))
