"""The survival distribution of each predicted row, under a batch of draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..family.arrays import floored_log, ignoring_float_errors
from ..kernels.averaging import for_each_member, sum_over_members
from .composition import AllCause, MemberBackground
from .curve import Curve, Onset
from .shared_net_curves import SharedNetCurves

_FEWEST_FOR_KERNEL = 8


@dataclass(frozen=True)
class Population:
    """Each row is a weighted average of members: one patient, a standard population, or a spread of groups.

    Times are a vector, or are by draw, row and time, as results are.

    Attributes
    ----------
    shape
        The numbers of draws, rows and members.
    net_curve
        The members' curves, without the background.
    weights
        By member, or by draw, one row and member; they sum to 1.
    background
        For all-cause results.
    horizons
        By row and member: when the follow-up of its group ends.
    """

    shape: tuple[int, int, int]
    net_curve: Curve
    weights: np.ndarray
    background: MemberBackground | None
    horizons: np.ndarray

    @property
    def members(self) -> int:
        return self.weights.shape[-1]

    @property
    def net(self) -> Self:
        return replace(self, background=None)

    def empty(self, points: int) -> np.ndarray:
        """An array by draw, row and point."""
        draws, rows, _ = self.shape
        return np.empty((draws, rows, points))

    def average(self, values: np.ndarray) -> np.ndarray:
        """Over the members."""
        if self.weights.ndim == 1:
            return values @ self.weights
        return np.vecdot(values, self.weights)

    @ignoring_float_errors
    def can_be_cured(self) -> np.ndarray:
        """By draw and row."""
        return self.by_member(self.net_curve.can_be_cured()).any(axis=2)

    def survival(self, time: np.ndarray) -> np.ndarray:
        if not self._suits_kernel(time):
            return np.exp(-self._by_time(self._exact_cumulative_hazard, time))
        survival, _ = self._kernel_sums(time, self._background_survival(time))
        return np.minimum(survival, 1.0)

    @ignoring_float_errors
    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        if not self._suits_kernel(time):
            return self._by_time(self._exact_cumulative_hazard, time)
        survival, _ = self._kernel_sums(time, self._background_survival(time))
        result = -np.log(survival)
        # The log of a sum has lost its digits where survival is next to 1 or to 0.
        lost = ~((result > 1e-6) & (result < 600)).all(axis=(0, 1))
        if lost.any():
            result[..., lost] = self._by_time(self._exact_cumulative_hazard, time[..., lost])
        return result

    @ignoring_float_errors
    def hazard(self, time: np.ndarray) -> np.ndarray:
        """The members' hazards, weighted by their survival."""
        if not self._suits_kernel(time):
            return self._by_time(self._exact_hazard, time)
        factors = self._background_survival(time)
        survival, density = self._kernel_sums(time, factors, density=True)
        result = density / (time * survival)
        if self.background is not None:
            other_causes, _ = self._kernel_sums(time, factors * self._of_background(self.background.hazard, time))
            result += other_causes / survival
        lost = ~((survival > 1e-250) & (density > 1e-250)).all(axis=(0, 1))
        if lost.any():
            result[..., lost] = self._by_time(self._exact_hazard, time[..., lost])
        return result

    @ignoring_float_errors
    def net_sum(self, time: np.ndarray, factors: np.ndarray, density: bool) -> np.ndarray:
        """By draw and row: the members' net survival or density, times ``factors``, averaged and summed over times.

        The times are finite and above 0, and ``factors`` broadcast to row, time and member.
        """
        _, rows, members = self.shape
        if self.net_curve.kernel_predictors() is None:
            terms = (self.average(self._net_term(t, density) * factors[:, k]) for k, t in enumerate(time[:, None]))
            return sum(terms, start=np.zeros(self.shape[:2]))
        if density:
            factors = factors / time[:, None]
        factors = np.broadcast_to(factors, (rows, len(time), members))
        if members < _FEWEST_FOR_KERNEL:
            return np.einsum("tdrm,rtm->dr", for_each_member(self._kernel_predictors, np.log(time), density), factors)
        of_survival, of_density = self._kernel_sums(time, factors, density)
        return (of_density if density else of_survival).sum(axis=2)

    @ignoring_float_errors
    def onset(self) -> Onset:
        """By draw, row and one point. At first only the members with the lowest power of time have events."""
        members = self.net_curve.onset()
        log_gamma = self.by_member(members.log_gamma)
        lowest = log_gamma.min(axis=2, keepdims=True)
        terms = np.where(log_gamma == lowest, np.log(self.weights) + members.log_c, -np.inf)
        return Onset(lowest, np.logaddexp.reduce(terms, axis=2, keepdims=True))

    @ignoring_float_errors
    def member_cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        return self.by_member(self._curve.cumulative_hazard(time))

    def survival_at_own(self, time: np.ndarray) -> np.ndarray:
        """By draw, row and one point, where each member has a time of its own."""
        return self.average(np.exp(-self.member_cumulative_hazard(time)))[..., None]

    @ignoring_float_errors
    def member_time_at(self, total: np.ndarray) -> np.ndarray:
        """When each member's net cumulative hazard reaches ``total``, which is by draw, row and 1."""
        return self.by_member(self.net_curve.time_at(total))

    def by_member(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, self.shape)

    @property
    def _curve(self) -> Curve:
        return self.net_curve if self.background is None else AllCause(self.net_curve, self.background)

    def _by_time(self, function: Callable[[np.ndarray], np.ndarray], time: np.ndarray) -> np.ndarray:
        """One time after another, each on the members' axis, so that memory doesn't grow with their number."""
        result = self.empty(time.shape[-1])
        for k in range(time.shape[-1]):
            result[..., k] = function(time[..., k, None])
        return result

    @ignoring_float_errors
    def _exact_cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        values = self.member_cumulative_hazard(time)
        if self.members == 1:
            return values[..., 0]
        events = self.average(-np.expm1(-values))
        least = values.min(axis=2)
        late = np.where(least < np.inf, least - np.log(self.average(np.exp(least[..., None] - values))), np.inf)
        return np.where(events < 0.5, -np.log1p(-events), late)

    @ignoring_float_errors
    def _exact_hazard(self, time: np.ndarray) -> np.ndarray:
        hazard = self.by_member(self._curve.hazard(time))
        if self.members == 1:
            return hazard[..., 0]
        values = self.member_cumulative_hazard(time)
        least = values.min(axis=2, keepdims=True)
        shares = self.weights * np.exp(least - values)
        average = np.where(shares > 0, shares * hazard, 0.0).sum(axis=2) / shares.sum(axis=2)
        # In the end only the members with the lowest hazard are left.
        return np.where(least[..., 0] < np.inf, average, hazard.min(axis=2))

    def _net_term(self, time: np.ndarray, density: bool) -> np.ndarray:
        totals = self.by_member(self.net_curve.cumulative_hazard(time))
        if not density:
            return np.exp(-totals)
        return np.where(totals < np.inf, np.exp(self.net_curve.log_hazard(time) - totals), 0.0)

    def _suits_kernel(self, time: np.ndarray) -> bool:
        if self.members < _FEWEST_FOR_KERNEL or self.net_curve.kernel_predictors() is None:
            return False
        return bool(np.all(time < np.inf))

    @cached_property
    def _kernel_predictors(self) -> np.ndarray:
        return np.array(
            [self.by_member(values) for values in (*(self.net_curve.kernel_predictors() or ()), self.weights)]
        )

    @cached_property
    def _shared_net_curves(self) -> SharedNetCurves | None:
        _, rows, _ = self.shape
        if self.background is None or rows > 1 or self.weights.ndim > 1:
            return None
        return SharedNetCurves.among(self._kernel_predictors, self.weights)

    def _kernel_sums(
        self, time: np.ndarray, factors: np.ndarray, density: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sums of the net S(t) and t f(t). The background has no parameters, so it goes into the ``factors``."""
        log_times = floored_log(self._by_draw_and_row(time))
        if self._shared_net_curves is None:
            return sum_over_members(self._kernel_predictors, log_times, factors, density)
        return sum_over_members(
            self._shared_net_curves.predictors, log_times, self._shared_net_curves.summed(factors), density
        )

    def _background_survival(self, time: np.ndarray) -> np.ndarray:
        if self.background is None:
            return np.ones(self.members)
        return np.exp(-self._of_background(self.background.cumulative_hazard, time))

    def _of_background(self, function: Callable[[np.ndarray], np.ndarray], time: np.ndarray) -> np.ndarray:
        """By row, time and member; and first by draw, if the times are."""
        if time.ndim == 1:
            return function(time[:, None, None]).transpose(1, 0, 2)
        time = self._by_draw_and_row(time)
        return np.stack([function(time[..., k, None]) for k in range(time.shape[-1])], axis=2)

    def _by_draw_and_row(self, time: np.ndarray) -> np.ndarray:
        """A vector stays as it is."""
        return time if time.ndim == 1 else np.broadcast_to(time, (*self.shape[:2], time.shape[-1]))
