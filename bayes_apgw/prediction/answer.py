"""The numbers of a prediction or contrast, as the checks on an estimate read them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from ..curves.population import Population
from .quantities import Quantity
from .target import Target

# A function that computes an extra figure which a check on an estimate needs, such as the share still alive when a life
# table ends. It takes the survival curves (a `Population`) and the estimate's values from those curves, and returns an
# array with shape (draws, rows, 1).
type Measure = Callable[[Population, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class TargetValues:
    """A predicted quantity's values for one set of rows, with the figures that say how far to trust them.

    Attributes
    ----------
    values
        The quantity, with shape (draws, rows, points). The points are the times or probabilities asked for.
    start, horizon
        The times at which each row's follow-up starts and ends, with shape (rows, 1).
    late_share
        The share of the fall in observed survival that came in the second half of follow-up, among subjects like each
        row (such as its arm), with shape (rows,). It is near 0 if survival has reached a plateau.
    measures
        The extra figures that the checks asked for (see `Measure`), by name, each with shape (draws, rows, 1).
    """

    values: np.ndarray
    start: np.ndarray
    horizon: np.ndarray
    late_share: np.ndarray
    measures: dict[str, np.ndarray]

    @classmethod
    def joined(cls, several: list[Self]) -> Self:
        """Join the predicted values of several sets of rows, such as arms, by stacking the rows in order."""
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
        The rows that were predicted for: one set of rows for each such level, or else ``target`` alone.
    sides
        The values that the estimate is made from. A prediction has one side, and a contrast has two: the reference
        level's and the other level's.
    values
        The estimate itself, with shape (draws, rows, times or quantiles).
    compared
        The names of the covariates that differ between the estimate's rows, or between the two sides of the contrast.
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
        """The mean over the draws of an estimate's extra figure, in the row and arm where that mean is highest.

        ``measure`` names the figure, such as "outliving" for the share who outlive the life table.
        """
        return max(float(side.measures[measure].mean(axis=0).max()) for side in self.sides)

    def is_beyond(self, time: float | None = None) -> np.ndarray:
        """Whether each of an estimate's values is for a time beyond ``time``, or else beyond its row's follow-up.

        The result has shape (rows, times or quantiles). Where the value is itself a time, such as a median, it counts
        as beyond if most of its draws are. In a contrast, it is enough that one of the two arms is beyond.
        """
        beyond = []
        for side in self.sides:
            limit = side.horizon if time is None else np.full_like(side.horizon, time)
            if self.quantity.times is not None:
                beyond.append(self.quantity.times > limit)
            else:
                beyond.append((side.values > limit).mean(axis=0) > 0.5)
        return np.any(beyond, axis=0)
