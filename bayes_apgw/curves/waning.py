"""The survival curve of a waning treatment effect: its log hazard moves linearly from one curve's to another's."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common.machine import require_memory
from .adaptive_quadrature import NODES, WEIGHTS, AdaptiveQuadrature
from .curve import Curve, Onset, WrappedCurve

# The error allowed in each quadrature panel (an interval of log time), relative to the cumulative hazard at its end.
_TOLERANCE = 1e-9
# A quadrature panel narrower than this in log time is not halved again, so that the halving always ends.
_NARROWEST_PANEL = 2e-7
# Quadrature in log time can't start at time 0, so it starts no earlier than this fraction of the time at which a
# treatment effect has fully waned. The waning before that start is negligible.
_FIRST_FRACTION = 1e-10
# Beyond this cumulative hazard, survival underflows to 0, so the quadrature needn't be accurate there.
_UNDERFLOW_CUM_HAZARD = 750.0


class _Panels(NamedTuple):
    """The quadrature panels (intervals of log time) that cover the time during which a treatment effect wanes.

    Attributes
    ----------
    edges
        The log times that bound the panels, in increasing order.
    cum_hazards
        The cumulative hazard at each edge, with the edges on the first axis and the curve's own axes after it.
    """

    edges: np.ndarray
    cum_hazards: np.ndarray


@dataclass(frozen=True)
class WaningCurve(WrappedCurve):
    """A curve that has the hazard of ``inner`` up to the time ``start``, and that of ``reference`` after ``end``.

    In between, the log hazard is a weighted mean of the two, and the reference's weight rises linearly in time from 0
    to 1. The cumulative hazard there is found by quadrature.
    """

    reference: Curve
    start: float
    end: float

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        cum_hazard = self.inner.cumulative_hazard(np.minimum(time, self._quadrature_start))
        during = (time > self._quadrature_start) & (time < self.end)
        if during.any():
            clipped = np.clip(time, self._quadrature_start, self.end)
            cum_hazard = np.where(during, self._cum_hazard_during(clipped), cum_hazard)
        after = time >= self.end
        if after.any():
            gain = self.reference.cumulative_hazard(np.maximum(time, self.end)) - self._reference_at_end
            cum_hazard = np.where(after, self._cum_hazard_at_end + np.where(np.isnan(gain), np.inf, gain), cum_hazard)
        return cum_hazard

    def log_hazard(self, time: np.ndarray) -> np.ndarray:
        inner = self.inner.log_hazard(time)
        reference = self.reference.log_hazard(time)
        if self.start == self.end:
            return np.where((time > self.start) | (self.start == 0), reference, inner)
        reference_weight = (time - self.start) / (self.end - self.start)
        return np.select(
            [reference_weight <= 0, reference_weight >= 1],
            [inner, reference],
            (1 - reference_weight) * inner + reference_weight * reference,
        )

    def time_at(self, cum_hazard: np.ndarray) -> np.ndarray:
        before = self.inner.time_at(cum_hazard)
        after = self.reference.time_at(np.maximum(cum_hazard - self._cum_hazard_at_end, 0.0) + self._reference_at_end)
        time = np.where(before <= self._quadrature_start, before, after)
        during = (before > self._quadrature_start) & (cum_hazard < self._cum_hazard_at_end)
        return np.where(during, super().time_at(cum_hazard), time) if during.any() else time

    def onset(self) -> Onset:
        return self.inner.onset() if self.end > 0 else self.reference.onset()

    def can_be_cured(self) -> np.ndarray:
        return self.reference.can_be_cured()

    def kinks(self) -> np.ndarray:
        inner = self.inner.kinks()
        reference = self.reference.kinks()
        return np.unique([*inner[inner < self.end], self.start, self.end, *reference[reference > self.start]])

    @property
    def _quadrature_start(self) -> float:
        """The time from which a waning curve's hazard is integrated numerically.

        It is the start of the waning, or a tiny time if the waning starts at or next to 0.
        """
        return max(self.start, _FIRST_FRACTION * self.end)

    @cached_property
    def _cum_hazard_at_end(self) -> np.ndarray:
        return self._panels.cum_hazards[-1]

    @cached_property
    def _reference_at_end(self) -> np.ndarray:
        """The cumulative hazard, when waning ends, of the reference curve towards which a treatment effect wanes."""
        return self.reference.cumulative_hazard(np.array([self.end]))

    def _cum_hazard_during(self, time: np.ndarray) -> np.ndarray:
        """The cumulative hazard at times during which a treatment effect is waning.

        It is the stored value at the previous edge of a quadrature interval, plus the hazard's integral from there.
        """
        edges, cum_hazards = self._panels
        log_time = np.log(time)
        panel = np.searchsorted(edges[1:-1], log_time, side="right")
        shape = np.broadcast_shapes(panel.shape, cum_hazards.shape[1:])
        at_edges = np.broadcast_to(np.moveaxis(cum_hazards, 0, -1), (*shape, len(cum_hazards)))
        before = np.take_along_axis(at_edges, np.broadcast_to(panel, shape)[..., None], axis=-1)[..., 0]
        return before + self._hazard_integral(edges[panel], log_time)

    def _hazard_integral(self, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
        """The integral of the hazard between the log times ``low`` and ``high``, by one Gauss-Legendre rule.

        The result is accurate only if both lie within one of the intervals that the adaptive quadrature chose.
        """
        half = np.atleast_1d(high - low) / 2
        gain = np.zeros(1)
        for node, weight in zip(NODES, WEIGHTS, strict=True):
            log_time = low + half * (1 + node)
            gain = gain + weight * np.exp(self.log_hazard(np.exp(log_time)) + log_time)
        return np.where(half > 0, half * gain, 0.0)

    @cached_property
    def _panels(self) -> _Panels:
        """The quadrature panels (intervals of log time) that cover the waning, with the cumulative hazard at each edge.

        All the curves share the same edges. There is an edge wherever the hazard jumps or bends, and each panel is
        halved until its integral is accurate.
        """
        kinks = self.kinks()
        edges = [float(np.log(self._quadrature_start))]
        cum_hazards = [self.inner.cumulative_hazard(np.array([self._quadrature_start]))]
        log_kinks = np.log(kinks[(kinks > self._quadrature_start) & (kinks <= self.end)])
        require_memory(
            float(len(log_kinks)) * cum_hazards[0].size,
            f"{len(log_kinks):,} changes of covariates during the waning",
            "Give a few paths as newdata=.",
        )

        def keep_panel(edge: float, gain: np.ndarray) -> None:
            edges.append(edge)
            cum_hazards.append(cum_hazards[-1] + gain)

        quadrature = AdaptiveQuadrature(self._hazard_integral, _allowed_error, _NARROWEST_PANEL, on_accept=keep_panel)
        for log_kink in log_kinks:
            quadrature.integral(edges[-1], log_kink, cum_hazards[-1])
        return _Panels(np.array(edges), np.array(np.broadcast_arrays(*cum_hazards)))


def _allowed_error(before: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The quadrature error allowed in ``gain``, the integral of the hazard over one interval of time.

    ``before`` is the cumulative hazard at the start of the interval.
    """
    return np.where(before < _UNDERFLOW_CUM_HAZARD, _TOLERANCE * (before + gain), np.inf)
