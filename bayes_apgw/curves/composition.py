"""A mixture cure fraction and a background hazard, on NumPy arrays.

Their likelihood is composed in `kernels.block`, and for PyTensor in `density.pymc_model`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from ..data.schedules import Schedules
from ..family import arrays
from ..family.parameters import Links
from .curve import ApgwCurve, Curve, Onset, WrappedCurve
from .panels import BackgroundPanels
from .path import PathCurve


def net_curve(periods: Sequence[Mapping[str, np.ndarray]], starts: Sequence[np.ndarray], mixture: bool) -> Curve:
    """A model's curve before any background hazard, from its predictors in each period and when those start."""
    links = [Links.among(predictors) for predictors in periods]
    curve = ApgwCurve(links[0]) if len(links) == 1 else PathCurve(list(starts), links)
    return Mixture(curve, periods[0]["cure"]) if mixture else curve


def steady_curve(predictors: Mapping[str, np.ndarray], mixture: bool) -> Curve:
    return net_curve([predictors], [np.zeros(1)], mixture)


@dataclass(frozen=True)
class Mixture(WrappedCurve):
    """A share never has the event, and the rest follow the inner curve."""

    cure_logit: np.ndarray

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        uncured = self.inner.cumulative_hazard(time)
        events = expit(-self.cure_logit) * -np.expm1(-uncured)
        late = -np.logaddexp(log_expit(self.cure_logit), log_expit(-self.cure_logit) - uncured)
        return np.where(events < 0.5, -np.log1p(-events), late)

    def log_hazard(self, time: np.ndarray) -> np.ndarray:
        log_uncured = log_expit(-self.cure_logit - self.inner.cumulative_hazard(time))
        return np.where(log_uncured > -np.inf, self.inner.log_hazard(time) + log_uncured, -np.inf)

    def onset(self) -> Onset:
        log_gamma, log_c = self.inner.onset()
        return Onset(log_gamma, log_c + log_expit(-self.cure_logit))

    def time_at(self, total: np.ndarray) -> np.ndarray:
        share_with_event = -np.expm1(-total) / expit(-self.cure_logit)
        return self.inner.time_at(np.where(share_with_event < 1, -np.log1p(-share_with_event), np.inf))

    def can_be_cured(self) -> np.ndarray:
        return np.array(True)

    def mean(self) -> np.ndarray:
        return np.array(np.inf)

    def kernel_predictors(self) -> list[np.ndarray] | None:
        return [*self.inner.links, self.cure_logit] if isinstance(self.inner, ApgwCurve) else None


@dataclass(frozen=True)
class MemberBackground:
    """A known hazard for each row and member. ``schedules`` run through the members of one row after another."""

    schedules: Schedules
    rows: int
    members: int
    panels: BackgroundPanels

    def panel_weights(self, low: float, high: float, discount_rate: float) -> np.ndarray:
        """By row, node and member."""
        weights = self.panels.weights(low, high, discount_rate)[self.schedules.index]
        return weights.reshape(self.rows, self.members, -1).transpose(0, 2, 1)

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        """By draw, row and member. A vector of shape (times, 1, 1) gives it by time instead of by draw."""
        return self._by_member(self.schedules.cumulative, time)

    def hazard(self, time: np.ndarray) -> np.ndarray:
        return self._by_member(self.schedules.hazard, time)

    def area(self, end: float, discount_rate: float) -> np.ndarray:
        """Under each member's survival curve, were there no excess hazard."""
        used, of_member = np.unique(self.schedules.index, return_inverse=True)
        areas = np.array([self.schedules.distinct[k].area(end, discount_rate) for k in used])
        return areas[of_member].reshape(1, self.rows, self.members)

    def table_ends(self) -> np.ndarray:
        """When each member outlives its table."""
        return np.maximum(self.schedules.ends, 0).reshape(1, self.rows, self.members)

    def _by_member(self, function: Callable[[np.ndarray], np.ndarray], time: np.ndarray) -> np.ndarray:
        leading = len(time) if time.ndim > 1 else 1
        times = np.broadcast_to(time, (leading, self.rows, self.members))
        return function(times.reshape(leading, -1).T).T.reshape(times.shape)


@dataclass(frozen=True)
class AllCause(WrappedCurve):
    """The inner curve's hazard is an excess over the background's."""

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
    """One event time for each row of a `net_curve`, given survival to ``entry``; inf for the cured."""
    uncured = curve.inner if isinstance(curve, Mixture) else curve
    gains = rng.standard_exponential(len(entry))
    if isinstance(uncured, ApgwCurve):  # Exact however much hazard came before entry.
        times = arrays.time_at(gains, uncured.links, entry)
    else:
        times = uncured.time_at(uncured.cumulative_hazard(entry) + gains)
    if isinstance(curve, Mixture):
        cured_given_entry = expit(curve.cure_logit + uncured.cumulative_hazard(entry))
        times[rng.random(len(entry)) < cured_given_entry] = np.inf
    if schedules is not None:
        other_causes = schedules.time_at(schedules.cumulative(entry) + rng.standard_exponential(len(entry)))
        times = np.minimum(times, other_causes)
    # Rounding, or underflow in a prior's far tail, must not put an event at or before entry.
    return np.maximum(times, np.nextafter(np.maximum(entry, 1e-300), np.inf))
