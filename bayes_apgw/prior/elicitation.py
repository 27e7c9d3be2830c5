"""Priors for the median survival time and the cure proportion, from intervals that people state."""

import math

import numpy as np
import preliz as pz
from scipy.optimize import least_squares
from scipy.special import logit, ndtr, ndtri

from ..errors import AssumptionWarning, DataError, warn
from .preliz_bridge import Distribution
from .statements import CURE, MEDIAN

type Interval = tuple[float, float]

# A median exists only if under half are cured, so beside a prior on the median, the prior of cure is truncated at 0.5.
# Its upper quantile can't be 0.5 itself, so a user's upper limit between this value and 0.5 is lowered to this value.
_HIGHEST_CURE = 0.49


def stated_priors(median: Interval | None, cure: Interval | None, tail: float) -> dict[str, Distribution]:
    """Priors that match the user's intervals: log-normal for median survival, and logit-normal for the cure proportion.

    ``tail`` is the probability beyond each limit. If both are stated, the prior of cure is truncated at one half.
    """
    priors: dict[str, Distribution] = {}
    if cure is not None and median is None:
        priors[CURE] = pz.LogitNormal(*_normal_parameters(logit(cure), tail))
    elif cure is not None:
        priors[CURE] = _cure_prior_below_half(cure, tail)
    if median is not None:
        priors[MEDIAN] = pz.LogNormal(*_normal_parameters(np.log(median), tail))
    return priors


def _normal_parameters(interval: np.ndarray, tail: float) -> tuple[float, float]:
    """The mean and SD of the normal distribution that has probability ``tail`` beyond each end of ``interval``."""
    lower, upper = interval
    return float(lower + upper) / 2, float(lower - upper) / (2 * float(ndtri(tail)))


def _cure_prior_below_half(cure: Interval, tail: float) -> Distribution:
    """A logit-normal prior, truncated at one half, with probability ``tail`` beyond each end of the interval ``cure``.

    It is the cure proportion's prior when median survival has a prior too, since a median exists only if under half are
    cured.
    """
    lower, upper = cure
    if upper > 0.5 or lower >= _HIGHEST_CURE:
        raise DataError(
            "median= and cure= don't agree: with half cured there is no median. Keep cure= below 0.5, or leave one out."
        )
    if upper > _HIGHEST_CURE:
        warn(
            f"A median needs under half cured, so the upper limit of cure= is taken as {_HIGHEST_CURE}.",
            AssumptionWarning,
        )
    limits = logit([lower, min(upper, _HIGHEST_CURE)])

    def quantile_errors(point: np.ndarray) -> np.ndarray:
        mu, log_sigma = point
        cdf = ndtr((limits - mu) / math.exp(log_sigma)) / ndtr(-mu / math.exp(log_sigma))
        return ndtri(cdf) - ndtri([tail, 1 - tail])

    mu, sigma = _normal_parameters(limits, tail)
    solution = least_squares(quantile_errors, [mu, math.log(sigma)])
    if np.abs(solution.fun).max() > 1e-3:
        raise DataError("Beside median=, cure= is too near one half to be met. Lower it, or leave one of the two out.")
    mu, log_sigma = solution.x
    return pz.Truncated(pz.LogitNormal(mu, math.exp(log_sigma)), lower=0, upper=0.5)
