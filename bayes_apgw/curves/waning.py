"""A curve whose log hazard moves linearly to another curve's."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common.machine import require_memory
from .adaptive_quadrature import NODES, WEIGHTS, AdaptiveQuadrature
from .curve import Curve, Onset, WrappedCurve

_TOLERANCE = 1e-9
_NARROWEST_PANEL = 2e-7
# From time 0, the weight of the reference is below rounding until this share of the way.
_FIRST_SHARE = 1e-10
# No float can tell survival from 0 beyond this cumulative hazard, so the panels needn't be accurate there.
_ALL_GONE = 750.0


class _Panels(NamedTuple):
    """Edges in log time over the waning, and the cumulative hazard at each, on a first axis."""

    edges: np.ndarray
    totals: np.ndarray


@dataclass(frozen=True)
class WaningCurve(WrappedCurve):
    """It has the inner curve's hazard up to ``start``, and the reference's after ``end``."""

    reference: Curve
    start: float
    end: float

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        total = self.inner.cumulative_hazard(np.minimum(time, self._begins))
        during = (time > self._begins) & (time < self.end)
        if during.any():
            total = np.where(during, self._during(np.clip(time, self._begins, self.end)), total)
        after = time >= self.end
        if after.any():
            gain = self.reference.cumulative_hazard(np.maximum(time, self.end)) - self._reference_at_end
            total = np.where(after, self._at_end + np.where(np.isnan(gain), np.inf, gain), total)
        return total

    def log_hazard(self, time: np.ndarray) -> np.ndarray:
        own = self.inner.log_hazard(time)
        reference = self.reference.log_hazard(time)
        if self.start == self.end:
            return np.where((time > self.start) | (self.start == 0), reference, own)
        share = (time - self.start) / (self.end - self.start)
        return np.select([share <= 0, share >= 1], [own, reference], (1 - share) * own + share * reference)

    def time_at(self, total: np.ndarray) -> np.ndarray:
        before = self.inner.time_at(total)
        after = self.reference.time_at(np.maximum(total - self._at_end, 0.0) + self._reference_at_end)
        time = np.where(before <= self._begins, before, after)
        during = (before > self._begins) & (total < self._at_end)
        return np.where(during, super().time_at(total), time) if during.any() else time

    def onset(self) -> Onset:
        return self.inner.onset() if self.end > 0 else self.reference.onset()

    def can_be_cured(self) -> np.ndarray:
        return self.reference.can_be_cured()

    def kinks(self) -> np.ndarray:
        own = self.inner.kinks()
        reference = self.reference.kinks()
        return np.unique([*own[own < self.end], self.start, self.end, *reference[reference > self.start]])

    @property
    def _begins(self) -> float:
        return max(self.start, _FIRST_SHARE * self.end)

    @cached_property
    def _at_end(self) -> np.ndarray:
        return self._panels.totals[-1]

    @cached_property
    def _reference_at_end(self) -> np.ndarray:
        return self.reference.cumulative_hazard(np.array([self.end]))

    def _during(self, time: np.ndarray) -> np.ndarray:
        edges, totals = self._panels
        log_time = np.log(time)
        panel = np.searchsorted(edges[1:-1], log_time, side="right")
        shape = np.broadcast_shapes(panel.shape, totals.shape[1:])
        by_cell = np.broadcast_to(np.moveaxis(totals, 0, -1), (*shape, len(totals)))
        before = np.take_along_axis(by_cell, np.broadcast_to(panel, shape)[..., None], axis=-1)[..., 0]
        return before + self._gain(edges[panel], log_time)

    def _gain(self, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
        """The integral of the hazard between two log times in one panel."""
        half = np.atleast_1d(high - low) / 2
        gain = np.zeros(1)
        for node, weight in zip(NODES, WEIGHTS, strict=True):
            log_time = low + half * (1 + node)
            gain = gain + weight * np.exp(self.log_hazard(np.exp(log_time)) + log_time)
        return np.where(half > 0, half * gain, 0.0)

    @cached_property
    def _panels(self) -> _Panels:
        """They are shared by all draws, and halved until each is accurate."""
        kinks = self.kinks()
        edges = [float(np.log(self._begins))]
        totals = [self.inner.cumulative_hazard(np.array([self._begins]))]
        log_kinks = np.log(kinks[(kinks > self._begins) & (kinks <= self.end)])
        require_memory(
            float(len(log_kinks)) * totals[0].size,
            f"{len(log_kinks):,} changes of covariates during the waning",
            "Give a few paths as newdata=.",
        )

        def keep_panel(edge: float, gain: np.ndarray) -> None:
            edges.append(edge)
            totals.append(totals[-1] + gain)

        quadrature = AdaptiveQuadrature(self._gain, _allowed_error, _NARROWEST_PANEL, on_accept=keep_panel)
        for log_kink in log_kinks:
            quadrature.integral(edges[-1], log_kink, totals[-1])
        return _Panels(np.array(edges), np.array(np.broadcast_arrays(*totals)))


def _allowed_error(before: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The error allowed in ``gain``, the integral of the hazard over a panel that starts with H = ``before``."""
    return np.where(before < _ALL_GONE, _TOLERANCE * (before + gain), np.inf)
