"""The forecast curve: the fitted curve up to the end of follow-up, then either its own tail or a drifting hazard.

docs/forecasts.md gives the formulas, and says how the constants were chosen.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from .curve import Curve, Onset, WrappedCurve

_LOG_2 = math.log(2)
# A drifting log hazard is a straight line against log time between these values of log(time / horizon). In the first
# stretch it leaves the fitted hazard and joins its trend. The trend's slope halves at each doubling of time, and after
# the last value the hazard is constant.
_KNOTS = _LOG_2 * np.array([0, 0.5, 1, 2, 3, 4, 5, 6, 7, 8])
# A survival curve that is flat by the end of follow-up would be extrapolated with almost no hazard, and so with huge
# mean lifetimes. A drifting hazard therefore starts from at least this fraction of the mean hazard over follow-up.
_LEAST_LEVEL = 0.01
# The fitted hazard at the horizon may underflow to 0, and a straight line in the log hazard can't start from there. So
# the line starts no further than this from the log of the level that it joins.
_LONGEST_RAMP = 15.0


@dataclass(frozen=True)
class Drift:
    """The constants of a hazard that drifts at random beyond the horizon (the end of follow-up).

    Attributes
    ----------
    level_sd
        The standard deviation of the log hazard's level at the horizon, about its mean in the second half of follow-up.
    slope_sd
        The standard deviation of the slope of the log hazard against log time, up to twice the horizon.
    kept_trend
        The fraction of the fitted hazard's trend that becomes the mean of that slope.
    own_share
        The fraction of the slope's variance that is drawn separately for the levels of each discrete covariate, such as
        the arms. All rows share the rest of the slope, and the random part of the level.
    """

    level_sd: float = 0.3
    slope_sd: float = 0.6
    kept_trend: float = 0.25
    own_share: float = 0.1


class LateHazard(NamedTuple):
    """What fitted curves say about the hazard in the second half of follow-up.

    Attributes
    ----------
    level
        The mean hazard in the second half of follow-up, times the length of follow-up.
    trend
        The log to base 2 of that mean hazard over the mean in all of follow-up. It is -1 if the hazard has halved, 0 if
        it is constant, and at most 1.
    rise
        The log of the hazard at the end of follow-up over its mean in the second half.
    """

    level: np.ndarray
    trend: np.ndarray
    rise: np.ndarray

    @classmethod
    def of(cls, curve: Curve, horizon: float) -> "LateHazard":
        """Measure the late hazard of each curve in ``curve``, for follow-up that ends at the time ``horizon``."""
        end = np.array([horizon])
        whole = curve.cumulative_hazard(end)
        level = np.fmax(2 * (whole - curve.cumulative_hazard(end / 2)), _LEAST_LEVEL * whole)
        rise = np.nan_to_num(curve.log_hazard(end) + np.log(horizon / level))
        return cls(level, np.nan_to_num(np.log2(level / whole)), rise.clip(-_LONGEST_RAMP, _LONGEST_RAMP))


class _Stretch(NamedTuple):
    """A stretch of time after follow-up ends, in which a drifting hazard is a power of time.

    Attributes
    ----------
    log_start
        log(t / horizon), where t is the time at which the stretch starts.
    cum_hazard
        The cumulative hazard at the start.
    log_rate
        log(t h(t)) at the start. t h(t) is the rate at which the cumulative hazard grows against log time.
    power
        The power of time to which t h(t) is proportional, which is 1 more than the slope of the log hazard against log
        time.
    """

    log_start: np.ndarray
    cum_hazard: np.ndarray
    log_rate: np.ndarray
    power: np.ndarray

    def cum_hazard_after(self, width: np.ndarray | float) -> np.ndarray:
        """The cumulative hazard at ``exp(width)`` times the starting time of this stretch of the extrapolation."""
        gain = np.exp(self.log_rate) * width * exprel(self.power * width)
        return self.cum_hazard + np.where(gain > 0, gain, 0.0)


@dataclass(frozen=True)
class ForecastCurve(WrappedCurve):
    """Curves that equal ``inner`` up to ``horizon``. Beyond it, the log hazards of some follow a damped, random trend.

    Attributes
    ----------
    horizon
        The time at which follow-up ends.
    drifts
        Whether each curve's hazard drifts beyond the horizon. A curve whose hazard doesn't is ``inner`` at all times.
    late
        The fitted hazard late in follow-up, from which the drift starts.
    level, slope
        Random values, on a standard normal scale, that set the level of the drifting log hazard and its slope against
        log time.
    drift
        The constants that scale the level and the slope.
    """

    horizon: float
    drifts: np.ndarray
    late: LateHazard
    level: np.ndarray
    slope: np.ndarray
    drift: Drift

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        is_drifting = self.drifts & (time > self.horizon)
        if not is_drifting.any():
            return self.inner.cumulative_hazard(time)
        stretch, width = self._locate(time)
        if is_drifting.all():
            return stretch.cum_hazard_after(width)
        return np.where(is_drifting, stretch.cum_hazard_after(width), self.inner.cumulative_hazard(time))

    def log_hazard(self, time: np.ndarray) -> np.ndarray:
        is_drifting = self.drifts & (time > self.horizon)
        if not is_drifting.any():
            return self.inner.log_hazard(time)
        stretch, width = self._locate(time)
        at_start = stretch.log_rate - stretch.log_start - math.log(self.horizon)
        change = np.where(width < np.inf, (stretch.power - 1) * width, 0.0)
        return np.where(is_drifting, at_start + change, self.inner.log_hazard(time))

    def time_at(self, cum_hazard: np.ndarray) -> np.ndarray:
        first, *later = self._stretches
        stretch = self._pick(sum(cum_hazard > each.cum_hazard for each in later))
        # The log time needed to reach `cum_hazard` from the start of its stretch of the extrapolation, if t h(t) stayed
        # constant. The next statement allows for the change in t h(t).
        at_constant_rate = (cum_hazard - stretch.cum_hazard) / np.exp(stretch.log_rate)
        width = np.where(
            stretch.power == 0, at_constant_rate, np.log1p(stretch.power * at_constant_rate) / stretch.power
        )
        return np.where(
            self.drifts & (cum_hazard > first.cum_hazard),
            self.horizon * np.exp(stretch.log_start + width),
            self.inner.time_at(cum_hazard),
        )

    def onset(self) -> Onset:
        return self.inner.onset()

    def can_be_cured(self) -> np.ndarray:
        return self.inner.can_be_cured() & ~self.drifts

    def kinks(self) -> np.ndarray:
        return np.append(self.inner.kinks(), self.horizon * np.exp(_KNOTS))

    @cached_property
    def _stretches(self) -> list[_Stretch]:
        """The stretches of the drifting hazard, in order of time from the end of follow-up. The last never ends."""
        drift = self.drift
        late = self.late
        slope = drift.kept_trend * np.maximum(late.trend, -1) + drift.slope_sd * self.slope
        # The trend is anchored at the mean hazard in the second half of follow-up. The fitted hazard at the very end is
        # already partly an extrapolation, and gives worse forecasts than that mean. The first stretch closes the gap.
        gap = drift.level_sd * self.level - late.rise
        widths = np.diff(_KNOTS)
        powers = [1 + slope + gap / widths[0], *(1 + slope / 2**halvings for halvings in range(len(widths) - 1))]

        cum_hazard = self.inner.cumulative_hazard(np.array([self.horizon]))
        log_rate = np.log(late.level) + late.rise
        stretches = []
        for knot, width, power in zip(_KNOTS, widths, powers, strict=False):
            stretch = _Stretch(np.array(knot), cum_hazard, log_rate, power)
            stretches.append(stretch)
            cum_hazard = stretch.cum_hazard_after(width)
            log_rate = log_rate + power * width
        return [*stretches, _Stretch(np.array(_KNOTS[-1]), cum_hazard, log_rate, np.array(1.0))]

    def _locate(self, time: np.ndarray) -> tuple[_Stretch, np.ndarray]:
        """The stretch of the drifting hazard that holds each time, and log(time / the start of that stretch).

        A time before follow-up ends is treated as that end.
        """
        log_ratio = np.maximum(np.log(time) - math.log(self.horizon), 0.0)
        stretch = self._pick(np.searchsorted(_KNOTS[1:], log_ratio))
        return stretch, log_ratio - stretch.log_start

    def _pick(self, index: np.ndarray | int) -> _Stretch:
        """The stretches of the drifting hazard that ``index`` numbers, from 0 at the horizon, element by element."""
        if np.ptp(index) == 0:
            return self._stretches[np.min(index)]
        return _Stretch(*(np.choose(index, values) for values in zip(*self._stretches, strict=True)))
