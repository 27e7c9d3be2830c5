"""Log-likelihood terms and their derivatives for one block of rows.

A row contributes ``event - exposure``. The exposure is the cumulative hazard from entry to ``time``. The event
term is the log hazard at an exact time, or the log probability of an event in ``(time, upper]`` given survival
to ``time``. The APGW supplies both; a mixture cure fraction and a background hazard then each transform them.

All of a block lives in one scratch vector at constant offsets, which lets LLVM see that nothing overlaps.
docs/numerics.md derives the formulas.
"""

import math

import numpy as np

from .elementary import exp, exprel, log1p_unit, softplus, softplus_from
from .native import inlined, kernel, prefetch_quarter

BLOCK = 128
# Stands for log(0) where an infinity would turn a product with 0 into NaN.
LOG_ZERO = -1e100
# From here on the family equals its limit at kappa = infinity in every digit.
NU_LIMIT = 100.0
_EXTREME = 400.0
RIGHT_CENSORED, EXACT, INTERVAL = 0.0, 1.0, 2.0

# Inputs: the five linear predictors, then the columns that describe a row.
TAU, BETA, ALPHA, NU, CURE = (k * BLOCK for k in range(5))
LOG_TIME, KIND, WEIGHT, LOG_ENTRY, LOG_UPPER = (k * BLOCK for k in range(5, 10))
BACKGROUND_EVENT, BACKGROUND_INTERVAL, BACKGROUND_EXPOSURE = (k * BLOCK for k in range(10, 13))
LAM, GAMMA, PSI, KAPPA, _TAIL, _SOFT, _SHARE = (k * BLOCK for k in range(13, 20))
# Terms take six slots each: the value, then its derivatives by the five predictors.
TERM, _EXPOSURE, _BEFORE_ENTRY = (k * BLOCK for k in (20, 26, 32))
BY_TAU, BY_BETA, BY_ALPHA, BY_NU, BY_CURE = (k * BLOCK for k in range(1, 6))
SCRATCH_SIZE = 38 * BLOCK


@kernel
def link(w: np.ndarray, n: int, beta: bool, alpha: bool, nu: bool) -> None:
    """Natural parameters from the predictors that are asked for."""
    if beta:
        for i in range(n):
            w[LAM + i] = exp(w[BETA + i])
    if alpha:
        for i in range(n):
            w[GAMMA + i] = exp(w[ALPHA + i])
    if nu:
        for i in range(n):
            value = NU_LIMIT if w[NU + i] > NU_LIMIT else w[NU + i]
            psi, ratio, _ = exprel(value)
            w[NU + i], w[PSI + i], w[KAPPA + i] = value, psi, value * ratio


@inlined
def increment(
    log_start: float,
    log_end: float,
    tau: float,
    gamma: float,
    nu: float,
    psi: float,
    kappa: float,
    lift: float,
) -> tuple[float, float, float, float, float]:
    """H(end) - H(start) at lam = 1, without subtracting one from the other.

    Returns the log of a common factor and, divided by it, the value and its derivatives by tau, alpha and nu.
    ``lift`` is added to log z at both ends.
    """
    log_z = gamma * (tau + log_end)
    width = gamma * (log_end - log_start)
    soft_start, share_start, rest_start = softplus(gamma * (tau + log_start) - nu + lift)
    soft_end, share_end, _ = softplus(log_z - nu + lift)
    step = share_end * width * exprel(-width)[1]
    gain = log1p_unit(step / (1.0 - step)) if step < 0.5 else soft_end - soft_start
    _, ratio, slope = exprel(kappa * gain)
    value = gain * ratio
    by_log_z = share_end * kappa * value + rest_start * step
    by_alpha = log_z * by_log_z + width * share_start
    by_nu = value * (1.0 + psi * soft_start) - by_log_z + psi * gain * gain * slope
    return nu + kappa * soft_start, value, gamma * by_log_z, by_alpha, by_nu


@kernel
def log_increment(
    log_start: float, log_end: float, tau: float, gamma: float, nu: float, psi: float, kappa: float
) -> tuple[float, float, float, float]:
    """The log of `increment` and its derivatives, also where z underflows."""
    # So far left H is proportional to z, so z can be scaled up and the result scaled back.
    lift = max(0.0, -500.0 - (gamma * (tau + log_end) - nu))
    log_factor, value, by_tau, by_alpha, by_nu = increment(log_start, log_end, tau, gamma, nu, psi, kappa, lift)
    return log_factor + math.log(value) - lift, by_tau / value, by_alpha / value, by_nu / value


@kernel
def _from_zero(w: np.ndarray, n: int, upcoming: np.ndarray) -> None:
    # Several short loops keep more rows in flight than one long one.
    prefetch_quarter(upcoming, 0)
    for i in range(n):
        w[_TAIL + i] = exp(-abs(w[GAMMA + i] * (w[TAU + i] + w[LOG_TIME + i]) - w[NU + i]))
    prefetch_quarter(upcoming, 1)
    for i in range(n):
        gamma, kappa = w[GAMMA + i], w[KAPPA + i]
        log_z = gamma * (w[TAU + i] + w[LOG_TIME + i])
        soft, share, rest = softplus_from(log_z - w[NU + i], w[_TAIL + i])
        w[_SOFT + i], w[_SHARE + i] = soft, share
        by_log_z = rest + kappa * share
        log_z_less_soft = (w[NU + i] if log_z > w[NU + i] else log_z) - log1p_unit(w[_TAIL + i])
        w[TERM + i] = w[BETA + i] + w[ALPHA + i] - w[LOG_TIME + i] + log_z_less_soft + kappa * soft
        w[TERM + BY_TAU + i] = gamma * by_log_z
        w[TERM + BY_BETA + i] = 1.0
        w[TERM + BY_ALPHA + i] = 1.0 + log_z * by_log_z
        w[TERM + BY_NU + i] = w[PSI + i] * soft - (kappa - 1.0) * share
    prefetch_quarter(upcoming, 2)
    for i in range(n):
        lam, gamma, psi = w[LAM + i], w[GAMMA + i], w[PSI + i]
        growth, ratio, slope = exprel(w[KAPPA + i] * w[_SOFT + i])
        scaled = psi * w[_SOFT + i]
        value = lam * scaled * ratio
        by_log_z = lam * (psi * w[_SHARE + i]) * growth
        w[_EXPOSURE + i] = value
        w[_EXPOSURE + BY_TAU + i] = gamma * by_log_z
        w[_EXPOSURE + BY_BETA + i] = value
        w[_EXPOSURE + BY_ALPHA + i] = gamma * (w[TAU + i] + w[LOG_TIME + i]) * by_log_z
        w[_EXPOSURE + BY_NU + i] = value - by_log_z + lam * scaled * scaled * slope
    prefetch_quarter(upcoming, 3)


@inlined
def _set_exposure(
    w: np.ndarray, i: int, factor: float, value: float, by_tau: float, by_alpha: float, by_nu: float
) -> None:
    w[_EXPOSURE + i] = w[_EXPOSURE + BY_BETA + i] = factor * value
    w[_EXPOSURE + BY_TAU + i] = factor * by_tau
    w[_EXPOSURE + BY_ALPHA + i] = factor * by_alpha
    w[_EXPOSURE + BY_NU + i] = factor * by_nu


@kernel
def _from_entry(w: np.ndarray, n: int) -> None:
    for i in range(n):
        log_factor, value, by_tau, by_alpha, by_nu = increment(
            w[LOG_ENTRY + i],
            w[LOG_TIME + i],
            w[TAU + i],
            w[GAMMA + i],
            w[NU + i],
            w[PSI + i],
            w[KAPPA + i],
            0.0,
        )
        _set_exposure(w, i, exp(w[BETA + i] + log_factor), value, by_tau, by_alpha, by_nu)


@kernel
def _rescue_extremes(w: np.ndarray, n: int, entry: bool) -> None:
    """Redo in logs the exposures in which a factor may have underflowed, which would flatter the likelihood."""
    count = 0
    for i in range(n):
        count += (abs(w[BETA + i]) > _EXTREME) | (w[NU + i] < -_EXTREME)
    for i in range(n if count else 0):
        start = w[LOG_ENTRY + i] if entry else LOG_ZERO
        log_value = by_tau = by_alpha = by_nu = value = 0.0
        if w[LOG_TIME + i] > start:
            log_value, by_tau, by_alpha, by_nu = log_increment(
                start, w[LOG_TIME + i], w[TAU + i], w[GAMMA + i], w[NU + i], w[PSI + i], w[KAPPA + i]
            )
            value = math.exp(w[BETA + i] + log_value)
        _set_exposure(w, i, value, 1.0, by_tau, by_alpha, by_nu)


@kernel
def _intervals(w: np.ndarray, n: int) -> None:
    for i in range(n):
        if w[KIND + i] != INTERVAL:
            continue
        log_gain, by_tau, by_alpha, by_nu = log_increment(
            w[LOG_TIME + i], w[LOG_UPPER + i], w[TAU + i], w[GAMMA + i], w[NU + i], w[PSI + i], w[KAPPA + i]
        )
        log_gain += w[BETA + i]
        if log_gain > 6.5:  # The event is certain, in every digit.
            for k in range(5):
                w[TERM + k * BLOCK + i] = 0.0
            continue
        gain = math.exp(log_gain)
        survives, ratio, _ = exprel(-gain)
        slope = survives / ratio
        w[TERM + i] = log_gain + math.log(ratio) if gain < 1.0 else math.log1p(-survives)
        w[TERM + BY_TAU + i] = slope * by_tau
        w[TERM + BY_BETA + i] = slope
        w[TERM + BY_ALPHA + i] = slope * by_alpha
        w[TERM + BY_NU + i] = slope * by_nu


@kernel
def _before_entry(w: np.ndarray, n: int) -> None:
    for i in range(n):
        w[_BEFORE_ENTRY + BY_CURE + i] = w[LOG_TIME + i]
        w[LOG_TIME + i] = w[LOG_ENTRY + i]
    _from_zero(w, n, w[:0])
    _rescue_extremes(w, n, False)
    for i in range(n):
        w[LOG_TIME + i] = w[_BEFORE_ENTRY + BY_CURE + i]
    for i in range(5 * BLOCK):
        w[_BEFORE_ENTRY + i] = w[_EXPOSURE + i]


@inlined
def _mix_derivative(w: np.ndarray, n: int, by: int) -> None:
    for i in range(n):
        uncured, uncured_at_entry, before = w[_TAIL + i], w[_SHARE + i], w[_BEFORE_ENTRY + by + i]
        total = before + w[_EXPOSURE + by + i]
        w[TERM + by + i] += w[TERM + BY_CURE + i] * total
        # Where H overflows no uncured are left, and 0 * inf must be 0.
        at_exit = uncured * total if uncured > 0.0 else 0.0
        at_entry = uncured_at_entry * before if uncured_at_entry > 0.0 else 0.0
        w[_EXPOSURE + by + i] = at_exit - at_entry


@kernel
def _mixture(w: np.ndarray, n: int) -> None:
    # The log odds of being cured, given survival to t, are the cure predictor plus H(t).
    for i in range(n):
        w[_SOFT + i], w[_SHARE + i], _ = softplus(-(w[CURE + i] + w[_BEFORE_ENTRY + i]))
    for i in range(n):
        odds = w[CURE + i] + w[_BEFORE_ENTRY + i] + w[_EXPOSURE + i]
        soft, w[_TAIL + i], cured = softplus(-odds)
        w[TERM + i] -= odds + soft
        w[_EXPOSURE + i] = w[_SOFT + i] - soft
        w[TERM + BY_CURE + i] = -cured
        w[_EXPOSURE + BY_CURE + i] = w[_TAIL + i] - w[_SHARE + i]
    _mix_derivative(w, n, BY_TAU)
    _mix_derivative(w, n, BY_BETA)
    _mix_derivative(w, n, BY_ALPHA)
    _mix_derivative(w, n, BY_NU)


@kernel
def _background(w: np.ndarray, n: int) -> None:
    for i in range(n):
        excess, other = w[TERM + i] - w[BACKGROUND_INTERVAL + i], w[BACKGROUND_EVENT + i]
        soft, smaller, larger = softplus(-abs(excess - other))
        w[_SHARE + i] = larger if excess > other else smaller
        w[TERM + i] = (other if other > excess else excess) + soft
        w[_EXPOSURE + i] += w[BACKGROUND_EXPOSURE + i]
    for by in range(BY_TAU, BY_CURE + BLOCK, BLOCK):
        slopes, shares = w[TERM + by :], w[_SHARE:]
        for i in range(n):
            scaled = shares[i] * slopes[i]
            slopes[i] = scaled if shares[i] > 0.0 else 0.0


@inlined
def _combine(w: np.ndarray, n: int, slot: int) -> None:
    for i in range(n):
        event = w[TERM + slot + i]
        w[TERM + slot + i] = w[WEIGHT + i] * (
            (event if w[KIND + i] != RIGHT_CENSORED else 0.0) - w[_EXPOSURE + slot + i]
        )


@kernel
def evaluate(
    w: np.ndarray, n: int, entry: bool, intervals: bool, mixture: bool, background: bool, upcoming: np.ndarray
) -> None:
    """Leave the weighted log-likelihood of ``n`` rows, and its derivatives, in the slots from `TERM` on.

    The scratch vector must have started as zeros, and `link` must have run. ``upcoming``, the next block's data,
    is loaded meanwhile, so that rows cost the same once they outgrow the processor's cache.
    """
    if mixture and entry:
        _before_entry(w, n)
    _from_zero(w, n, upcoming)
    if entry:
        _from_entry(w, n)
    _rescue_extremes(w, n, entry)
    if intervals:
        _intervals(w, n)
    if mixture:
        _mixture(w, n)
    if background:
        _background(w, n)
    _combine(w, n, 0)
    _combine(w, n, BY_TAU)
    _combine(w, n, BY_BETA)
    _combine(w, n, BY_ALPHA)
    _combine(w, n, BY_NU)
    if mixture:
        _combine(w, n, BY_CURE)
