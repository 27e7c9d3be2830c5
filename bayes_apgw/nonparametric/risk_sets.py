"""Defines which rows are at risk at each time, in the same way for all the nonparametric estimators."""

from dataclasses import dataclass

import numpy as np

from ..data.outcome import Outcome
from ..errors import DataError


@dataclass(frozen=True)
class RiskSets:
    """The outcomes of the rows with positive weight, arranged so that each row is at risk on exactly (entry, time].

    Attributes
    ----------
    entry
        Each row's entry time, or -inf if its entry is not delayed, so that it is also at risk at time 0.
    time, upper
        The limits between which each row's event lies. They are equal for an exact event, and ``upper`` is infinite for
        a right-censored row.
    weights
        Each row's weight.
    exact, interval
        Masks of the rows whose event time is known exactly, and of those that are interval-censored.
    """

    entry: np.ndarray
    time: np.ndarray
    upper: np.ndarray
    weights: np.ndarray
    exact: np.ndarray
    interval: np.ndarray

    @classmethod
    def of(cls, outcome: Outcome) -> "RiskSets":
        """The risk sets of an outcome, without its rows of zero weight.

        If a row's event is at its entry time, the entry is moved back an instant, so that the row is at risk then.
        """
        kept = outcome.weights > 0
        if not kept.any():
            raise DataError("There are no rows with a positive weight to estimate from.")
        entry = outcome.entry[kept]
        time = outcome.time[kept]
        upper = outcome.upper[kept]
        event = np.isfinite(upper)
        exact = event & (upper == time)
        entry = np.where(exact & (entry == time), just_before(entry), entry)
        entry[entry <= 0] = -np.inf
        return cls(entry, time, upper, outcome.weights[kept], exact=exact, interval=event & ~exact)

    @property
    def event(self) -> np.ndarray:
        return self.exact | self.interval

    @property
    def last_time(self) -> float:
        """The last time in the data: the latest event time, censoring time or upper limit of a censoring interval."""
        return float(np.where(self.interval, self.upper, self.time).max())

    @property
    def alive_until(self) -> np.ndarray:
        """The last time at which each row is known to be event-free. For an exact event it is an instant earlier.

        Every event, exact or not, then lies in the interval (alive_until, upper], where ``upper`` is the latest time at
        which it may have happened.
        """
        return np.where(self.exact, just_before(self.time), self.time)

    def at_risk(self, times: np.ndarray) -> np.ndarray:
        """The total weight of the rows at risk at each t in ``times``: those with entry time < t <= exit time."""
        return _weight_at_or_after(self.time, self.weights, times) - _weight_at_or_after(
            self.entry, self.weights, times
        )


def just_before(times: np.ndarray) -> np.ndarray:
    """The largest float below each time, so that the interval (just_before(t), t] contains only t."""
    return np.nextafter(times, -np.inf)


def _weight_at_or_after(values: np.ndarray, weights: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The total weight of the ``values`` that are at least t, for each t in ``times``."""
    # The weights are summed from the last time backwards, so that the small, late risk sets keep their precision.
    order = np.argsort(values)
    tail = np.append(np.cumsum(weights[order][::-1])[::-1], 0.0)
    return tail[np.searchsorted(values[order], times)]
