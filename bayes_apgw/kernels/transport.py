"""The smooth bijection from sampling coordinates to a model's parameters, and its reverse derivative.

The ``d`` top-level parameters pass through four steps: a bend along a spine (u to v), a linear map (v to w), bounds
(w to theta), and a shift of ``beta``. Group effects are then placed by their approximate conditional distribution.
After a pilot run, a further linear map comes first.
`inference.coordinates` chooses and packs each step, and docs/numerics.md says why.

``by_x`` is the derivative by ``x`` of the function that is being differentiated; ``log_det`` is the log Jacobian.
"""

import math

import numba
import numpy as np

from .anchors import shift_beta
from .elementary import softplus
from .layouts import CUBIC, GROUP_EFFECT, KNOTS, TRANSPORT, TRANSPORT_SETTING, centre_spline, spread_spline
from .native import Native, Pointer, inlined, kernel, record, section
from .vectors import copy, dot


@inlined
def _three_zero_vectors(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From one allocation. Unpacking the matrix would hide from Numba that its rows are contiguous."""
    work = np.zeros((3, size))
    return work[0], work[1], work[2]


@inlined
def _locate(knots: np.ndarray, x: float) -> tuple[int, float]:
    """The piece of the splines in which x lies, and the distance from that piece's knot."""
    first = knots[KNOTS.first]
    spacing = knots[KNOTS.spacing]
    last_piece = int(knots[KNOTS.pieces]) - 1
    position = (x - first) / spacing
    # The first and the last piece are straight lines that go on for ever.
    if position >= last_piece - 1:
        piece = last_piece
    elif position >= 0:
        piece = int(position) + 1
    else:
        piece = 0
    return piece, x - first - max(piece - 1, 0) * spacing


@inlined
def _value(cubics: np.ndarray, spline: int, t: float) -> float:
    c = record(cubics, CUBIC, spline)
    return ((c[CUBIC.cube] * t + c[CUBIC.square]) * t + c[CUBIC.linear]) * t + c[CUBIC.constant]


@inlined
def _slope(cubics: np.ndarray, spline: int, t: float) -> float:
    c = record(cubics, CUBIC, spline)
    return (3 * c[CUBIC.cube] * t + 2 * c[CUBIC.square]) * t + c[CUBIC.linear]


@inlined
def _second_derivative(cubics: np.ndarray, spline: int, t: float) -> float:
    c = record(cubics, CUBIC, spline)
    return 6 * c[CUBIC.cube] * t + 2 * c[CUBIC.square]


@kernel
def _bend(
    u: np.ndarray, packed: Pointer, v: np.ndarray, by_v: np.ndarray, by_log_det: float, by_u: np.ndarray
) -> float:
    """v[0] = s(u[0]); the other v are m(u[0]) + L(u[0]) u, with L triangular. All are cubic splines."""
    d = len(v)
    spine = section(packed, TRANSPORT.spine)
    if len(spine) == 0:
        for j in range(d):
            v[j] = u[j]
            by_u[j] = by_v[j]
        return 0.0
    knots = section(packed, TRANSPORT.knots)
    piece, t = _locate(knots, u[0])
    piece_size = len(spine) // int(knots[KNOTS.pieces])
    cubics = spine[piece * piece_size :]

    own = centre_spline(0)
    stretch = _slope(cubics, own, t)
    v[0] = _value(cubics, own, t)
    log_det = math.log(stretch)
    by_u[0] = by_v[0] * stretch + by_log_det * _second_derivative(cubics, own, t) / stretch
    for j in range(1, d):
        v[j] = _value(cubics, centre_spline(j), t)
        along = _slope(cubics, centre_spline(j), t)  # The derivative of v[j] by u[0].
        for i in range(1, j):
            spread = _value(cubics, spread_spline(j, i), t)
            v[j] += spread * u[i]
            along += _slope(cubics, spread_spline(j, i), t) * u[i]
            by_u[i] += by_v[j] * spread
        log_diagonal = _value(cubics, spread_spline(j, j), t)
        log_slope = _slope(cubics, spread_spline(j, j), t)
        diagonal = math.exp(log_diagonal)
        v[j] += diagonal * u[j]
        log_det += log_diagonal
        by_u[j] = by_v[j] * diagonal
        by_u[0] += by_v[j] * (along + diagonal * log_slope * u[j]) + by_log_det * log_slope
    return log_det


@kernel
def _bounded(w: float, lower: float, upper: float) -> tuple[float, float, float, float]:
    """The value, its derivative, the log of that derivative's size, and the log's derivative."""
    if lower == -math.inf and upper == math.inf:
        return w, 1.0, 0.0, 0.0
    soft, share, rest = softplus(w)
    # Softplus is nearly straight away from the bound, so it adds no skew where the bound doesn't matter.
    if upper == math.inf:
        return lower + soft, share, w - soft, rest
    if lower == -math.inf:
        return upper - soft, -share, w - soft, rest
    width = upper - lower
    return lower + width * share, width * share * rest, math.log(width) + w - 2 * soft, rest - share


@inlined
def _place_group_effect(
    g: int,
    u: np.ndarray,
    w: np.ndarray,
    packed: Pointer,
    theta: np.ndarray,
    by_theta: np.ndarray,
    by_log_det: float,
    by_u: np.ndarray,
    by_w: np.ndarray,
) -> float:
    """Put parameter ``g`` at u[g] conditional SDs from its conditional mean. Returns the log of that SD."""
    d = len(w)
    effect = record(section(packed, TRANSPORT.group_effects), GROUP_EFFECT, g - d)
    decline = section(packed, TRANSPORT.score_decline)[(g - d) * d :]
    sd_position = int(effect[GROUP_EFFECT.sd_position])
    information = effect[GROUP_EFFECT.information]
    score = effect[GROUP_EFFECT.score] - dot(decline, w, d)

    sd = theta[sd_position]
    precision_ratio = 1.0 + sd * sd * information
    variance = sd * sd / precision_ratio
    root = math.sqrt(variance)
    theta[g] = variance * score + root * u[g]

    by_u[g] = by_theta[g] * root
    by_log_variance = by_theta[g] * (variance * score + 0.5 * root * u[g]) + 0.5 * by_log_det
    by_theta[sd_position] += by_log_variance * 2.0 / (sd * precision_ratio)
    for k in range(d):
        by_w[k] -= by_theta[g] * variance * decline[k]
    return math.log(root)


@kernel
def _run(
    u: np.ndarray, packed: Pointer, theta: np.ndarray, by_theta: np.ndarray, by_log_det: float, by_u: np.ndarray
) -> float:
    origin = section(packed, TRANSPORT.origin)
    basis = section(packed, TRANSPORT.basis)
    lower = section(packed, TRANSPORT.lower)
    upper = section(packed, TRANSPORT.upper)
    d = len(origin)
    v, w, slopes = _three_zero_vectors(d)
    by_v, by_w, log_slopes = _three_zero_vectors(d)

    log_det = _bend(u, packed, v, by_v, 0.0, by_u)
    for j in range(d):
        w[j] = origin[j] + dot(basis[j * d :], v, d)
        theta[j], slopes[j], log_slope, log_slopes[j] = _bounded(w[j], lower[j], upper[j])
        log_det += log_slope
    for g in range(d, len(u)):
        log_det += _place_group_effect(g, u, w, packed, theta, by_theta, by_log_det, by_u, by_w)
    shift_beta(theta, d, packed, by_theta)

    # Back through the bounds, the linear map and the bend.
    for j in range(d):
        by_w[j] += by_theta[j] * slopes[j] + by_log_det * log_slopes[j]
        for k in range(d):
            by_v[k] += by_w[j] * basis[j * d + k]
    _bend(u, packed, v, by_v, by_log_det, by_u)
    return log_det


@kernel
def _run_after_pilot(
    z: np.ndarray, packed: Pointer, theta: np.ndarray, by_theta: np.ndarray, by_log_det: float, by_z: np.ndarray
) -> float:
    """As `_run`, at u = mean + root z. Group effects pass through unchanged."""
    mean = section(packed, TRANSPORT.pilot_mean)
    root = section(packed, TRANSPORT.pilot_root)
    d = len(mean)
    u = z.copy()
    by_u = np.zeros(len(z))
    for j in range(d):
        u[j] = mean[j] + dot(root[j * d :], z, d)
    log_det = _run(u, packed, theta, by_theta, by_log_det, by_u)
    for j in range(d):
        for k in range(d):
            by_z[k] += by_u[j] * root[j * d + k]
    for g in range(d, len(z)):
        by_z[g] = by_u[g]
    return log_det


def backward_input[T](u: T, by_theta: T, by_log_det: T) -> list[T]:
    """The vectors to join, in order, to ask `transport` for derivatives. ``by_log_det`` has one element."""
    return [u, by_theta, by_log_det]


@Native
def transport(size: int, x: Pointer, packed: Pointer, result: Pointer) -> float:
    """From ``n`` coordinates to the log Jacobian and the ``n`` parameters.

    Asked for ``2 n`` results, it reads a `backward_input`, and returns the derivatives by the coordinates behind
    the parameters.
    """
    settings = section(packed, TRANSPORT.settings)
    n = int(settings[TRANSPORT_SETTING.parameters])
    scale = settings[TRANSPORT_SETTING.scale]
    backward = size > n
    given = numba.carray(x, 2 * n + 1 if backward else n)
    out = numba.carray(result, size)

    u, by_theta, by_u = _three_zero_vectors(n)
    by_log_det = 0.0
    for j in range(n):
        u[j] = scale * given[j]
    if backward:
        copy(by_theta, given[n:], n)
        by_log_det = given[2 * n]
    if len(section(packed, TRANSPORT.pilot_mean)) == 0:
        log_det = _run(u, packed, out, by_theta, by_log_det, by_u)
    else:
        log_det = _run_after_pilot(u, packed, out, by_theta, by_log_det, by_u)
    if backward:
        for j in range(n):
            out[n + j] = scale * by_u[j]
    return settings[TRANSPORT_SETTING.constant_log_det] + log_det
