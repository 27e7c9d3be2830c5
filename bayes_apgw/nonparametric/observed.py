"""The data's groups, as the plots over the data show them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.outcome import Outcome

_GRID_POINTS = 120
# The share of rows that may be followed beyond the time axis, where they alone would double its length.
STRAGGLERS = 0.001


class OutsideMarks(NamedTuple):
    """What an outside source says of some periods, for one pattern of covariates.

    Attributes
    ----------
    kind, group
        Its name in a legend, and the label of the group that it is about, if there is one.
    survival, hazard
        The middle, lower and upper values, by period: at its stop, and on average over it.
    """

    kind: str
    group: str | None
    start: np.ndarray
    stop: np.ndarray
    survival: np.ndarray
    hazard: np.ndarray


@dataclass(frozen=True)
class ObservedGroups:
    """Outcomes by label, and the span of time that each group covers.

    Attributes
    ----------
    everyone
        The outcomes of all groups together.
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
        return {label: float(outcome.entry.min()) for label, outcome in self.outcomes.items()}

    @cached_property
    def ends(self) -> dict[str, float]:
        return {label: float(outcome.last_seen.max()) for label, outcome in self.outcomes.items()}

    @property
    def start(self) -> float:
        return min(self.starts.values())

    @property
    def end(self) -> float:
        return max(self.ends.values())

    @cached_property
    def usual_end(self) -> float:
        """Where the time axis stops by default."""
        everyone = self.everyone
        bulk = float(np.quantile(everyone.last_seen, 1 - STRAGGLERS, weights=everyone.weights, method="inverted_cdf"))
        if 0 < 2 * (bulk - self.start) < self.end - self.start:
            return bulk
        return self.end

    def grid(self, until: float) -> np.ndarray:
        """Times that are closer at the start, where curves bend most, with each group's own start and end."""
        times = self.start + (until - self.start) * np.linspace(0, 1, _GRID_POINTS) ** 1.5
        return np.unique(np.minimum([*times, *self.starts.values(), *self.ends.values()], until))
