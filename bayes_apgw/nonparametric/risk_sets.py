"""Who is under observation when: the conventions that the nonparametric estimators share."""

from dataclasses import dataclass

import numpy as np

from ..data.outcome import Outcome
from ..errors import DataError


@dataclass(frozen=True)
class RiskSets:
    """The rows that carry weight, each at risk on exactly (entry, time]."""

    entry: np.ndarray
    time: np.ndarray
    upper: np.ndarray
    weights: np.ndarray
    exact: np.ndarray
    interval: np.ndarray

    @classmethod
    def of(cls, outcome: Outcome) -> "RiskSets":
        """Read an outcome, moving entry back an instant where a row is at risk as it enters."""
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
        """The last time at which anything was observed."""
        return float(np.where(self.interval, self.upper, self.time).max())

    @property
    def alive_until(self) -> np.ndarray:
        """The open end of each row's interval (alive_until, upper], exact events included."""
        return np.where(self.exact, just_before(self.time), self.time)

    def at_risk(self, times: np.ndarray) -> np.ndarray:
        """The weight of the rows with entry < t <= time."""
        return _weight_from(self.time, self.weights, times) - _weight_from(self.entry, self.weights, times)


def just_before(times: np.ndarray) -> np.ndarray:
    """The previous floats, so that (just_before(t), t] holds t alone."""
    return np.nextafter(times, -np.inf)


def _weight_from(values: np.ndarray, weights: np.ndarray, times: np.ndarray) -> np.ndarray:
    # Summed from the end, so that the small late risk sets keep their precision.
    order = np.argsort(values)
    tail = np.append(np.cumsum(weights[order][::-1])[::-1], 0.0)
    return tail[np.searchsorted(values[order], times)]
