"""The family's functions on NumPy arrays of checked values, with their limits at 0 and infinity."""

from collections.abc import Callable
from functools import wraps

import numpy as np

from ..kernels.block import LOG_ZERO
from .formulas import ARRAYS
from .parameters import Links

# kappa makes a round trip through log1p and expm1, so "kappa gamma = 1" can't be asked to the last digit.
_ROUNDING = 1e-13
# A mean whose log is beyond this is inf as a float.
_LOG_OVERFLOW = 750
# Below this log H, the integrand of the mean is negligible.
_LOWEST_LOG_H = -25.0
_MEANS_AT_ONCE = 4096


def ignoring_float_errors[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """For functions in which overflow to inf and log(0) are right answers, and discarded branches hold NaN."""

    @wraps(function)
    def quiet(*args: P.args, **kwargs: P.kwargs) -> R:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return quiet


@ignoring_float_errors
def floored_log(time: np.ndarray | float) -> np.ndarray:
    """log(time), with `LOG_ZERO` at 0."""
    return np.maximum(np.log(time), LOG_ZERO)


def tail_trend(p: Links) -> np.ndarray:
    """-1, 0 or 1 as the hazard ends up falling, level or rising."""
    gamma, _, kappa = ARRAYS.shape(p)
    excess = kappa * gamma - 1
    return np.where(np.abs(excess) < _ROUNDING, 0.0, np.sign(excess))


@ignoring_float_errors
def log_hazard(time: np.ndarray, p: Links) -> np.ndarray:
    result = ARRAYS.log_hazard(np.log(time), p)
    if np.any(time == 0):
        result = np.where(time == 0, ARRAYS.log_hazard_at_zero(p), result)
    if np.any(time == np.inf):
        _, nu, kappa = ARRAYS.shape(p)
        trend = tail_trend(p)
        limit = np.where(trend == 0, p.beta + p.alpha + p.tau + (1 - kappa) * nu, trend * np.inf)
        result = np.where(time == np.inf, limit, result)
    return result


@ignoring_float_errors
def log_cumulative_hazard(time: np.ndarray, p: Links) -> np.ndarray:
    result = ARRAYS.log_cumulative_hazard(np.log(time), p)
    if np.any(time == np.inf):
        result = np.where(time == np.inf, ARRAYS.log_total_hazard(p), result)
    return result


@ignoring_float_errors
def cumulative_hazard(time: np.ndarray, p: Links) -> np.ndarray:
    return np.exp(log_cumulative_hazard(time, p))


@ignoring_float_errors
def increment(start: np.ndarray, end: np.ndarray, p: Links) -> np.ndarray:
    """H(end) - H(start) without subtracting; 0 unless the end is later."""
    log_start = floored_log(start)
    log_gain = ARRAYS.log_increment(log_start, np.log(end), p)
    if np.any(end == np.inf):
        gamma, nu, kappa = ARRAYS.shape(p)
        remaining = ARRAYS.log_total_hazard(p) + kappa * ARRAYS.softplus(gamma * (p.tau + log_start) - nu)
        log_gain = np.where(end == np.inf, remaining, log_gain)
    return np.where(end > start, np.exp(log_gain), 0.0)


@ignoring_float_errors
def time_at(gain: np.ndarray, p: Links, start: np.ndarray | float = 0.0) -> np.ndarray:
    """When H has risen by ``gain`` since ``start``; inf if it never does."""
    return np.exp(ARRAYS.log_time_at(np.log(gain), p, floored_log(start)))


@ignoring_float_errors
def mean(p: Links) -> np.ndarray:
    """The mean lifetime: inf with cure, with too heavy a tail, or beyond the largest float."""
    flat = Links(*(np.ravel(values) for values in np.broadcast_arrays(*p)))
    result = np.full(flat.tau.shape, np.inf)
    finite = np.flatnonzero((flat.nu > 0) | ((flat.nu == 0) & (flat.beta + flat.alpha > 0)))
    for part in np.array_split(finite, len(finite) // _MEANS_AT_ONCE + 1):
        result[part] = np.exp(_log_mean(Links(*(values[part, None] for values in flat))))
    return result.reshape(np.broadcast(*p).shape)


def _log_integrand(v: np.ndarray, p: Links, rows: np.ndarray) -> np.ndarray:
    """The mean is the integral of t(H) exp(-H) over H, here taken over v = log H, for these rows of ``p``."""
    return ARRAYS.log_time_at(v, Links(*(values[rows] for values in p))) + v - np.exp(v)


def _upper_limit(p: Links) -> tuple[np.ndarray, np.ndarray]:
    """The log H by which the integrand has died away, and the log of the largest value met on the way."""
    # It rises at least until H = 1, and at least as fast as H does. A heavy tail puts its peak far beyond.
    active = np.arange(len(p.tau))
    highest = np.full(p.tau.shape, 4.0)
    peak = _log_integrand(np.zeros(1), p, active)[:, 0]
    while len(active):
        height = _log_integrand(highest[active], p, active)[:, 0]
        peak[active] = np.maximum(peak[active], height)
        active = active[(height > peak[active] - 30) & (peak[active] < _LOG_OVERFLOW)]
        highest[active] += 0.5
    return highest, peak


def _log_mean(p: Links) -> np.ndarray:
    """For parameters in a column.

    The integrand is smooth and vanishes at both ends, so the trapezium rule converges geometrically.
    """
    highest, peak = _upper_limit(p)
    result = np.full(len(peak), np.inf)
    active = np.flatnonzero(peak < _LOG_OVERFLOW)
    steps = 128
    while len(active) and steps <= 2**16:
        step = (highest[active] - _LOWEST_LOG_H) / steps
        heights = _log_integrand(_LOWEST_LOG_H + step * np.arange(steps), p, active)
        top = heights.max(axis=1, keepdims=True)
        weights = np.exp(heights - top)
        result[active] = (top + np.log(step))[:, 0] + np.log(weights.sum(axis=1))
        # Halving the step squares the error, so every other point measures the error's square root.
        coarse = 2 * weights[:, ::2].sum(axis=1) / weights.sum(axis=1)
        active = active[(np.abs(coarse - 1) > 1e-6) & (result[active] < _LOG_OVERFLOW)]
        steps *= 2
    return result
