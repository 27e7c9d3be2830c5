"""The APGW's survival curve for a subject whose covariates change with time."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..family import arrays
from ..family.parameters import Links
from .curve import ApgwCurve, Curve, Onset


class _Period(NamedTuple):
    """A stretch of time with constant linear predictors (``links``). ``cum_hazard`` is H(t) at its ``start``."""

    start: np.ndarray
    cum_hazard: np.ndarray
    links: Links


@dataclass(frozen=True)
class PathCurve(Curve):
    """The APGW's survival curve for linear predictors that change from one period of time to the next.

    Within a period, the hazard is the APGW's for that period's linear predictors, with time still measured from 0 and
    not from the start of the period.

    Attributes
    ----------
    starts
        The time at which each period starts. The first starts at 0, and one that starts at inf is never reached.
    links
        The linear predictors in each period.
    """

    starts: list[np.ndarray]
    links: list[Links]

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        start, cum_hazard, links = self._last_begun([time > period.start for period in self._periods[1:]])
        return cum_hazard + arrays.increment(start, time, links)

    def log_hazard(self, time: np.ndarray) -> np.ndarray:
        period = self._last_begun([time > period.start for period in self._periods[1:]])
        return arrays.log_hazard(time, period.links)

    def time_at(self, cum_hazard: np.ndarray) -> np.ndarray:
        reached = [(cum_hazard > period.cum_hazard) & (period.start < np.inf) for period in self._periods[1:]]
        period = self._last_begun(reached)
        return arrays.time_at(cum_hazard - period.cum_hazard, period.links, period.start)

    def onset(self) -> Onset:
        return ApgwCurve(self.links[0]).onset()

    def can_be_cured(self) -> np.ndarray:
        return self._last_begun([period.start < np.inf for period in self._periods[1:]]).links.nu < 0

    def kinks(self) -> np.ndarray:
        starts = np.unique(np.concatenate([np.ravel(start) for start in self.starts[1:]]))
        return starts[starts < np.inf]

    @cached_property
    def _periods(self) -> list[_Period]:
        periods = [_Period(self.starts[0], np.zeros(1), self.links[0])]
        for start, links in zip(self.starts[1:], self.links[1:], strict=True):
            before = periods[-1]
            periods.append(
                _Period(start, before.cum_hazard + arrays.increment(before.start, start, before.links), links)
            )
        return periods

    def _last_begun(self, begun: list[np.ndarray]) -> _Period:
        """The start, cumulative hazard and linear predictors of the last period that has begun, element by element.

        A period is a stretch of time with constant covariates. ``begun`` holds one boolean array for each period after
        the first, which is true where that period has begun.
        """
        chosen = self._periods[0]
        for period, mask in zip(self._periods[1:], begun, strict=True):
            if mask.all():
                chosen = period
            elif mask.any():
                links = Links(*(np.where(mask, new, old) for new, old in zip(period.links, chosen.links, strict=True)))
                start = np.where(mask, period.start, chosen.start)
                chosen = _Period(start, np.where(mask, period.cum_hazard, chosen.cum_hazard), links)
        return chosen
