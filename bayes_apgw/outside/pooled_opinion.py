"""Several experts' distributions for one survival probability, pooled into a single density."""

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

# The initial knots of the spline that approximates the log density of experts' opinion about survival. They are values
# of the log cumulative hazard, and run from a survival probability of 0.9999999 to one of 1e-175.
_INITIAL_KNOTS = np.linspace(-16, 6, 111)
# The error allowed in the spline that approximates the log density of experts' opinion, at its peak; more is allowed in
# the tails. It is also the least distance between two initial knots.
_TOLERANCE = 1e-6
# The most rounds of adding knots where the spline for the log density of experts' opinion is inaccurate.
_MOST_ROUNDS = 25
# The number of trapezoids between two spline knots, when the density of experts' opinion is integrated to get its
# distribution function.
_STEPS_BETWEEN_KNOTS = 32
# A trapezoid that holds more than this probability is divided again.
_LARGEST_TRAPEZOID = 0.01


@dataclass(frozen=True)
class Pooled:
    """Experts' distributions for one survival probability, pooled into a single density.

    Attributes
    ----------
    experts
        Each expert's distribution as a plain dict. It is truncated to lie between 0 and 1 before pooling.
    shares
        The experts' weights, which sum to 1.
    is_linear
        True for a linear pool, which averages the densities. False for a logarithmic pool, which averages their logs.
    """

    experts: list[Description]
    shares: np.ndarray
    is_linear: bool

    def __post_init__(self) -> None:
        for number, expert in enumerate(self.experts, start=1):
            if problem := _problem(expert):
                raise DataError(f"The opinion {preliz_bridge.text(expert)} of expert {number} {problem}")

    @cached_property
    def log_masses(self) -> np.ndarray:
        """The log of the probability that each expert's distribution puts between 0 and 1, before truncation."""
        with WARNING_FILTERS:
            cdf = [preliz_bridge.to_preliz(expert).cdf(np.array([0.0, 1.0])) for expert in self.experts]
        return np.log(np.diff(cdf)[:, 0])

    @property
    def is_rejected_by_every_expert(self) -> bool:
        """Whether the experts are pooled logarithmically, and the median is outside every expert's 99% interval."""
        if self.is_linear or len(self.experts) == 1:
            return False
        _, median, _ = self.interval(0.95)
        with WARNING_FILTERS:
            cdf = np.array([preliz_bridge.to_preliz(expert).cdf(median) for expert in self.experts])
        return bool(np.all(np.abs(cdf - 0.5) > 0.495))

    def log_density(self, cumulative_hazards: np.ndarray) -> np.ndarray:
        """The log density of the experts' pooled opinion about survival, evaluated at ``exp(-cumulative_hazards)``.

        If the experts' log densities were averaged (a logarithmic pool), the density is not normalised.
        """
        return self.spline(np.log(np.clip(cumulative_hazards, 1e-300, 1e300)))

    @cached_property
    def spline(self) -> PPoly:
        """The experts' pooled log density of survival, as a cubic spline in ``log(-log(survival))``.

        With a spline, the sampler needs no compiled code for each family of distribution. Knots are added until it is
        accurate. Beyond the first and the last knot it continues as a straight line.
        """
        knots = np.unique([*_INITIAL_KNOTS, *(np.log(-np.log(_median(expert))) for expert in self.experts)])
        knots = knots[np.isfinite(self._exact_log_density(knots)) & (np.diff(knots, append=np.inf) > _TOLERANCE)]
        for _ in range(_MOST_ROUNDS):
            values = self._exact_log_density(knots)
            curve = CubicSpline(knots, values)
            middles = (knots[:-1] + knots[1:]) / 2
            exact = self._exact_log_density(middles)
            inaccurate = np.abs(curve(middles) - exact) > _TOLERANCE * (1 + np.abs(values.max() - exact))
            if not inaccurate.any():
                break
            knots = np.sort([*knots, *middles[inaccurate]])
        first, last = curve.x[[0, -1]]
        # Beyond its end knots the log density continues as straight lines. They must not rise towards a survival of 0
        # or 1, even if rounding gives a slope of the wrong sign.
        left_slope = max(float(curve(first, 1)), 0.0)
        right_slope = min(float(curve(last, 1)), 0.0)
        coefficients = np.column_stack(
            [[0, 0, left_slope, curve(first) - left_slope], curve.c, [0, 0, right_slope, curve(last)]]
        )
        return PPoly(coefficients, [first - 1, *curve.x, last + 1])

    def below(self, survival: np.ndarray) -> np.ndarray:
        """The probability, in the experts' pooled opinion, that true survival is below each value of ``survival``."""
        return np.interp(survival, *self._cdf_table)

    def interval(self, ci_prob: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lower limit, median and upper limit of the survival probability, in the experts' pooled opinion.

        Each has shape (1,), because an opinion is about a single interval of time.
        """
        low, high = tails(ci_prob)
        survival, cdf = self._cdf_table
        lower, median, upper = np.interp([[low], [0.5], [high]], cdf, survival)
        return lower, median, upper

    @cached_property
    def _cdf_table(self) -> tuple[np.ndarray, np.ndarray]:
        """A fine, increasing grid of survival probabilities, and the experts' pooled distribution function at each."""
        knots = self.spline.x
        grid = np.linspace(knots[:-1], knots[1:], _STEPS_BETWEEN_KNOTS, endpoint=False).T.ravel()[::-1]
        _, cdf = self._integrated(grid)
        # Where the log density is nearly a cubic, the knots are far apart, even across the peak of a narrow opinion.
        too_large = np.diff(cdf) > _LARGEST_TRAPEZOID
        if too_large.any():
            near_peak = np.convolve(too_large, np.ones(_STEPS_BETWEEN_KNOTS + 1), mode="same") > 0
            divided = np.linspace(grid[:-1][near_peak], grid[1:][near_peak], _STEPS_BETWEEN_KNOTS, endpoint=False)
            grid = np.union1d(grid, divided)[::-1]
        return self._integrated(grid)

    def _integrated(self, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Survival and its distribution function, by the trapezoid rule on a falling grid of log cumulative hazards."""
        survival = np.exp(-np.exp(grid))
        log_density = self.spline(grid)
        cdf = cumulative_trapezoid(np.exp(log_density - log_density.max()), survival, initial=0)
        return survival, cdf / cdf[-1]

    @np.errstate(all="ignore")
    def _exact_log_density(self, log_cumulative_hazards: np.ndarray) -> np.ndarray:
        """The experts' pooled log density of survival, from their own distributions and not a spline approximation.

        It is evaluated at the survival probabilities that have these log cumulative hazards.
        """
        survival = np.exp(-np.exp(log_cumulative_hazards))
        by_expert = np.column_stack([_log_pdf(expert, survival) for expert in self.experts]) - self.log_masses
        return logsumexp(by_expert, b=self.shares, axis=1) if self.is_linear else by_expert @ self.shares


def _log_pdf(expert: Description, survival: np.ndarray) -> np.ndarray:
    with WARNING_FILTERS:
        return preliz_bridge.to_preliz(expert).logpdf(survival)


def _median(expert: Description) -> float:
    with WARNING_FILTERS:
        return float(np.squeeze(preliz_bridge.to_preliz(expert).median()))


def _problem(expert: Description) -> str:
    """Why an expert's distribution can't be used, as the end of an error message; "" if it can be used."""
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
