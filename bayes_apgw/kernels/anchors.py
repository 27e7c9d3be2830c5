"""The last step of `transport`: the shift of ``beta`` by the anchor rows' log H, and its reverse derivative."""

import math

import numpy as np

from .block import NU_LIMIT, increment, lift_for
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
    SHARE,
    SOFT,
    TAU,
)
from .vectors import dot

_LIFT = SHARE
_LOG_FACTOR = SOFT


@kernel
def _load(w: np.ndarray, first: int, n: int, theta: np.ndarray, d: int, packed: Pointer) -> None:
    """The intervals and the parameters of ``n`` anchors."""
    anchors = section(packed, TRANSPORT.anchors)
    tau_design = section(packed, TRANSPORT.tau_design)
    alpha_design = section(packed, TRANSPORT.alpha_design)
    nu_design = section(packed, TRANSPORT.nu_design)
    # The shapes are mostly the same for every anchor.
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
def _increments(w: np.ndarray, n: int) -> None:
    """`block.log_increment` but for its logarithm, which would keep the loop from being vectorised."""
    for i in range(n):
        lift = lift_for(w[LOG_TIME + i], w[TAU + i], w[GAMMA + i], w[NU + i])
        log_factor, value, by_tau, by_alpha, by_nu = increment(
            w[LOG_ENTRY + i], w[LOG_TIME + i], w[TAU + i], w[GAMMA + i], w[NU + i], w[PSI + i], w[KAPPA + i], lift
        )
        w[_LIFT + i] = lift
        w[_LOG_FACTOR + i] = log_factor
        w[EXPOSURE + i] = value
        w[EXPOSURE + BY_TAU + i] = by_tau / value
        w[EXPOSURE + BY_ALPHA + i] = by_alpha / value
        w[EXPOSURE + BY_NU + i] = by_nu / value


@kernel
def shift_beta(theta: np.ndarray, d: int, packed: Pointer, by_theta: np.ndarray) -> None:
    """Take the anchor rows' log H at lam = 1, projected on the design, off beta. The Jacobian is 1."""
    count = record_count(section(packed, TRANSPORT.anchors), ANCHOR)
    tau_design = section(packed, TRANSPORT.tau_design)
    alpha_design = section(packed, TRANSPORT.alpha_design)
    nu_design = section(packed, TRANSPORT.nu_design)
    projection = section(packed, TRANSPORT.projection)
    w = np.empty(SCRATCH_SIZE)
    for first in range(0, count, BLOCK):
        n = min(BLOCK, count - first)
        _load(w, first, n, theta, d, packed)
        _increments(w, n)
        for i in range(n):
            row = (first + i) * d
            level = w[_LOG_FACTOR + i] + math.log(w[EXPOSURE + i]) - w[_LIFT + i]
            by_tau = w[EXPOSURE + BY_TAU + i]
            by_alpha = w[EXPOSURE + BY_ALPHA + i]
            by_nu = w[EXPOSURE + BY_NU + i]
            by_level = -dot(projection[row:], by_theta, d)
            for k in range(d):
                theta[k] -= projection[row + k] * level
                slope = by_tau * tau_design[row + k] + by_alpha * alpha_design[row + k] + by_nu * nu_design[row + k]
                by_theta[k] += by_level * slope
