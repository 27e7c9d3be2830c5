"""Quantiles: the time at which a population's cumulative hazard reaches a level."""

import numpy as np

from ..family.arrays import ignoring_float_errors
from .curve import LOG_RANGE
from .population import Population

_MOST_ROUNDS = 100
# After so many rounds every other step bisects, in case Newton's method goes round in circles.
_NEWTON_ROUNDS = 15


@ignoring_float_errors
def time_at(population: Population, totals: np.ndarray) -> np.ndarray:
    """``totals`` broadcast to draw, row and level. The time is inf where the level is never reached."""
    result = population.empty(totals.shape[-1])
    totals = np.broadcast_to(totals, result.shape)
    for k in range(totals.shape[-1]):
        total = totals[..., k, None]
        if population.members == 1 and population.background is None:
            result[..., k, None] = population.member_time_at(total)
        else:
            result[..., k, None] = _search(population, total)
    return result


def _search(population: Population, wanted: np.ndarray) -> np.ndarray:
    """Newton's method for log H against log t, falling back on bisection."""
    never = ~(population.cumulative_hazard(np.array([np.exp(LOG_RANGE)])) > wanted)
    settled = never | (wanted == 0)
    low = np.full(wanted.shape, -LOG_RANGE)
    high = np.full(wanted.shape, LOG_RANGE)
    log_time = _members_mean_log_time(population, wanted)
    for round_number in range(_MOST_ROUNDS):
        time = np.exp(log_time)
        total = population.cumulative_hazard(time)
        early = total < wanted
        low = np.where(early, log_time, low)
        high = np.where(early, high, log_time)
        moved = (low + high) / 2
        if round_number < _NEWTON_ROUNDS or round_number % 2 == 1:
            newton = log_time + np.log(wanted / total) * total / (time * population.hazard(time))
            moved = np.where((newton >= low) & (newton <= high), newton, moved)
        arrived = np.abs(moved - log_time) < 1e-9
        log_time = np.where(settled, log_time, moved)
        settled = settled | arrived
        if settled.all():
            break
    return np.select([wanted == 0, never], [0.0, np.inf], np.exp(log_time))


def _members_mean_log_time(population: Population, total: np.ndarray) -> np.ndarray:
    log_times = np.log(population.member_time_at(total))
    reached = np.isfinite(log_times)
    count = np.maximum(reached.sum(axis=2, keepdims=True), 1)
    return np.where(reached, log_times, 0.0).sum(axis=2, keepdims=True) / count
