"""Measures of how far an estimate moves between two posteriors, which still work with heavy tails and tied draws."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

# The evenly spaced probabilities at which a posterior's quantiles are kept, to stand for its whole distribution.
_PROBABILITIES = (np.arange(200) + 0.5) / 200
# The positions in `_PROBABILITIES` of the two values that are nearest to 0.25 and 0.75, which stand for the quartiles.
_QUARTILES = [50, 149]


def percentiles(values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """The quantiles of each column of draws at 200 evenly spaced probabilities, with shape (200, columns).

    ``values`` has shape (draws, columns), and ``weights`` are the draws' weights, if any. NaN draws are left out.
    """
    weights = np.ones(len(values)) if weights is None else weights
    result = np.full((len(_PROBABILITIES), values.shape[1]), np.nan)
    for k, column in enumerate(values.T):
        kept = ~np.isnan(column) & (weights > 0)
        if kept.any():
            result[:, k] = np.quantile(column[kept], _PROBABILITIES, weights=weights[kept], method="inverted_cdf")
    return result


def robust_sd(summary: Mapping[str, np.ndarray], quantiles: np.ndarray) -> np.ndarray:
    """The posterior SD of each value of an estimate, with a substitute where a heavy tail has inflated it.

    The substitute is the SD of a normal distribution with the same quartiles, and is used if the actual SD is over 1.5
    times as large. ``summary`` has the draws' statistics from `summarise`, and ``quantiles`` is from `percentiles`.
    """
    lower, upper = quantiles[_QUARTILES]
    from_quartiles = (upper - lower) / (2 * ndtri(_PROBABILITIES[_QUARTILES[1]]))
    # If some draws are infinite, the SD isn't finite. The distance from the median down to the lower 95% limit, which
    # is about 2 SDs, still gives a scale.
    from_lower_half = (summary["median"] - summary["lower"]) / 2
    sd = np.where(np.isfinite(summary["sd"]), summary["sd"], from_lower_half)
    return np.where((from_quartiles > 0) & (1.5 * from_quartiles < sd), from_quartiles, sd)


def largest_gap(quantiles: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Kolmogorov's distance between two posteriors: the largest gap between their distribution functions.

    Each argument has one posterior's quantiles from `percentiles`, with a column for each estimated value. The result
    has one distance for each column, which is NaN where either posterior has no draws.
    """
    gaps = np.full(quantiles.shape[1], np.nan)
    for k, (one, other) in enumerate(zip(quantiles.T, others.T, strict=True)):
        both = np.concatenate([one, other])
        if not np.isnan(both).any():
            below = np.searchsorted(one, both, side="right") - np.searchsorted(other, both, side="right")
            gaps[k] = np.abs(below).max() / len(_PROBABILITIES)
    return gaps
