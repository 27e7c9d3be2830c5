"""The APGW distribution on NumPy arrays."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import DataError
from . import arrays
from .formulas import ARRAYS
from .parameters import NATURAL_NAME, resolve


class Lifetime:
    """An APGW distribution with known parameters, on NumPy arrays.

    Parameters broadcast against each other and against the argument of every method. Times may be 0 or ``inf``.

    Parameters
    ----------
    phi, lam : array_like, default 1
        The time scale and the hazard scale, both positive.
    gamma : array_like
        The power shape, positive.
    kappa : array_like
        The baseline shape, above -1; ``inf`` is allowed. Below 0, a share never has the event.
    tau, beta, alpha, nu : array_like
        ``log(phi)``, ``log(lam)``, ``log(gamma)`` and ``log(kappa + 1)``, each in its parameter's place.

    Examples
    --------
    >>> Lifetime(lam=1.8, gamma=1.4, kappa=-0.5).cure().round(3)
    np.float64(0.165)
    """

    @arrays.with_limits
    def __init__(
        self,
        phi: ArrayLike | None = None,
        lam: ArrayLike | None = None,
        gamma: ArrayLike | None = None,
        kappa: ArrayLike | None = None,
        *,
        tau: ArrayLike | None = None,
        beta: ArrayLike | None = None,
        alpha: ArrayLike | None = None,
        nu: ArrayLike | None = None,
    ) -> None:
        given = dict(phi=phi, lam=lam, gamma=gamma, kappa=kappa, tau=tau, beta=beta, alpha=alpha, nu=nu)  # noqa: C408
        self._links = resolve(np, {k: np.asarray(v, dtype=float) for k, v in given.items() if v is not None})
        for (link, natural), values in zip(NATURAL_NAME.items(), self._links, strict=True):
            if not np.all(values > -np.inf if link == "nu" else np.isfinite(values)):
                rule = "above -1" if link == "nu" else "positive and finite"
                raise DataError(f"{natural} must be {rule}; check {natural if given[link] is None else link}.")
        self._shape = np.broadcast(*self._links).shape

    def __repr__(self) -> str:
        values = (np.array2string(v, precision=4, threshold=6) for v in self._links)
        return "Lifetime(" + ", ".join(f"{n}={v}" for n, v in zip(NATURAL_NAME, values, strict=True)) + ")"

    @arrays.with_limits
    def hazard(self, times: ArrayLike) -> np.ndarray:
        """h(t)."""
        return np.exp(arrays.log_hazard(_times(times), self._links))

    def cumulative_hazard(self, times: ArrayLike) -> np.ndarray:
        """H(t)."""
        return arrays.cumulative_hazard(_times(times), self._links)

    def survival(self, times: ArrayLike) -> np.ndarray:
        """S(t); at ``inf``, the cure proportion."""
        return np.exp(self.logccdf(times))

    def logccdf(self, times: ArrayLike) -> np.ndarray:
        """log S(t)."""
        return -self.cumulative_hazard(times)

    @arrays.with_limits
    def logcdf(self, times: ArrayLike) -> np.ndarray:
        """log(1 - S(t))."""
        return ARRAYS.log_event_probability(arrays.log_cumulative_hazard(_times(times), self._links))[()]

    @arrays.with_limits
    def logp(self, times: ArrayLike) -> np.ndarray:
        """The log density; at ``inf``, the log of the cure proportion."""
        times = _times(times)
        return np.where(times == np.inf, 0.0, arrays.log_hazard(times, self._links)) + self.logccdf(times)

    @arrays.with_limits
    def quantile(self, q: ArrayLike) -> np.ndarray:
        """The time by which a share ``q`` has had the event; ``inf`` if that many never do."""
        q = np.asarray(q, dtype=float)
        if not np.all((q >= 0) & (q <= 1)):
            raise DataError("q must lie between 0 and 1.")
        return arrays.time_at(-np.log1p(-q), self._links)

    def draw(
        self,
        size: int | tuple[int, ...] | None = None,
        *,
        entry: ArrayLike = 0.0,
        random_seed: int | np.random.Generator | None = None,
    ) -> np.ndarray:
        """Random lifetimes given survival to ``entry``; ``inf`` for the cured."""
        entry = _times(entry)
        shape = np.broadcast_shapes(self._shape, entry.shape)
        if size is not None and np.broadcast_shapes(shape, size) != np.broadcast_shapes(size):
            raise DataError(f"size={size} can't hold parameters of shape {shape}.")
        gain = np.random.default_rng(random_seed).standard_exponential(shape if size is None else size)
        return arrays.time_at(gain, self._links, entry)

    def cure(self) -> np.ndarray:
        """The share that never has the event; exactly 0 for ``kappa >= 0``."""
        return self.survival(np.inf)

    def mean(self) -> np.ndarray:
        """The mean lifetime; ``inf`` with cure or too heavy a tail."""
        return arrays.mean(self._links)[()]

    def hazard_shape(self) -> np.ndarray:
        """``"constant"``, ``"increasing"``, ``"decreasing"``, ``"up-then-down"`` or ``"down-then-up"``."""
        start, end = np.sign(self._links.alpha), np.broadcast_to(arrays.tail_trend(self._links), self._shape)
        cases = [(start == 0) & (end == 0), (start >= 0) & (end >= 0), (start <= 0) & (end <= 0), start > 0]
        return np.select(cases, ["constant", "increasing", "decreasing", "up-then-down"], "down-then-up")[()]

    @arrays.with_limits
    def turning_point(self) -> np.ndarray:
        """The time of the hazard's peak or trough; NaN where it is monotone."""
        p = self._links
        gamma, nu, kappa = ARRAYS.shape(p)
        time = np.exp((np.log((1 - gamma) / (kappa * gamma - 1)) + nu) / gamma - p.tau)
        turns = np.broadcast_to(p.alpha * arrays.tail_trend(p) < 0, self._shape)
        return np.where(turns, time, np.nan)[()]


def _times(times: ArrayLike) -> np.ndarray:
    if np.asarray(times).dtype.kind in "mM":
        raise DataError("Times must be plain numbers, not dates or durations.")
    values = np.asarray(times, dtype=float)
    if not np.all(values >= 0):
        raise DataError("Times must be 0 or more, and not missing.")
    return values
