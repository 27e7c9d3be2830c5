"""The forecast curve: the fitted curve up to the end of follow-up, then a damped random trend in the log hazard.

docs/forecasts.md gives the formulas, and says how the constants were chosen.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from .curve import Onset, WrappedCurve

_LOG_2 = math.log(2)
# The number of doublings of time, after follow-up ends, during which the extrapolated hazard has a trend. The slope of
# the log hazard halves from each doubling to the next, and after the last one the hazard is constant.
_DOUBLINGS = 8
# A survival curve that is flat by the end of follow-up would be extrapolated with almost no hazard, and so with huge
# mean lifetimes. The extrapolation therefore starts from at least this fraction of the mean hazard over follow-up.
_LEAST_LEVEL = 0.01


@dataclass(frozen=True)
class Drift:
    """The constants of a forecast, which extrapolates the hazard beyond the horizon (the end of follow-up).

    They were tuned on trials from the kmdata package (Redd, Fell and Rahman).

    Attributes
    ----------
    step_sd
        The standard deviation of the random step that the log hazard takes at the horizon.
    slope_sd
        The standard deviation of the slope of the log hazard against log time, from the horizon to twice the horizon.
    kept_trend
        The fraction of the fitted hazard's trend that becomes the mean of that slope.
    widening
        The fraction by which both standard deviations grow if the hazard has been falling. It applies in full when the
        mean hazard in the second half of follow-up is at most half of the mean over all of it.
    own_share
        The fraction of the slope's variance that is drawn separately for the levels of each factor that defines
        follow-up groups (sets of rows with one horizon). All those groups share the rest of the slope, and the step.
    """

    step_sd: float = 0.3
    slope_sd: float = 0.6
    kept_trend: float = 0.25
    widening: float = 0.75
    own_share: float = 0.05


class _Doubling(NamedTuple):
    """A stretch of time after follow-up ends, from some time to twice that, in which the hazard is a power of time.

    The last stretch is the exception: it never ends, and its hazard is constant.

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
    """A curve that equals ``inner`` up to ``horizon``, and whose log hazard then follows a damped, random trend.

    Attributes
    ----------
    horizon
        The time at which the forecast takes over from the inner curve.
    step, slope
        Random values, on a standard normal scale, that set the log hazard's step at the horizon and its slope against
        log time after that.
    drift
        The constants that scale the step and the slope.
    """

    horizon: np.ndarray
    step: np.ndarray
    slope: np.ndarray
    drift: Drift

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        beyond = time > self.horizon
        if not beyond.any():
            return self.inner.cumulative_hazard(time)
        doubling, width = self._locate(time)
        if beyond.all():
            return doubling.cum_hazard_after(width)
        return np.where(beyond, doubling.cum_hazard_after(width), self.inner.cumulative_hazard(time))

    def log_hazard(self, time: np.ndarray) -> np.ndarray:
        doubling, width = self._locate(time)
        at_start = doubling.log_rate - doubling.log_start - np.log(self.horizon)
        change = np.where(width < np.inf, (doubling.power - 1) * width, 0.0)
        return np.where(time > self.horizon, at_start + change, self.inner.log_hazard(time))

    def time_at(self, cum_hazard: np.ndarray) -> np.ndarray:
        first, *later = self._doublings
        doubling = self._pick(sum(cum_hazard > each.cum_hazard for each in later))
        # The log time needed to reach `cum_hazard` from the start of its stretch of the extrapolation, if t h(t) stayed
        # constant. The next statement allows for the change in t h(t).
        at_constant_rate = (cum_hazard - doubling.cum_hazard) / np.exp(doubling.log_rate)
        width = np.where(
            doubling.power == 0, at_constant_rate, np.log1p(doubling.power * at_constant_rate) / doubling.power
        )
        return np.where(
            cum_hazard > first.cum_hazard,
            self.horizon * np.exp(doubling.log_start + width),
            self.inner.time_at(cum_hazard),
        )

    def onset(self) -> Onset:
        return self.inner.onset()

    def kinks(self) -> np.ndarray:
        doubling_starts = np.outer(np.unique(self.horizon), 2.0 ** np.arange(_DOUBLINGS + 1))
        return np.append(self.inner.kinks(), doubling_starts)

    @cached_property
    def _doublings(self) -> list[_Doubling]:
        """The stretches of the extrapolated hazard, in order of time from the end of follow-up.

        Each ends at twice the time at which it starts, except the last, which never ends.
        """
        drift = self.drift
        cum_hazard = self.inner.cumulative_hazard(self.horizon)
        # `level` is the length of follow-up (`horizon`) times the mean hazard in its second half. The fitted hazard at
        # the very end is already partly an extrapolation, and gives worse forecasts than that mean.
        level = np.fmax(2 * (cum_hazard - self.inner.cumulative_hazard(self.horizon / 2)), _LEAST_LEVEL * cum_hazard)
        # The mean hazard in the second half of follow-up, against that in all of it: -1 for half, and 1 for double.
        trend = np.nan_to_num(np.log2(level / cum_hazard)).clip(-1, 1)
        sd_factor = 1 + drift.widening * np.maximum(-trend, 0)
        log_rate = np.log(level) + sd_factor * drift.step_sd * self.step
        slope = drift.kept_trend * trend + sd_factor * drift.slope_sd * self.slope

        doublings = []
        for k in range(_DOUBLINGS):
            doubling = _Doubling(np.array(k * _LOG_2), cum_hazard, log_rate, 1 + slope / 2**k)
            doublings.append(doubling)
            cum_hazard = doubling.cum_hazard_after(_LOG_2)
            log_rate = log_rate + doubling.power * _LOG_2
        return [*doublings, _Doubling(np.array(_DOUBLINGS * _LOG_2), cum_hazard, log_rate, np.array(1.0))]

    def _locate(self, time: np.ndarray) -> tuple[_Doubling, np.ndarray]:
        """The stretch of the extrapolated hazard that holds each time, and log(time / the start of that stretch).

        Each stretch but the last covers one doubling of time. A time before follow-up ends is treated as that end.
        """
        log_ratio = np.maximum(np.log(time) - np.log(self.horizon), 0.0)
        doubling = self._pick(np.minimum(np.floor(log_ratio / _LOG_2), _DOUBLINGS).astype(int))
        return doubling, log_ratio - doubling.log_start

    def _pick(self, index: np.ndarray | int) -> _Doubling:
        """The start, hazard and slope of the stretches of the extrapolation that ``index`` numbers, element by element.

        The stretches are counted from 0 at the end of follow-up, with one for each doubling of time.
        """
        if np.ptp(index) == 0:
            return self._doublings[np.min(index)]
        return _Doubling(*(np.choose(index, values) for values in zip(*self._doublings, strict=True)))
