"""Summaries of draws that may be infinite, undefined, or weighted."""

import numpy as np

from ..errors import DataError

STATISTICS = ["mean", "median", "sd", "lower", "upper"]
# With a larger share of undefined draws, the rest don't stand for the posterior.
MOST_UNDEFINED = 0.5


def is_summarised(defined: np.ndarray) -> np.ndarray:
    """For a mask by draw and cell."""
    return defined.mean(axis=0) >= 1 - MOST_UNDEFINED


def check_ci_prob(ci_prob: float) -> None:
    if not 0 < ci_prob < 1:
        raise DataError(f"ci_prob= must lie between 0 and 1, such as 0.95, not {ci_prob!r}.")


def tails(ci_prob: float) -> tuple[float, float]:
    check_ci_prob(ci_prob)
    return (1 - ci_prob) / 2, (1 + ci_prob) / 2


@np.errstate(all="ignore")
def summarise(draws: np.ndarray, ci_prob: float, weights: np.ndarray | None = None) -> dict[str, np.ndarray]:
    """Of each column, with an equal-tailed interval. NaN draws are left out, unless they are most."""
    levels = [0.5, *tails(ci_prob)]
    result = np.full((len(STATISTICS), draws.shape[1]), np.nan)
    plain = np.isfinite(draws).all(axis=0) & (weights is None)
    if plain.any():
        values = draws if plain.all() else draws[:, plain]
        median, lower, upper = np.quantile(values, levels, axis=0)
        result[:, plain] = values.mean(axis=0), median, values.std(axis=0, ddof=1), lower, upper
    for k in np.flatnonzero(~plain):
        result[:, k] = _weighted_summary(draws[:, k], np.ones(len(draws)) if weights is None else weights, levels)
    return dict(zip(STATISTICS, result, strict=True))


def _weighted_summary(draws: np.ndarray, weights: np.ndarray, levels: list[float]) -> list[float]:
    kept = ~np.isnan(draws) & (weights > 0)
    if weights[kept].sum() < (1 - MOST_UNDEFINED) * weights.sum():
        return [np.nan] * len(STATISTICS)
    values = draws[kept]
    shares = weights[kept] / weights[kept].sum()
    # Interpolating towards an infinite draw would give NaN, so these quantiles are draws themselves.
    median, lower, upper = np.quantile(values, levels, weights=shares, method="inverted_cdf")
    mean = shares @ values
    sd = np.sqrt(shares @ (values - mean) ** 2) if np.isfinite(mean) else np.inf
    return [mean, median, sd, lower, upper]
