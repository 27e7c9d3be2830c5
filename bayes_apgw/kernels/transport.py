"""The smooth bijection from the coordinates in which NUTS runs to a model's parameters, and gradients through it.

The coordinates are first multiplied by a common scale. If there has been a pilot run (an earlier run of the sampler), a
linear map that was fitted to its draws comes next. The ``d`` parameters other than group effects then pass through four
steps:

1. u to v: a bend along the spine, which is the curve that the other coordinates' conditional mode follows as the
   first coordinate varies (`_bend`).
2. v to w: the linear map ``w = origin + basis @ v``.
3. w to theta: a map into each parameter's bounds (`_bounded`).
4. A shift of beta's coefficients (`anchors.shift_beta`).

Group effects are placed by a normal approximation to their distribution given the other parameters.
`inference.coordinates` chooses and packs each step, and docs/numerics.md says why.

Gradients are found in reverse mode, together with the map itself. ``by_x`` is the derivative, with respect to ``x``, of
whichever function the caller is differentiating. ``log_det`` is the log of the absolute Jacobian determinant.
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
    """Three vectors of ``size`` zeros, made with a single allocation.

    They are taken from one matrix by indexing, because unpacking it would hide from Numba that they are contiguous.
    """
    work = np.zeros((3, size))
    return work[0], work[1], work[2]


@inlined
def _locate(knots: np.ndarray, x: float) -> tuple[int, float]:
    """The index of the spline piece that contains ``x``, and the signed distance from that piece's knot to ``x``.

    ``knots`` holds the first knot, the even spacing between knots, and the number of pieces.
    """
    first = knots[KNOTS.first]
    spacing = knots[KNOTS.spacing]
    last_piece = int(knots[KNOTS.pieces]) - 1
    position = (x - first) / spacing
    # The spline's first and last pieces are straight lines that extend to infinity. The first piece is measured from
    # the same knot as the second.
    if position >= last_piece - 1:
        piece = last_piece
    elif position >= 0:
        piece = int(position) + 1
    else:
        piece = 0
    return piece, x - first - max(piece - 1, 0) * spacing


@inlined
def _value(cubics: np.ndarray, spline: int, t: float) -> float:
    """The value of cubic spline number ``spline``, at a distance ``t`` from the knot of one of its pieces.

    ``cubics`` holds that piece's four polynomial coefficients for each of the splines.
    """
    c = record(cubics, CUBIC, spline)
    return ((c[CUBIC.cube] * t + c[CUBIC.square]) * t + c[CUBIC.linear]) * t + c[CUBIC.constant]


@inlined
def _slope(cubics: np.ndarray, spline: int, t: float) -> float:
    """The slope of cubic spline number ``spline``, at a distance ``t`` from the knot of one of its pieces.

    ``cubics`` holds that piece's four polynomial coefficients for each of the splines.
    """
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
    """Map ``u`` to ``v`` so that a standard normal follows a curved posterior, and return the log Jacobian determinant.

    The map is ``v[0] = s(u[0])`` and ``v[1:] = m(u[0]) + L(u[0]) @ u[1:]``, over the first ``len(v)`` coordinates. Here
    s is increasing, m is the other coordinates' conditional mode, and L is the Cholesky factor of their conditional
    covariance. All are given by cubic splines in the data vector ``packed``; if it has none, ``v`` equals ``u``.

    ``by_v`` and ``by_log_det`` are a function's derivatives with respect to ``v`` and to the returned value. ``by_u``
    is filled with that function's derivatives with respect to ``u``.
    """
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

    first_spline = centre_spline(0)
    first_slope = _slope(cubics, first_spline, t)
    v[0] = _value(cubics, first_spline, t)
    log_det = math.log(first_slope)
    by_u[0] = by_v[0] * first_slope + by_log_det * _second_derivative(cubics, first_spline, t) / first_slope
    for j in range(1, d):
        v[j] = _value(cubics, centre_spline(j), t)
        slope = _slope(cubics, centre_spline(j), t)  # Builds up the derivative of v[j] with respect to u[0].
        for i in range(1, j):
            spread = _value(cubics, spread_spline(j, i), t)
            v[j] += spread * u[i]
            slope += _slope(cubics, spread_spline(j, i), t) * u[i]
            by_u[i] += by_v[j] * spread
        log_diagonal = _value(cubics, spread_spline(j, j), t)
        log_diagonal_slope = _slope(cubics, spread_spline(j, j), t)
        diagonal = math.exp(log_diagonal)
        v[j] += diagonal * u[j]
        log_det += log_diagonal
        by_u[j] = by_v[j] * diagonal
        by_u[0] += by_v[j] * (slope + diagonal * log_diagonal_slope * u[j]) + by_log_det * log_diagonal_slope
    return log_det


@kernel
def _bounded(w: float, lower: float, upper: float) -> tuple[float, float, float, float]:
    """Map a real number ``w`` to a parameter between ``lower`` and ``upper``, either of which may be infinite.

    The map is the identity with no bound, softplus with one, and the logistic sigmoid with two. Returns the parameter,
    its derivative with respect to ``w``, the log of that derivative's absolute value, and the derivative of that log.
    """
    if lower == -math.inf and upper == math.inf:
        return w, 1.0, 0.0, 0.0
    softplus_w, sigmoid, complement = softplus(w)
    # Softplus is nearly linear far from the bound, so it adds no skew to a posterior that lies well inside the bound.
    if upper == math.inf:
        return lower + softplus_w, sigmoid, w - softplus_w, complement
    if lower == -math.inf:
        return upper - softplus_w, -sigmoid, w - softplus_w, complement
    width = upper - lower
    return (
        lower + width * sigmoid,
        width * sigmoid * complement,
        math.log(width) + w - 2 * softplus_w,
        complement - sigmoid,
    )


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
    """Set the group effect ``theta[g]`` to its approximate conditional mean plus ``u[g]`` conditional SDs.

    Its normal distribution and a quadratic approximation to its group's log-likelihood give it the conditional variance
    ``1 / (1 / sd^2 + information)``, and a mean of that variance times the score. The score and the information come
    from the data vector ``packed``. The score also depends on ``w``, the parameters other than group effects before
    their bounds are applied.

    Returns the log of the conditional SD, which is this step's part of the log Jacobian determinant. Each ``by_x`` is a
    function's derivative with respect to x. ``by_theta[g]`` and ``by_log_det`` are passed back by the chain rule into
    ``by_u[g]``, ``by_w`` and the SD's element of ``by_theta``.
    """
    d = len(w)
    effect = record(section(packed, TRANSPORT.group_effects), GROUP_EFFECT, g - d)
    score_decline = section(packed, TRANSPORT.score_decline)[(g - d) * d :]
    sd_position = int(effect[GROUP_EFFECT.sd_position])
    information = effect[GROUP_EFFECT.information]
    score = effect[GROUP_EFFECT.score] - dot(score_decline, w, d)

    sd = theta[sd_position]
    precision_ratio = 1.0 + sd * sd * information
    variance = sd * sd / precision_ratio
    conditional_sd = math.sqrt(variance)
    theta[g] = variance * score + conditional_sd * u[g]

    by_u[g] = by_theta[g] * conditional_sd
    by_log_variance = by_theta[g] * (variance * score + 0.5 * conditional_sd * u[g]) + 0.5 * by_log_det
    by_theta[sd_position] += by_log_variance * 2.0 / (sd * precision_ratio)
    for k in range(d):
        by_w[k] -= by_theta[g] * variance * score_decline[k]
    return math.log(conditional_sd)


@kernel
def _transform(
    u: np.ndarray, packed: Pointer, theta: np.ndarray, by_theta: np.ndarray, by_log_det: float, by_u: np.ndarray
) -> float:
    """Fill ``theta`` with the parameters at the sampler's coordinates ``u``, and return the log Jacobian determinant.

    ``packed`` holds the arrays that define the map. The determinant leaves out the constant part, which is due to the
    map's linear steps. ``by_theta`` and ``by_log_det`` are a function's derivatives with respect to the parameters and
    to the returned value. ``by_u`` is filled with its derivatives with respect to ``u``, and ``by_theta`` is
    overwritten on the way.
    """
    origin = section(packed, TRANSPORT.origin)
    basis = section(packed, TRANSPORT.basis)
    lower = section(packed, TRANSPORT.lower)
    upper = section(packed, TRANSPORT.upper)
    d = len(origin)
    v, w, slopes = _three_zero_vectors(d)
    by_v, by_w, log_slope_derivatives = _three_zero_vectors(d)

    log_det = _bend(u, packed, v, by_v, 0.0, by_u)
    for j in range(d):
        w[j] = origin[j] + dot(basis[j * d :], v, d)
        theta[j], slopes[j], log_slope, log_slope_derivatives[j] = _bounded(w[j], lower[j], upper[j])
        log_det += log_slope
    for g in range(d, len(u)):
        log_det += _place_group_effect(g, u, w, packed, theta, by_theta, by_log_det, by_u, by_w)
    shift_beta(theta, d, packed, by_theta)

    # Pass the gradient from the parameters back to the sampler's coordinates by the chain rule: through the map into
    # the bounds, then ``origin + basis @ v``, and then the splines of `_bend`.
    for j in range(d):
        by_w[j] += by_theta[j] * slopes[j] + by_log_det * log_slope_derivatives[j]
        for k in range(d):
            by_v[k] += by_w[j] * basis[j * d + k]
    _bend(u, packed, v, by_v, by_log_det, by_u)
    return log_det


@kernel
def _transform_after_pilot(
    z: np.ndarray, packed: Pointer, theta: np.ndarray, by_theta: np.ndarray, by_log_det: float, by_z: np.ndarray
) -> float:
    """Fill ``theta`` with the parameters at ``u = mean + root @ z``, and return `_transform`'s log Jacobian there.

    ``z`` is the sampler's coordinates. ``mean`` and ``root``, held in ``packed``, are the mean of u and a square root
    of its covariance, as estimated from an earlier run of the sampler. The coordinates of group effects skip this
    linear map. ``by_z`` is filled with a function's derivatives with respect to ``z``, given those with respect to
    ``theta`` and the log Jacobian (``by_theta`` and ``by_log_det``).
    """
    mean = section(packed, TRANSPORT.pilot_mean)
    root = section(packed, TRANSPORT.pilot_root)
    d = len(mean)
    u = z.copy()
    by_u = np.zeros(len(z))
    for j in range(d):
        u[j] = mean[j] + dot(root[j * d :], z, d)
    log_det = _transform(u, packed, theta, by_theta, by_log_det, by_u)
    for j in range(d):
        for k in range(d):
            by_z[k] += by_u[j] * root[j * d + k]
    for g in range(d, len(z)):
        by_z[g] = by_u[g]
    return log_det


def backward_input[T](u: T, by_theta: T, by_log_det: T) -> list[T]:
    """The vectors to concatenate, in order, into the input with which `transport` also computes a gradient.

    `transport` maps the sampler's coordinates ``u`` to the model's parameters. ``by_theta`` and ``by_log_det`` are a
    function's derivatives with respect to the parameters and to the log Jacobian determinant; ``by_log_det`` has one
    element.
    """
    return [u, by_theta, by_log_det]


@Native
def transport(size: int, x: Pointer, packed: Pointer, result: Pointer) -> float:
    """Map the sampler's ``n`` coordinates in ``x`` to the ``n`` parameters in ``result``, and return the log Jacobian.

    ``packed`` holds the arrays that define the map, and ``size`` is the length of ``result``. If it is ``2 n``, ``x``
    must go on to hold a function's derivatives with respect to the parameters and the log Jacobian, as `backward_input`
    arranges. The second half of ``result`` then gets that function's gradient with respect to the coordinates.
    """
    settings = section(packed, TRANSPORT.settings)
    n = int(settings[TRANSPORT_SETTING.parameters])
    scale = settings[TRANSPORT_SETTING.scale]
    backward = size > n
    inputs = numba.carray(x, 2 * n + 1 if backward else n)
    out = numba.carray(result, size)

    u, by_theta, by_u = _three_zero_vectors(n)
    by_log_det = 0.0
    for j in range(n):
        u[j] = scale * inputs[j]
    if backward:
        copy(by_theta, inputs[n:], n)
        by_log_det = inputs[2 * n]
    if len(section(packed, TRANSPORT.pilot_mean)) == 0:
        log_det = _transform(u, packed, out, by_theta, by_log_det, by_u)
    else:
        log_det = _transform_after_pilot(u, packed, out, by_theta, by_log_det, by_u)
    if backward:
        for j in range(n):
            out[n + j] = scale * by_u[j]
    return settings[TRANSPORT_SETTING.constant_log_det] + log_det
