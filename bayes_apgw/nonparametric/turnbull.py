"""Turnbull's (1976) maximum likelihood estimate of survival, for interval-censored rows with delayed entry.

Survival can fall only within certain intervals of time, Turnbull's innermost intervals, which are called cells here.
Given a jump in the cumulative hazard in each cell, the log likelihood is

    sum(weight * log(1 - exp(-(jumps within the row's interval)))) - sum(survivors * jump),

where `survivors` is the weight of the rows that are seen to live through a cell. This is concave, with or without
delayed entry, so the conditions for a maximum can be checked. EM steps alternate with iterative convex minorant steps,
after Wellner and Zhan (1997), because either kind alone can converge very slowly.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from ..errors import ConvergenceWarning, warn
from .risk_sets import RiskSets

# Turnbull's estimate has converged when an EM step would multiply each positive jump in the cumulative hazard by a
# factor within this tolerance of 1, and each jump of zero by no more than 1 plus this tolerance.
_TOLERANCE = 1e-7
_MOST_ITERATIONS = 20_000


def turnbull(rows: RiskSets) -> tuple[np.ndarray, np.ndarray]:
    """Turnbull's estimate of survival: the right ends of the intervals in which it falls, and its value at each."""
    ends = _cell_ends(rows.alive_until, np.concatenate([rows.upper, rows.entry]))
    # Each row is seen to live through the cells (Turnbull's innermost intervals) in the slice entered:left.
    entered = np.searchsorted(ends, rows.entry, side="right")
    left = np.searchsorted(ends, rows.alive_until, side="right")
    survivors = _covering(entered, left, rows.weights, len(ends))
    nobody_survives = _covering(entered, left, None, len(ends)) == 0
    # Each event lies in one of the cells (Turnbull's innermost intervals) in the slice first:stop.
    first = left[rows.event]
    stop = np.searchsorted(ends, rows.upper[rows.event], side="right")
    weights = rows.weights[rows.event]
    someone_may_die = _covering(first, stop, None, len(ends)) > 0

    # Survival falls to zero in the first cell (innermost interval) where someone may have died and nobody is seen to
    # live. Every event whose interval contains that cell is then certain, so only the earlier ones need fitting.
    jumps = np.zeros(len(ends))
    falls_to_zero = np.flatnonzero(nobody_survives & someone_may_die)
    if len(falls_to_zero):
        jumps[falls_to_zero[0]] = np.inf
        earlier = stop <= falls_to_zero[0]
        first, stop, weights = first[earlier], stop[earlier], weights[earlier]
    cells = np.flatnonzero(_covering(first, stop, None, len(ends)))
    if len(cells):
        likelihood = _Likelihood(np.searchsorted(cells, first), np.searchsorted(cells, stop), weights, survivors[cells])
        jumps[cells] = likelihood.maximise()
    return ends[jumps > 0], np.exp(-np.cumsum(jumps[jumps > 0]))


def _cell_ends(opening: np.ndarray, closing: np.ndarray) -> np.ndarray:
    """The right ends of Turnbull's innermost intervals: the finite closing times that directly follow an opening time.

    ``opening`` holds the last time at which each row is known to be event-free. ``closing`` holds the upper limits of
    the event times, and also the entry times, which is Frydman's (1994) correction for delayed entry.
    """
    closing = np.unique(closing[np.isfinite(closing)])
    opened = np.searchsorted(np.sort(opening), closing)
    return closing[np.diff(opened, prepend=0) > 0]


def _covering(first: np.ndarray, stop: np.ndarray, weights: np.ndarray | None, cells: int) -> np.ndarray:
    """For each position from 0 to ``cells - 1``, the total weight of the slices ``first[i]:stop[i]`` that contain it.

    If ``weights`` is None, the slices are counted.
    """
    change = np.bincount(stop, weights, cells + 1) - np.bincount(first, weights, cells + 1)
    from_the_end = np.cumsum(change[::-1])[::-1]
    return from_the_end[1:]


@dataclass(frozen=True)
class _Likelihood:
    """Turnbull's log likelihood, as a function of the cumulative hazard's jump in each cell (innermost interval).

    Attributes
    ----------
    first, stop, weights
        The slice first:stop of the cells in which each event may lie, and the weight of that event's row.
    survivors
        The total weight of the rows that are seen to live through each cell.
    """

    first: np.ndarray
    stop: np.ndarray
    weights: np.ndarray
    survivors: np.ndarray

    def maximise(self) -> np.ndarray:
        """The maximum likelihood jump in the cumulative hazard in each of Turnbull's innermost intervals.

        It warns if the iterations don't converge.
        """
        event_weight = self._per_cell(self.weights)
        jumps = self._per_cell(self.weights / (self.stop - self.first)) / (self.survivors + event_weight)
        for _ in range(_MOST_ITERATIONS):
            score = self._score(self._odds(jumps))
            # The EM step multiplies each jump in the cumulative hazard by 1 + relative_score. It treats each row's
            # event as the first event of a Poisson process within the row's censoring interval.
            relative_score = score / (self.survivors + event_weight)
            if np.where(jumps > 0, np.abs(relative_score), relative_score).max() < _TOLERANCE:
                return jumps
            jumps = self._minorant_step(jumps * (1 + relative_score))
        warn(
            f"Turnbull's estimate did not converge in {_MOST_ITERATIONS:,} iterations, so the curve is approximate.",
            ConvergenceWarning,
        )
        return jumps

    def _per_cell(self, by_row: np.ndarray) -> np.ndarray:
        """For each of Turnbull's innermost intervals, the sum of ``by_row`` over the rows whose event may lie in it."""
        return _covering(self.first, self.stop, by_row, len(self.survivors))

    def _per_row(self, by_cell: np.ndarray) -> np.ndarray:
        """For each row with an event, the sum of ``by_cell`` over Turnbull's innermost intervals where it may lie."""
        total = np.append(0.0, np.cumsum(by_cell))
        return total[self.stop] - total[self.first]

    def _odds(self, jumps: np.ndarray) -> np.ndarray:
        """Each row's odds of surviving its censoring interval, given survival to its start.

        ``jumps`` has the rise in the cumulative hazard in each of Turnbull's innermost intervals.
        """
        hazard = self._per_row(jumps)
        return np.exp(-hazard) / -np.expm1(-hazard)

    def _score(self, odds: np.ndarray) -> np.ndarray:
        """The derivative of Turnbull's log likelihood with respect to each jump in the cumulative hazard.

        ``odds`` has each row's odds of surviving its censoring interval, from `_odds`.
        """
        return self._per_cell(self.weights * odds) - self.survivors

    def _minorant_step(self, jumps: np.ndarray) -> np.ndarray:
        """The jumps in the cumulative hazard after one iterative convex minorant step.

        This is a Newton step in the cumulative hazard that uses only the Hessian's diagonal. Isotonic regression keeps
        the cumulative hazard from decreasing. The step is halved until the likelihood rises enough, and if it never
        does, the jumps are returned unchanged.
        """
        odds = self._odds(jumps)
        score = self._score(odds)
        by_row = self.weights * odds * (1 + odds)
        size = len(jumps) + 1
        curvature = (np.bincount(self.first, by_row, size) + np.bincount(self.stop, by_row, size))[1:]
        # The Newton step divides by the curvature (minus the Hessian's diagonal), which needs a floor: it is zero where
        # only an entry time divides two of Turnbull's innermost intervals.
        curvature = np.maximum(curvature, 1e-6 * self.weights.min())
        target = np.cumsum(jumps) - np.diff(score, append=0.0) / curvature
        cumulative = np.maximum(isotonic_regression(target, weights=curvature).x, 0.0)
        step = np.diff(cumulative, prepend=0.0) - jumps
        for _ in range(30):
            # The gain in log likelihood is computed directly, because near the maximum the difference between two log
            # likelihoods would be mostly rounding error.
            with np.errstate(all="ignore"):
                gain = self.weights @ np.log1p(-odds * np.expm1(-self._per_row(step)))
            gain -= self.survivors @ step
            if gain >= 0.1 * (score @ step) and self._per_row(jumps + step).min() > 0:
                return jumps + step
            step /= 2
        return jumps
