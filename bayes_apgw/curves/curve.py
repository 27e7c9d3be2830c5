"""What a survival curve must offer, and the APGW's own."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..family import arrays
from ..family.parameters import Links
from ..kernels.block import LOG_ZERO

# Times from exp(-LOG_RANGE) to exp(LOG_RANGE) are all that floats can hold.
LOG_RANGE = 700.0
_BISECTIONS = 64
_NEXT_TO_NOTHING = 1e-12


class Onset(NamedTuple):
    """H(t) = c t^gamma as t goes to 0, which decides a ratio of hazards there."""

    log_gamma: np.ndarray
    log_c: np.ndarray


class Curve(ABC):
    """A survival curve for each draw, row and member.

    Arguments and results broadcast against those three axes. Times may be 0 or inf. Only the abstract methods
    are needed for every quantity to work; the others are worth overriding where there is a closed form.
    """

    @abstractmethod
    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def log_hazard(self, time: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def onset(self) -> Onset: ...

    def hazard(self, time: np.ndarray) -> np.ndarray:
        return np.exp(self.log_hazard(time))

    def time_at(self, total: np.ndarray) -> np.ndarray:
        """When the cumulative hazard reaches ``total``; inf if it never does."""
        reached = self.cumulative_hazard(np.exp([LOG_RANGE])) > total
        low = np.full(reached.shape, -LOG_RANGE)
        high = np.full(reached.shape, LOG_RANGE)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            early = self.cumulative_hazard(np.exp(middle)) < total
            low = np.where(early, middle, low)
            high = np.where(early, high, middle)
        return np.select([total == 0, reached], [0.0, np.exp(high)], np.inf)

    def can_be_cured(self) -> np.ndarray:
        """Unlike a cure proportion above 0, this doesn't underflow."""
        return self.cumulative_hazard(np.array([np.inf])) < np.inf

    def mean(self) -> np.ndarray | None:
        """The mean lifetime, or None to have it found by quadrature."""
        return None

    def kinks(self) -> np.ndarray:
        """The times at which any hazard jumps or bends, where quadrature starts a new panel."""
        return np.empty(0)

    def kernel_predictors(self) -> list[np.ndarray] | None:
        """The five predictors, if `kernels.averaging` can compute this curve from them."""
        return None


@dataclass(frozen=True)
class ApgwCurve(Curve):
    links: Links

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        return arrays.cumulative_hazard(time, self.links)

    def log_hazard(self, time: np.ndarray) -> np.ndarray:
        return arrays.log_hazard(time, self.links)

    def onset(self) -> Onset:
        return Onset(self.links.alpha, self.links.beta + np.exp(self.links.alpha) * self.links.tau)

    def time_at(self, total: np.ndarray) -> np.ndarray:
        return arrays.time_at(total, self.links)

    def can_be_cured(self) -> np.ndarray:
        return self.links.nu < 0

    def mean(self) -> np.ndarray:
        return arrays.mean(self.links)

    def kernel_predictors(self) -> list[np.ndarray]:
        return [*self.links, np.array(LOG_ZERO)]


@dataclass(frozen=True)
class WrappedCurve(Curve):
    """A curve made from another. A subclass gives `cumulative_hazard`, `log_hazard` and any `kinks` that it adds."""

    inner: Curve

    def onset(self) -> Onset:
        """Right if the two hazards are proportional as time goes to 0."""
        log_gamma, log_c = self.inner.onset()
        early = self.inner.time_at(np.array([_NEXT_TO_NOTHING]))
        ratio = self.cumulative_hazard(early) / self.inner.cumulative_hazard(early)
        return Onset(log_gamma, log_c + np.log(ratio))

    def kinks(self) -> np.ndarray:
        return self.inner.kinks()
