"""The APGW's formulas on whole arrays, written once for both NumPy and PyTensor.

The formulas work with logarithms, to avoid overflow and underflow. H is the cumulative hazard, ``p`` holds the four
parameters, x is gamma (tau + log t) - nu, and softplus(x) is log(1 + exp(x)). docs/numerics.md gives the equations.

The branch that a ``where`` discards is given a safe input, because a NaN there would still reach the gradient.
`kernels.block` has a faster, compiled version of the likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from ..kernels.block import EXACT, INTERVAL, LOG_CERTAIN, LOG_ZERO, NU_LIMIT
from .parameters import Array, Links

# When log x is below this, log(1 + x) and 1 - exp(-x) both equal x to double precision. The formulas then use log x
# directly, since x itself may underflow.
_NEGLIGIBLE = -37.0


@dataclass(frozen=True)
class Formulas:
    """The APGW's formulas for one array library.

    ``xp`` is the library's module, ``numpy`` or ``pytensor.tensor``, and ``softplus`` computes log(1 + exp(x)) in that
    library.
    """

    xp: ModuleType
    softplus: Callable[[Array], Array]

    def shape(self, p: Links) -> tuple[Array, Array, Array]:
        """The APGW's shape parameters gamma, nu and kappa, where nu = log(kappa + 1), from the log-scale ones in ``p``.

        nu is capped at `NU_LIMIT`, so an infinite kappa becomes a finite one that gives the same results to double
        precision.
        """
        nu = self.xp.where(p.nu > NU_LIMIT, NU_LIMIT, p.nu)
        return self.xp.exp(p.alpha), nu, self.xp.expm1(nu)

    def log_exprel(self, y: Array) -> Array:
        """The function log((exp(y) - 1) / y), computed from a series near y = 0, where its limit is 0."""
        xp = self.xp
        near = xp.abs(y) < 0.1
        small = xp.where(near, y, 0.0)
        size = xp.where(near, 1.0, xp.abs(y))
        square = small * small
        series = small / 2 + square * (1 / 24 - square * (1 / 2880 - square * (1 / 181440 - square / 9676800)))
        return xp.where(near, series, xp.where(y > 0, y, 0.0) + xp.log1p(-xp.exp(-size)) - xp.log(size))

    def log_event_probability(self, log_gain: Array) -> Array:
        """The log probability of an event, log(1 - exp(-H)), from the log of the cumulative hazard H (``log_gain``)."""
        xp = self.xp
        small = log_gain < 0
        certain = log_gain > LOG_CERTAIN
        low = xp.where(small, log_gain, 0.0)
        high = xp.where(small | certain, 0.0, log_gain)
        result = xp.where(small, low + self.log_exprel(-xp.exp(low)), xp.log1p(-xp.exp(-xp.exp(high))))
        return xp.where(certain, 0.0, result)

    def log_hazard(self, log_time: Array, p: Links) -> Array:
        """The APGW's log hazard at the given log times, for the parameters ``p``. Times must be finite and positive."""
        gamma, nu, kappa = self.shape(p)
        x = gamma * (p.tau + log_time) - nu
        return p.beta + p.alpha - log_time + nu - self.softplus(-x) + kappa * self.softplus(x)

    def log_hazard_at_zero(self, p: Links) -> Array:
        """The APGW's log hazard as time tends to 0: inf if gamma < 1, -inf if gamma > 1, else log(lam phi)."""
        xp = self.xp
        return xp.where(p.alpha < 0, np.inf, xp.where(p.alpha > 0, -np.inf, p.beta + p.tau))

    def log_cumulative_hazard(self, log_time: Array | float, p: Links) -> Array:
        """The APGW's log cumulative hazard at the given log times, for the parameters ``p``. Times must be finite."""
        xp = self.xp
        gamma, nu, kappa = self.shape(p)
        x = gamma * (p.tau + log_time) - nu
        soft = self.softplus(x)
        log_soft = xp.where(x < _NEGLIGIBLE, x, xp.log(xp.where(x < _NEGLIGIBLE, 1.0, soft)))
        return p.beta + nu + log_soft + self.log_exprel(kappa * soft)

    def log_total_hazard(self, p: Links) -> Array:
        """The APGW's log cumulative hazard at infinite time. It is finite exactly when some are cured (kappa < 0)."""
        xp = self.xp
        nu = xp.where(p.nu < 0, p.nu, -1.0)
        return xp.where(p.nu < 0, p.beta + nu - xp.log(-xp.expm1(nu)), np.inf)

    def log_increment(self, log_start: Array, log_end: Array, p: Links) -> Array:
        """The log of the cumulative hazard between two times, log(H(end) - H(start)), from the logs of the times.

        It is computed without that subtraction, which would lose precision where H is nearly flat. The end must be
        finite and after the start. For a start at time 0, pass `LOG_ZERO`.
        """
        xp = self.xp
        gamma, nu, kappa = self.shape(p)
        x_end = gamma * (p.tau + log_end) - nu
        soft_start = self.softplus(gamma * (p.tau + log_start) - nu)
        width = gamma * (log_end - log_start)
        log_step = xp.log(-xp.expm1(-xp.where(width > 700, 700.0, width))) - self.softplus(-x_end)
        # With x = gamma (tau + log t) - nu, the rise in softplus(x) from the start time to the end time is
        # -log(1 - exp(log_step)). Where that rise is tiny, its log is ``log_step``. Where it is large, a plain
        # subtraction is accurate and is used instead.
        tiny = log_step < _NEGLIGIBLE
        wide = log_step > -0.7
        narrow_rise = -xp.log1p(-xp.exp(xp.where(wide, -1.0, log_step)))
        soft_rise = xp.where(wide, self.softplus(x_end) - soft_start, narrow_rise)
        log_soft_rise = xp.where(tiny, log_step, xp.log(xp.where(tiny, 1.0, soft_rise)))
        return p.beta + nu + kappa * soft_start + log_soft_rise + self.log_exprel(kappa * soft_rise)

    def log_time_at(self, log_gain: Array, p: Links, log_start: Array | float = LOG_ZERO) -> Array:
        """The log of the time at which the cumulative hazard has risen by exp(``log_gain``), or inf if it never does.

        The rise is counted from the time exp(``log_start``), which is 0 by default.
        """
        xp = self.xp
        gamma, nu, kappa = self.shape(p)
        soft_start = self.softplus(gamma * (p.tau + log_start) - nu)
        log_scaled = log_gain - p.beta - nu - kappa * soft_start
        w = kappa * xp.exp(xp.where(log_scaled > 600, 600.0, log_scaled))
        never = (w <= -1) | (log_gain > -LOG_ZERO)
        near = xp.abs(w) < 1e-4
        far = xp.where(near | never, 1.0, w)
        # With x = gamma (tau + log t) - nu, softplus(x) must rise by log1p(w) / kappa after the start time for the
        # cumulative hazard to gain the given amount. The rise can underflow, so its log is kept.
        log_rise = log_scaled + xp.log(xp.where(near, 1 - w * (1 / 2 - w * (1 / 3 - w / 4)), xp.log1p(far) / far))
        never = never | (log_rise > 600)
        soft = soft_start + xp.exp(xp.where(never, 0.0, log_rise))
        log_soft = xp.where(soft > 1e-300, xp.log(xp.where(soft > 1e-300, soft, 1.0)), log_rise)
        return xp.where(never, np.inf, (nu + log_soft + self.log_exprel(soft)) / gamma - p.tau)

    def row_terms(self, p: Links, log_time: Array, kind: Array, log_entry: Array, log_upper: Array) -> Array:
        """Each row's log-likelihood, given survival to its entry time. `kernels.rows.row_terms` is a compiled version.

        ``kind`` is `EXACT`, `RIGHT_CENSORED` or `INTERVAL`. ``log_time`` is the log of the time of the event or
        censoring, or of an interval's lower end, and ``log_upper`` is the log of an interval's upper end.
        """
        xp = self.xp
        has_time_at_risk = log_time > log_entry
        exact = xp.isclose(kind, EXACT)
        interval = xp.isclose(kind, INTERVAL)
        placeholder_log_time = -p.tau

        def between(used: Array, start: Array, end: Array) -> Array:
            return self.log_increment(xp.where(used, start, LOG_ZERO), xp.where(used, end, placeholder_log_time), p)

        return (
            xp.where(exact, self.log_hazard(xp.where(exact, log_time, placeholder_log_time), p), 0.0)
            + xp.where(interval, self.log_event_probability(between(interval, log_time, log_upper)), 0.0)
            - xp.where(has_time_at_risk, xp.exp(between(has_time_at_risk, log_entry, log_time)), 0.0)
        )


def _softplus(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x)))


ARRAYS = Formulas(np, _softplus)
