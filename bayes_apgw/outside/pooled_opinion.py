"""Experts' distributions for one survival probability, as a single density."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline, PPoly
from scipy.special import logsumexp

from ..common.summaries import tails
from ..errors import WARNING_FILTERS, DataError
from ..prior import preliz_bridge
from ..prior.joint import support
from ..prior.preliz_bridge import Description

# In log H, from a survival of 0.9999999 to one of 1e-175.
_FIRST_KNOTS = np.linspace(-16, 6, 111)
_TOLERANCE = 1e-6
_MOST_ROUNDS = 25
_STEPS_PER_PIECE = 32


@dataclass(frozen=True)
class Pooled:
    """Each expert's distribution is cut off at 0 and 1. Their ``shares`` sum to 1."""

    experts: list[Description]
    shares: np.ndarray
    is_linear: bool

    def __post_init__(self) -> None:
        for number, expert in enumerate(self.experts, start=1):
            if problem := _problem(expert):
                raise DataError(f"The opinion {preliz_bridge.text(expert)} of expert {number} {problem}")

    @cached_property
    def log_masses(self) -> np.ndarray:
        """Of each distribution, between 0 and 1."""
        with WARNING_FILTERS:
            below = [preliz_bridge.to_preliz(expert).cdf(np.array([0.0, 1.0])) for expert in self.experts]
        return np.log(np.diff(below)[:, 0])

    @property
    def pleases_nobody(self) -> bool:
        """Whether a logarithmic pool's median is outside every expert's 99% interval."""
        if self.is_linear or len(self.experts) == 1:
            return False
        _, median, _ = self.interval(0.95)
        with WARNING_FILTERS:
            below = np.array([preliz_bridge.to_preliz(expert).cdf(median) for expert in self.experts])
        return bool(np.all(np.abs(below - 0.5) > 0.495))

    def log_density(self, totals: np.ndarray) -> np.ndarray:
        """Of survival, at minus its log. A logarithmic pool's lacks a constant."""
        return self.spline(np.log(np.clip(totals, 1e-300, 1e300)))

    @cached_property
    def spline(self) -> PPoly:
        """The log density against log H, so that the sampler needs nothing compiled for each family.

        Knots are added until it is accurate. Its first and last pieces are straight, and go on for ever.
        """
        knots = np.unique([*_FIRST_KNOTS, *(np.log(-np.log(_median(expert))) for expert in self.experts)])
        knots = knots[np.isfinite(self._exact(knots)) & (np.diff(knots, append=np.inf) > _TOLERANCE)]
        for _ in range(_MOST_ROUNDS):
            values = self._exact(knots)
            curve = CubicSpline(knots, values)
            middles = (knots[:-1] + knots[1:]) / 2
            exact = self._exact(middles)
            inaccurate = np.abs(curve(middles) - exact) > _TOLERANCE * (1 + np.abs(values.max() - exact))
            if not inaccurate.any():
                break
            knots = np.sort([*knots, *middles[inaccurate]])
        first, last = curve.x[[0, -1]]
        # It never rises towards a survival of 0 or 1, whatever rounding says.
        left = max(float(curve(first, 1)), 0.0)
        right = min(float(curve(last, 1)), 0.0)
        pieces = np.column_stack([[0, 0, left, curve(first) - left], curve.c, [0, 0, right, curve(last)]])
        return PPoly(pieces, [first - 1, *curve.x, last + 1])

    def below(self, survival: np.ndarray) -> np.ndarray:
        """The distribution function."""
        return np.interp(survival, *self._distribution)

    def interval(self, ci_prob: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lower limit, median and upper limit, each for the one span."""
        low, high = tails(ci_prob)
        survival, below = self._distribution
        lower, median, upper = np.interp([[low], [0.5], [high]], below, survival)
        return lower, median, upper

    @cached_property
    def _distribution(self) -> tuple[np.ndarray, np.ndarray]:
        """A fine grid of survival, and the probability below each."""
        knots = self.spline.x
        grid = np.linspace(knots[:-1], knots[1:], _STEPS_PER_PIECE, endpoint=False).T.ravel()[::-1]
        survival = np.exp(-np.exp(grid))
        log_density = self.spline(grid)
        below = cumulative_trapezoid(np.exp(log_density - log_density.max()), survival, initial=0)
        return survival, below / below[-1]

    @np.errstate(all="ignore")
    def _exact(self, log_totals: np.ndarray) -> np.ndarray:
        survival = np.exp(-np.exp(log_totals))
        each = np.column_stack([_log_pdf(expert, survival) for expert in self.experts]) - self.log_masses
        return logsumexp(each, b=self.shares, axis=1) if self.is_linear else each @ self.shares


def _log_pdf(expert: Description, survival: np.ndarray) -> np.ndarray:
    with WARNING_FILTERS:
        return preliz_bridge.to_preliz(expert).logpdf(survival)


def _median(expert: Description) -> float:
    with WARNING_FILTERS:
        return float(np.squeeze(preliz_bridge.to_preliz(expert).median()))


def _problem(expert: Description) -> str:
    if not preliz_bridge.is_proper(expert):
        return "has invalid parameters."
    if not 0 < _median(expert) < 1:
        return "has its median outside 0 to 1. Survival is a probability, and not a percentage."
    lower, upper = support(preliz_bridge.to_preliz(expert))
    if lower > 0 or upper < 1:
        return f"rules some values out altogether. Give an interval, such as ({max(lower, 0):g}, {min(upper, 1):g})."
    at_0, near_0, near_1, at_1 = _log_pdf(expert, np.array([1e-100, 1e-50, 1 - 1e-12, 1 - 1e-15]))
    if at_0 > near_0 + 0.01 or at_1 > near_1 + 0.01:
        return "has an infinite density at 0 or 1, which would pull survival there without limit. Give an interval."
    return ""
