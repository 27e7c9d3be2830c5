"""The interface of a survival curve, the APGW's curve, and the base class of curves that modify another."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..family import arrays
from ..family.parameters import Links
from ..kernels.block import LOG_ZERO, MIXTURE_CURE

# Searches over time run from exp(-LOG_RANGE) to exp(LOG_RANGE), which is about the range of a float.
LOG_RANGE = 700.0
# The number of bisection steps in a search over log time: enough to narrow the range of a float to rounding error.
_BISECTIONS = 64
# The ratio of two curves' cumulative hazards as time goes to 0 is approximated by their ratio at the early time when
# one of them equals this value.
_TINY_CUM_HAZARD = 1e-12


class Onset(NamedTuple):
    """How a cumulative hazard starts: H(t) behaves like c t^gamma as t goes to 0.

    A hazard at time 0 is usually 0 or infinite, so the ratio of two hazards there is found from gamma and c.
    """

    log_gamma: np.ndarray
    log_c: np.ndarray


class Curve(ABC):
    """An array of survival curves, with one for each draw, row and member.

    A member is one of the curves that are averaged into a predicted row. Arguments and results broadcast against the
    shape (draws, rows, members), and times may be 0 or inf. Every quantity can be predicted from the abstract methods
    alone; the other methods are worth overriding where there is a closed form.
    """

    # The form of cure model in which the compiled loops are to read this curve's `kernel_predictors`.
    kernel_cure_form: ClassVar[int] = MIXTURE_CURE

    @abstractmethod
    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def log_hazard(self, time: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def onset(self) -> Onset:
        """The power of time that the cumulative hazard follows as time goes to 0, and its multiplier."""

    def hazard(self, time: np.ndarray) -> np.ndarray:
        return np.exp(self.log_hazard(time))

    def time_at(self, cum_hazard: np.ndarray) -> np.ndarray:
        """The time at which the cumulative hazard reaches ``cum_hazard``, or inf if it never does."""
        reached = self.cumulative_hazard(np.exp([LOG_RANGE])) > cum_hazard
        low = np.full(reached.shape, -LOG_RANGE)
        high = np.full(reached.shape, LOG_RANGE)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            early = self.cumulative_hazard(np.exp(middle)) < cum_hazard
            low = np.where(early, middle, low)
            high = np.where(early, high, middle)
        return np.select([cum_hazard == 0, reached], [0.0, np.exp(high)], np.inf)

    def draw_times(self, entry: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One random event time for each time in ``entry``, given survival to that time. The cured get inf."""
        return self.time_at(self.cumulative_hazard(entry) + rng.standard_exponential(entry.shape))

    def can_be_cured(self) -> np.ndarray:
        """Whether each curve levels off above 0, so that some subjects never have the event.

        The answer is right even where the cure proportion is so small that it underflows to 0.
        """
        return self.cumulative_hazard(np.array([np.inf])) < np.inf

    def mean(self) -> np.ndarray | None:
        """The mean lifetime, or None if the curve has no method of its own and the caller must integrate survival."""
        return None

    def kinks(self) -> np.ndarray:
        """The times at which any hazard in this array of curves jumps or bends. Quadrature splits its range there."""
        return np.empty(0)

    def kernel_predictors(self) -> list[np.ndarray] | None:
        """The curve's five linear predictors (tau, beta, alpha, nu, cure), for the compiled loops that average curves.

        The result is None if those loops, in `kernels.averaging`, can't compute this kind of curve.
        """
        return None


@dataclass(frozen=True)
class ApgwCurve(Curve):
    """The APGW's survival curve, for linear predictors (``links``) that don't change with time."""

    links: Links

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        return arrays.cumulative_hazard(time, self.links)

    def log_hazard(self, time: np.ndarray) -> np.ndarray:
        return arrays.log_hazard(time, self.links)

    def onset(self) -> Onset:
        return Onset(self.links.alpha, self.links.beta + np.exp(self.links.alpha) * self.links.tau)

    def time_at(self, cum_hazard: np.ndarray) -> np.ndarray:
        return arrays.time_at(cum_hazard, self.links)

    def draw_times(self, entry: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        # Passing `entry` separately, instead of adding H(entry) to the draw, stays accurate however large H(entry) is.
        return arrays.time_at(rng.standard_exponential(entry.shape), self.links, entry)

    def can_be_cured(self) -> np.ndarray:
        return self.links.nu < 0

    def mean(self) -> np.ndarray:
        return arrays.mean(self.links)

    def kernel_predictors(self) -> list[np.ndarray]:
        return [*self.links, np.array(LOG_ZERO)]


@dataclass(frozen=True)
class WrappedCurve(Curve):
    """The base class of curves that modify another curve, ``inner``.

    A subclass defines `cumulative_hazard` and `log_hazard`, and extends `kinks` if it adds jumps or bends to the
    hazard.
    """

    inner: Curve

    def onset(self) -> Onset:
        """How the cumulative hazard of a curve that modifies another (``inner``) starts, as c t^gamma near time 0.

        It is the inner curve's, with c scaled by the ratio of the two cumulative hazards there. A subclass must
        override this method unless its hazard is proportional to the inner one as time goes to 0.
        """
        log_gamma, log_c = self.inner.onset()
        early = self.inner.time_at(np.array([_TINY_CUM_HAZARD]))
        ratio = self.cumulative_hazard(early) / self.inner.cumulative_hazard(early)
        return Onset(log_gamma, log_c + np.log(ratio))

    def kinks(self) -> np.ndarray:
        return self.inner.kinks()
