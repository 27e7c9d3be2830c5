"""Maximum likelihood for a hazard that is constant within bins, from interval-censored rows."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from ..errors import ConvergenceWarning, warn


class _Held(NamedTuple):
    """One bin's root, fixed for the profile likelihood."""

    bin: int
    root: float


class _Minimum(NamedTuple):
    roots: np.ndarray
    loss: float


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
        flat_hazard = np.full(len(self.events), self.weights.sum() / self.exposure.sum())
        start, scale = self._expected(flat_hazard)
        # The search is over sqrt(hazard * exposure): it has no bounds, and errors near 1/2 in every bin.
        best = self._minimise(np.sqrt(start), scale)
        distance = stats.norm.ppf((1 + ci_prob) / 2)
        bins = range(len(scale))
        lower = np.square([self._limit(best, scale, j, -distance) for j in bins]) / scale
        upper = np.square([self._limit(best, scale, j, distance) for j in bins]) / scale
        events, exposure = self._expected(best.roots**2 / scale)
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

    def _minimise(self, start: np.ndarray, scale: np.ndarray, held: _Held | None = None) -> _Minimum:
        # Zero is always a stationary point, so the search starts clear of it.
        roots = np.maximum(start, 0.1 * start.mean())
        free = np.ones(len(roots), dtype=bool)
        if held is not None:
            free[held.bin] = False
            roots[held.bin] = held.root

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
        least, _ = self._loss(roots, scale)
        return _Minimum(np.abs(roots), least)

    def _limit(self, best: _Minimum, scale: np.ndarray, j: int, distance: float) -> float:
        """The value of one root at which the signed root of the profile deviance is `distance`."""

        @cache
        def excess(root: float) -> float:
            profile = best if root == best.roots[j] else self._minimise(best.roots, scale, _Held(j, root))
            return np.sqrt(2 * max(profile.loss - best.loss, 0.0)) - abs(distance)

        # Step outwards until the limit is bracketed.
        inside = best.roots[j]
        step = 0.6 * distance
        while excess(outside := max(inside + step, 0.0)) < 0:
            if outside == 0:
                return 0.0
            inside = outside
            step *= 2
        return optimize.brentq(excess, inside, outside, xtol=1e-4)
