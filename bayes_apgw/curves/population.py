"""The survival distribution of each row of a prediction, as a weighted average of curves, under each of some draws."""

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

# A row's members are the curves that are averaged into it. The compiled loop that sums them pays off only if there are
# enough of them, so a row with fewer than this is averaged in NumPy.
_FEWEST_FOR_KERNEL = 8


@dataclass(frozen=True)
class Population:
    """The survival distributions of some predicted rows under some draws, each a weighted average over members.

    A member is one of the curves that are averaged into a row. A row for one patient has a single member. Otherwise the
    members are the subjects of a standard population, the quadrature nodes of a group effect, or every pair of the two.

    `survival`, `cumulative_hazard` and `hazard` take times with shape (times,) or (draws, rows, times), and return
    arrays with shape (draws, rows, times).

    Attributes
    ----------
    shape
        The numbers of draws, rows and members.
    net_curve
        The members' survival curves, without the background hazard.
    weights
        The members' weights, which sum to 1, with shape (members,) or (draws, 1, members).
    background
        The members' background hazards if results are to be all-cause, and otherwise None.
    horizons
        The time at which follow-up is taken to end for each member. It broadcasts to ``shape``.
    shared_net_curves
        For a population of one row whose weights are the same in every draw: the sets of members that differ only in
        their background hazard. None if every member's curve is to be computed.
    """

    shape: tuple[int, int, int]
    net_curve: Curve
    weights: np.ndarray
    background: MemberBackground | None
    horizons: np.ndarray
    shared_net_curves: SharedNetCurves | None = None

    @property
    def members(self) -> int:
        return self.weights.shape[-1]

    @property
    def net(self) -> Self:
        """A copy of this population of survival curves without its background (other-cause) hazard."""
        return replace(self, background=None)

    def empty(self, points: int) -> np.ndarray:
        """An uninitialised array with shape (draws, rows, points), for results at ``points`` times or probabilities."""
        draws, rows, _ = self.shape
        return np.empty((draws, rows, points))

    def average(self, values: np.ndarray) -> np.ndarray:
        """The weighted mean of ``values`` over the last axis, which lists the curves that are averaged into a row."""
        if self.weights.ndim == 1:
            return values @ self.weights
        return np.vecdot(values, self.weights)

    @ignoring_float_errors
    def can_be_cured(self) -> np.ndarray:
        """Whether any curve that is averaged into a row levels off above 0, ignoring the background hazard.

        The result has shape (draws, rows).
        """
        return self.by_member(self.net_curve.can_be_cured()).any(axis=2)

    def survival(self, time: np.ndarray) -> np.ndarray:
        if not self._suits_kernel(time):
            return np.exp(-self._at_each_time(self._exact_cumulative_hazard, time))
        survival, _ = self._kernel_sums(time, self._background_survival(time))
        return np.minimum(survival, 1.0)

    @ignoring_float_errors
    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        if not self._suits_kernel(time):
            return self._at_each_time(self._exact_cumulative_hazard, time)
        survival, _ = self._kernel_sums(time, self._background_survival(time))
        result = -np.log(survival)
        # The log of the summed survival loses precision where survival is very near 1 or 0, so redo those times.
        imprecise = ~((result > 1e-6) & (result < 600)).all(axis=(0, 1))
        if imprecise.any():
            result[..., imprecise] = self._at_each_time(self._exact_cumulative_hazard, time[..., imprecise])
        return result

    @ignoring_float_errors
    def hazard(self, time: np.ndarray) -> np.ndarray:
        """The hazard of each predicted row, whose survival is a weighted average of several curves.

        It is the mean of those curves' hazards, each weighted by its curve's share of the survivors at that time.
        """
        if not self._suits_kernel(time):
            return self._at_each_time(self._exact_hazard, time)
        factors = self._background_survival(time)
        survival, density = self._kernel_sums(time, factors, density=True)
        result = density / (time * survival)
        if self.background is not None:
            other_causes, _ = self._kernel_sums(time, factors * self._background_values(self.background.hazard, time))
            result += other_causes / survival
        # Find the times at which the summed survival or density is near underflow, to recompute the hazard there.
        imprecise = ~((survival > 1e-250) & (density > 1e-250)).all(axis=(0, 1))
        if imprecise.any():
            result[..., imprecise] = self._at_each_time(self._exact_hazard, time[..., imprecise])
        return result

    @ignoring_float_errors
    def net_sum(self, time: np.ndarray, factors: np.ndarray, density: bool) -> np.ndarray:
        """A quadrature sum over the nodes ``time`` of each row's survival, or of its density if ``density`` is true.

        Both are net, that is, without the background hazard. ``factors`` holds the quadrature weights, and broadcasts
        to (rows, times, members), where the members are the curves that are averaged into a row. The result has shape
        (draws, rows). The times must be finite and above 0.
        """
        _, rows, members = self.shape
        if self.net_curve.kernel_predictors() is None:
            terms = (self.average(self._net_term(t, density) * factors[:, k]) for k, t in enumerate(time[:, None]))
            return sum(terms, start=np.zeros(self.shape[:2]))
        if density:
            factors = factors / time[:, None]
        factors = np.broadcast_to(factors, (rows, len(time), members))
        if members < _FEWEST_FOR_KERNEL:
            return np.einsum(
                "tdrm,rtm->dr",
                for_each_member(self._kernel_predictors, np.log(time), density, self.net_curve.kernel_cure_form),
                factors,
            )
        of_survival, of_density = self._kernel_sums(time, factors, density)
        return (of_density if density else of_survival).sum(axis=2)

    @ignoring_float_errors
    def onset(self) -> Onset:
        """How each row's cumulative hazard starts, as c t^gamma near time 0, in arrays of shape (draws, rows, 1).

        The background hazard is left out. Of the curves that are averaged into a row, only those with the lowest power
        gamma contribute.
        """
        members = self.net_curve.onset()
        log_gamma = self.by_member(members.log_gamma)
        lowest = log_gamma.min(axis=2, keepdims=True)
        terms = np.where(log_gamma == lowest, np.log(self.weights) + members.log_c, -np.inf)
        return Onset(lowest, np.logaddexp.reduce(terms, axis=2, keepdims=True))

    @ignoring_float_errors
    def member_cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        """The cumulative hazard at ``time`` of each member (one of the curves that are averaged into a row).

        It includes any background hazard, and has shape (draws, rows, members).
        """
        return self.by_member(self._curve.cumulative_hazard(time))

    @ignoring_float_errors
    def member_time_at(self, cum_hazard: np.ndarray) -> np.ndarray:
        """The time at which the cumulative hazard of each member (a curve averaged into a row) reaches ``cum_hazard``.

        The background hazard is left out. ``cum_hazard`` broadcasts to (draws, rows, 1), and the result has shape
        (draws, rows, members).
        """
        return self.by_member(self.net_curve.time_at(cum_hazard))

    def by_member(self, values: np.ndarray) -> np.ndarray:
        """A read-only view of ``values``, broadcast to the shape (draws, rows, curves averaged into each row)."""
        return np.broadcast_to(values, self.shape)

    @property
    def _curve(self) -> Curve:
        """The survival curves that are averaged into each row, including the background hazard if there is one."""
        return self.net_curve if self.background is None else AllCause(self.net_curve, self.background)

    def _at_each_time(self, function: Callable[[np.ndarray], np.ndarray], time: np.ndarray) -> np.ndarray:
        """Calls ``function`` for each time in turn, and collects its results in an array of shape (draws, rows, times).

        Each time is passed with a last axis of length 1, which broadcasts over the curves that are averaged into a row.
        Taking one time at once keeps the memory for those curves' values from growing with the number of times.
        """
        result = self.empty(time.shape[-1])
        for k in range(time.shape[-1]):
            result[..., k] = function(time[..., k, None])
        return result

    @ignoring_float_errors
    def _exact_cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        """Each predicted row's cumulative hazard at one time, in NumPy, accurate even for survival near 0 or 1."""
        cum_hazards = self.member_cumulative_hazard(time)
        if self.members == 1:
            return cum_hazards[..., 0]
        event_probability = self.average(-np.expm1(-cum_hazards))
        least = cum_hazards.min(axis=2)
        from_log_survival = np.where(
            least < np.inf, least - np.log(self.average(np.exp(least[..., None] - cum_hazards))), np.inf
        )
        # Compute -log S from the event probability where survival S is near 1, and on the log scale where S is near 0.
        return np.where(event_probability < 0.5, -np.log1p(-event_probability), from_log_survival)

    @ignoring_float_errors
    def _exact_hazard(self, time: np.ndarray) -> np.ndarray:
        """Each row's hazard at one time, computed in NumPy so as to stay accurate even where survival underflows."""
        hazard = self.by_member(self._curve.hazard(time))
        if self.members == 1:
            return hazard[..., 0]
        cum_hazards = self.member_cumulative_hazard(time)
        least = cum_hazards.min(axis=2, keepdims=True)
        shares = self.weights * np.exp(least - cum_hazards)
        average = np.where(shares > 0, shares * hazard, 0.0).sum(axis=2) / shares.sum(axis=2)
        # Where every averaged curve has survival 0, take the limit: the last survivors have the lowest hazard.
        return np.where(least[..., 0] < np.inf, average, hazard.min(axis=2))

    def _net_term(self, time: np.ndarray, density: bool) -> np.ndarray:
        """The survival at one time of each curve that is averaged into a row, or its density if ``density`` is true.

        The background hazard is left out.
        """
        cum_hazards = self.by_member(self.net_curve.cumulative_hazard(time))
        if not density:
            return np.exp(-cum_hazards)
        return np.where(cum_hazards < np.inf, np.exp(self.net_curve.log_hazard(time) - cum_hazards), 0.0)

    def _suits_kernel(self, time: np.ndarray) -> bool:
        """Whether the compiled loop can average the curves of each row, in place of NumPy.

        It needs enough curves to be worthwhile, a kind of curve that it knows, and finite times.
        """
        if self.members < _FEWEST_FOR_KERNEL or self.net_curve.kernel_predictors() is None:
            return False
        return bool(np.all(time < np.inf))

    @cached_property
    def _kernel_predictors(self) -> np.ndarray:
        """The input of the compiled loops that average curves: five linear predictors, then the curves' weights.

        The shape is (6, draws, rows, curves averaged into each row).
        """
        return np.array(
            [self.by_member(values) for values in (*(self.net_curve.kernel_predictors() or ()), self.weights)]
        )

    @cached_property
    def _distinct_kernel_predictors(self) -> np.ndarray:
        """The linear predictors and weights for the compiled averaging loops, with repeated curves left out.

        Subjects who differ only in their background hazard count as one curve.
        """
        if self.shared_net_curves is None:
            return self._kernel_predictors
        return self.shared_net_curves.one_of_each(self._kernel_predictors)

    def _kernel_sums(
        self, time: np.ndarray, factors: np.ndarray, density: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The weighted sums of survival S(t) and of t times the density f(t), over the curves averaged into a row.

        Both have shape (draws, rows, times), and the second is 0 unless ``density`` is true. S and f leave out the
        background hazard. It has no parameters, so it enters through ``factors``, which multiplies each curve's term at
        each time.
        """
        log_times = floored_log(self._broadcast_times(time))
        if self.shared_net_curves is not None:
            factors = self.shared_net_curves.summed(factors * self.weights)
        return sum_over_members(
            self._distinct_kernel_predictors, log_times, factors, density, self.net_curve.kernel_cure_form
        )

    def _background_survival(self, time: np.ndarray) -> np.ndarray:
        """Survival under the background hazard alone, for each curve averaged into a row, or ones if there is none."""
        if self.background is None:
            return np.ones(self.members)
        return np.exp(-self._background_values(self.background.cumulative_hazard, time))

    def _background_values(self, function: Callable[[np.ndarray], np.ndarray], time: np.ndarray) -> np.ndarray:
        """Evaluates ``function``, which gives the background hazard or its integral, at every time.

        The result has shape (rows, times, members) if ``time`` is a vector, and otherwise (draws, rows, times,
        members). The members are the curves that are averaged into a row.
        """
        if time.ndim == 1:
            return function(time[:, None, None]).transpose(1, 0, 2)
        time = self._broadcast_times(time)
        return np.stack([function(time[..., k, None]) for k in range(time.shape[-1])], axis=2)

    def _broadcast_times(self, time: np.ndarray) -> np.ndarray:
        """The times broadcast to (draws, rows, times), except that a vector of times is returned as it is."""
        return time if time.ndim == 1 else np.broadcast_to(time, (*self.shape[:2], time.shape[-1]))
