"""Adaptive Gauss-Legendre quadrature in log time.

A panel is an interval of log time to which the Gauss-Legendre rule is applied once.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# The nodes and weights of the 8-point Gauss-Legendre rule on [-1, 1].
NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True)
class AdaptiveQuadrature:
    """Integrates many functions at once, halving each panel (interval of log time) until it is accurate for all.

    Attributes
    ----------
    panel_integral
        Takes the two log times at the ends of a panel, and returns the rule's estimate of each integral over it.
    allowed_error
        Takes the integrals up to the start of a panel and the integrals over that panel, and returns the largest
        error that each of the latter may have. The error is measured as the difference between the estimate over
        the whole panel and the sum of the estimates over its halves.
    narrowest
        A panel narrower than this in log time is accepted whatever its error, so that the halving always ends.
    on_accept
        If given, it is called for each accepted panel, in order of time, with the log time at the panel's end and
        the integrals over the panel.
    """

    panel_integral: Callable[[float, float], np.ndarray]
    allowed_error: Callable[[np.ndarray, np.ndarray], np.ndarray]
    narrowest: float
    on_accept: Callable[[float, np.ndarray], None] | None = None

    def integral(self, low: float, high: float, before: np.ndarray) -> np.ndarray:
        """The integral of each function between the log times ``low`` and ``high``, by adaptive quadrature.

        ``before`` holds the integrals up to ``low``, which help to set the error allowed.
        """
        return self._refined(low, high, before, self.panel_integral(low, high))

    def _refined(self, low: float, high: float, before: np.ndarray, rough: np.ndarray) -> np.ndarray:
        """The integrals between the log times ``low`` and ``high``, with that interval halved until they are accurate.

        ``rough`` is their estimate from the undivided interval. ``before`` holds the integrals up to ``low``, which
        help to set the error allowed.
        """
        middle = (low + high) / 2
        left = self.panel_integral(low, middle)
        right = self.panel_integral(middle, high)
        fine = left + right
        inaccurate = np.abs(fine - rough) > self.allowed_error(before, fine)
        if inaccurate.any() and high - low >= self.narrowest:
            left = self._refined(low, middle, before, left)
            return left + self._refined(middle, high, before + left, right)
        if self.on_accept is not None:
            self.on_accept(high, fine)
        return fine
