"""When each subject of a study would have been censored. An event hides that, and the others' times estimate it."""

import numpy as np

from ..data.outcome import Outcome
from ..nonparametric.estimators import survival_curve


class Censoring:
    """Each of the ``groups`` has a pattern of its own."""

    def __init__(self, outcome: Outcome, groups: np.ndarray) -> None:
        self._size = len(groups)
        members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
        self._patterns = [(positions, _Pattern(outcome.take(positions))) for positions in members]

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        ends = np.empty(self._size)
        for positions, pattern in self._patterns:
            ends[positions] = pattern.draw(rng)
        return ends


class _Pattern:
    """The reverse Kaplan-Meier curve, on the study's clock or on the time since entry.

    A study may end at one time for all, or follow each subject for so long. The clock is the one on which the
    censoring times spread less.
    """

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome
        censored = outcome.take(np.flatnonzero(~outcome.event))
        since_entry = len(censored.time) < 2 or np.var(censored.time - censored.entry) < np.var(censored.time)
        self._zero = outcome.entry if since_entry else np.zeros(len(outcome.entry))
        exits = outcome.last_seen - self._zero
        reverse = Outcome(outcome.entry - self._zero, exits, np.where(outcome.event, np.inf, exits), outcome.weights)
        curve = survival_curve(reverse)
        self._uncensored_so_far = curve(np.nextafter(exits, -np.inf))
        self._times = np.append(curve.times, exits.max())
        self._uncensored = curve.survival

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A censored subject keeps its time. Nobody is followed after the last exit."""
        outcome = self._outcome
        level = rng.random(len(outcome.time)) * self._uncensored_so_far
        drawn = self._zero + self._times[np.searchsorted(-self._uncensored, -level)]
        return np.where(outcome.event, np.clip(drawn, outcome.last_seen, outcome.last_seen.max()), outcome.time)
