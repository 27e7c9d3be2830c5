"""Distributions for the median survival time and the cure proportion, from intervals that people state."""

import math

import numpy as np
import preliz as pz
from scipy.optimize import least_squares
from scipy.special import logit, ndtr, ndtri

from ..errors import AssumptionWarning, DataError, warn
from ..prior.preliz_bridge import Distribution
from ..prior.statements import CURE, MEDIAN
from .specification import Specification

type Interval = tuple[float, float]

# Beside a median, the highest upper limit for cure that a smooth distribution below one half can meet.
_HIGHEST_CURE = 0.49
_DRAWS = 20_000
# A shape's prior SD may fall to this share of what it was, and go unmentioned.
_NARROWED = 0.7


def stated_priors(median: Interval | None, cure: Interval | None, tail: float) -> dict[str, Distribution]:
    priors: dict[str, Distribution] = {}
    if cure is not None:
        priors[CURE] = pz.LogitNormal(*_normal(logit(cure), tail)) if median is None else _below_half(cure, tail)
    if median is not None:
        priors[MEDIAN] = pz.LogNormal(*_normal(np.log(median), tail))
    return priors


def _normal(interval: np.ndarray, tail: float) -> tuple[float, float]:
    lower, upper = interval
    return float(lower + upper) / 2, float(lower - upper) / (2 * float(ndtri(tail)))


def _below_half(cure: Interval, tail: float) -> Distribution:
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

    def misses(point: np.ndarray) -> np.ndarray:
        mu, log_sigma = point
        below = ndtr((limits - mu) / math.exp(log_sigma)) / ndtr(-mu / math.exp(log_sigma))
        return ndtri(below) - ndtri([tail, 1 - tail])

    mu, sigma = _normal(limits, tail)
    found = least_squares(misses, [mu, math.log(sigma)])
    if np.abs(found.fun).max() > 1e-3:
        raise DataError("Beside median=, cure= is too near one half to be met. Lower it, or leave one of the two out.")
    mu, log_sigma = found.x
    return pz.Truncated(pz.LogitNormal(mu, math.exp(log_sigma)), lower=0, upper=0.5)


def warn_of_narrowed_shapes(before: Specification, after: Specification) -> None:
    spreads = [spec.prior.sample(_DRAWS, np.random.default_rng(0)).std(axis=0) for spec in (before, after)]
    for name in ("alpha", "nu"):
        if name not in after.structure.designs:
            continue
        was, now = (spread[after.structure.slices[name].start] for spread in spreads)
        if now < _NARROWED * was:
            warn(
                f"These statements narrow the prior SD of {name} from {was:.2g} to {now:.2g}, because in this model "
                f"{name} decides how many are cured. A stated cure proportion also takes some cure for granted. A "
                "mixture, with cure=, has a parameter of its own for that share.",
                AssumptionWarning,
            )
