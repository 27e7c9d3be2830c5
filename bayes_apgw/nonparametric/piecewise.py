"""Maximum likelihood for a hazard that is constant within bins, from interval-censored rows."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from ..errors import ConvergenceWarning, warn


class _FixedRoot(NamedTuple):
    """A time bin whose hazard is held fixed for a profile likelihood. ``root`` is its sqrt(hazard * exposure)."""

    bin: int
    root: float


class _Minimum(NamedTuple):
    """A fitted piecewise-constant hazard: each time bin's sqrt(hazard * exposure), and the negative log likelihood."""

    roots: np.ndarray
    loss: float


@dataclass(frozen=True)
class PiecewiseExponential:
    """The likelihood of a hazard that is constant within each bin of time, where some events are interval-censored.

    The optimiser works with each bin's "root", sqrt(hazard * scale), where ``scale`` is a fixed first estimate of the
    bin's exposure.

    Attributes
    ----------
    events, exposure : ndarray
        The exactly observed events and the known time at risk in each bin, with shape (bins,). Every exposure must be
        positive.
    overlap : ndarray
        The length of each censoring interval that lies within each bin, with shape (intervals, bins).
    weights : ndarray
        The total weight of the rows with each censoring interval, with shape (intervals,).
    """

    events: np.ndarray
    exposure: np.ndarray
    overlap: np.ndarray
    weights: np.ndarray

    def fit(self, ci_prob: float) -> dict[str, np.ndarray]:
        """Each time bin's maximum likelihood hazard, its confidence limits, and its expected events and exposure.

        The limits come from the profile likelihood. A Poisson interval would be too narrow, because it would treat the
        interval-censored events that are expected in a bin as if they had been observed there.
        """
        flat_hazard = np.full(len(self.events), self.weights.sum() / self.exposure.sum())
        start, scale = self._expected(flat_hazard)
        # The optimiser works with each time bin's sqrt(hazard * exposure), which needs no bounds and has a standard
        # error near 1/2.
        best = self._minimise(np.sqrt(start), scale)
        distance = stats.norm.ppf((1 + ci_prob) / 2)
        bins = range(len(scale))
        lower = np.square([self._limit(best, scale, j, -distance) for j in bins]) / scale
        upper = np.square([self._limit(best, scale, j, distance) for j in bins]) / scale
        events, exposure = self._expected(best.roots**2 / scale)
        hazard = events / exposure
        return {"events": events, "exposure": exposure, "hazard": hazard, "lower": lower, "upper": upper}

    def _expected(self, hazard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expected events and time at risk in each time bin, given each bin's ``hazard``.

        This is the E-step of the EM algorithm for interval-censored events.
        """
        hazard_in_bin = self.overlap * hazard
        cumulative_hazard = hazard_in_bin.sum(axis=1, keepdims=True)
        # The expected time at risk in each time bin, for someone who is event-free at the start of a censoring
        # interval.
        time_at_risk = (
            np.exp(hazard_in_bin - np.cumsum(hazard_in_bin, axis=1)) * self.overlap * special.exprel(-hazard_in_bin)
        )
        scaled_weights = self.weights / -np.expm1(-cumulative_hazard[:, 0])
        return (
            self.events + scaled_weights @ time_at_risk * hazard,
            self.exposure + scaled_weights @ (time_at_risk - self.overlap * np.exp(-cumulative_hazard)),
        )

    def _loss(self, roots: np.ndarray, scale: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log likelihood of a piecewise-constant hazard, and its gradient in ``roots``.

        Each time bin's hazard is ``roots**2 / scale``, where ``scale`` is a first estimate of the bin's exposure.
        """
        hazard = np.maximum(roots**2, 1e-100) / scale
        event_chance = -np.expm1(-(self.overlap @ hazard))
        value = self.events @ np.log(hazard) - self.exposure @ hazard + self.weights @ np.log(event_chance)
        score = self.events / hazard - self.exposure + (self.weights * (1 - event_chance) / event_chance) @ self.overlap
        return -value, -2 * score * roots / scale

    def _minimise(self, start: np.ndarray, scale: np.ndarray, fixed: _FixedRoot | None = None) -> _Minimum:
        """Minimise the negative log likelihood of a piecewise-constant hazard, beginning at the roots ``start``.

        A time bin's root is sqrt(hazard * scale), where ``scale`` is a first estimate of its exposure. If ``fixed`` is
        given, that bin's root is held at its value, which gives one point of the profile likelihood.
        """
        # The parameters are square roots of scaled hazards, whose gradient is always zero at 0. So the search must
        # start away from 0.
        roots = np.maximum(start, 0.1 * start.mean())
        free = np.ones(len(roots), dtype=bool)
        if fixed is not None:
            free[fixed.bin] = False
            roots[fixed.bin] = fixed.root

        def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
            roots[free] = values
            value, gradient = self._loss(roots, scale)
            return value, gradient[free]

        if free.any():
            gtol = 1e-7 if fixed is None else 1e-3
            result = optimize.minimize(loss, roots[free], jac=True, method="BFGS", options={"gtol": gtol})
            if fixed is None and not np.abs(result.jac).max() < 1e-2:
                warn("The binned hazard did not converge. Ask for fewer bins.", ConvergenceWarning)
            roots[free] = result.x
        least, _ = self._loss(roots, scale)
        return _Minimum(np.abs(roots), least)

    def _limit(self, best: _Minimum, scale: np.ndarray, j: int, distance: float) -> float:
        """One profile likelihood confidence limit for the hazard in time bin ``j``, given as sqrt(hazard * scale).

        The limit is where the square root of the profile deviance equals ``abs(distance)``, a normal quantile. A
        negative ``distance`` gives the lower limit, and a positive one the upper. ``best`` is the maximum likelihood
        fit, and ``scale`` is a first estimate of each bin's exposure.
        """

        @cache
        def excess(root: float) -> float:
            profile = best if root == best.roots[j] else self._minimise(best.roots, scale, _FixedRoot(j, root))
            return np.sqrt(2 * max(profile.loss - best.loss, 0.0)) - abs(distance)

        # Step outwards from the maximum likelihood estimate until the confidence limit is bracketed.
        inside = best.roots[j]
        step = 0.6 * distance
        while excess(outside := max(inside + step, 0.0)) < 0:
            if outside == 0:
                return 0.0
            inside = outside
            step *= 2
        return optimize.brentq(excess, inside, outside, xtol=1e-4)
