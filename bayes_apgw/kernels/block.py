"""The log-likelihood of each row in one block of rows, and its derivatives with respect to the linear predictors.

A row contributes ``event - exposure``. The exposure is the cumulative hazard from entry to ``time``. The event term is
the log hazard at an exact event time, or the log probability of an event in ``(time, upper]`` given survival to
``time``. Both are first computed for the APGW. Any cure component and then a background hazard each transform
them.

The formulas, which docs/numerics.md derives, use ``z = (phi t)^gamma``, ``x = log z - nu``, ``L = log(1 + exp(x))``,
``psi = kappa + 1`` and ``E(y) = (exp(y) - 1) / y``. H is the cumulative hazard.

Each step works on the first ``n`` rows of the scratch vector ``w``, whose slots the module `scratch` names. A name such
as ``by_tau`` means a derivative with respect to tau.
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
    EXP_MINUS_ABS,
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
    SIGMOID,
    SOFTPLUS,
    TAU,
    TERM,
    VALUE,
    WEIGHT,
)
from .vectors import copy

# A finite stand-in for log(0). A true -inf would give NaN when it is multiplied by 0.
LOG_ZERO = -1e100
# The value at which nu is capped, so that an infinite kappa can be computed. From this nu on, the APGW equals its limit
# at kappa = infinity in every digit.
NU_LIMIT = 100.0
# The log of a cumulative hazard H above which an event is treated as certain: 1 - exp(-H) is then 1 in every digit.
LOG_CERTAIN = 6.5
# A factor of the cumulative hazard can overflow or underflow when |beta| or -nu is very large. Above this size of
# either, the cumulative hazard is computed again on the log scale.
_EXTREME_PREDICTOR = 400.0

# The codes for a row's kind of outcome: RIGHT_CENSORED for no event, EXACT for an event at a known time, and INTERVAL
# for one within an interval.
RIGHT_CENSORED = 0.0
EXACT = 1.0
INTERVAL = 2.0

# The codes for a model's form of cure: no cure component, a mixture, or non-mixture cure.
NO_CURE_COMPONENT = 0
MIXTURE_CURE = 1
NON_MIXTURE_CURE = 2

# The offsets, within a quantity's stretch of the working memory, of its value and of its derivatives with respect to
# tau, beta, alpha and nu.
_APGW_PARTS = (VALUE, BY_TAU, BY_BETA, BY_ALPHA, BY_NU)
# A spare stretch of the working memory, which keeps each row's log time while its log entry time stands in for it.
_SAVED_LOG_TIME = BEFORE_ENTRY + BY_CURE
# Where the working memory (reused) holds the ratio of a cure model's hazard to the APGW's own, at each row's time. In a
# mixture, that is the probability of being uncured given survival to then.
_RATIO_AT_EXIT = EXP_MINUS_ABS
# Where the working memory (reused) holds the ratio of a cure model's hazard to the APGW's own, at each row's entry.
_RATIO_AT_ENTRY = SIGMOID
# Where the working memory (reused) holds minus each row's log probability of being cured, given survival to entry.
_SOFTPLUS_AT_ENTRY = SOFTPLUS
# Where the working memory (reused) holds the share of each event's total hazard (or probability) that is due to the
# modelled excess hazard, rather than to the general population's background hazard.
_EXCESS_SHARE = SIGMOID


@kernel
def set_natural_parameters(w: np.ndarray, n: int, beta: bool, alpha: bool, nu: bool) -> None:
    """Compute lam, gamma and kappa from the linear predictors, for ``n`` rows of the working memory ``w``.

    Each flag says whether to convert that linear predictor: ``lam = exp(beta)``, ``gamma = exp(alpha)``, and
    ``psi = exp(nu)`` with ``kappa = psi - 1``. Converting nu also caps it at `NU_LIMIT`, in place.
    """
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
    log_scale: float,
) -> tuple[float, float, float, float, float]:
    """The APGW's cumulative hazard between two times, ``H(end) - H(start)``, at ``lam = 1``, with its derivatives.

    Subtracting the two would lose precision where H is nearly flat. So it is computed as
    ``exp(nu + kappa L_start) * D * E(kappa D)``, where ``L = log(1 + z / psi)``, ``z = (phi t)^gamma``,
    ``psi = kappa + 1``, ``D = L_end - L_start`` and ``E(y) = (exp(y) - 1) / y``.

    Returns the log of the first factor, ``nu + kappa L_start``, and then four numbers that are each divided by that
    factor: the increment, and its derivatives with respect to tau, alpha and nu. ``log_scale`` is added to log z at
    both times, to keep z from underflowing; see `underflow_log_scale`.
    """
    log_z = gamma * (tau + log_end)
    log_z_rise = gamma * (log_end - log_start)
    softplus_start, sigmoid_start, complement_start = softplus(gamma * (tau + log_start) - nu + log_scale)
    softplus_end, sigmoid_end, _ = softplus(log_z - nu + log_scale)
    _, rise_ratio, _ = exprel(-log_z_rise)
    # This fraction is 1 - exp(-D), where D is the rise in log(1 + (phi t)^gamma / (kappa + 1)) from the start time to
    # the end time. Where the fraction is small, it gives D without a subtraction that would lose precision.
    fraction = sigmoid_end * log_z_rise * rise_ratio
    softplus_rise = log1p_unit(fraction / (1.0 - fraction)) if fraction < 0.5 else softplus_end - softplus_start
    _, ratio, ratio_slope = exprel(kappa * softplus_rise)
    value = softplus_rise * ratio
    by_log_z = sigmoid_end * kappa * value + complement_start * fraction
    by_alpha = log_z * by_log_z + log_z_rise * sigmoid_start
    by_nu = value * (1.0 + psi * softplus_start) - by_log_z + psi * softplus_rise * softplus_rise * ratio_slope
    return nu + kappa * softplus_start, value, gamma * by_log_z, by_alpha, by_nu


@inlined
def underflow_log_scale(log_end: float, tau: float, gamma: float, nu: float) -> float:
    """The amount to add to log z so that ``z = (phi t)^gamma`` doesn't underflow at the time ``exp(log_end)``.

    The amount raises ``log z - nu`` to -500, and is 0 if that is already higher. Where z is so small, the cumulative
    hazard is proportional to z, so the caller can subtract the same amount from its log afterwards.
    """
    shortfall = -500.0 - (gamma * (tau + log_end) - nu)
    return shortfall if shortfall > 0.0 else 0.0


@kernel
def log_increment(
    log_start: float, log_end: float, tau: float, gamma: float, nu: float, psi: float, kappa: float
) -> tuple[float, float, float, float]:
    """``log(H(end) - H(start))`` at ``lam = 1``, and its derivatives with respect to tau, alpha and nu.

    H is the APGW's cumulative hazard, and ``psi`` is ``kappa + 1``. The result stays accurate where
    ``z = (phi t)^gamma`` would underflow.
    """
    log_scale = underflow_log_scale(log_end, tau, gamma, nu)
    log_factor, value, by_tau, by_alpha, by_nu = increment(log_start, log_end, tau, gamma, nu, psi, kappa, log_scale)
    return log_factor + math.log(value) - log_scale, by_tau / value, by_alpha / value, by_nu / value


@kernel
def _set_hazards_from_zero(w: np.ndarray, n: int, upcoming: np.ndarray) -> None:
    """Store each row's APGW log hazard at its time (the event term), and its cumulative hazard from 0 (the exposure).

    The values and their derivatives go into the working memory ``w``, for ``n`` rows. The formulas are
    ``log h = beta + alpha + log z - log t + (kappa - 1) L`` and ``H = lam psi L E(kappa L)``, where
    ``z = (phi t)^gamma``, ``psi = kappa + 1``, ``L = log(1 + z / psi)`` and ``E(y) = (exp(y) - 1) / y``. ``upcoming``
    is the data of the next block of rows, which is loaded into the processor's cache meanwhile.
    """
    # The hazards are computed in three short loops, because the processor can then overlap more rows than in one long
    # loop. Around the loops, the next rows' data are loaded into its cache a quarter at a time.
    prefetch_quarter(upcoming, 0)
    for i in range(n):
        w[EXP_MINUS_ABS + i] = exp(-abs(w[GAMMA + i] * (w[TAU + i] + w[LOG_TIME + i]) - w[NU + i]))
    prefetch_quarter(upcoming, 1)
    for i in range(n):
        gamma = w[GAMMA + i]
        kappa = w[KAPPA + i]
        log_z = gamma * (w[TAU + i] + w[LOG_TIME + i])
        softplus_x, sigmoid, complement = softplus_from(log_z - w[NU + i], w[EXP_MINUS_ABS + i])
        w[SOFTPLUS + i] = softplus_x
        w[SIGMOID + i] = sigmoid
        by_log_z = complement + kappa * sigmoid
        log_z_less_softplus = (w[NU + i] if log_z > w[NU + i] else log_z) - log1p_unit(w[EXP_MINUS_ABS + i])
        w[TERM + i] = w[BETA + i] + w[ALPHA + i] - w[LOG_TIME + i] + log_z_less_softplus + kappa * softplus_x
        w[TERM + BY_TAU + i] = gamma * by_log_z
        w[TERM + BY_BETA + i] = 1.0
        w[TERM + BY_ALPHA + i] = 1.0 + log_z * by_log_z
        w[TERM + BY_NU + i] = w[PSI + i] * softplus_x - (kappa - 1.0) * sigmoid
    prefetch_quarter(upcoming, 2)
    for i in range(n):
        lam = w[LAM + i]
        gamma = w[GAMMA + i]
        psi = w[PSI + i]
        tail_factor, ratio, ratio_slope = exprel(w[KAPPA + i] * w[SOFTPLUS + i])
        psi_softplus = psi * w[SOFTPLUS + i]
        value = lam * psi_softplus * ratio
        by_log_z = lam * (psi * w[SIGMOID + i]) * tail_factor
        w[EXPOSURE + i] = value
        w[EXPOSURE + BY_TAU + i] = gamma * by_log_z
        w[EXPOSURE + BY_BETA + i] = value
        w[EXPOSURE + BY_ALPHA + i] = gamma * (w[TAU + i] + w[LOG_TIME + i]) * by_log_z
        w[EXPOSURE + BY_NU + i] = value - by_log_z + lam * psi_softplus * psi_softplus * ratio_slope
    prefetch_quarter(upcoming, 3)


@inlined
def _set_exposure(
    w: np.ndarray, i: int, factor: float, value: float, by_tau: float, by_alpha: float, by_nu: float
) -> None:
    """Store ``factor * value`` as row ``i``'s exposure (its cumulative hazard while at risk) in working memory ``w``.

    ``by_tau``, ``by_alpha`` and ``by_nu``, each times ``factor``, are stored as its derivatives. The exposure is
    proportional to ``exp(beta)``, so it is its own derivative with respect to beta.
    """
    w[EXPOSURE + i] = w[EXPOSURE + BY_BETA + i] = factor * value
    w[EXPOSURE + BY_TAU + i] = factor * by_tau
    w[EXPOSURE + BY_ALPHA + i] = factor * by_alpha
    w[EXPOSURE + BY_NU + i] = factor * by_nu


@kernel
def _set_exposures_from_entry(w: np.ndarray, n: int) -> None:
    """Store the cumulative hazard from entry to exit, and its derivatives, for ``n`` rows of working memory ``w``."""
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
def _redo_extreme_exposures(w: np.ndarray, n: int, entry: bool) -> None:
    """Recompute ``n`` rows' cumulative hazards in working memory ``w`` by logs, if any row has an extreme beta or nu.

    With such values, one factor of the cumulative hazard may have underflowed to 0, which would make the likelihood too
    high. ``entry`` says whether the cumulative hazards start at the rows' entry times, rather than at time 0.
    """
    extreme_rows = 0
    for i in range(n):
        extreme_rows += (abs(w[BETA + i]) > _EXTREME_PREDICTOR) | (w[NU + i] < -_EXTREME_PREDICTOR)
    if extreme_rows == 0:
        return
    for i in range(n):
        log_start = w[LOG_ENTRY + i] if entry else LOG_ZERO
        log_value = by_tau = by_alpha = by_nu = value = 0.0
        if w[LOG_TIME + i] > log_start:
            log_value, by_tau, by_alpha, by_nu = log_increment(
                log_start, w[LOG_TIME + i], w[TAU + i], w[GAMMA + i], w[NU + i], w[PSI + i], w[KAPPA + i]
            )
            value = math.exp(w[BETA + i] + log_value)
        _set_exposure(w, i, value, 1.0, by_tau, by_alpha, by_nu)


@inlined
def _log_event_probability(log_cumulative_hazard: float) -> tuple[float, float]:
    """The log probability of an event, ``log(1 - exp(-H))``, from log H; and its derivative with respect to log H."""
    cumulative_hazard = math.exp(log_cumulative_hazard)
    survival, ratio, _ = exprel(-cumulative_hazard)
    value = log_cumulative_hazard + math.log(ratio) if cumulative_hazard < 1.0 else math.log1p(-survival)
    return value, survival / ratio


@kernel
def _set_interval_terms(w: np.ndarray, n: int) -> None:
    """Store, as each interval-censored row's event term, the log probability of an event in its interval.

    The probability is conditional on survival to the interval's start, so the term is
    ``log(1 - exp(-(H(upper) - H(time))))``. Its derivatives are set too. Any other of the ``n`` rows in the working
    memory ``w`` is left as it is.
    """
    for i in range(n):
        if w[KIND + i] != INTERVAL:
            continue
        log_cumulative_hazard, by_tau, by_alpha, by_nu = log_increment(
            w[LOG_TIME + i], w[LOG_UPPER + i], w[TAU + i], w[GAMMA + i], w[NU + i], w[PSI + i], w[KAPPA + i]
        )
        log_cumulative_hazard += w[BETA + i]
        if log_cumulative_hazard > LOG_CERTAIN:
            for part in _APGW_PARTS:
                w[TERM + part + i] = 0.0
            continue
        w[TERM + i], by_log_cumulative = _log_event_probability(log_cumulative_hazard)
        w[TERM + BY_TAU + i] = by_log_cumulative * by_tau
        w[TERM + BY_BETA + i] = by_log_cumulative
        w[TERM + BY_ALPHA + i] = by_log_cumulative * by_alpha
        w[TERM + BY_NU + i] = by_log_cumulative * by_nu


@kernel
def _set_hazards_before_entry(w: np.ndarray, n: int) -> None:
    """Store each row's cumulative hazard up to entry, and its derivatives, at `BEFORE_ENTRY` in working memory ``w``.

    They are found by treating each of the ``n`` rows as if it ended at its entry time. That overwrites the rows' own
    log hazards and cumulative hazards, so this step must come before those are computed.
    """
    for i in range(n):
        w[_SAVED_LOG_TIME + i] = w[LOG_TIME + i]
        w[LOG_TIME + i] = w[LOG_ENTRY + i]
    _set_hazards_from_zero(w, n, w[:0])
    _redo_extreme_exposures(w, n, False)
    for i in range(n):
        w[LOG_TIME + i] = w[_SAVED_LOG_TIME + i]
    for part in _APGW_PARTS:
        copy(w[BEFORE_ENTRY + part :], w[EXPOSURE + part :], n)


@inlined
def _apply_cure_to_derivative(w: np.ndarray, n: int, part: int) -> None:
    """Convert one derivative of ``n`` rows' likelihood terms from that of the APGW alone to that of the cure model.

    The terms, in the working memory ``w``, are the event term (such as the log hazard) and the exposure (the cumulative
    hazard). ``part`` selects the derivative: `BY_TAU`, `BY_BETA`, `BY_ALPHA` or `BY_NU`. The caller must have stored
    the ratio of the cure model's hazard to the APGW's, at entry and at exit, and the derivatives with respect to the
    cure predictor.
    """
    for i in range(n):
        ratio_at_exit = w[_RATIO_AT_EXIT + i]
        ratio_at_entry = w[_RATIO_AT_ENTRY + i]
        entry_derivative = w[BEFORE_ENTRY + part + i]
        exit_derivative = entry_derivative + w[EXPOSURE + part + i]
        w[TERM + part + i] += w[TERM + BY_CURE + i] * exit_derivative
        # Where the APGW's cumulative hazard overflows, only the cured are left, so the product must be 0 and not NaN.
        at_exit = ratio_at_exit * exit_derivative if ratio_at_exit > 0.0 else 0.0
        at_entry = ratio_at_entry * entry_derivative if ratio_at_entry > 0.0 else 0.0
        w[EXPOSURE + part + i] = at_exit - at_entry


@kernel
def _apply_mixture(w: np.ndarray, n: int) -> None:
    """Convert ``n`` rows' likelihood terms in working memory ``w`` from those of the uncured to a cure mixture's.

    Let ``c(t) = cure + H(t)``, which is the log odds of being cured given survival to t. The event term (the log
    hazard, or the log probability of a censoring interval) loses ``softplus(c(time))``, and the exposure (the
    cumulative hazard while at risk) becomes ``softplus(-c(entry)) - softplus(-c(time))``. The derivatives are converted
    too.
    """
    for i in range(n):
        w[_SOFTPLUS_AT_ENTRY + i], w[_RATIO_AT_ENTRY + i], _ = softplus(-(w[CURE + i] + w[BEFORE_ENTRY + i]))
    for i in range(n):
        log_odds = w[CURE + i] + w[BEFORE_ENTRY + i] + w[EXPOSURE + i]
        softplus_at_exit, w[_RATIO_AT_EXIT + i], cured = softplus(-log_odds)
        w[TERM + i] -= log_odds + softplus_at_exit
        w[EXPOSURE + i] = w[_SOFTPLUS_AT_ENTRY + i] - softplus_at_exit
        w[TERM + BY_CURE + i] = -cured
        w[EXPOSURE + BY_CURE + i] = w[_RATIO_AT_EXIT + i] - w[_RATIO_AT_ENTRY + i]
    _apply_cure_to_derivative(w, n, BY_TAU)
    _apply_cure_to_derivative(w, n, BY_BETA)
    _apply_cure_to_derivative(w, n, BY_ALPHA)
    _apply_cure_to_derivative(w, n, BY_NU)


@kernel
def _apply_non_mixture(w: np.ndarray, n: int) -> None:
    """Convert ``n`` rows' likelihood terms in working memory ``w`` from the APGW's to a non-mixture cure model's.

    Let ``r(t) = exp(-cure - H(t))``, where H is the APGW's cumulative hazard. It is both the model's cumulative hazard
    after t and the ratio of the model's hazard to the APGW's. So the event term gains ``log r(time)``, and the exposure
    (the cumulative hazard while at risk) becomes ``r(entry) - r(time)``. The derivatives are converted too.

    For an interval-censored row, the event term is then the log of the model's cumulative hazard over the interval,
    which `_convert_interval_hazards` turns into a log probability.
    """
    for i in range(n):
        apgw_exposure = w[EXPOSURE + i]
        log_ratio_at_entry = -(w[CURE + i] + w[BEFORE_ENTRY + i])
        ratio_at_entry = exp(log_ratio_at_entry)
        still_to_come, slope, _ = exprel(-apgw_exposure)
        share_used = apgw_exposure * slope if apgw_exposure < 1.0 else 1.0 - still_to_come
        w[_RATIO_AT_ENTRY + i] = ratio_at_entry
        w[_RATIO_AT_EXIT + i] = ratio_at_entry * still_to_come
        w[TERM + i] += log_ratio_at_entry - apgw_exposure
        w[TERM + BY_CURE + i] = -1.0
        w[EXPOSURE + i] = ratio_at_entry * share_used
        w[EXPOSURE + BY_CURE + i] = -ratio_at_entry * share_used
    _apply_cure_to_derivative(w, n, BY_TAU)
    _apply_cure_to_derivative(w, n, BY_BETA)
    _apply_cure_to_derivative(w, n, BY_ALPHA)
    _apply_cure_to_derivative(w, n, BY_NU)


@kernel
def _convert_interval_hazards(w: np.ndarray, n: int) -> None:
    """Turn each interval-censored row's event term from a log cumulative hazard into the log probability of an event.

    The derivatives are converted too. Any other of the ``n`` rows in the working memory ``w`` is left as it is.
    """
    for i in range(n):
        if w[KIND + i] != INTERVAL:
            continue
        value = slope = 0.0
        if not w[TERM + i] > LOG_CERTAIN:
            value, slope = _log_event_probability(w[TERM + i])
        w[TERM + i] = value
        for part in (BY_TAU, BY_BETA, BY_ALPHA, BY_NU, BY_CURE):
            w[TERM + part + i] *= slope


@kernel
def _apply_background(w: np.ndarray, n: int) -> None:
    """Add the background (general population) hazard to the likelihood terms of ``n`` rows in working memory ``w``.

    At an exact time, the event term becomes the log of the sum of the background hazard and the modelled excess hazard.
    For an interval it becomes the log of the probability of an event from either cause. The exposure (the cumulative
    hazard while at risk) gains the cumulative background hazard. The event term's derivatives are multiplied by the
    share of that sum that is due to the excess hazard.
    """
    for i in range(n):
        excess = w[TERM + i] - w[BACKGROUND_INTERVAL + i]
        background = w[BACKGROUND_EVENT + i]
        log_sum_less_max, smaller, larger = softplus(-abs(excess - background))
        w[_EXCESS_SHARE + i] = larger if excess > background else smaller
        w[TERM + i] = (background if background > excess else excess) + log_sum_less_max
        w[EXPOSURE + i] += w[BACKGROUND_EXPOSURE + i]
    shares = w[_EXCESS_SHARE:]
    for part in (BY_TAU, BY_BETA, BY_ALPHA, BY_NU, BY_CURE):
        derivatives = w[TERM + part :]
        for i in range(n):
            scaled = shares[i] * derivatives[i]
            derivatives[i] = scaled if shares[i] > 0.0 else 0.0


@inlined
def _combine(w: np.ndarray, n: int, part: int) -> None:
    """Store the weighted log-likelihood, ``weight * (event - exposure)``, of ``n`` rows in the working memory ``w``.

    It replaces the event term, which is the log hazard or the log probability of a censoring interval, and counts as 0
    if the row is right-censored. The exposure is the cumulative hazard while at risk. ``part`` selects the value
    (`VALUE`) or one derivative, such as `BY_TAU`.
    """
    for i in range(n):
        term = w[TERM + part + i]  # Read even for censored rows, so that the loop has no branch and is vectorised.
        event = term if w[KIND + i] != RIGHT_CENSORED else 0.0
        w[TERM + part + i] = w[WEIGHT + i] * (event - w[EXPOSURE + part + i])


@kernel
def evaluate(
    w: np.ndarray,
    n: int,
    entry: bool,
    intervals: bool,
    cure_form: int,
    background: bool,
    carried: bool,
    upcoming: np.ndarray,
) -> None:
    """Compute the weighted log-likelihood of ``n`` rows, with its derivatives, and store them at `TERM` in ``w``.

    Parameters
    ----------
    w
        The working memory, which holds the rows' outcomes and linear predictors. It must have been created as zeros,
        and `set_natural_parameters` must have run.
    n
        The number of rows, at most `scratch.BLOCK`.
    entry, intervals
        Whether any row may enter late, and whether any may be interval-censored.
    cure_form
        `NO_CURE_COMPONENT`, `MIXTURE_CURE` or `NON_MIXTURE_CURE`.
    background
        Whether the model has a background (population) hazard.
    carried
        Whether the APGW's cumulative hazard before entry has already been added to the cure predictor.
    upcoming
        The next rows' data, which may be empty. It is loaded into the processor's cache meanwhile, so that a row
        costs no more when the data are too large for that cache.
    """
    has_cure_component = cure_form != NO_CURE_COMPONENT
    if has_cure_component and entry and not carried:
        _set_hazards_before_entry(w, n)
    _set_hazards_from_zero(w, n, upcoming)
    if entry:
        _set_exposures_from_entry(w, n)
    _redo_extreme_exposures(w, n, entry)
    if intervals:
        _set_interval_terms(w, n)
    if cure_form == MIXTURE_CURE:
        _apply_mixture(w, n)
    elif cure_form == NON_MIXTURE_CURE:
        _apply_non_mixture(w, n)
        if intervals:
            _convert_interval_hazards(w, n)
    if background:
        _apply_background(w, n)
    _combine(w, n, VALUE)
    _combine(w, n, BY_TAU)
    _combine(w, n, BY_BETA)
    _combine(w, n, BY_ALPHA)
    _combine(w, n, BY_NU)
    if has_cure_component:
        _combine(w, n, BY_CURE)
