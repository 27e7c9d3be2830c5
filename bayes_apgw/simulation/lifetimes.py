"""Simulating lifetimes from the same survival curves that predictions use, including any forecast or waning."""

from collections.abc import Callable, Sequence

import numpy as np

from ..curves.composition import draw_lifetimes
from ..data.schedules import Schedules
from ..prediction.batch import Batch, CodedTarget
from ..prediction.ensemble import Ensemble
from ..prediction.target import Target

# A function that takes each subject's entry time and a random generator, and returns one event time for each subject.
type LifetimeDraw = Callable[[np.ndarray, np.random.Generator], np.ndarray]


class Lifetimes:
    """Simulates the lifetimes of some subjects, under any one of the parameter draws in ``ensemble``.

    ``target`` has the covariates, with one row for each subject. ``schedules`` has an entry for each model that the
    draws are from: the subjects' background hazards, or None if that model has none.
    """

    def __init__(self, ensemble: Ensemble, target: Target, schedules: Sequence[Schedules | None]) -> None:
        for wrapper in ensemble.wrappers:
            wrapper.refuse_target(target)
        self._ensemble = ensemble
        self._coded = [CodedTarget(part, target) for part in ensemble.parts]
        self._schedules = schedules

    def under(self, position: int) -> LifetimeDraw:
        """The function that simulates the subjects' event times under the parameter draw with index ``position``."""
        number, index = self._ensemble.locate(position)
        curve = Batch(self._coded[number], slice(index, index + 1), slice(None), self._ensemble.curve_changes).curve()

        def draw(entry: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return draw_lifetimes(curve, entry, self._schedules[number], rng)

        return draw
