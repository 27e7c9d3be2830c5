"""Quantiles of a population's lifetime, found as the times at which its cumulative hazard reaches given values."""

import numpy as np

from ..family.arrays import ignoring_float_errors
from .curve import LOG_RANGE
from .population import Population

# The search for the time at which a cumulative hazard reaches a given value stops after this many iterations, whether
# or not it has converged.
_MOST_ITERATIONS = 100
# Newton's method can go round in circles, so after this many iterations every other step is a bisection.
_NEWTON_ITERATIONS = 15


@ignoring_float_errors
def time_at(population: Population, cum_hazards: np.ndarray) -> np.ndarray:
    """The time at which each row's cumulative hazard reaches each of ``cum_hazards``, or inf if it never does.

    ``cum_hazards`` must broadcast to the shape of the result, which is (draws, rows, values).
    """
    result = population.empty(cum_hazards.shape[-1])
    cum_hazards = np.broadcast_to(cum_hazards, result.shape)
    for k in range(cum_hazards.shape[-1]):
        cum_hazard = cum_hazards[..., k, None]
        if population.members == 1 and population.background is None:
            result[..., k, None] = population.member_time_at(cum_hazard)
        else:
            result[..., k, None] = _search(population, cum_hazard)
    return result


def _search(population: Population, wanted: np.ndarray) -> np.ndarray:
    """The time at which each row's cumulative hazard reaches ``wanted``, which has shape (draws, rows, 1).

    The search uses Newton's method on log H against log t, and bisects when a step would leave the interval that is
    known to hold the answer.
    """
    never = ~(population.cumulative_hazard(np.array([np.exp(LOG_RANGE)])) > wanted)
    settled = never | (wanted == 0)
    low = np.full(wanted.shape, -LOG_RANGE)
    high = np.full(wanted.shape, LOG_RANGE)
    log_time = _members_mean_log_time(population, wanted)
    for iteration in range(_MOST_ITERATIONS):
        time = np.exp(log_time)
        cum_hazard = population.cumulative_hazard(time)
        early = cum_hazard < wanted
        low = np.where(early, log_time, low)
        high = np.where(early, high, log_time)
        next_log_time = (low + high) / 2
        if iteration < _NEWTON_ITERATIONS or iteration % 2 == 1:
            newton = log_time + np.log(wanted / cum_hazard) * cum_hazard / (time * population.hazard(time))
            next_log_time = np.where((newton >= low) & (newton <= high), newton, next_log_time)
        converged = np.abs(next_log_time - log_time) < 1e-9
        log_time = np.where(settled, log_time, next_log_time)
        settled = settled | converged
        if settled.all():
            break
    return np.select([wanted == 0, never], [0.0, np.inf], np.exp(log_time))


def _members_mean_log_time(population: Population, cum_hazard: np.ndarray) -> np.ndarray:
    """The mean log time at which the curves averaged into each row reach ``cum_hazard``, to start a root search from.

    The background hazard is ignored. Curves whose log time isn't finite are left out, and the result is 0 if that
    leaves none.
    """
    log_times = np.log(population.member_time_at(cum_hazard))
    reached = np.isfinite(log_times)
    count = np.maximum(reached.sum(axis=2, keepdims=True), 1)
    return np.where(reached, log_times, 0.0).sum(axis=2, keepdims=True) / count
