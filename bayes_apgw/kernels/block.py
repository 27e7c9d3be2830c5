"""Log-likelihood terms and their derivatives for one block of rows.

A row contributes ``event - exposure``. The exposure is the cumulative hazard from entry to ``time``. The event
term is the log hazard at an exact time, or the log probability of an event in ``(time, upper]`` given survival
to ``time``. The APGW supplies both; a mixture cure fraction and a background hazard then each transform them.

Each step works in the scratch vector ``w``, whose slots `scratch` names, on its first ``n`` rows.
docs/numerics.md derives the formulas.
"""

import math

import numpy as np

from .elementary import exp, exprel, log1p_unit, softplus, softplus_from
from .native import inlined, kernel
from .prefetch import prefetch_quarter
from .scratch import (
    ALPHA,
    BACKGROUND_EVENT,
    BACKGROUND_EXPOSURE,
    BACKGROUND_INTERVAL,
    BEFORE_ENTRY,
    BETA,
    BY_ALPHA,
    BY_BETA,
    BY_CURE,
    BY_NU,
    BY_TAU,
    CURE,
    EXPOSURE,
    GAMMA,
    KAPPA,
    KIND,
    LAM,
    LOG_ENTRY,
    LOG_TIME,
    LOG_UPPER,
    NU,
    PSI,
    SHARE,
    SOFT,
    TAIL,
    TAU,
    TERM,
    VALUE,
    WEIGHT,
)
from .vectors import copy

# Stands for log(0) where an infinity would turn a product with 0 into NaN.
LOG_ZERO = -1e100
# From here on the family equals its limit at kappa = infinity in every digit.
NU_LIMIT = 100.0
# Beyond this log H an event is certain, in every digit.
LOG_CERTAIN = 6.5
# A beta or a nu of this size can make a factor of H overflow or underflow.
_EXTREME = 400.0

# The kinds of row.
RIGHT_CENSORED = 0.0
EXACT = 1.0
INTERVAL = 2.0

# The parts of a term that the APGW itself has.
_APGW_PARTS = (VALUE, BY_TAU, BY_BETA, BY_ALPHA, BY_NU)
# Slots that are free by the time that the mixture and the background need them.
_SAVED_LOG_TIME = BEFORE_ENTRY + BY_CURE
_UNCURED = TAIL
_UNCURED_AT_ENTRY = SHARE
_SOFT_AT_ENTRY = SOFT
_EXCESS_SHARE = SHARE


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
            w[NU + i] = value
            w[PSI + i] = psi
            w[KAPPA + i] = value * ratio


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
    _, width_ratio, _ = exprel(-width)
    step = share_end * width * width_ratio
    gain = log1p_unit(step / (1.0 - step)) if step < 0.5 else soft_end - soft_start
    _, ratio, slope = exprel(kappa * gain)
    value = gain * ratio
    by_log_z = share_end * kappa * value + rest_start * step
    by_alpha = log_z * by_log_z + width * share_start
    by_nu = value * (1.0 + psi * soft_start) - by_log_z + psi * gain * gain * slope
    return nu + kappa * soft_start, value, gamma * by_log_z, by_alpha, by_nu


@inlined
def lift_for(log_end: float, tau: float, gamma: float, nu: float) -> float:
    """Where z would underflow H is proportional to it, so z can be scaled up and the result scaled back."""
    shortfall = -500.0 - (gamma * (tau + log_end) - nu)
    return shortfall if shortfall > 0.0 else 0.0


@kernel
def log_increment(
    log_start: float, log_end: float, tau: float, gamma: float, nu: float, psi: float, kappa: float
) -> tuple[float, float, float, float]:
    """The log of `increment` and its derivatives, also where z underflows."""
    lift = lift_for(log_end, tau, gamma, nu)
    log_factor, value, by_tau, by_alpha, by_nu = increment(log_start, log_end, tau, gamma, nu, psi, kappa, lift)
    return log_factor + math.log(value) - lift, by_tau / value, by_alpha / value, by_nu / value


@kernel
def _from_zero(w: np.ndarray, n: int, upcoming: np.ndarray) -> None:
    """The log hazard as the event term, and H(time) as the exposure."""
    # Several short loops keep more rows in flight than one long one.
    prefetch_quarter(upcoming, 0)
    for i in range(n):
        w[TAIL + i] = exp(-abs(w[GAMMA + i] * (w[TAU + i] + w[LOG_TIME + i]) - w[NU + i]))
    prefetch_quarter(upcoming, 1)
    for i in range(n):
        gamma = w[GAMMA + i]
        kappa = w[KAPPA + i]
        log_z = gamma * (w[TAU + i] + w[LOG_TIME + i])
        soft, share, rest = softplus_from(log_z - w[NU + i], w[TAIL + i])
        w[SOFT + i] = soft
        w[SHARE + i] = share
        by_log_z = rest + kappa * share
        log_z_less_soft = (w[NU + i] if log_z > w[NU + i] else log_z) - log1p_unit(w[TAIL + i])
        w[TERM + i] = w[BETA + i] + w[ALPHA + i] - w[LOG_TIME + i] + log_z_less_soft + kappa * soft
        w[TERM + BY_TAU + i] = gamma * by_log_z
        w[TERM + BY_BETA + i] = 1.0
        w[TERM + BY_ALPHA + i] = 1.0 + log_z * by_log_z
        w[TERM + BY_NU + i] = w[PSI + i] * soft - (kappa - 1.0) * share
    prefetch_quarter(upcoming, 2)
    for i in range(n):
        lam = w[LAM + i]
        gamma = w[GAMMA + i]
        psi = w[PSI + i]
        growth, ratio, slope = exprel(w[KAPPA + i] * w[SOFT + i])
        scaled = psi * w[SOFT + i]
        value = lam * scaled * ratio
        by_log_z = lam * (psi * w[SHARE + i]) * growth
        w[EXPOSURE + i] = value
        w[EXPOSURE + BY_TAU + i] = gamma * by_log_z
        w[EXPOSURE + BY_BETA + i] = value
        w[EXPOSURE + BY_ALPHA + i] = gamma * (w[TAU + i] + w[LOG_TIME + i]) * by_log_z
        w[EXPOSURE + BY_NU + i] = value - by_log_z + lam * scaled * scaled * slope
    prefetch_quarter(upcoming, 3)


@inlined
def _set_exposure(
    w: np.ndarray, i: int, factor: float, value: float, by_tau: float, by_alpha: float, by_nu: float
) -> None:
    w[EXPOSURE + i] = w[EXPOSURE + BY_BETA + i] = factor * value
    w[EXPOSURE + BY_TAU + i] = factor * by_tau
    w[EXPOSURE + BY_ALPHA + i] = factor * by_alpha
    w[EXPOSURE + BY_NU + i] = factor * by_nu


@kernel
def _from_entry(w: np.ndarray, n: int) -> None:
    """H(time) - H(entry) as the exposure."""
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
    if count == 0:
        return
    for i in range(n):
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
    """The log probability of an event in the interval as the event term, for the rows that have one."""
    for i in range(n):
        if w[KIND + i] != INTERVAL:
            continue
        log_gain, by_tau, by_alpha, by_nu = log_increment(
            w[LOG_TIME + i], w[LOG_UPPER + i], w[TAU + i], w[GAMMA + i], w[NU + i], w[PSI + i], w[KAPPA + i]
        )
        log_gain += w[BETA + i]
        if log_gain > LOG_CERTAIN:
            for part in _APGW_PARTS:
                w[TERM + part + i] = 0.0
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
    """H(entry), found as the exposure of rows that end at their entry."""
    for i in range(n):
        w[_SAVED_LOG_TIME + i] = w[LOG_TIME + i]
        w[LOG_TIME + i] = w[LOG_ENTRY + i]
    _from_zero(w, n, w[:0])
    _rescue_extremes(w, n, False)
    for i in range(n):
        w[LOG_TIME + i] = w[_SAVED_LOG_TIME + i]
    for part in _APGW_PARTS:
        copy(w[BEFORE_ENTRY + part :], w[EXPOSURE + part :], n)


@inlined
def _mix_derivative(w: np.ndarray, n: int, by: int) -> None:
    for i in range(n):
        uncured = w[_UNCURED + i]
        uncured_at_entry = w[_UNCURED_AT_ENTRY + i]
        before = w[BEFORE_ENTRY + by + i]
        total = before + w[EXPOSURE + by + i]
        w[TERM + by + i] += w[TERM + BY_CURE + i] * total
        # Where H overflows no uncured are left, and 0 * inf must be 0.
        at_exit = uncured * total if uncured > 0.0 else 0.0
        at_entry = uncured_at_entry * before if uncured_at_entry > 0.0 else 0.0
        w[EXPOSURE + by + i] = at_exit - at_entry


@kernel
def _mixture(w: np.ndarray, n: int) -> None:
    """From the terms of the uncured to those of everyone."""
    # The log odds of being cured, given survival to t, are the cure predictor plus H(t).
    for i in range(n):
        w[_SOFT_AT_ENTRY + i], w[_UNCURED_AT_ENTRY + i], _ = softplus(-(w[CURE + i] + w[BEFORE_ENTRY + i]))
    for i in range(n):
        odds = w[CURE + i] + w[BEFORE_ENTRY + i] + w[EXPOSURE + i]
        soft, w[_UNCURED + i], cured = softplus(-odds)
        w[TERM + i] -= odds + soft
        w[EXPOSURE + i] = w[_SOFT_AT_ENTRY + i] - soft
        w[TERM + BY_CURE + i] = -cured
        w[EXPOSURE + BY_CURE + i] = w[_UNCURED + i] - w[_UNCURED_AT_ENTRY + i]
    _mix_derivative(w, n, BY_TAU)
    _mix_derivative(w, n, BY_BETA)
    _mix_derivative(w, n, BY_ALPHA)
    _mix_derivative(w, n, BY_NU)


@kernel
def _background(w: np.ndarray, n: int) -> None:
    """From the terms of the excess hazard to those of all causes."""
    for i in range(n):
        excess = w[TERM + i] - w[BACKGROUND_INTERVAL + i]
        other = w[BACKGROUND_EVENT + i]
        soft, smaller, larger = softplus(-abs(excess - other))
        w[_EXCESS_SHARE + i] = larger if excess > other else smaller
        w[TERM + i] = (other if other > excess else excess) + soft
        w[EXPOSURE + i] += w[BACKGROUND_EXPOSURE + i]
    shares = w[_EXCESS_SHARE:]
    for by in (BY_TAU, BY_BETA, BY_ALPHA, BY_NU, BY_CURE):
        slopes = w[TERM + by :]
        for i in range(n):
            scaled = shares[i] * slopes[i]
            slopes[i] = scaled if shares[i] > 0.0 else 0.0


@inlined
def _combine(w: np.ndarray, n: int, part: int) -> None:
    """weight * (event - exposure), for one part of the terms."""
    for i in range(n):
        term = w[TERM + part + i]  # Read for every row, so that the loop has no branch.
        event = term if w[KIND + i] != RIGHT_CENSORED else 0.0
        w[TERM + part + i] = w[WEIGHT + i] * (event - w[EXPOSURE + part + i])


@kernel
def evaluate(
    w: np.ndarray,
    n: int,
    entry: bool,
    intervals: bool,
    mixture: bool,
    background: bool,
    carried: bool,
    upcoming: np.ndarray,
) -> None:
    """Leave the weighted log-likelihood of ``n`` rows, and its derivatives, in the slots from `TERM` on.

    The scratch vector must have started as zeros, and `link` must have run. ``upcoming``, the next block's data,
    is loaded meanwhile, so that rows cost the same once they outgrow the processor's cache. ``carried`` says that
    the cure predictor already includes the cumulative hazard before entry.
    """
    if mixture and entry and not carried:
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
    _combine(w, n, VALUE)
    _combine(w, n, BY_TAU)
    _combine(w, n, BY_BETA)
    _combine(w, n, BY_ALPHA)
    _combine(w, n, BY_NU)
    if mixture:
        _combine(w, n, BY_CURE)
