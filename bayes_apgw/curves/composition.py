"""Builds a model's survival curve on NumPy arrays, with any cure component and background hazard, and draws lifetimes.

The likelihood adds cure and the background hazard in the same way, in `kernels.block` and `density.pymc_model`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, log_expit

from ..data.schedules import Schedules
from ..family import arrays
from ..family.cure_forms import MIXTURE, NON_MIXTURE, CureForm
from ..family.parameters import Links
from .curve import ApgwCurve, Curve, Onset, WrappedCurve
from .panels import BackgroundPanels
from .path import PathCurve


def net_curve(
    periods: Sequence[Mapping[str, np.ndarray]], starts: Sequence[np.ndarray], cure_form: CureForm | None
) -> Curve:
    """A model's survival curve, without any background hazard.

    A period is a stretch of time in which the covariates are constant. ``periods`` holds each period's linear
    predictors by component name, and ``starts`` the time at which each begins. With a ``cure_form``, the curve has a
    cure proportion, which is taken from the first period.
    """
    links = [Links.among(predictors) for predictors in periods]
    curve = ApgwCurve(links[0]) if len(links) == 1 else PathCurve(list(starts), links)
    if cure_form is None:
        return curve
    return Mixture(curve, periods[0]["cure"]) if cure_form == MIXTURE else NonMixture(curve, periods[0]["cure"])


@dataclass(frozen=True)
class Mixture(WrappedCurve):
    """A mixture cure model: a proportion expit(``cure_logit``) never has the event, and the rest follow ``inner``."""

    cure_logit: np.ndarray

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        uncured_cum_hazard = self.inner.cumulative_hazard(time)
        event_probability = expit(-self.cure_logit) * -np.expm1(-uncured_cum_hazard)
        from_log_survival = -np.logaddexp(log_expit(self.cure_logit), log_expit(-self.cure_logit) - uncured_cum_hazard)
        # Compute -log S from the event probability where survival S is near 1, and on the log scale where S is near 0.
        return np.where(event_probability < 0.5, -np.log1p(-event_probability), from_log_survival)

    def log_hazard(self, time: np.ndarray) -> np.ndarray:
        log_share_uncured = log_expit(-self.cure_logit - self.inner.cumulative_hazard(time))
        return np.where(log_share_uncured > -np.inf, self.inner.log_hazard(time) + log_share_uncured, -np.inf)

    def onset(self) -> Onset:
        log_gamma, log_c = self.inner.onset()
        return Onset(log_gamma, log_c + log_expit(-self.cure_logit))

    def time_at(self, cum_hazard: np.ndarray) -> np.ndarray:
        share_with_event = -np.expm1(-cum_hazard) / expit(-self.cure_logit)
        return self.inner.time_at(np.where(share_with_event < 1, -np.log1p(-share_with_event), np.inf))

    def draw_times(self, entry: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if_uncured = self.inner.draw_times(entry, rng)
        cured_given_entry = expit(self.cure_logit + self.inner.cumulative_hazard(entry))
        return np.where(rng.random(entry.shape) < cured_given_entry, np.inf, if_uncured)

    def can_be_cured(self) -> np.ndarray:
        return np.array(True)

    def mean(self) -> np.ndarray:
        return np.array(np.inf)

    def kernel_predictors(self) -> list[np.ndarray] | None:
        return [*self.inner.links, self.cure_logit] if isinstance(self.inner, ApgwCurve) else None


@dataclass(frozen=True)
class NonMixture(WrappedCurve):
    """Non-mixture cure: the cumulative hazard is exp(-``cure``) times the distribution function of ``inner``."""

    kernel_cure_form: ClassVar[int] = NON_MIXTURE.kernel_code
    cure: np.ndarray

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        return np.exp(-self.cure) * -np.expm1(-self.inner.cumulative_hazard(time))

    def log_hazard(self, time: np.ndarray) -> np.ndarray:
        log_ratio = -self.cure - self.inner.cumulative_hazard(time)
        return np.where(log_ratio > -np.inf, self.inner.log_hazard(time) + log_ratio, -np.inf)

    def onset(self) -> Onset:
        log_gamma, log_c = self.inner.onset()
        return Onset(log_gamma, log_c - self.cure)

    def time_at(self, cum_hazard: np.ndarray) -> np.ndarray:
        share_used = cum_hazard / np.exp(-self.cure)
        return self.inner.time_at(np.where(share_used < 1, -np.log1p(-share_used), np.inf))

    def can_be_cured(self) -> np.ndarray:
        return np.array(True)

    def mean(self) -> np.ndarray:
        return np.array(np.inf)

    def kernel_predictors(self) -> list[np.ndarray] | None:
        return [*self.inner.links, self.cure] if isinstance(self.inner, ApgwCurve) else None


@dataclass(frozen=True)
class MemberBackground:
    """The background (known population) hazard of each member: each curve that is averaged into a predicted row.

    Attributes
    ----------
    schedules
        Each member's hazard as a step function of time: first all members of the first row, then those of the second,
        and so on.
    rows, members
        The number of predicted rows, and the number of members that are averaged into each.
    panels
        The source of quadrature weights that include the background survival.
    """

    schedules: Schedules
    rows: int
    members: int
    panels: BackgroundPanels

    def panel_weights(self, low: float, high: float, discount_rate: float) -> np.ndarray:
        """Quadrature weights between the log times ``low`` and ``high``, with shape (rows, nodes, members).

        A member is one of the curves that are averaged into a predicted row. Its weights include the discounting and
        its survival under the background (other-cause) hazard.
        """
        weights = self.panels.weights(low, high, discount_rate)[self.schedules.index]
        return weights.reshape(self.rows, self.members, -1).transpose(0, 2, 1)

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        """The cumulative background hazard at ``time`` of each member (a curve that is averaged into a predicted row).

        The result has shape (draws or 1, rows, members), or (times, rows, members) if ``time`` has shape (times, 1, 1).
        """
        return self._by_member(self.schedules.cumulative, time)

    def hazard(self, time: np.ndarray) -> np.ndarray:
        return self._by_member(self.schedules.hazard, time)

    def area(self, end: float, discount_rate: float) -> np.ndarray:
        """The discounted area, up to the time ``end``, under each person's survival from other causes alone.

        The shape is (1, rows, curves averaged into each row).
        """
        used, schedule_of_member = np.unique(self.schedules.index, return_inverse=True)
        areas = np.array([self.schedules.distinct[k].area(end, discount_rate) for k in used])
        return areas[schedule_of_member].reshape(1, self.rows, self.members)

    def table_ends(self) -> np.ndarray:
        """The time at which each person's table of background (other-cause) rates runs out.

        The shape is (1, rows, curves averaged into each row).
        """
        return np.maximum(self.schedules.ends, 0).reshape(1, self.rows, self.members)

    def _by_member(self, function: Callable[[np.ndarray], np.ndarray], time: np.ndarray) -> np.ndarray:
        """Evaluates ``function``, which gives each person's background hazard or its integral, at ``time``.

        ``function`` needs the people on its first axis. ``time`` broadcasts to the shape of the result, which is (draws
        or times, rows, curves averaged into each row).
        """
        leading = len(time) if time.ndim > 1 else 1
        times = np.broadcast_to(time, (leading, self.rows, self.members))
        return function(times.reshape(leading, -1).T).T.reshape(times.shape)


@dataclass(frozen=True)
class AllCause(WrappedCurve):
    """The all-cause survival curve, whose hazard is the inner curve's (excess) hazard plus the background hazard."""

    background: MemberBackground

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        return self.inner.cumulative_hazard(time) + self.background.cumulative_hazard(time)

    def hazard(self, time: np.ndarray) -> np.ndarray:
        return self.inner.hazard(time) + self.background.hazard(time)

    def log_hazard(self, time: np.ndarray) -> np.ndarray:
        return np.log(self.hazard(time))


@arrays.ignoring_float_errors
def draw_lifetimes(
    curve: Curve, entry: np.ndarray, schedules: Schedules | None, rng: np.random.Generator
) -> np.ndarray:
    """Draws one event time for each row of ``curve``, given survival to that row's ``entry`` time.

    ``curve`` holds exactly one survival curve for each row, without the background hazard, and a row that is cured gets
    inf. If there are background hazards (``schedules``), a time of death from other causes is drawn too, and the
    earlier of the two is returned.
    """
    times = curve.draw_times(entry[None, :, None], rng).ravel()
    if schedules is not None:
        other_causes = schedules.time_at(schedules.cumulative(entry) + rng.standard_exponential(len(entry)))
        times = np.minimum(times, other_causes)
    # Rounding, or underflow in a prior's far tail, must not put an event at or before entry.
    return np.maximum(times, np.nextafter(np.maximum(entry, 1e-300), np.inf))
