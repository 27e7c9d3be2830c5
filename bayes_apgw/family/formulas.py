"""The family's mathematics on whole arrays, written once for NumPy and for PyTensor.

Everything works on logs. Each `where` also feeds a harmless value to the branch that it discards, since a NaN
there would still reach the gradient. `kernels.block` is the fast copy of the likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from ..kernels.block import EXACT, INTERVAL, LOG_CERTAIN, LOG_ZERO, NU_LIMIT
from .parameters import Array, Links

# Below exp of this, log(1 + x) and 1 - exp(-x) equal x in every digit.
_NEGLIGIBLE = -37.0


@dataclass(frozen=True)
class Formulas:
    xp: ModuleType
    softplus: Callable[[Array], Array]

    def shape(self, p: Links) -> tuple[Array, Array, Array]:
        """gamma, nu and kappa; an infinite kappa becomes one that is as good."""
        nu = self.xp.where(p.nu > NU_LIMIT, NU_LIMIT, p.nu)
        return self.xp.exp(p.alpha), nu, self.xp.expm1(nu)

    def log_exprel(self, y: Array) -> Array:
        """log((exp(y) - 1) / y)."""
        xp = self.xp
        near = xp.abs(y) < 0.1
        small = xp.where(near, y, 0.0)
        size = xp.where(near, 1.0, xp.abs(y))
        square = small * small
        series = small / 2 + square * (1 / 24 - square * (1 / 2880 - square * (1 / 181440 - square / 9676800)))
        return xp.where(near, series, xp.where(y > 0, y, 0.0) + xp.log1p(-xp.exp(-size)) - xp.log(size))

    def log_event_probability(self, log_gain: Array) -> Array:
        """log(1 - exp(-H)) from log H."""
        xp = self.xp
        small = log_gain < 0
        certain = log_gain > LOG_CERTAIN
        low = xp.where(small, log_gain, 0.0)
        high = xp.where(small | certain, 0.0, log_gain)
        result = xp.where(small, low + self.log_exprel(-xp.exp(low)), xp.log1p(-xp.exp(-xp.exp(high))))
        return xp.where(certain, 0.0, result)

    def log_hazard(self, log_time: Array, p: Links) -> Array:
        """At finite, positive times."""
        gamma, nu, kappa = self.shape(p)
        x = gamma * (p.tau + log_time) - nu
        return p.beta + p.alpha - log_time + nu - self.softplus(-x) + kappa * self.softplus(x)

    def log_hazard_at_zero(self, p: Links) -> Array:
        xp = self.xp
        return xp.where(p.alpha < 0, np.inf, xp.where(p.alpha > 0, -np.inf, p.beta + p.tau))

    def log_cumulative_hazard(self, log_time: Array | float, p: Links) -> Array:
        """At finite times."""
        xp = self.xp
        gamma, nu, kappa = self.shape(p)
        x = gamma * (p.tau + log_time) - nu
        soft = self.softplus(x)
        log_soft = xp.where(x < _NEGLIGIBLE, x, xp.log(xp.where(x < _NEGLIGIBLE, 1.0, soft)))
        return p.beta + nu + log_soft + self.log_exprel(kappa * soft)

    def log_total_hazard(self, p: Links) -> Array:
        """log H(inf), which is finite exactly when some never have the event."""
        xp = self.xp
        nu = xp.where(p.nu < 0, p.nu, -1.0)
        return xp.where(p.nu < 0, p.beta + nu - xp.log(-xp.expm1(nu)), np.inf)

    def log_increment(self, log_start: Array, log_end: Array, p: Links) -> Array:
        """log(H(end) - H(start)) for finite end > start, without subtracting. A start of 0 is `LOG_ZERO`."""
        xp = self.xp
        gamma, nu, kappa = self.shape(p)
        x_end = gamma * (p.tau + log_end) - nu
        soft_start = self.softplus(gamma * (p.tau + log_start) - nu)
        width = gamma * (log_end - log_start)
        log_step = xp.log(-xp.expm1(-xp.where(width > 700, 700.0, width))) - self.softplus(-x_end)
        tiny = log_step < _NEGLIGIBLE
        wide = log_step > -0.7
        narrow_gain = -xp.log1p(-xp.exp(xp.where(wide, -1.0, log_step)))
        gain = xp.where(wide, self.softplus(x_end) - soft_start, narrow_gain)
        log_gain = xp.where(tiny, log_step, xp.log(xp.where(tiny, 1.0, gain)))
        return p.beta + nu + kappa * soft_start + log_gain + self.log_exprel(kappa * gain)

    def log_time_at(self, log_gain: Array, p: Links, log_start: Array | float = LOG_ZERO) -> Array:
        """The log time by which H has risen by exp(log_gain) since the start; inf if it never does."""
        xp = self.xp
        gamma, nu, kappa = self.shape(p)
        soft_start = self.softplus(gamma * (p.tau + log_start) - nu)
        log_scaled = log_gain - p.beta - nu - kappa * soft_start
        w = kappa * xp.exp(xp.where(log_scaled > 600, 600.0, log_scaled))
        never = (w <= -1) | (log_gain > -LOG_ZERO)
        near = xp.abs(w) < 1e-4
        far = xp.where(near | never, 1.0, w)
        # log1p(w) / kappa is the rise in softplus(log z - nu); its log is needed where it underflows.
        log_rise = log_scaled + xp.log(xp.where(near, 1 - w * (1 / 2 - w * (1 / 3 - w / 4)), xp.log1p(far) / far))
        never = never | (log_rise > 600)
        soft = soft_start + xp.exp(xp.where(never, 0.0, log_rise))
        log_soft = xp.where(soft > 1e-300, xp.log(xp.where(soft > 1e-300, soft, 1.0)), log_rise)
        return xp.where(never, np.inf, (nu + log_soft + self.log_exprel(soft)) / gamma - p.tau)

    def row_terms(self, p: Links, log_time: Array, kind: Array, log_entry: Array, log_upper: Array) -> Array:
        """Each row's log-likelihood, from the same columns as `kernels.rows.row_terms`."""
        xp = self.xp
        exposed = log_time > log_entry
        exact = xp.isclose(kind, EXACT)
        interval = xp.isclose(kind, INTERVAL)
        harmless = -p.tau

        def between(used: Array, start: Array, end: Array) -> Array:
            return self.log_increment(xp.where(used, start, LOG_ZERO), xp.where(used, end, harmless), p)

        return (
            xp.where(exact, self.log_hazard(xp.where(exact, log_time, harmless), p), 0.0)
            + xp.where(interval, self.log_event_probability(between(interval, log_time, log_upper)), 0.0)
            - xp.where(exposed, xp.exp(between(exposed, log_entry, log_time)), 0.0)
        )


def _softplus(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x)))


ARRAYS = Formulas(np, _softplus)
