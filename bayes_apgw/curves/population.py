"""The survival distribution of each predicted row, under a batch of draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit, log_expit

from ..data.background import Schedules
from ..family import arrays
from ..family.parameters import Links
from ..kernels.averaging import population_sums
from ..kernels.block import LOG_ZERO
from ..kernels.native import pack


@dataclass(frozen=True)
class Population:
    """Each row is a weighted mixture of members: one patient, a standard population, or a spread of groups.

    Parameters broadcast to ``shape``, which is by draw, row and member. Times are a vector, or are by draw, row
    and time, as results are.

    Attributes
    ----------
    cure
        The logit of a mixture cure fraction.
    schedules
        The background hazard by row and member, flattened, for all-cause results.
    """

    shape: tuple[int, int, int]
    links: Links
    cure: np.ndarray | None
    weights: np.ndarray
    schedules: Schedules | None

    @property
    def net(self) -> Self:
        return replace(self, schedules=None)

    def can_be_cured(self) -> np.ndarray:
        """By draw and row. Unlike a cure proportion above 0, this doesn't underflow."""
        return np.broadcast_to((self.links.nu < 0) | (self.cure is not None), self.shape).any(axis=2)

    def survival(self, time: np.ndarray) -> np.ndarray:
        if self._suits_kernel(time):
            return np.minimum(self._sums(time)[0], 1.0)
        return np.exp(-self._by_time(self._exact_cumulative_hazard, time))

    @arrays.with_limits
    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        if not self._suits_kernel(time):
            return self._by_time(self._exact_cumulative_hazard, time)
        result = -np.log(self._sums(time)[0])
        # The log of a sum has lost its digits where survival is next to 1 or to 0.
        if (lost := ~((result > 1e-6) & (result < 600)).all(axis=(0, 1))).any():
            result[..., lost] = self._by_time(self._exact_cumulative_hazard, time[lost])
        return result

    @arrays.with_limits
    def hazard(self, time: np.ndarray) -> np.ndarray:
        """Of the mixture: the members' hazards, weighted by their survival."""
        if not self._suits_kernel(time):
            return self._by_time(self._exact_hazard, time)
        survival, density = self._sums(time, density=True)
        result = density / (time * survival)
        if self.schedules is not None:
            result += self._sums(time, factor=self._background("hazard", time))[0] / survival
        if (lost := ~((survival > 1e-250) & (density > 1e-250)).all(axis=(0, 1))).any():
            result[..., lost] = self._by_time(self._exact_hazard, time[lost])
        return result

    @arrays.with_limits
    def onset(self) -> np.ndarray:
        """log(gamma) and log(c), by draw and row, for the net H(t) = c t^gamma that holds as t goes to 0."""
        p, alpha = self.links, np.broadcast_to(self.links.alpha, self.shape)
        lowest = alpha.min(axis=2, keepdims=True)
        terms = (
            np.log(self.weights) + p.beta + np.exp(alpha) * p.tau + (0 if self.cure is None else log_expit(-self.cure))
        )
        return np.stack(
            [lowest[..., 0], np.logaddexp.reduce(np.where(alpha == lowest, terms, -np.inf), axis=2)], axis=2
        )

    @arrays.with_limits
    def member_time_at(self, gain: np.ndarray) -> np.ndarray:
        """When each member's net cumulative hazard reaches ``gain``, which is by draw, row and 1."""
        if self.cure is not None:
            share = -np.expm1(-gain) / expit(-self.cure)
            gain = np.where(share < 1, -np.log1p(-share), np.inf)
        return np.broadcast_to(arrays.time_at(gain, self.links), self.shape)

    def _suits_kernel(self, time: np.ndarray) -> bool:
        return self.shape[2] >= 8 and time.ndim == 1 and bool(np.all(time < np.inf))

    @cached_property
    def _stacked(self) -> np.ndarray:
        cure = LOG_ZERO if self.cure is None else self.cure
        return np.array([np.broadcast_to(values, self.shape) for values in (*self.links, cure)])

    def _background(self, function: str, time: np.ndarray) -> np.ndarray:
        """By row, time and member, at times that all draws share."""
        _, rows, members = self.shape
        values = getattr(self.schedules, function)(np.broadcast_to(time, (rows * members, len(time))))
        return values.reshape(rows, members, -1).transpose(0, 2, 1)

    def _sums(self, time: np.ndarray, density: bool = False, factor: np.ndarray | float = 1.0) -> np.ndarray:
        weights = self.weights * factor
        if self.schedules is not None:
            weights = weights * np.exp(-self._background("cumulative", time))
        packed = pack([[*self.shape, density], arrays.floored_log(time), weights])
        shape = (2, *self.shape[:2], len(time))
        return population_sums(self._stacked, packed, int(np.prod(shape)))[1].reshape(shape)

    def _by_time(self, function: Callable[[np.ndarray], np.ndarray], time: np.ndarray) -> np.ndarray:
        """One time after another, each on the members' axis, so that memory doesn't grow with their number."""
        result = np.empty((*self.shape[:2], time.shape[-1]))
        for k in range(time.shape[-1]):
            result[..., k] = function(time[..., k, None])
        return result

    def _member_background(self, function: str, time: np.ndarray) -> np.ndarray | float:
        if self.schedules is None:
            return 0.0
        by_member = np.broadcast_to(time, (len(time) if time.ndim > 1 else 1, *self.shape[1:]))
        values = getattr(self.schedules, function)(by_member.reshape(len(by_member), -1).T)
        return values.T.reshape(by_member.shape)

    @arrays.with_limits
    def member_cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        values = arrays.cumulative_hazard(time, self.links)
        if self.cure is not None:
            events = expit(-self.cure) * -np.expm1(-values)
            late = -np.logaddexp(log_expit(self.cure), log_expit(-self.cure) - values)
            values = np.where(events < 0.5, -np.log1p(-events), late)
        return np.broadcast_to(values + self._member_background("cumulative", time), self.shape)

    @arrays.with_limits
    def _exact_cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        values = self.member_cumulative_hazard(time)
        if self.shape[2] == 1:
            return values[..., 0]
        events = -np.expm1(-values) @ self.weights
        least = values.min(axis=2)
        late = np.where(least < np.inf, least - np.log(np.exp(least[..., None] - values) @ self.weights), np.inf)
        return np.where(events < 0.5, -np.log1p(-events), late)

    @arrays.with_limits
    def _exact_hazard(self, time: np.ndarray) -> np.ndarray:
        log_hazard = arrays.log_hazard(time, self.links)
        if self.cure is not None:
            log_uncured = log_expit(-self.cure - arrays.cumulative_hazard(time, self.links))
            log_hazard = np.where(log_uncured > -np.inf, log_hazard + log_uncured, -np.inf)
        hazard = np.broadcast_to(np.exp(log_hazard) + self._member_background("hazard", time), self.shape)
        if self.shape[2] == 1:
            return hazard[..., 0]
        values = self.member_cumulative_hazard(time)
        least = values.min(axis=2, keepdims=True)
        shares = self.weights * np.exp(least - values)
        average = np.where(shares > 0, shares * hazard, 0.0).sum(axis=2) / shares.sum(axis=2)
        # In the end only the members with the lowest hazard are left.
        return np.where(least[..., 0] < np.inf, average, hazard.min(axis=2))
