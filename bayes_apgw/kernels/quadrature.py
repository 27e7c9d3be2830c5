"""Gaussian quadrature for a weighted set of numbers, which lets a few weighted points stand in for the whole set.

The rule of n points has the same first ``2 n - 1`` moments as the set.
"""

import math

import numba
import numpy as np

from .native import Native, Pointer, kernel, pack, reduction, section

# A set of k distinct values has only k orthonormal polynomials: the next is 0 at every value, apart from rounding. With
# the values scaled to an SD of 1, a polynomial whose norm is below this counts as 0, and ends the recurrence.
_LEAST_NORM = 1e-7
# About the relative precision of a float. In the search for a tridiagonal matrix's eigenvalues, a subdiagonal element
# counts as 0 once it is this small relative to the matrix's largest elements.
_RELATIVE_ROUNDING = 2e-16
# The most QR steps that are taken to find one eigenvalue.
_MOST_QR_STEPS = 60
# _SIZES and _WEIGHTS are the positions of the two arrays that are joined into the data vector of `stieltjes`.
_SIZES = 0
_WEIGHTS = 1


def recurrence(values: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The three-term recurrence of the first ``count`` orthonormal polynomials, for each row of ``values``.

    Each row of ``values``, with shape (rows, points), is a discrete distribution whose probabilities are ``weights``,
    which sum to 1. The result has shape (rows, 2, count). It holds the diagonal and then the subdiagonal of each
    distribution's Jacobi matrix, from which `gauss_rule` makes a quadrature rule.
    """
    packed = pack([[len(values), count], weights])
    _, terms = stieltjes(values, packed, len(values) * 2 * count)
    return terms.reshape(len(values), 2, count)


def gauss_rule(terms: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and the weights of the Gaussian quadrature rules of ``count`` points, each with shape (rows, count).

    ``terms`` holds each row's three-term recurrence of orthonormal polynomials, from `recurrence`, with at least
    ``count`` terms. No weight is negative.
    """
    _, rules = golub_welsch(terms[..., :count], np.array([count]), len(terms) * 2 * count)
    points, weights = rules.reshape(len(terms), 2, count).transpose(1, 0, 2)
    return points, weights


@reduction
def _mean_and_sd(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The weighted mean and standard deviation of ``values``, for weights that sum to 1."""
    mean = 0.0
    for i in range(len(values)):
        mean += weights[i] * values[i]
    squares = 0.0
    for i in range(len(values)):
        squares += weights[i] * (values[i] - mean) ** 2
    return mean, math.sqrt(squares)


@reduction
def _next_polynomial(
    x: np.ndarray, latest: np.ndarray, earlier: np.ndarray, centre: float, latest_factor: float, earlier_factor: float
) -> tuple[float, float]:
    """Take one step of the three-term recurrence, and overwrite ``earlier`` with the next orthogonal polynomial.

    ``latest`` and ``earlier`` hold the last two polynomials at the points ``x``, each value times the square root of
    its point's weight. The next is ``p = (x - centre) latest latest_factor - earlier earlier_factor``. Returns
    ``sum(p^2)`` and ``sum(x p^2)``.
    """
    squares = 0.0
    moment = 0.0
    for i in range(len(x)):
        value = (x[i] - centre) * latest[i] * latest_factor - earlier[i] * earlier_factor
        earlier[i] = value
        squares += value * value
        moment += value * value * x[i]
    return squares, moment


@Native
def stieltjes(size: int, x: Pointer, packed: Pointer, result: Pointer) -> float:
    """Run Stieltjes's procedure, which finds the Jacobi matrix of a discrete distribution, for `recurrence`.

    ``x`` holds one distribution's values in each row, and ``packed`` holds the sizes and the values' probabilities.
    ``result`` gets the diagonal and subdiagonal of each matrix. A polynomial is stored as its value at every point,
    times the square root of that point's weight. The return value is always 0.
    """
    sizes = section(packed, _SIZES)
    weights = section(packed, _WEIGHTS)
    rows = int(sizes[0])
    count = int(sizes[1])
    members = len(weights)
    values = numba.carray(x, (rows, members))
    out = numba.carray(result, (rows, 2, count))
    root_weights = np.sqrt(weights)
    standardised = np.empty(members)
    latest = np.empty(members)
    earlier = np.empty(members)
    for row in range(rows):
        mean, sd = _mean_and_sd(values[row], weights)
        scale = 1.0 / sd if sd > 0.0 else 0.0
        for i in range(members):
            standardised[i] = (values[row, i] - mean) * scale
            latest[i] = root_weights[i]
            earlier[i] = 0.0
        # If there are too few distinct values, the polynomials' recurrence ends early, and its later terms keep the
        # defaults that this loop sets. Those give quadrature nodes at the mean, with weight 0.
        for k in range(count):
            out[row, 0, k] = mean
            out[row, 1, k] = 0.0
        centre = 0.0
        norm = earlier_norm = 1.0
        for k in range(count - 1):
            squares, moment = _next_polynomial(standardised, latest, earlier, centre, 1.0 / norm, norm / earlier_norm)
            if not squares > _LEAST_NORM**2:
                break
            latest, earlier = earlier, latest
            earlier_norm = norm
            norm = math.sqrt(squares)
            centre = moment / squares
            out[row, 1, k] = sd * norm
            out[row, 0, k + 1] = mean + sd * centre
    return 0.0


@kernel
def _qr_step(diagonal: np.ndarray, subdiagonal: np.ndarray, firsts: np.ndarray, low: int, high: int) -> None:
    """Take one implicit QR step, with Wilkinson's shift, on rows ``low`` to ``high`` of a symmetric tridiagonal matrix.

    ``diagonal`` and ``subdiagonal`` are changed in place. The same rotations are applied to ``firsts``, which ends up
    holding the first element of each eigenvector.
    """
    half_gap = (diagonal[high - 1] - diagonal[high]) / 2
    corner_squared = subdiagonal[high - 1] ** 2
    shift = diagonal[high] - corner_squared / (
        half_gap + math.copysign(math.sqrt(half_gap * half_gap + corner_squared), half_gap)
    )
    pivot = diagonal[low] - shift
    bulge = subdiagonal[low]
    for k in range(low, high):
        length = math.sqrt(pivot * pivot + bulge * bulge)
        cos = pivot / length
        sin = bulge / length
        if k > low:
            subdiagonal[k - 1] = length
        rotated = sin * (diagonal[k + 1] - diagonal[k]) + 2 * cos * subdiagonal[k]
        diagonal[k] += sin * rotated
        diagonal[k + 1] -= sin * rotated
        subdiagonal[k] = pivot = cos * rotated - subdiagonal[k]
        if k + 1 < high:
            bulge = sin * subdiagonal[k + 1]
            subdiagonal[k + 1] *= cos
        firsts[k], firsts[k + 1] = cos * firsts[k] + sin * firsts[k + 1], cos * firsts[k + 1] - sin * firsts[k]


@Native
def golub_welsch(size: int, x: Pointer, packed: Pointer, result: Pointer) -> float:
    """Run the Golub-Welsch algorithm, which turns Jacobi matrices into Gaussian quadrature rules, for `gauss_rule`.

    ``x`` holds each matrix's diagonal and subdiagonal, and ``packed[0]`` is the number of nodes. For each matrix,
    ``result`` gets the nodes, which are its eigenvalues, and then the weights, which are the squared first elements of
    its eigenvectors. LAPACK would find the whole eigenvectors, at ten times the cost. The return value is always 0.
    """
    count = int(packed[0])
    rows = size // (2 * count)
    terms = numba.carray(x, (rows, 2, count))
    out = numba.carray(result, (rows, 2, count))
    subdiagonal = np.empty(count)
    for row in range(rows):
        diagonal = out[row, 0]
        firsts = out[row, 1]
        negligible = 0.0
        for k in range(count):
            diagonal[k] = terms[row, 0, k]
            subdiagonal[k] = terms[row, 1, k]
            firsts[k] = 1.0 if k == 0 else 0.0
            negligible = max(negligible, _RELATIVE_ROUNDING * (abs(diagonal[k]) + subdiagonal[k]))
        for high in range(count - 1, 0, -1):
            for _ in range(_MOST_QR_STEPS):
                low = high
                while low > 0 and abs(subdiagonal[low - 1]) > negligible:
                    low -= 1
                if low == high:
                    break
                _qr_step(diagonal, subdiagonal, firsts, low, high)
        for k in range(count):
            firsts[k] *= firsts[k]
    return 0.0
