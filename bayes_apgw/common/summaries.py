"""Summaries of draws that may be infinite, undefined, or weighted."""

from typing import Literal

import numpy as np

from ..errors import DataError

STATISTICS = ["mean", "median", "sd", "lower", "upper"]
# The largest share of a quantity's draws that may be undefined (NaN). With more, the remaining draws don't represent
# the posterior, and the summary is NaN.
MOST_UNDEFINED = 0.5
# Draws from a posterior or a prior give credible intervals, and those of a maximum likelihood fit confidence intervals.
type IntervalKind = Literal["credible", "confidence"]


def has_enough_defined_draws(defined: np.ndarray) -> np.ndarray:
    """Whether at least half of the draws of each estimated quantity are defined (not NaN), so that it has a summary.

    ``defined`` is true where a draw is not NaN, and has shape (draws, quantities). The result has shape (quantities,).
    """
    return defined.mean(axis=0) >= 1 - MOST_UNDEFINED


def check_ci_prob(ci_prob: float) -> None:
    if not 0 < ci_prob < 1:
        raise DataError(f"ci_prob= must lie between 0 and 1, such as 0.95, not {ci_prob!r}.")


def tails(ci_prob: float) -> tuple[float, float]:
    """The probabilities of the lower and upper limits of an equal-tailed interval, such as 0.025 and 0.975 for 0.95."""
    check_ci_prob(ci_prob)
    return (1 - ci_prob) / 2, (1 + ci_prob) / 2


@np.errstate(all="ignore")
def summarise(draws: np.ndarray, ci_prob: float, weights: np.ndarray | None = None) -> dict[str, np.ndarray]:
    """The mean, median, sd and equal-tailed interval of each column of ``draws``, which has shape (draws, columns).

    The result maps each name in `STATISTICS` to an array with shape (columns,). NaN draws are left out, but if more
    than half of a column's draws (by weight) are NaN, so are all its statistics.
    """
    probabilities = [0.5, *tails(ci_prob)]
    result = np.full((len(STATISTICS), draws.shape[1]), np.nan)
    finite_unweighted = np.isfinite(draws).all(axis=0) & (weights is None)
    if finite_unweighted.any():
        values = draws if finite_unweighted.all() else draws[:, finite_unweighted]
        median, lower, upper = np.quantile(values, probabilities, axis=0)
        result[:, finite_unweighted] = values.mean(axis=0), median, values.std(axis=0, ddof=1), lower, upper
    for k in np.flatnonzero(~finite_unweighted):
        result[:, k] = _weighted_summary(
            draws[:, k], np.ones(len(draws)) if weights is None else weights, probabilities
        )
    return dict(zip(STATISTICS, result, strict=True))


def _weighted_summary(draws: np.ndarray, weights: np.ndarray, probabilities: list[float]) -> list[float]:
    """The mean, median, sd and interval limits of one quantity's weighted draws, which may be infinite or NaN.

    ``probabilities`` are those of the median, the lower limit and the upper limit.
    """
    kept = ~np.isnan(draws) & (weights > 0)
    if weights[kept].sum() < (1 - MOST_UNDEFINED) * weights.sum():
        return [np.nan] * len(STATISTICS)
    values = draws[kept]
    shares = weights[kept] / weights[kept].sum()
    # Each quantile is one of the draws, because interpolating towards an infinite draw would give NaN.
    median, lower, upper = np.quantile(values, probabilities, weights=shares, method="inverted_cdf")
    mean = shares @ values
    sd = np.sqrt(shares @ (values - mean) ** 2) if np.isfinite(mean) else np.inf
    return [mean, median, sd, lower, upper]
