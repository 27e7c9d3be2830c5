"""What the plots of a fit show besides the model: observed outcomes by stratum, survivor counts and opinions."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.outcome import Outcome

# The number of times at which a plotted curve is evaluated, besides the first and last time of each stratum's data.
_GRID_POINTS = 120
# A few rows with very long follow-up would squeeze the rest of a plot. So the default time axis leaves out this share
# of the rows, the longest followed, if including them would more than double its length.
SHARE_BEYOND_AXIS = 0.001


class OutsideMarks(NamedTuple):
    """The values to plot for outside survivor counts or an expert opinion, over consecutive spans (intervals) of time.

    All the spans have the same covariates.

    Attributes
    ----------
    kind
        The legend's name for this kind of information.
    group
        The label of the plot's stratum that the values are about, or None if they don't match exactly one.
    start, stop
        The times at which each span starts and stops, with shape (spans,).
    survival, hazard
        Survival at each span's stop, and the average hazard over each span, with shape (3, spans). The first axis holds
        the central value, the lower limit and the upper limit.
    """

    kind: str
    group: str | None
    start: np.ndarray
    stop: np.ndarray
    survival: np.ndarray
    hazard: np.ndarray


@dataclass(frozen=True)
class ObservedStrata:
    """The observed outcomes of each stratum (a set of rows that a plot shows apart), and the times that they cover.

    Attributes
    ----------
    outcomes
        Each stratum's outcomes, by its label.
    everyone
        The outcomes of all strata together.
    time_label, unit
        The label of the time axis, and the model's unit of time if it has one.
    all_cause
        Whether the model has a background hazard, so that its curves over these data include it.
    """

    outcomes: dict[str, Outcome]
    everyone: Outcome
    time_label: str
    unit: str | None
    all_cause: bool

    @cached_property
    def starts(self) -> dict[str, float]:
        """The earliest entry time in each of a plot's strata, such as a trial's arms, keyed by the stratum's label."""
        return {label: float(outcome.entry.min()) for label, outcome in self.outcomes.items()}

    @cached_property
    def ends(self) -> dict[str, float]:
        """The last observed time in each of a plot's strata, such as a trial's arms, keyed by the stratum's label."""
        return {label: float(outcome.last_seen.max()) for label, outcome in self.outcomes.items()}

    @property
    def start(self) -> float:
        return min(self.starts.values())

    @property
    def end(self) -> float:
        return max(self.ends.values())

    @cached_property
    def default_axis_end(self) -> float:
        """The time at which a plot's axis stops by default.

        This is the last observed time, unless the longest-followed rows (the share `SHARE_BEYOND_AXIS`) would more
        than double the length of the axis. It then stops where all other rows have ended.
        """
        everyone = self.everyone
        most_ended = float(
            np.quantile(everyone.last_seen, 1 - SHARE_BEYOND_AXIS, weights=everyone.weights, method="inverted_cdf")
        )
        if 0 < 2 * (most_ended - self.start) < self.end - self.start:
            return most_ended
        return self.end

    def grid(self, until: float) -> np.ndarray:
        """The times at which to evaluate curves for a plot, from the first entry to ``until``.

        They are closer together at the start, where curves bend most, and include the first and last time of each
        stratum's data.
        """
        times = self.start + (until - self.start) * np.linspace(0, 1, _GRID_POINTS) ** 1.5
        return np.unique(np.minimum([*times, *self.starts.values(), *self.ends.values()], until))
