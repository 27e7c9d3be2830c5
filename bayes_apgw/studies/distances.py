"""How far an estimate moves between two posteriors, by measures that heavy tails and ties can't hide in."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

_LEVELS = (np.arange(200) + 0.5) / 200
_QUARTILES = [50, 149]


def percentiles(values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """By level and cell, from values by draw and cell. NaN draws are left out."""
    weights = np.ones(len(values)) if weights is None else weights
    result = np.full((len(_LEVELS), values.shape[1]), np.nan)
    for k, column in enumerate(values.T):
        kept = ~np.isnan(column) & (weights > 0)
        if kept.any():
            result[:, k] = np.quantile(column[kept], _LEVELS, weights=weights[kept], method="inverted_cdf")
    return result


def robust_sd(summary: Mapping[str, np.ndarray], points: np.ndarray) -> np.ndarray:
    """The SD or, if a heavy tail has made it larger, that of a normal distribution with the same quartiles."""
    lower, upper = points[_QUARTILES]
    from_quartiles = (upper - lower) / (2 * ndtri(_LEVELS[_QUARTILES[1]]))
    # Where draws are infinite, the interval's nearer half still gives a scale.
    from_lower_half = (summary["median"] - summary["lower"]) / 2
    sd = np.where(np.isfinite(summary["sd"]), summary["sd"], from_lower_half)
    return np.where((from_quartiles > 0) & (1.5 * from_quartiles < sd), from_quartiles, sd)


def largest_gap(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """By cell, between two distribution functions, given their percentiles: Kolmogorov's distance."""
    gaps = np.full(points.shape[1], np.nan)
    for k, (one, other) in enumerate(zip(points.T, others.T, strict=True)):
        both = np.concatenate([one, other])
        if not np.isnan(both).any():
            below = np.searchsorted(one, both, side="right") - np.searchsorted(other, both, side="right")
            gaps[k] = np.abs(below).max() / len(_LEVELS)
    return gaps
