"""Gauss's rule for a weighted set of numbers: a few points that have the same first moments as all of them."""

import math

import numba
import numpy as np

from .native import Native, Pointer, kernel, pack, reduction, section

# Of values scaled to an SD of 1: a polynomial with a smaller norm is 0 at all of them.
_EXHAUSTED = 1e-7
_ROUNDING = 2e-16
_MOST_SWEEPS = 60
# The sections that `stieltjes` reads.
_SIZES = 0
_WEIGHTS = 1


def recurrence(values: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The first orthonormal polynomials of each row of ``values``, under weights that sum to 1.

    The result is by row, then the diagonal and the subdiagonal of the Jacobi matrix, then ``count`` terms.
    """
    packed = pack([[len(values), count], weights])
    _, terms = stieltjes(values, packed, len(values) * 2 * count)
    return terms.reshape(len(values), 2, count)


def gauss_rule(terms: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and positive weights, each by row and point, from that many terms of a `recurrence`."""
    _, rules = golub_welsch(terms[..., :count], np.array([count]), len(terms) * 2 * count)
    points, weights = rules.reshape(len(terms), 2, count).transpose(1, 0, 2)
    return points, weights


@reduction
def _mean_and_sd(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Their mean and SD."""
    mean = 0.0
    for i in range(len(values)):
        mean += weights[i] * values[i]
    squares = 0.0
    for i in range(len(values)):
        squares += weights[i] * (values[i] - mean) ** 2
    return mean, math.sqrt(squares)


@reduction
def _advance(
    x: np.ndarray, latest: np.ndarray, earlier: np.ndarray, centre: float, by_latest: float, by_earlier: float
) -> tuple[float, float]:
    """Overwrite the earlier polynomial with the next. Returns its squared norm, and its moment in x."""
    squares = 0.0
    moment = 0.0
    for i in range(len(x)):
        value = (x[i] - centre) * latest[i] * by_latest - earlier[i] * by_earlier
        earlier[i] = value
        squares += value * value
        moment += value * value * x[i]
    return squares, moment


@Native
def stieltjes(size: int, x: Pointer, packed: Pointer, result: Pointer) -> float:
    """The kernel of `recurrence`. Polynomials are held at every value, times the root of its weight."""
    sizes = section(packed, _SIZES)
    weights = section(packed, _WEIGHTS)
    rows = int(sizes[0])
    count = int(sizes[1])
    members = len(weights)
    values = numba.carray(x, (rows, members))
    out = numba.carray(result, (rows, 2, count))
    roots = np.sqrt(weights)
    scaled = np.empty(members)
    latest = np.empty(members)
    earlier = np.empty(members)
    for row in range(rows):
        mean, sd = _mean_and_sd(values[row], weights)
        scale = 1.0 / sd if sd > 0.0 else 0.0
        for i in range(members):
            scaled[i] = (values[row, i] - mean) * scale
            latest[i] = roots[i]
            earlier[i] = 0.0
        # Terms after the last that exists make points of no weight, at the mean.
        for k in range(count):
            out[row, 0, k] = mean
            out[row, 1, k] = 0.0
        centre = 0.0
        norm = earlier_norm = 1.0
        for k in range(count - 1):
            squares, moment = _advance(scaled, latest, earlier, centre, 1.0 / norm, norm / earlier_norm)
            if not squares > _EXHAUSTED**2:
                break
            latest, earlier = earlier, latest
            earlier_norm = norm
            norm = math.sqrt(squares)
            centre = moment / squares
            out[row, 1, k] = sd * norm
            out[row, 0, k + 1] = mean + sd * centre
    return 0.0


@kernel
def _sweep(diagonal: np.ndarray, below: np.ndarray, vector: np.ndarray, low: int, high: int) -> None:
    """One implicit QR step, with Wilkinson's shift, on the rows from ``low`` to ``high`` of a tridiagonal matrix."""
    gap = (diagonal[high - 1] - diagonal[high]) / 2
    corner = below[high - 1] ** 2
    shift = diagonal[high] - corner / (gap + math.copysign(math.sqrt(gap * gap + corner), gap))
    along = diagonal[low] - shift
    bulge = below[low]
    for k in range(low, high):
        length = math.sqrt(along * along + bulge * bulge)
        cos = along / length
        sin = bulge / length
        if k > low:
            below[k - 1] = length
        turn = sin * (diagonal[k + 1] - diagonal[k]) + 2 * cos * below[k]
        diagonal[k] += sin * turn
        diagonal[k + 1] -= sin * turn
        below[k] = along = cos * turn - below[k]
        if k + 1 < high:
            bulge = sin * below[k + 1]
            below[k + 1] *= cos
        vector[k], vector[k + 1] = cos * vector[k] + sin * vector[k + 1], cos * vector[k + 1] - sin * vector[k]


@Native
def golub_welsch(size: int, x: Pointer, packed: Pointer, result: Pointer) -> float:
    """The kernel of `gauss_rule`: each Jacobi matrix's eigenvalues, and its eigenvectors' first elements, squared.

    LAPACK would find the whole vectors, at ten times the cost.
    """
    count = int(packed[0])
    rows = size // (2 * count)
    terms = numba.carray(x, (rows, 2, count))
    out = numba.carray(result, (rows, 2, count))
    below = np.empty(count)
    for row in range(rows):
        diagonal = out[row, 0]
        vector = out[row, 1]
        negligible = 0.0
        for k in range(count):
            diagonal[k] = terms[row, 0, k]
            below[k] = terms[row, 1, k]
            vector[k] = 1.0 if k == 0 else 0.0
            negligible = max(negligible, _ROUNDING * (abs(diagonal[k]) + below[k]))
        for high in range(count - 1, 0, -1):
            for _ in range(_MOST_SWEEPS):
                low = high
                while low > 0 and abs(below[low - 1]) > negligible:
                    low -= 1
                if low == high:
                    break
                _sweep(diagonal, below, vector, low, high)
        for k in range(count):
            vector[k] *= vector[k]
    return 0.0
