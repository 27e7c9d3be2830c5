"""Maximum likelihood for a hazard that is constant within bins, from interval-censored rows."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize, special, stats

from ..errors import ConvergenceWarning, warn


@dataclass(frozen=True)
class PiecewiseExponential:
    """The likelihood of the bins' hazards.

    Attributes
    ----------
    events, exposure : ndarray
        By bin, the exact events and the time known to have been lived, which must be positive.
    overlap : ndarray
        For each censoring interval, its length within each bin.
    weights : ndarray
        The weight of each censoring interval.
    """

    events: np.ndarray
    exposure: np.ndarray
    overlap: np.ndarray
    weights: np.ndarray

    def fit(self, ci_prob: float) -> dict[str, np.ndarray]:
        """Expected events and exposure, their ratio, and its profile likelihood interval.

        A Poisson interval would take the expected events as seen, and be too narrow.
        """
        events, exposure = self._expected(np.full(len(self.events), self.weights.sum() / self.exposure.sum()))
        # The search is over sqrt(hazard * exposure): it has no bounds, and errors near 1/2 in every bin.
        roots, least = self._minimise(np.sqrt(events), exposure)
        distance = stats.norm.ppf((1 + ci_prob) / 2)
        limits = [
            [self._limit(roots, least, exposure, j, side) for j in range(len(roots))] for side in (-distance, distance)
        ]
        lower, upper = np.square(limits) / exposure
        events, exposure = self._expected(roots**2 / exposure)
        hazard = events / exposure
        return {"events": events, "exposure": exposure, "hazard": hazard, "lower": lower, "upper": upper}

    def _expected(self, hazard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The E-step of EM: events and exposure by bin, given the data and the hazards."""
        within = self.overlap * hazard
        total = within.sum(axis=1, keepdims=True)
        lived = np.exp(within - np.cumsum(within, axis=1)) * self.overlap * special.exprel(-within)
        share = self.weights / -np.expm1(-total[:, 0])
        return (
            self.events + share @ lived * hazard,
            self.exposure + share @ (lived - self.overlap * np.exp(-total)),
        )

    def _loss(self, roots: np.ndarray, scale: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log likelihood, and its gradient."""
        hazard = np.maximum(roots**2, 1e-100) / scale
        dying = -np.expm1(-(self.overlap @ hazard))
        value = self.events @ np.log(hazard) - self.exposure @ hazard + self.weights @ np.log(dying)
        score = self.events / hazard - self.exposure + (self.weights * (1 - dying) / dying) @ self.overlap
        return -value, -2 * score * roots / scale

    def _minimise(
        self, start: np.ndarray, scale: np.ndarray, held: tuple[int, float] | None = None
    ) -> tuple[np.ndarray, float]:
        # Zero is always a stationary point, so the search starts clear of it.
        roots = np.maximum(start, 0.1 * start.mean())
        free = np.ones(len(roots), dtype=bool)
        if held is not None:
            free[held[0]], roots[held[0]] = False, held[1]

        def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
            roots[free] = values
            value, gradient = self._loss(roots, scale)
            return value, gradient[free]

        if free.any():
            gtol = 1e-7 if held is None else 1e-3
            found = optimize.minimize(loss, roots[free], jac=True, method="BFGS", options={"gtol": gtol})
            if held is None and not np.abs(found.jac).max() < 1e-2:
                warn("The binned hazard did not converge. Ask for fewer bins.", ConvergenceWarning)
            roots[free] = found.x
        return np.abs(roots), self._loss(roots, scale)[0]

    def _limit(self, roots: np.ndarray, least: float, scale: np.ndarray, j: int, distance: float) -> float:
        """The value of one root at which the signed root of the profile deviance is `distance`."""

        @cache
        def excess(root: float) -> float:
            loss = least if root == roots[j] else self._minimise(roots, scale, (j, root))[1]
            return np.sqrt(2 * max(loss - least, 0.0)) - abs(distance)

        inside, step = roots[j], 0.6 * distance
        while excess(outside := max(inside + step, 0.0)) < 0:
            if outside == 0:
                return 0.0
            inside, step = outside, 2 * step
        return optimize.brentq(excess, inside, outside, xtol=1e-4)
