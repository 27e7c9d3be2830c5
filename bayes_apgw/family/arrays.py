"""The APGW's hazard, cumulative hazard, inverse and mean on NumPy arrays, with the limits at times 0 and infinity.

The arguments are not checked here. Throughout, H is the cumulative hazard, and ``p`` holds the four parameters.
"""

from collections.abc import Callable
from functools import wraps

import numpy as np

from ..kernels.block import LOG_ZERO
from .formulas import ARRAYS
from .parameters import Links

# The tolerance within which kappa * gamma counts as 1, the case in which the hazard tends to a positive constant. An
# exact test would fail, because kappa is rounded on its way through log1p and expm1.
_ROUNDING = 1e-13
# A mean lifetime whose logarithm is above this overflows to inf as a float, so there is no need to compute it
# accurately.
_LOG_OVERFLOW = 750
# The lower limit of the integral for the mean lifetime, as a log cumulative hazard. Below it the integrand is
# negligible.
_LOWEST_LOG_H = -25.0
# The most mean lifetimes that are integrated together. Each needs a whole grid of points, so this limits the memory
# used.
_MEANS_AT_ONCE = 4096


def ignoring_float_errors[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Decorate a function so that NumPy gives no floating-point warnings while it runs.

    Use it where overflow to inf and log(0) are correct answers, or where NaN arises only in a discarded branch of
    ``np.where``.
    """

    @wraps(function)
    def quiet(*args: P.args, **kwargs: P.kwargs) -> R:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return quiet


@ignoring_float_errors
def floored_log(time: np.ndarray | float) -> np.ndarray:
    """The log of ``time``, with the finite, hugely negative `LOG_ZERO` in place of -inf at time 0."""
    return np.maximum(np.log(time), LOG_ZERO)


def tail_trend(p: Links) -> np.ndarray:
    """The direction of the hazard at very long times: -1 if it falls, 0 if it levels off above 0, and 1 if it rises."""
    gamma, _, kappa = ARRAYS.shape(p)
    excess = kappa * gamma - 1
    return np.where(np.abs(excess) < _ROUNDING, 0.0, np.sign(excess))


@ignoring_float_errors
def log_hazard(time: np.ndarray, p: Links) -> np.ndarray:
    """The APGW's log hazard at each time, for the parameters ``p``. At times 0 and inf, the result is the limit."""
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
    """The APGW's log cumulative hazard at each time, for the parameters ``p``. Times may be 0 or inf."""
    result = ARRAYS.log_cumulative_hazard(np.log(time), p)
    if np.any(time == np.inf):
        result = np.where(time == np.inf, ARRAYS.log_total_hazard(p), result)
    return result


@ignoring_float_errors
def cumulative_hazard(time: np.ndarray, p: Links) -> np.ndarray:
    return np.exp(log_cumulative_hazard(time, p))


@ignoring_float_errors
def increment(start: np.ndarray, end: np.ndarray, p: Links) -> np.ndarray:
    """The cumulative hazard between two times, H(end) - H(start), or 0 where ``end`` is not after ``start``.

    It is computed without that subtraction, which would lose precision where H is nearly flat. ``end`` may be inf.
    """
    log_start = floored_log(start)
    log_gain = ARRAYS.log_increment(log_start, np.log(end), p)
    if np.any(end == np.inf):
        gamma, nu, kappa = ARRAYS.shape(p)
        log_remaining = ARRAYS.log_total_hazard(p) + kappa * ARRAYS.softplus(gamma * (p.tau + log_start) - nu)
        log_gain = np.where(end == np.inf, log_remaining, log_gain)
    return np.where(end > start, np.exp(log_gain), 0.0)


@ignoring_float_errors
def time_at(gain: np.ndarray, p: Links, start: np.ndarray | float = 0.0) -> np.ndarray:
    """The time at which the cumulative hazard has risen by ``gain`` since time ``start``, or inf if it never does."""
    return np.exp(ARRAYS.log_time_at(np.log(gain), p, floored_log(start)))


@ignoring_float_errors
def mean(p: Links) -> np.ndarray:
    """The mean lifetime. It is inf if some are cured, if the tail is too heavy, or if it exceeds the largest float."""
    flat = Links(*(np.ravel(values) for values in np.broadcast_arrays(*p)))
    result = np.full(flat.tau.shape, np.inf)
    finite = np.flatnonzero((flat.nu > 0) | ((flat.nu == 0) & (flat.beta + flat.alpha > 0)))
    for part in np.array_split(finite, len(finite) // _MEANS_AT_ONCE + 1):
        result[part] = np.exp(_log_mean(Links(*(values[part, None] for values in flat))))
    return result.reshape(np.broadcast(*p).shape)


def _log_integrand(v: np.ndarray, p: Links, rows: np.ndarray) -> np.ndarray:
    """The log of the integrand of the mean lifetime, at the log cumulative hazards ``v``.

    The mean is the integral of t(H) exp(-H) over H, where t(H) is the time at which the cumulative hazard reaches H.
    Here the variable of integration is v = log H. ``rows`` selects the parameter sets of ``p`` to use.
    """
    return ARRAYS.log_time_at(v, Links(*(values[rows] for values in p))) + v - np.exp(v)


def _upper_integration_limit(p: Links) -> tuple[np.ndarray, np.ndarray]:
    """The log cumulative hazard at which the integral for the mean lifetime can stop, for each parameter set.

    The second result is the log of the largest value of the integrand that the search met.
    """
    # The integrand of the mean lifetime is t(H) H exp(-H), where t(H) is the time at which the cumulative hazard
    # reaches H. It rises at least until H = 1, since t(H) H grows at least as fast as H does. With a heavy tail the
    # peak is far beyond H = 1, so step upwards until the integrand has fallen to exp(-30) of its peak.
    active = np.arange(len(p.tau))
    upper_log_h = np.full(p.tau.shape, 4.0)
    log_peak = _log_integrand(np.zeros(1), p, active)[:, 0]
    while len(active):
        log_height = _log_integrand(upper_log_h[active], p, active)[:, 0]
        log_peak[active] = np.maximum(log_peak[active], log_height)
        active = active[(log_height > log_peak[active] - 30) & (log_peak[active] < _LOG_OVERFLOW)]
        upper_log_h[active] += 0.5
    return upper_log_h, log_peak


def _log_mean(p: Links) -> np.ndarray:
    """The log of the mean lifetime, by numerical integration. Each array in ``p`` has shape (parameter sets, 1).

    The integrand is smooth and vanishes at both ends, so the trapezium rule converges geometrically.
    """
    upper_log_h, log_peak = _upper_integration_limit(p)
    result = np.full(len(log_peak), np.inf)
    active = np.flatnonzero(log_peak < _LOG_OVERFLOW)
    steps = 128
    while len(active) and steps <= 2**16:
        step = (upper_log_h[active] - _LOWEST_LOG_H) / steps
        log_heights = _log_integrand(_LOWEST_LOG_H + step * np.arange(steps), p, active)
        top = log_heights.max(axis=1, keepdims=True)
        weights = np.exp(log_heights - top)
        result[active] = (top + np.log(step))[:, 0] + np.log(weights.sum(axis=1))
        # Compare the trapezium rule's sum with the sum over every second point. Halving the step squares the relative
        # error, so the difference between the two sums estimates the square root of the finer one's error.
        coarse_to_fine = 2 * weights[:, ::2].sum(axis=1) / weights.sum(axis=1)
        active = active[(np.abs(coarse_to_fine - 1) > 1e-6) & (result[active] < _LOG_OVERFLOW)]
        steps *= 2
    return result
