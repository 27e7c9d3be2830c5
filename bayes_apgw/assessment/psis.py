"""Pareto-smoothed importance sampling (Vehtari et al. 2024), for many sets of importance ratios at once.

ArviZ smooths one set at a time. The tests check that this module gives the same results.
"""

import math

import numpy as np
from scipy.special import exprel

from ..family.arrays import ignoring_float_errors

# A set of log importance ratios that hardly vary has no tail to smooth, and gets equal weights. That applies if its
# maximum minus its minimum is at most this.
_NEGLIGIBLE_RANGE = 1e-9
# The fewest importance ratios to which a Pareto tail is fitted. With fewer, none is smoothed and Pareto k is infinite.
_SHORTEST_TAIL = 5
# The estimate of the Pareto shape k is shrunk towards `_PRIOR_SHAPE`, which has the weight of `_PRIOR_DRAWS` draws.
_PRIOR_SHAPE = 0.5
_PRIOR_DRAWS = 10
# About this many importance ratios at most are smoothed at once, so that they stay in the processor's cache.
_CELLS_AT_ONCE = 100_000


def good_k(draws: int) -> float:
    """The largest Pareto k at which importance weights are reliable, for this number of ``draws``."""
    return min(1 - 1 / np.log10(draws), 0.7)


@ignoring_float_errors
def log_sum_exp(values: np.ndarray) -> np.ndarray:
    """The log of the sum of ``exp(values)`` along each row of a matrix. SciPy's version is several times slower."""
    largest = values.max(axis=1)
    shift = np.where(np.isfinite(largest), largest, 0.0)
    return shift + np.log(np.exp(values - shift[:, None]).sum(axis=1))


@ignoring_float_errors
def smoothed(log_ratios: np.ndarray, efficiency: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """The Pareto-smoothed log weights, and Pareto's k, for each set of log importance ratios.

    ``log_ratios`` and the log weights have shape (sets, draws), and each set's weights sum to 1. ``efficiency`` is the
    effective sample size as a share of the number of draws.
    """
    count, draws = log_ratios.shape
    tail = int(3 * math.sqrt(draws / efficiency)) if draws * efficiency > 225 else draws // 5
    log_weights = np.full(log_ratios.shape, -math.log(draws))
    spread = np.ptp(log_ratios, axis=1)
    pareto_k = np.where(np.isfinite(spread), 0.0, np.inf)
    varying = np.flatnonzero(np.isfinite(spread) & (spread > _NEGLIGIBLE_RANGE))
    for rows in np.array_split(varying, count * draws // _CELLS_AT_ONCE + 1):
        values = log_ratios[rows]
        values -= values.max(axis=1, keepdims=True)
        pareto_k[rows] = _smooth_tails(values, tail) if tail >= _SHORTEST_TAIL else np.inf
        log_weights[rows] = values - log_sum_exp(values)[:, None]
    return log_weights, pareto_k


def _smooth_tails(values: np.ndarray, tail: int) -> np.ndarray:
    """Smooth each row of log ratios in place, and return each row's Pareto k (infinite if no tail could be fitted).

    The ``tail`` largest ratios of a row are replaced by quantiles of a generalised Pareto distribution fitted to them.
    ``values`` has shape (sets, draws), and each row must have been shifted so that its maximum is 0.
    """
    rows = np.arange(len(values))[:, None]
    places = np.argpartition(values, -tail - 1, axis=1)[:, -tail - 1 :]
    places = places[rows, np.argsort(values[rows, places], axis=1)]
    cutoff, largest = np.split(np.exp(values[rows, places]), [1], axis=1)
    shape, scale = _generalised_pareto(largest - cutoff)

    exponential = -np.log1p(-(np.arange(tail) + 0.5) / tail)
    quantiles = cutoff + scale[:, None] * exponential * exprel(shape[:, None] * exponential)
    fitted = np.isfinite(shape)
    values[rows[fitted], places[fitted, 1:]] = np.minimum(np.log(quantiles[fitted]), 0.0)
    return np.where(fitted, shape, np.inf)


def _generalised_pareto(excesses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape and scale of a generalised Pareto distribution fitted to each row of ``excesses``.

    Each row has the amounts by which a tail's values exceed its cutoff, in increasing order. The method is that of
    Zhang and Stephens (2009). The shape is shrunk towards `_PRIOR_SHAPE`, and is NaN if too many values are tied.
    """
    count = excesses.shape[1]
    quartile = excesses[:, int(count / 4 - 0.5), None]
    points = 30 + math.isqrt(count)
    grid = 1 / excesses[:, -1:] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-grid[:, :, None] * excesses[:, None, :]).mean(axis=2)
    profile = count * (np.log(-grid / shapes) - shapes - 1)
    estimate = np.sum(grid * np.exp(profile - log_sum_exp(profile)[:, None]), axis=1)

    shape = np.log1p(-estimate[:, None] * excesses).mean(axis=1)
    shrunk = (count * shape + _PRIOR_DRAWS * _PRIOR_SHAPE) / (count + _PRIOR_DRAWS)
    return np.where(quartile[:, 0] > excesses[:, 0], shrunk, np.nan), -shape / estimate
