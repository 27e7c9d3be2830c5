"""Simulating the time at which each subject of a study would have been censored.

That time is unknown for a subject who had the event, so it is drawn from the distribution that the other subjects'
censoring times estimate.
"""

import numpy as np

from ..data.outcome import Outcome
from ..nonparametric.estimators import survival_curve


class Censoring:
    """Draws censoring times for a study's subjects, from a separate distribution in each subgroup, such as an arm.

    ``outcome`` has the subjects' real outcomes, and ``groups`` has the number of each subject's subgroup.
    """

    def __init__(self, outcome: Outcome, groups: np.ndarray) -> None:
        self._size = len(groups)
        members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
        self._by_group = [(positions, _GroupCensoring(outcome.take(positions))) for positions in members]

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Simulate one censoring time for each subject of the study, with shape (subjects,)."""
        ends = np.empty(self._size)
        for positions, censoring in self._by_group:
            ends[positions] = censoring.draw(rng)
        return ends


class _GroupCensoring:
    """The distribution of censoring times in one subgroup, such as an arm, from the reverse Kaplan-Meier curve.

    A study may end at one time for everyone, or follow each subject for a set time after entry. So censoring is
    measured either from the model's time 0 or from entry, whichever gives the observed censoring times the smaller
    variance.
    """

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome
        censored = outcome.take(np.flatnonzero(~outcome.event))
        since_entry = len(censored.time) < 2 or np.var(censored.time - censored.entry) < np.var(censored.time)
        self._clock_start = outcome.entry if since_entry else np.zeros(len(outcome.entry))
        exits = outcome.last_seen - self._clock_start
        reverse = Outcome(
            outcome.entry - self._clock_start, exits, np.where(outcome.event, np.inf, exits), outcome.weights
        )
        curve = survival_curve(reverse)
        self._uncensored_so_far = curve(np.nextafter(exits, -np.inf))
        self._times = np.append(curve.times, exits.max())
        self._uncensored = curve.survival

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One censoring time for each subject in the group. A subject who really was censored keeps that time.

        A subject who had the event gets a random time, conditional on being uncensored until the event, and no later
        than the last time at which anyone in the group was observed.
        """
        outcome = self._outcome
        level = rng.random(len(outcome.time)) * self._uncensored_so_far
        drawn = self._clock_start + self._times[np.searchsorted(-self._uncensored, -level)]
        return np.where(outcome.event, np.clip(drawn, outcome.last_seen, outcome.last_seen.max()), outcome.time)
