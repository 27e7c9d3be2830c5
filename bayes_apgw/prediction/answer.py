"""The numbers of a prediction or contrast, as the checks on an estimate read them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from ..curves.population import Population
from .quantities import Quantity
from .target import Target

# A figure that a check needs, computed in the same pass over the curves as the estimate. It takes the population and
# the quantity's values for it, and returns an array with shape (draws, rows, 1).
type Measure = Callable[[Population, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class TargetValues:
    """A quantity's values for the rows of one target, with the figures that say how far to trust them.

    Attributes
    ----------
    values
        The quantity, with shape (draws, rows, points).
    start, horizon
        The times at which each row's follow-up starts and ends, with shape (rows, 1).
    late_share
        For each row, the share of its follow-up group's fall in survival that came in the second half of follow-up.
    measures
        The result of each `Measure`, by its name.
    """

    values: np.ndarray
    start: np.ndarray
    horizon: np.ndarray
    late_share: np.ndarray
    measures: dict[str, np.ndarray]

    @classmethod
    def joined(cls, several: list[Self]) -> Self:
        """The values of several targets as one, with the rows of each target after those of the one before."""
        if len(several) == 1:
            return several[0]
        return cls(
            values=np.concatenate([each.values for each in several], axis=1),
            start=np.concatenate([each.start for each in several]),
            horizon=np.concatenate([each.horizon for each in several]),
            late_share=np.concatenate([each.late_share for each in several]),
            measures={
                name: np.concatenate([each.measures[name] for each in several], axis=1) for name in several[0].measures
            },
        )


@dataclass(frozen=True)
class Answer:
    """Everything that was computed for one estimate, before it is labelled and checked.

    Attributes
    ----------
    target
        The rows that were asked for, before ``by=`` or a contrast gave them a level.
    targets
        The rows that were predicted for: one target for each such level, or else ``target`` alone.
    sides
        The values that the estimate is made from. A prediction has one side, and a contrast has two: the reference
        level's and the other level's.
    values
        The estimate itself, with shape (draws, rows, points).
    compared
        The columns in which the estimate's rows, or the two sides of the contrast, differ.
    contrast
        The kind of contrast, or None for a prediction.
    """

    quantity: Quantity
    target: Target
    targets: list[Target]
    sides: list[TargetValues]
    values: np.ndarray
    compared: list[str]
    contrast: Literal["difference", "ratio"] | None = None

    def highest_mean(self, measure: str) -> float:
        """The mean of a measure over the draws, for the row in which that mean is highest."""
        return max(float(side.measures[measure].mean(axis=0).max()) for side in self.sides)

    def is_beyond(self, multiple: float) -> np.ndarray:
        """Whether each value concerns a time beyond this multiple of its row's follow-up, with shape (rows, points).

        Where the value is itself a time, such as a median, it counts as beyond if most of its draws are.
        """
        if self.quantity.times is not None:
            return np.any([self.quantity.times > multiple * side.horizon for side in self.sides], axis=0)
        return np.any([(side.values > multiple * side.horizon).mean(axis=0) > 0.5 for side in self.sides], axis=0)
