"""Gauss's rule for a weighted set of numbers: a few points that have the same first moments as all of them."""

import math

import numba
import numpy as np

from .native import Native, Pointer, pack, reduction, section

# Of values scaled to an SD of 1: a polynomial with a smaller norm is 0 at all of them.
_EXHAUSTED = 1e-7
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
    places = np.arange(count)
    jacobi = np.zeros((len(terms), count, count))
    jacobi[:, places, places] = terms[:, 0, :count]
    jacobi[:, places[1:], places[:-1]] = terms[:, 1, : count - 1]
    points, vectors = np.linalg.eigh(jacobi)
    return points, vectors[:, 0] ** 2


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
