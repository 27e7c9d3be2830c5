"""The APGW distribution on NumPy arrays."""

import numpy as np
from numpy.typing import ArrayLike

from ..common.inputs import Seed, plain_numbers
from ..errors import DataError
from . import arrays
from .formulas import ARRAYS
from .parameters import NATURAL_NAME, resolve


class Lifetime:
    """An APGW distribution with known parameters, on NumPy arrays.

    With ``z = (phi t)^gamma``, the survival function is ``exp(-H(t))`` for

        H(t) = lam (kappa + 1) / kappa * ((1 + z / (kappa + 1))^kappa - 1)

    Parameters broadcast against each other and against the argument of every method. A result without dimensions
    is a NumPy scalar. Times may be 0 or ``inf``.

    Parameters
    ----------
    phi, lam : array_like, default 1
        The time scale and the hazard scale, both positive.
    gamma : array_like
        The power shape, positive.
    kappa : array_like
        The baseline shape, above -1; ``inf`` is allowed. If it is below 0, some never have the event.
    tau, beta, alpha, nu : array_like
        ``log(phi)``, ``log(lam)``, ``log(gamma)`` and ``log(kappa + 1)``, as alternatives to those four.

    Raises
    ------
    ValueError
        If a parameter is given on both scales, or ``gamma`` or ``kappa`` on neither.
    DataError
        If a parameter is outside its range.

    See Also
    --------
    APGW : The same distribution for PyMC models.

    References
    ----------
    Burke, Jones and Noufaily (2020). A flexible parametric modelling framework for survival analysis.
    Journal of the Royal Statistical Society, Series C, 69, 429-457.

    Examples
    --------
    With ``kappa`` below 0, survival levels off at the share that is cured.

    >>> import bayes_apgw as apgw
    >>> lifetime = apgw.Lifetime(lam=1.8, gamma=1.4, kappa=-0.5)
    >>> lifetime.survival([0, 1, 5]).round(3)
    array([1.   , 0.467, 0.247])
    >>> print(lifetime.cure().round(3), lifetime.hazard_shape())
    0.165 up-then-down

    Arrays of parameters describe several distributions, here two exponential ones.

    >>> apgw.Lifetime(lam=[0.5, 2], gamma=1, kappa=1).mean().round(3)
    array([2. , 0.5])
    """

    @arrays.ignoring_float_errors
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
        arguments = {
            "phi": phi,
            "lam": lam,
            "gamma": gamma,
            "kappa": kappa,
            "tau": tau,
            "beta": beta,
            "alpha": alpha,
            "nu": nu,
        }
        given = {name: np.asarray(value, dtype=float) for name, value in arguments.items() if value is not None}
        self._links = resolve(np, given)
        for link, natural in NATURAL_NAME.items():
            _check_range(link, getattr(self._links, link), given_as=link if link in given else natural)
        self._shape = np.broadcast(*self._links).shape

    def __repr__(self) -> str:
        arguments = [
            f"{link}={np.array2string(getattr(self._links, link), precision=4, threshold=6)}" for link in NATURAL_NAME
        ]
        return f"Lifetime({', '.join(arguments)})"

    @arrays.ignoring_float_errors
    def hazard(self, times: ArrayLike) -> np.ndarray:
        """The hazard h(t): the event rate among those still at risk.

        Parameters
        ----------
        times : array_like
            Times of 0 or more; ``inf`` is allowed.

        Returns
        -------
        ndarray
            The hazard, in events per unit of time. At times 0 and ``inf`` it is the limit, which may be ``inf``.
            Its shape is that of ``times`` broadcast against the parameters.

        Raises
        ------
        DataError
            If a time is negative, missing, or not a plain number, such as a date or a duration.
        """
        return np.exp(arrays.log_hazard(_times(times), self._links))

    def cumulative_hazard(self, times: ArrayLike) -> np.ndarray:
        """The cumulative hazard H(t), which is -log S(t).

        Parameters
        ----------
        times : array_like
            Times of 0 or more; ``inf`` is allowed.

        Returns
        -------
        ndarray
            The cumulative hazard. At time ``inf`` it is finite exactly when ``kappa < 0``.
            Its shape is that of ``times`` broadcast against the parameters.

        Raises
        ------
        DataError
            If a time is negative, missing, or not a plain number, such as a date or a duration.
        """
        return arrays.cumulative_hazard(_times(times), self._links)

    def survival(self, times: ArrayLike) -> np.ndarray:
        """The probability S(t) of no event by each time.

        Parameters
        ----------
        times : array_like
            Times of 0 or more; ``inf`` is allowed.

        Returns
        -------
        ndarray
            The survival probability. At time ``inf`` it is the cure proportion.
            Its shape is that of ``times`` broadcast against the parameters.

        Raises
        ------
        DataError
            If a time is negative, missing, or not a plain number, such as a date or a duration.
        """
        return np.exp(self.logccdf(times))

    def logccdf(self, times: ArrayLike) -> np.ndarray:
        """The log of the survival function, log S(t).

        Parameters
        ----------
        times : array_like
            Times of 0 or more; ``inf`` is allowed.

        Returns
        -------
        ndarray
            The log survival probability, which stays accurate where S(t) itself would round to 0.
            Its shape is that of ``times`` broadcast against the parameters.

        Raises
        ------
        DataError
            If a time is negative, missing, or not a plain number, such as a date or a duration.
        """
        return -self.cumulative_hazard(times)

    @arrays.ignoring_float_errors
    def logcdf(self, times: ArrayLike) -> np.ndarray:
        """The log probability of an event by each time, log(1 - S(t)).

        Parameters
        ----------
        times : array_like
            Times of 0 or more; ``inf`` is allowed.

        Returns
        -------
        ndarray
            The log probability, which is ``-inf`` at time 0.
            Its shape is that of ``times`` broadcast against the parameters.

        Raises
        ------
        DataError
            If a time is negative, missing, or not a plain number, such as a date or a duration.
        """
        return ARRAYS.log_event_probability(arrays.log_cumulative_hazard(_times(times), self._links))[()]

    @arrays.ignoring_float_errors
    def logp(self, times: ArrayLike) -> np.ndarray:
        """The log density, log h(t) + log S(t).

        Parameters
        ----------
        times : array_like
            Times of 0 or more; ``inf`` is allowed.

        Returns
        -------
        ndarray
            The log density. At time ``inf`` it is the log of the cure proportion.
            Its shape is that of ``times`` broadcast against the parameters.

        Raises
        ------
        DataError
            If a time is negative, missing, or not a plain number, such as a date or a duration.
        """
        times = _times(times)
        return np.where(times == np.inf, 0.0, arrays.log_hazard(times, self._links)) + self.logccdf(times)

    @arrays.ignoring_float_errors
    def quantile(self, q: ArrayLike) -> np.ndarray:
        """The time by which a share ``q`` has had the event.

        Parameters
        ----------
        q : array_like
            Shares between 0 and 1; 0.5 gives the median.

        Returns
        -------
        ndarray
            The time, which is ``inf`` if cure means that the share is never reached.
            Its shape is that of ``q`` broadcast against the parameters.

        Raises
        ------
        DataError
            If a share is missing, or not between 0 and 1.
        """
        q = np.asarray(q, dtype=float)
        if not np.all((q >= 0) & (q <= 1)):
            raise DataError("q must lie between 0 and 1.")
        return arrays.time_at(-np.log1p(-q), self._links)

    def draw(
        self,
        size: int | tuple[int, ...] | None = None,
        *,
        entry: ArrayLike = 0.0,
        random_seed: Seed = None,
    ) -> np.ndarray:
        """Random lifetimes, given survival to ``entry``.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. By default, that of ``entry`` broadcast against the parameters.
        entry : array_like, default 0
            The time up to which each subject is known to be event-free.
        random_seed : int or numpy.random.Generator, optional
            A seed or generator that makes the draws repeatable.

        Returns
        -------
        ndarray of shape ``size``
            Lifetimes counted from time 0, not from ``entry``; ``inf`` for the cured.

        Raises
        ------
        DataError
            If an entry time is negative, missing or not a plain number, or ``size`` is too small for the parameters.
        ValueError
            If the shapes don't broadcast at all.
        """
        entry = _times(entry)
        shape = np.broadcast_shapes(self._shape, entry.shape)
        if size is not None and np.broadcast_shapes(shape, size) != np.broadcast_shapes(size):
            raise DataError(f"size={size} can't hold parameters of shape {shape}.")
        gain = np.random.default_rng(random_seed).standard_exponential(shape if size is None else size)
        return arrays.time_at(gain, self._links, entry)

    def cure(self) -> np.ndarray:
        """The cure proportion: the share that never has the event.

        Returns
        -------
        ndarray
            ``exp(lam (kappa + 1) / kappa)`` for ``kappa < 0``, and otherwise exactly 0.
            Its shape is that of the parameters, broadcast.
        """
        return self.survival(np.inf)

    def mean(self) -> np.ndarray:
        """The mean lifetime, by numerical integration.

        Returns
        -------
        ndarray
            The mean, which is ``inf`` with cure, and for the heavy tail of ``kappa = 0`` with ``lam * gamma <= 1``.
            Its shape is that of the parameters, broadcast.
        """
        return arrays.mean(self._links)[()]

    def hazard_shape(self) -> np.ndarray:
        """The name of the hazard's shape over time, such as increasing or up-then-down.

        Returns
        -------
        ndarray of str
            ``"constant"``, ``"increasing"``, ``"decreasing"``, ``"up-then-down"`` or ``"down-then-up"``.
            Its shape is that of the parameters, broadcast.
        """
        # The hazard's direction near time 0 (start) and at very long times (end): -1 falling, 0 level or 1 rising.
        start = np.sign(self._links.alpha)
        end = np.broadcast_to(arrays.tail_trend(self._links), self._shape)
        cases = {
            "constant": (start == 0) & (end == 0),
            "increasing": (start >= 0) & (end >= 0),
            "decreasing": (start <= 0) & (end <= 0),
            "up-then-down": start > 0,
        }
        return np.select(list(cases.values()), list(cases), default="down-then-up")[()]

    @arrays.ignoring_float_errors
    def turning_point(self) -> np.ndarray:
        """The time of the hazard's peak or trough.

        Returns
        -------
        ndarray
            The time, which is NaN where the hazard is monotone.
            Its shape is that of the parameters, broadcast.
        """
        p = self._links
        gamma, nu, kappa = ARRAYS.shape(p)
        time = np.exp((np.log((1 - gamma) / (kappa * gamma - 1)) + nu) / gamma - p.tau)
        turns = np.broadcast_to(p.alpha * arrays.tail_trend(p) < 0, self._shape)
        return np.where(turns, time, np.nan)[()]


def _check_range(link: str, values: np.ndarray, given_as: str) -> None:
    """Raise a DataError if a parameter is outside its range.

    ``link`` is its name on the log scale (tau, beta, alpha or nu), ``values`` are its values on that scale, and
    ``given_as`` is the name that the user used.
    """
    if link == "nu":
        valid = values > -np.inf
        rule = "above -1"
    else:
        valid = np.isfinite(values)
        rule = "positive and finite"
    if not np.all(valid):
        raise DataError(f"{NATURAL_NAME[link]} must be {rule}; check {given_as}.")


def _times(times: ArrayLike) -> np.ndarray:
    """The times as an array of floats. Raises a DataError if any is negative, missing or not a plain number."""
    values = plain_numbers(times)
    if values is None:
        raise DataError("Times must be plain numbers, not dates or durations.")
    if not np.all(values >= 0):
        raise DataError("Times must be 0 or more, and not missing.")
    return values
