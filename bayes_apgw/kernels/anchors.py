"""The last step from the sampler's coordinates to the parameters: from log cumulative hazards to beta's coefficients.

Anchors are a few dozen rows of the data, chosen where events are expected. The data fix the level of the log cumulative
hazard at those rows whatever the other parameters are, so that level is easier to sample than beta. `inference.anchors`
chooses the rows.
"""

import math

import numpy as np

from .block import NU_LIMIT, increment, underflow_log_scale
from .layouts import ANCHOR, TRANSPORT
from .native import Pointer, kernel, record, record_count, section
from .scratch import (
    BLOCK,
    BY_ALPHA,
    BY_NU,
    BY_TAU,
    EXPOSURE,
    GAMMA,
    KAPPA,
    LOG_ENTRY,
    LOG_TIME,
    NU,
    PSI,
    SCRATCH_SIZE,
    SIGMOID,
    SOFTPLUS,
    TAU,
)
from .vectors import dot

# Two reused stretches of the working memory. _LOG_SCALE holds the amount added to each row's log cumulative hazard to
# avoid underflow. _LOG_FACTOR holds the log of a factor that `block.increment` takes out of that cumulative hazard.
_LOG_SCALE = SIGMOID
_LOG_FACTOR = SOFTPLUS


@kernel
def _load_anchors(w: np.ndarray, first: int, n: int, theta: np.ndarray, d: int, packed: Pointer) -> None:
    """Put the time intervals and the APGW's parameters of ``n`` anchor rows into the working memory ``w``.

    Anchors are the data rows whose log cumulative hazard is sampled in place of beta's coefficients. ``packed`` holds
    them all, ``first`` is the index of the first to load, and ``d`` is the number of parameters in ``theta`` that
    aren't group effects.
    """
    anchors = section(packed, TRANSPORT.anchors)
    tau_design = section(packed, TRANSPORT.tau_design)
    alpha_design = section(packed, TRANSPORT.alpha_design)
    nu_design = section(packed, TRANSPORT.nu_design)
    # alpha and nu are usually the same for every row, so their exponentials are recomputed only when they change.
    last_alpha = last_nu = gamma = psi = kappa = math.nan
    for i in range(n):
        j = first + i
        anchor = record(anchors, ANCHOR, j)
        alpha = anchor[ANCHOR.alpha_offset] + dot(alpha_design[j * d :], theta, d)
        nu = min(anchor[ANCHOR.nu_offset] + dot(nu_design[j * d :], theta, d), NU_LIMIT)
        if alpha != last_alpha:
            last_alpha = alpha
            gamma = math.exp(alpha)
        if nu != last_nu:
            last_nu = nu
            psi = math.exp(nu)
            kappa = math.expm1(nu)
        w[LOG_ENTRY + i] = anchor[ANCHOR.log_start]
        w[LOG_TIME + i] = anchor[ANCHOR.log_end]
        w[TAU + i] = anchor[ANCHOR.tau_offset] + dot(tau_design[j * d :], theta, d)
        w[GAMMA + i] = gamma
        w[NU + i] = nu
        w[PSI + i] = psi
        w[KAPPA + i] = kappa


@kernel
def _set_increments(w: np.ndarray, n: int) -> None:
    """Compute the cumulative hazard over each row's time interval at ``lam = 1``, and the derivatives of its log.

    This is `block.log_increment` for ``n`` rows of the working memory ``w``, except that the caller takes the
    logarithm, which would keep this loop from being vectorised. The log cumulative hazard is
    ``w[_LOG_FACTOR + i] + log(w[EXPOSURE + i]) - w[_LOG_SCALE + i]``.
    """
    for i in range(n):
        log_scale = underflow_log_scale(w[LOG_TIME + i], w[TAU + i], w[GAMMA + i], w[NU + i])
        log_factor, value, by_tau, by_alpha, by_nu = increment(
            w[LOG_ENTRY + i], w[LOG_TIME + i], w[TAU + i], w[GAMMA + i], w[NU + i], w[PSI + i], w[KAPPA + i], log_scale
        )
        w[_LOG_SCALE + i] = log_scale
        w[_LOG_FACTOR + i] = log_factor
        w[EXPOSURE + i] = value
        w[EXPOSURE + BY_TAU + i] = by_tau / value
        w[EXPOSURE + BY_ALPHA + i] = by_alpha / value
        w[EXPOSURE + BY_NU + i] = by_nu / value


@kernel
def shift_beta(theta: np.ndarray, d: int, packed: Pointer, by_theta: np.ndarray) -> None:
    """Turn sampled levels of the log cumulative hazard into beta's coefficients, in place in ``theta``.

    The log cumulative hazard at ``lam = 1`` of a few data rows (the anchors, held in ``packed``) is regressed on beta's
    design matrix by weighted least squares, and the resulting coefficients are subtracted. That shift doesn't depend on
    beta, so the Jacobian determinant is 1.

    ``d`` is the number of parameters in ``theta`` that aren't group effects. ``by_theta`` holds a function's gradient
    with respect to the shifted parameters, and is changed in place to the gradient with respect to the unshifted ones.
    """
    count = record_count(section(packed, TRANSPORT.anchors), ANCHOR)
    tau_design = section(packed, TRANSPORT.tau_design)
    alpha_design = section(packed, TRANSPORT.alpha_design)
    nu_design = section(packed, TRANSPORT.nu_design)
    projection = section(packed, TRANSPORT.projection)
    w = np.empty(SCRATCH_SIZE)
    for first in range(0, count, BLOCK):
        n = min(BLOCK, count - first)
        _load_anchors(w, first, n, theta, d, packed)
        _set_increments(w, n)
        for i in range(n):
            row = (first + i) * d
            log_level = w[_LOG_FACTOR + i] + math.log(w[EXPOSURE + i]) - w[_LOG_SCALE + i]
            by_tau = w[EXPOSURE + BY_TAU + i]
            by_alpha = w[EXPOSURE + BY_ALPHA + i]
            by_nu = w[EXPOSURE + BY_NU + i]
            by_log_level = -dot(projection[row:], by_theta, d)
            for k in range(d):
                theta[k] -= projection[row + k] * log_level
                slope = by_tau * tau_design[row + k] + by_alpha * alpha_design[row + k] + by_nu * nu_design[row + k]
                by_theta[k] += by_log_level * slope
