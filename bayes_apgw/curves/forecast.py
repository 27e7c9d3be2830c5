"""The forecast curve: the fitted curve up to a horizon, then a damped trend with random drift in the log hazard.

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
# The number of doublings of time beyond the horizon during which the hazard has a trend. The slope of the log hazard
# halves from each doubling to the next, and after the last one the hazard is constant.
_DOUBLINGS = 8
# A curve that is flat by the horizon would be forecast with almost no hazard, and so with huge mean lifetimes. The
# forecast therefore starts from at least this fraction of the mean hazard over follow-up.
_LEAST_LEVEL = 0.01


@dataclass(frozen=True)
class Drift:
    """The forecast's constants, tuned on trials from the kmdata package (Redd, Fell and Rahman).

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
        follow-up groups. All follow-up groups share the rest of the slope, and the step.
    """

    step_sd: float = 0.3
    slope_sd: float = 0.6
    kept_trend: float = 0.25
    widening: float = 0.75
    own_share: float = 0.05


class _Doubling(NamedTuple):
    """A stretch of the forecast, from some time to twice that time, in which the hazard is a power of time.

    The forecast's last stretch is the exception: it never ends, and its hazard is constant.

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
        """The cumulative hazard at the time whose log is ``width`` more than that of this stretch's start."""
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
        # First the width in log time that would be needed if t h(t) stayed constant, then the width as it changes.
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
        """The stretches of the forecast in order of time: one for each doubling of the horizon, then an endless one."""
        drift = self.drift
        cum_hazard = self.inner.cumulative_hazard(self.horizon)
        # `level` is the horizon times the mean hazard in the second half of follow-up. The fitted hazard at the
        # horizon itself is already partly an extrapolation, and gives worse forecasts than that mean.
        level = np.fmax(2 * (cum_hazard - self.inner.cumulative_hazard(self.horizon / 2)), _LEAST_LEVEL * cum_hazard)
        # `trend` compares that mean hazard with the mean over all of follow-up: -1 for half, and 1 for double.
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
        """The stretch of the forecast that holds each time, and the log of that time over the stretch's start.

        A time before the horizon is treated as the horizon itself.
        """
        log_ratio = np.maximum(np.log(time) - np.log(self.horizon), 0.0)
        doubling = self._pick(np.minimum(np.floor(log_ratio / _LOG_2), _DOUBLINGS).astype(int))
        return doubling, log_ratio - doubling.log_start

    def _pick(self, index: np.ndarray | int) -> _Doubling:
        """A `_Doubling` of arrays, each of whose elements comes from the stretch that ``index`` gives for it."""
        if np.ptp(index) == 0:
            return self._doublings[np.min(index)]
        return _Doubling(*(np.choose(index, values) for values in zip(*self._doublings, strict=True)))
