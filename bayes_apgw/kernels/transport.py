"""The smooth bijection from sampling coordinates to a model's parameters, and its reverse derivative.

Top-level parameters pass through four steps: a bend along a spine, a linear map, bounds, and a shift of
``beta``. Group effects are then placed by their approximate conditional distribution.
`inference.coordinates` chooses and packs each step, and docs/numerics.md says why.
"""

import math
from typing import Any

import numba
import numpy as np

from .block import NU_LIMIT, log_increment
from .elementary import softplus
from .likelihood import dot
from .native import Native, kernel, section

_SIZES, _KNOTS, _SPINE, _ORIGIN, _BASIS, _BOUNDS, _ANCHORS, _PROJECTION, _GROUPS = range(9)


@kernel
def _bend(u: np.ndarray, packed: Any, v: np.ndarray, by_v: np.ndarray, by_log_det: float, by_u: np.ndarray) -> float:
    """v[0] = s(u[0]); the other v are m(u[0]) + L(u[0]) u, with L triangular. All are cubic splines."""
    d, knots, table = len(v), section(packed, _KNOTS), section(packed, _SPINE)
    if not len(table):
        for j in range(d):
            v[j], by_u[j] = u[j], by_v[j]
        return 0.0
    pieces = int(knots[2])
    position = (u[0] - knots[0]) / knots[1]
    # The first and the last piece are straight lines that go on for ever.
    piece = pieces - 1 if position >= pieces - 2 else int(position) + 1 if position >= 0 else 0
    t = u[0] - knots[0] - max(piece - 1, 0) * knots[1]
    c = table[piece * (len(table) // pieces) :]

    def value(k: int) -> float:
        return ((c[4 * k] * t + c[4 * k + 1]) * t + c[4 * k + 2]) * t + c[4 * k + 3]

    def slope(k: int) -> float:
        return (3 * c[4 * k] * t + 2 * c[4 * k + 1]) * t + c[4 * k + 2]

    v[0], log_det = value(0), math.log(slope(0))
    by_u[0] = by_v[0] * slope(0) + by_log_det * (6 * c[0] * t + 2 * c[1]) / slope(0)
    k = 1
    for j in range(1, d):  # Row j of the table: m, then L left of the diagonal, then the log of the diagonal.
        v[j], along = value(k), slope(k)
        for i in range(1, j):
            v[j] += value(k + i) * u[i]
            along += slope(k + i) * u[i]
            by_u[i] += by_v[j] * value(k + i)
        diagonal = math.exp(value(k + j))
        v[j] += diagonal * u[j]
        log_det += value(k + j)
        by_u[j] = by_v[j] * diagonal
        by_u[0] += by_v[j] * (along + diagonal * slope(k + j) * u[j]) + by_log_det * slope(k + j)
        k += j + 1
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


@kernel
def _shift_beta(theta: np.ndarray, d: int, packed: Any, by_theta: np.ndarray) -> None:
    """Take the anchor rows' log H at lam = 1, projected on the design, off beta. The Jacobian is 1."""
    anchors, projection = section(packed, _ANCHORS), section(packed, _PROJECTION)
    for j in range(len(projection) // d):
        row, weights = anchors[j * (5 + 3 * d) :], projection[j * d :]
        x_tau, x_alpha, x_nu = row[5:], row[5 + d :], row[5 + 2 * d :]
        tau, gamma = row[2] + dot(x_tau, theta, d), math.exp(row[3] + dot(x_alpha, theta, d))
        nu = min(row[4] + dot(x_nu, theta, d), NU_LIMIT)
        level, by_tau, by_alpha, by_nu = log_increment(row[0], row[1], tau, gamma, nu, math.exp(nu), math.expm1(nu))
        by_level = -dot(weights, by_theta, d)
        for k in range(d):
            theta[k] -= weights[k] * level
            by_theta[k] += by_level * (by_tau * x_tau[k] + by_alpha * x_alpha[k] + by_nu * x_nu[k])


@kernel
def _run(
    u: np.ndarray, packed: Any, theta: np.ndarray, by_theta: np.ndarray, by_log_det: float, by_u: np.ndarray
) -> float:
    origin, basis, bounds = section(packed, _ORIGIN), section(packed, _BASIS), section(packed, _BOUNDS)
    groups, d = section(packed, _GROUPS), len(section(packed, _ORIGIN))
    work = np.zeros((6, d))
    v, w, by_v, by_w, slopes, log_slopes = work[0], work[1], work[2], work[3], work[4], work[5]

    log_det = _bend(u, packed, v, by_v, 0.0, by_u)
    for j in range(d):
        w[j] = origin[j] + dot(basis[j * d :], v, d)
        theta[j], slopes[j], log_slope, log_slopes[j] = _bounded(w[j], bounds[j], bounds[d + j])
        log_det += log_slope

    for g in range(d, len(u)):  # A row: the SD's position, the information, the score, and its decline with w.
        row = groups[(g - d) * (3 + d) :]
        sd, score = theta[int(row[0])], row[2] - dot(row[3:], w, d)
        variance = sd * sd / (1.0 + sd * sd * row[1])
        root = math.sqrt(variance)
        theta[g] = variance * score + root * u[g]
        log_det += math.log(root)
        by_u[g] = by_theta[g] * root
        by_log_variance = by_theta[g] * (variance * score + 0.5 * root * u[g]) + 0.5 * by_log_det
        by_theta[int(row[0])] += by_log_variance * 2.0 / (sd * (1.0 + sd * sd * row[1]))
        for k in range(d):
            by_w[k] -= by_theta[g] * variance * row[3 + k]

    _shift_beta(theta, d, packed, by_theta)
    for j in range(d):
        by_w[j] += by_theta[j] * slopes[j] + by_log_det * log_slopes[j]
        for k in range(d):
            by_v[k] += by_w[j] * basis[j * d + k]
    _bend(u, packed, v, by_v, by_log_det, by_u)
    return log_det


@Native
def transport(size: int, x: Any, packed: Any, result: Any) -> float:
    """From ``n`` coordinates to the log Jacobian and the ``n`` parameters.

    Asked for ``2 n`` results, it also reads a derivative by each parameter and by the log Jacobian from behind
    the coordinates, and returns the derivatives by the coordinates behind the parameters.
    """
    sizes = section(packed, _SIZES)
    n, scale, constant = int(sizes[0]), sizes[1], sizes[2]
    backward = size > n
    given, out, work = (
        numba.carray(x, 2 * n + 1 if backward else n),
        numba.carray(result, size),
        np.zeros((3, n)),
    )
    for j in range(n):
        work[0, j] = scale * given[j]
        work[1, j] = given[n + j] if backward else 0.0
    log_det = _run(work[0], packed, out, work[1], given[2 * n] if backward else 0.0, work[2])
    for j in range(n, size):
        out[j] = scale * work[2, j - n]
    return constant + log_det
