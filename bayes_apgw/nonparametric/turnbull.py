"""Turnbull's (1976) maximum likelihood estimate for interval-censored rows with delayed entry.

Given a jump in the cumulative hazard in each of a few cells of time, the log likelihood is

    sum(weight * log(1 - exp(-(jumps within the row's interval)))) - sum(survivors * jump),

where `survivors` is the weight seen to live through a cell. This is concave, delayed entry or not,
so the conditions for a maximum can be checked. EM steps alternate with iterative convex minorant
steps, after Wellner and Zhan (1997), because either alone can crawl.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from ..errors import ConvergenceWarning, warn
from .risk_sets import RiskSets

_TOLERANCE = 1e-7
_MOST_ITERATIONS = 20_000


def turnbull(rows: RiskSets) -> tuple[np.ndarray, np.ndarray]:
    """The right ends of the cells in which survival falls, and the survival at each."""
    ends = _cell_ends(rows.alive_until, np.concatenate([rows.upper, rows.entry]))
    # Each row is seen to live through the cells entered:left.
    entered = np.searchsorted(ends, rows.entry, side="right")
    left = np.searchsorted(ends, rows.alive_until, side="right")
    survivors = _covering(entered, left, rows.weights, len(ends))
    nobody_survives = _covering(entered, left, None, len(ends)) == 0
    # Each event lies in the cells first:stop.
    first = left[rows.event]
    stop = np.searchsorted(ends, rows.upper[rows.event], side="right")
    weights = rows.weights[rows.event]
    someone_may_die = _covering(first, stop, None, len(ends)) > 0

    # Survival falls to zero in the first cell where someone may have died and nobody is seen to
    # live. That explains every interval around it, and leaves only the earlier ones to fit.
    jumps = np.zeros(len(ends))
    fatal = np.flatnonzero(nobody_survives & someone_may_die)
    if len(fatal):
        jumps[fatal[0]] = np.inf
        earlier = stop <= fatal[0]
        first, stop, weights = first[earlier], stop[earlier], weights[earlier]
    cells = np.flatnonzero(_covering(first, stop, None, len(ends)))
    if len(cells):
        likelihood = _Likelihood(np.searchsorted(cells, first), np.searchsorted(cells, stop), weights, survivors[cells])
        jumps[cells] = likelihood.maximise()
    return ends[jumps > 0], np.exp(-np.cumsum(jumps[jumps > 0]))


def _cell_ends(opening: np.ndarray, closing: np.ndarray) -> np.ndarray:
    """The finite closing times that directly follow an opening time.

    Entry times close cells as upper limits do, which is Frydman's (1994) correction.
    """
    closing = np.unique(closing[np.isfinite(closing)])
    opened = np.searchsorted(np.sort(opening), closing)
    return closing[np.diff(opened, prepend=0) > 0]


def _covering(first: np.ndarray, stop: np.ndarray, weights: np.ndarray | None, cells: int) -> np.ndarray:
    """For each cell, the weight (or number) of the ranges first:stop that hold it."""
    change = np.bincount(stop, weights, cells + 1) - np.bincount(first, weights, cells + 1)
    from_the_end = np.cumsum(change[::-1])[::-1]
    return from_the_end[1:]


@dataclass(frozen=True)
class _Likelihood:
    """Each row's event lies in the cells first:stop."""

    first: np.ndarray
    stop: np.ndarray
    weights: np.ndarray
    survivors: np.ndarray

    def maximise(self) -> np.ndarray:
        covered = self._per_cell(self.weights)
        jumps = self._per_cell(self.weights / (self.stop - self.first)) / (self.survivors + covered)
        for _ in range(_MOST_ITERATIONS):
            score = self._score(self._odds(jumps))
            # The EM step that takes each row's event as the first of a Poisson process.
            relative = score / (self.survivors + covered)
            if np.where(jumps > 0, np.abs(relative), relative).max() < _TOLERANCE:
                return jumps
            jumps = self._minorant_step(jumps * (1 + relative))
        warn(
            f"Turnbull's estimate did not converge in {_MOST_ITERATIONS:,} iterations, so the curve is approximate.",
            ConvergenceWarning,
        )
        return jumps

    def _per_cell(self, by_row: np.ndarray) -> np.ndarray:
        return _covering(self.first, self.stop, by_row, len(self.survivors))

    def _per_row(self, by_cell: np.ndarray) -> np.ndarray:
        total = np.append(0.0, np.cumsum(by_cell))
        return total[self.stop] - total[self.first]

    def _odds(self, jumps: np.ndarray) -> np.ndarray:
        """Each row's odds of living through its interval."""
        hazard = self._per_row(jumps)
        return np.exp(-hazard) / -np.expm1(-hazard)

    def _score(self, odds: np.ndarray) -> np.ndarray:
        return self._per_cell(self.weights * odds) - self.survivors

    def _minorant_step(self, jumps: np.ndarray) -> np.ndarray:
        """A diagonal Newton step in the cumulative hazard, kept monotone and halved until it gains."""
        odds = self._odds(jumps)
        score = self._score(odds)
        by_row = self.weights * odds * (1 + odds)
        size = len(jumps) + 1
        curvature = (np.bincount(self.first, by_row, size) + np.bincount(self.stop, by_row, size))[1:]
        # The likelihood is linear where only an entry time divides two cells.
        curvature = np.maximum(curvature, 1e-6 * self.weights.min())
        target = np.cumsum(jumps) - np.diff(score, append=0.0) / curvature
        cumulative = np.maximum(isotonic_regression(target, weights=curvature).x, 0.0)
        step = np.diff(cumulative, prepend=0.0) - jumps
        for _ in range(30):
            # The gain is found directly: near the maximum, a difference of two totals is all rounding.
            with np.errstate(all="ignore"):
                gain = self.weights @ np.log1p(-odds * np.expm1(-self._per_row(step)))
            gain -= self.survivors @ step
            if gain >= 0.1 * (score @ step) and self._per_row(jumps + step).min() > 0:
                return jumps + step
            step /= 2
        return jumps
