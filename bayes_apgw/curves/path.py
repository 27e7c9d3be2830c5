"""The APGW's curve for a subject whose predictors change with time."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..family import arrays
from ..family.parameters import Links
from .curve import ApgwCurve, Curve, Onset


class _Period(NamedTuple):
    """``total`` is the cumulative hazard at its start."""

    start: np.ndarray
    total: np.ndarray
    links: Links


@dataclass(frozen=True)
class PathCurve(Curve):
    """In each period the hazard is that of its own ``links``, on the clock that has run since time 0.

    The first period starts at 0. One that starts at inf never comes.
    """

    starts: list[np.ndarray]
    links: list[Links]

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        start, total, links = self._last_of([time > period.start for period in self._periods[1:]])
        return total + arrays.increment(start, time, links)

    def log_hazard(self, time: np.ndarray) -> np.ndarray:
        period = self._last_of([time > period.start for period in self._periods[1:]])
        return arrays.log_hazard(time, period.links)

    def time_at(self, total: np.ndarray) -> np.ndarray:
        reached = [(total > period.total) & (period.start < np.inf) for period in self._periods[1:]]
        period = self._last_of(reached)
        return arrays.time_at(total - period.total, period.links, period.start)

    def onset(self) -> Onset:
        return ApgwCurve(self.links[0]).onset()

    def can_be_cured(self) -> np.ndarray:
        return self._last_of([period.start < np.inf for period in self._periods[1:]]).links.nu < 0

    def kinks(self) -> np.ndarray:
        starts = np.unique(np.concatenate([np.ravel(start) for start in self.starts[1:]]))
        return starts[starts < np.inf]

    @cached_property
    def _periods(self) -> list[_Period]:
        periods = [_Period(self.starts[0], np.zeros(1), self.links[0])]
        for start, links in zip(self.starts[1:], self.links[1:], strict=True):
            before = periods[-1]
            periods.append(_Period(start, before.total + arrays.increment(before.start, start, before.links), links))
        return periods

    def _last_of(self, begun: list[np.ndarray]) -> _Period:
        """``begun`` says, for each period but the first, where it has."""
        chosen = self._periods[0]
        for period, mask in zip(self._periods[1:], begun, strict=True):
            if mask.all():
                chosen = period
            elif mask.any():
                links = Links(*(np.where(mask, new, old) for new, old in zip(period.links, chosen.links, strict=True)))
                start = np.where(mask, period.start, chosen.start)
                chosen = _Period(start, np.where(mask, period.total, chosen.total), links)
        return chosen
