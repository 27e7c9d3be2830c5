"""A curve that follows another up to a horizon, and then a damped trend with random drift in the log hazard.

docs/forecasts.md has the formulas, and how the constants were chosen.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from .curve import Onset, WrappedCurve

_LOG_2 = math.log(2)
# The slope halves at each of so many doublings of time, and after them the hazard stays level.
_DOUBLINGS = 8
# After a flat plateau the hazard is still this share of its mean so far, which keeps mean lifetimes in bounds.
_LEAST_LEVEL = 0.01


@dataclass(frozen=True)
class Drift:
    """The forecast's constants, tuned on trials from the kmdata package (Redd, Fell and Rahman).

    Attributes
    ----------
    step_sd
        Of the log hazard's step at the horizon.
    slope_sd
        Of its slope against log time, over the first doubling.
    kept_trend
        The share of the fitted trend that goes into that slope.
    widening
        How much both SDs grow after a hazard that has halved.
    own_share
        Of the slope's variance, the part that is a group's own. All groups share the rest, and the step.
    """

    step_sd: float = 0.3
    slope_sd: float = 0.6
    kept_trend: float = 0.25
    widening: float = 0.75
    own_share: float = 0.05


class _Doubling(NamedTuple):
    """One doubling of time, in which the hazard is a power of time.

    Attributes
    ----------
    log_start
        The log of its start over the horizon.
    total, log_rate
        H(t) and the log of t h(t), at its start.
    power
        Of time in t h(t), which is 1 more than the log hazard's slope.
    """

    log_start: np.ndarray
    total: np.ndarray
    log_rate: np.ndarray
    power: np.ndarray

    def total_after(self, width: np.ndarray | float) -> np.ndarray:
        """H, so far into the piece in log time."""
        gain = np.exp(self.log_rate) * width * exprel(self.power * width)
        return self.total + np.where(gain > 0, gain, 0.0)


@dataclass(frozen=True)
class ForecastCurve(WrappedCurve):
    """``step`` and ``slope`` are standard normal draws."""

    horizon: np.ndarray
    step: np.ndarray
    slope: np.ndarray
    drift: Drift

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        beyond = time > self.horizon
        if not beyond.any():
            return self.inner.cumulative_hazard(time)
        piece, width = self._place(time)
        if beyond.all():
            return piece.total_after(width)
        return np.where(beyond, piece.total_after(width), self.inner.cumulative_hazard(time))

    def log_hazard(self, time: np.ndarray) -> np.ndarray:
        piece, width = self._place(time)
        at_start = piece.log_rate - piece.log_start - np.log(self.horizon)
        change = np.where(width < np.inf, (piece.power - 1) * width, 0.0)
        return np.where(time > self.horizon, at_start + change, self.inner.log_hazard(time))

    def time_at(self, total: np.ndarray) -> np.ndarray:
        first, *later = self._doublings
        piece = self._pick(sum(total > each.total for each in later))
        # The width that a constant rate would need, and then the correction for its growth.
        plain = (total - piece.total) / np.exp(piece.log_rate)
        width = np.where(piece.power == 0, plain, np.log1p(piece.power * plain) / piece.power)
        return np.where(total > first.total, self.horizon * np.exp(piece.log_start + width), self.inner.time_at(total))

    def onset(self) -> Onset:
        return self.inner.onset()

    def kinks(self) -> np.ndarray:
        own = np.outer(np.unique(self.horizon), 2.0 ** np.arange(_DOUBLINGS + 1))
        return np.append(self.inner.kinks(), own)

    @cached_property
    def _doublings(self) -> list[_Doubling]:
        drift = self.drift
        total = self.inner.cumulative_hazard(self.horizon)
        # The horizon times the mean hazard in the second half of follow-up. The fit's own value at the horizon
        # is itself half an extrapolation, and forecasts worse.
        level = np.fmax(2 * (total - self.inner.cumulative_hazard(self.horizon / 2)), _LEAST_LEVEL * total)
        trend = np.nan_to_num(np.log2(level / total)).clip(-1, 1)
        spread = 1 + drift.widening * np.maximum(-trend, 0)
        log_rate = np.log(level) + spread * drift.step_sd * self.step
        slope = drift.kept_trend * trend + spread * drift.slope_sd * self.slope

        pieces = []
        for doubling in range(_DOUBLINGS):
            piece = _Doubling(np.array(doubling * _LOG_2), total, log_rate, 1 + slope / 2**doubling)
            pieces.append(piece)
            total = piece.total_after(_LOG_2)
            log_rate = log_rate + piece.power * _LOG_2
        return [*pieces, _Doubling(np.array(_DOUBLINGS * _LOG_2), total, log_rate, np.array(1.0))]

    def _place(self, time: np.ndarray) -> tuple[_Doubling, np.ndarray]:
        """The piece that each time is in, and how far into it in log time."""
        reach = np.maximum(np.log(time) - np.log(self.horizon), 0.0)
        piece = self._pick(np.minimum(np.floor(reach / _LOG_2), _DOUBLINGS).astype(int))
        return piece, reach - piece.log_start

    def _pick(self, index: np.ndarray | int) -> _Doubling:
        if np.ptp(index) == 0:
            return self._doublings[np.min(index)]
        return _Doubling(*(np.choose(index, values) for values in zip(*self._doublings, strict=True)))
