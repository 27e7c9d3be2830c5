"""Quantiles: the time at which a population's cumulative hazard reaches a level."""

import numpy as np

from ..family import arrays
from .population import Population

_LOG_RANGE = 700.0


@arrays.with_limits
def time_at(population: Population, gain: np.ndarray) -> np.ndarray:
    """``gain`` broadcasts to draw, row and level. The time is inf where the level is never reached."""
    gain = np.broadcast_to(gain, (*population.shape[:2], gain.shape[-1]))
    solve = population.member_time_at if population.shape[2] == 1 and population.schedules is None else None
    levels = [gain[..., k, None] for k in range(gain.shape[2])]
    return np.concatenate([solve(level) if solve else _search(population, level) for level in levels], axis=2)


def _search(population: Population, gain: np.ndarray) -> np.ndarray:
    """Newton's method for log H against log t, falling back on bisection."""
    never = ~(population.cumulative_hazard(np.array([np.exp(_LOG_RANGE)])) > gain)
    settled = never | (gain == 0)
    low, high = np.full(gain.shape, -_LOG_RANGE), np.full(gain.shape, _LOG_RANGE)
    members = np.log(population.member_time_at(gain))
    reached = np.isfinite(members)
    at = np.where(reached, members, 0.0).sum(axis=2, keepdims=True) / np.maximum(reached.sum(axis=2, keepdims=True), 1)
    for round_number in range(100):
        time = np.exp(at)
        total = population.cumulative_hazard(time)
        low, high = np.where(total < gain, at, low), np.where(total < gain, high, at)
        step = np.log(gain / total) * total / (time * population.hazard(time))
        inside = (at + step >= low) & (at + step <= high) & (round_number < 15 or round_number % 2 == 1)
        moved = np.where(inside, at + step, (low + high) / 2)
        at, settled = np.where(settled, at, moved), settled | (np.abs(moved - at) < 1e-9)
        if settled.all():
            break
    return np.where(gain == 0, 0.0, np.where(never, np.inf, np.exp(at)))
