"""The APGW family as PyMC distributions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.graph import Variable
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from ..errors import DataError, listing
from ..kernels.block import EXACT, INTERVAL, LOG_ZERO, RIGHT_CENSORED
from .parameters import Links, resolve
from .row_op import TENSORS, fused_terms

_CONSTRAINTS = "phi > 0, lam > 0, gamma > 0, kappa > -1"


class _Observation(NamedTuple):
    """The arguments of `CensoredAPGW` that describe how each row was observed. They follow tau, beta, alpha and nu."""

    entry: TensorVariable
    event: TensorVariable
    upper: TensorVariable


def _split(parameters: Sequence[TensorVariable]) -> tuple[Links, _Observation]:
    """Split the seven parameters of `CensoredAPGW` into (tau, beta, alpha, nu) and (entry, event, upper)."""
    count = len(Links._fields)
    return Links(*parameters[:count]), _Observation(*parameters[count:])


def _tensor(value: TensorLike) -> TensorVariable:
    if not isinstance(value, Variable):
        value = np.asarray(value, float)
    return pt.cast(pt.as_tensor(value), "float64")


def _links(**arguments: TensorLike | None) -> Links:
    """The APGW's tau, beta, alpha and nu as tensors, from those or phi, lam, gamma and kappa. None means not given."""
    return resolve(pt, {name: _tensor(value) for name, value in arguments.items() if value is not None})


def _check_events(event: TensorLike) -> None:
    """Raise a DataError if ``event`` holds anything but 0 and 1.

    A symbolic variable is skipped here, because it can be checked only when the log density is evaluated.
    """
    if isinstance(event, Variable):
        return
    flags = np.ravel(np.asarray(event, dtype=float))
    wrong = np.flatnonzero((flags != 0) & (flags != 1))
    if len(wrong):
        raise DataError(
            f"event must be 0 or 1, but positions {listing(wrong)} hold {listing(np.unique(flags[wrong]))}. "
            "Pass a comparison, such as event=(status == 2)."
        )


def _range_conditions(p: Links) -> list[TensorVariable]:
    """The symbolic conditions that hold when the APGW's four parameters in ``p`` are within their ranges."""
    return [pt.abs(p.tau) < np.inf, pt.abs(p.beta) < np.inf, pt.abs(p.alpha) < np.inf, p.nu > -np.inf]


def _floored_log(time: TensorVariable) -> TensorVariable:
    """The log of ``time``, with the finite, hugely negative `LOG_ZERO` wherever the time is not positive."""
    return pt.where(time > 0, pt.log(pt.where(time > 0, time, 1.0)), LOG_ZERO)


def _log_likelihood(
    value: TensorLike, p: Links, kind: float, *, below: TensorLike, at_zero: TensorLike, at_infinity: TensorLike
) -> TensorVariable:
    """The APGW's log density, log survival or log distribution function at the times ``value``, for parameters ``p``.

    ``kind`` chooses among those three: `EXACT`, `RIGHT_CENSORED` or `INTERVAL`, in that order. ``below``, ``at_zero``
    and ``at_infinity`` are the results for times that are negative, 0 and infinite.
    """
    inside = (value > 0) & (value < np.inf)
    log_time = pt.log(pt.where(inside, _tensor(value), 1.0))
    # The distribution depends on time only through phi * t, so add log t to tau and evaluate at time 1. The compiled
    # likelihood's derivative with respect to tau then also gives the derivative with respect to time.
    folded = p._replace(tau=pt.where(inside, p.tau + log_time, 0.0))
    # Time has been rescaled so that the observed time is 1. The distribution function is then the probability of an
    # event in the interval (0, 1], so that case starts at time 0, and the others use time 1.
    log_start = LOG_ZERO if kind == INTERVAL else 0.0
    term = fused_terms(folded, log_start, kind, log_entry=LOG_ZERO, log_upper=0.0)
    if kind == EXACT:
        term -= log_time
    at_zero_or_nan = pt.where(pt.isnan(value), value, at_zero)
    limit = pt.where(value < 0, below, pt.where(value > 0, at_infinity, at_zero_or_nan))
    return check_parameters(pt.where(inside, term, limit), *_range_conditions(p), msg=_CONSTRAINTS)


def _log_cure(p: Links, entry: TensorLike = 0.0) -> TensorVariable:
    """The log probability of never having the event, given survival to ``entry``."""
    with_cure = p._replace(nu=pt.where(p.nu < 0, p.nu, -1.0))
    gamma, nu, kappa = TENSORS.shape(with_cure)
    log_share_after_entry = kappa * pt.softplus(gamma * (p.tau + _floored_log(_tensor(entry))) - nu)
    return pt.where(p.nu < 0, -pt.exp(TENSORS.log_total_hazard(with_cure) + log_share_after_entry), -np.inf)


def _typical_time(size: TensorVariable, p: Links, entry: TensorLike = 0.0) -> TensorVariable:
    """The median event time of the uncured who survive to ``entry``. Unlike the mean, it is always finite.

    ``size`` is the shape to which the result is broadcast, if the random variable was given one.
    """
    gain = -pt.log1p(pt.expm1(_log_cure(p, entry)) / 2)
    time = pt.exp(TENSORS.log_time_at(pt.log(gain), p, _floored_log(_tensor(entry))))
    return time if rv_size_is_none(size) else pt.full(size, time)


class _Lifetimes(SymbolicRandomVariable):
    """The base of the random variables of `APGW` and `CensoredAPGW`, which draws event times.

    Each draw is the time at which the cumulative hazard since entry reaches a standard exponential variate. The
    parameters are tau, beta, alpha and nu and, for `CensoredAPGW`, also entry, event and upper.
    """

    @staticmethod
    def links_and_log_entry(parameters: Sequence[TensorVariable]) -> tuple[Links, TensorLike]:
        return Links(*parameters), LOG_ZERO

    @classmethod
    def rv_op(
        cls, *parameters: TensorLike, rng: Variable | None = None, size: TensorLike | None = None
    ) -> TensorVariable:
        inputs = [pt.as_tensor(value) for value in parameters]
        rng = normalize_rng_param(rng)
        size = normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*inputs, ndims_params=cls.ndims_params)
        # Build the graph of the random draws on new variables, so that two parameters stay distinct even if one
        # variable is given for both.
        placeholders = [value.type() for value in inputs]
        next_rng, gain = pt.random.exponential(1.0, size=size, rng=rng, return_next_rng=True)
        links, log_entry = cls.links_and_log_entry(placeholders)
        draws = pt.exp(TENSORS.log_time_at(pt.log(gain), links, log_entry))
        return cls(inputs=[rng, size, *placeholders], outputs=[next_rng, draws])(rng, size, *inputs)


class APGWRV(_Lifetimes):
    name = "apgw"
    extended_signature = "[rng],[size],(),(),(),()->[rng],()"
    _print_name = ("APGW", "\\operatorname{APGW}")


class CensoredAPGWRV(_Lifetimes):
    name = "censored_apgw"
    extended_signature = "[rng],[size],(),(),(),(),(),(),()->[rng],()"
    _print_name = ("CensoredAPGW", "\\operatorname{CensoredAPGW}")

    @staticmethod
    def links_and_log_entry(parameters: Sequence[TensorVariable]) -> tuple[Links, TensorLike]:
        links, outcome = _split(parameters)
        return links, _floored_log(outcome.entry)


class APGW(PositiveContinuous):
    """The adapted power generalised Weibull distribution.

    With ``z = (phi t)^gamma``, the survival function is ``exp(-H(t))`` for

        H(t) = lam (kappa + 1) / kappa * ((1 + z / (kappa + 1))^kappa - 1)

    The support is ``t >= 0``. For ``kappa < 0`` a share ``exp(lam (kappa + 1) / kappa)`` never has the event:
    those draws are ``inf``, and ``logp`` and ``logccdf`` at ``inf`` are the log of that share.

    Other Parameters
    ----------------
    phi, lam : tensor_like, default 1
        The time scale and the hazard scale, both positive.
    gamma : tensor_like
        The power shape, positive.
    kappa : tensor_like
        The baseline shape, above -1: 0 is log-logistic, 1 Weibull, and ``inf`` Gompertz at ``gamma = 1``.
    tau, beta, alpha, nu : tensor_like
        ``log(phi)``, ``log(lam)``, ``log(gamma)`` and ``log(kappa + 1)``, as alternatives to those four.

    Raises
    ------
    ValueError
        If a parameter is given on both scales, or ``gamma`` or ``kappa`` on neither.

    See Also
    --------
    CensoredAPGW : For censored times and late entry.
    Lifetime : The same distribution on NumPy arrays.

    Examples
    --------
    >>> import pymc as pm
    >>> import bayes_apgw as apgw
    >>> with pm.Model() as model:
    ...     alpha = pm.Normal("alpha")
    ...     time = apgw.APGW("time", alpha=alpha, kappa=1, observed=[0.4, 1.3, 2.2])
    >>> model.observed_RVs
    [time]

    With ``gamma = kappa = 1`` it is the exponential distribution of rate ``lam``.

    >>> exponential = apgw.APGW.dist(lam=2, gamma=1, kappa=1)
    >>> pm.logccdf(exponential, [0.5, 3.0]).eval().round(3)
    array([-1., -6.])
    """

    rv_type = APGWRV
    rv_op = APGWRV.rv_op

    @classmethod
    def dist(
        cls,
        phi: TensorLike | None = None,
        lam: TensorLike | None = None,
        gamma: TensorLike | None = None,
        kappa: TensorLike | None = None,
        *,
        tau: TensorLike | None = None,
        beta: TensorLike | None = None,
        alpha: TensorLike | None = None,
        nu: TensorLike | None = None,
        **kwargs: object,
    ) -> TensorVariable:
        """Make a random variable that belongs to no model, for use with ``pm.logp``, ``pm.draw`` or ``pm.Censored``.

        Parameters
        ----------
        phi, lam : tensor_like, default 1
            The time scale and the hazard scale, both positive.
        gamma : tensor_like
            The power shape, positive.
        kappa : tensor_like
            The baseline shape, above -1.
        tau, beta, alpha, nu : tensor_like
            ``log(phi)``, ``log(lam)``, ``log(gamma)`` and ``log(kappa + 1)``, as alternatives to those four.
        **kwargs
            Further arguments for PyMC, such as ``shape`` or ``size``.

        Returns
        -------
        TensorVariable
            A random variable, whose shape is by default that of the arguments, broadcast.

        Raises
        ------
        ValueError
            If a parameter is given on both scales, or ``gamma`` or ``kappa`` on neither.
        """
        links = _links(phi=phi, lam=lam, gamma=gamma, kappa=kappa, tau=tau, beta=beta, alpha=alpha, nu=nu)
        return super().dist(list(links), **kwargs)

    def support_point(rv: TensorVariable, size: TensorVariable, *links: TensorVariable) -> TensorVariable:
        """The initial value that PyMC gives the variable when it is not observed.

        Parameters
        ----------
        rv : TensorVariable
            The random variable.
        size : TensorVariable
            The variable's size, if it was given one.
        *links : TensorVariable
            ``tau``, ``beta``, ``alpha`` and ``nu``.

        Returns
        -------
        TensorVariable
            The median time of those who have the event, in the shape of ``rv``.
        """
        return _typical_time(size, Links(*links))

    def logp(value: TensorLike, *links: TensorVariable) -> TensorVariable:
        """The log density. Call it as ``pm.logp(variable, value)``.

        Parameters
        ----------
        value : tensor_like
            The times.
        *links : TensorVariable
            ``tau``, ``beta``, ``alpha`` and ``nu``.

        Returns
        -------
        TensorVariable
            The log density. It is ``-inf`` at negative times. At time ``inf`` it is the log of the cure proportion.
            Its shape is that of ``value`` broadcast against the parameters.

        Raises
        ------
        ParameterValueError
            On evaluation, if a parameter is outside its range. Within a model the result is ``-inf`` instead.
        """
        p = Links(*links)
        return _log_likelihood(
            value, p, EXACT, below=-np.inf, at_zero=TENSORS.log_hazard_at_zero(p), at_infinity=_log_cure(p)
        )

    def logccdf(value: TensorLike, *links: TensorVariable) -> TensorVariable:
        """The log of the survival function. Call it as ``pm.logccdf(variable, value)``.

        Parameters
        ----------
        value : tensor_like
            The times.
        *links : TensorVariable
            ``tau``, ``beta``, ``alpha`` and ``nu``.

        Returns
        -------
        TensorVariable
            The log survival probability. It is 0 up to time 0. At time ``inf`` it is the log of the cure proportion.
            Its shape is that of ``value`` broadcast against the parameters.

        Raises
        ------
        ParameterValueError
            On evaluation, if a parameter is outside its range. Within a model the result is ``-inf`` instead.
        """
        p = Links(*links)
        return _log_likelihood(value, p, RIGHT_CENSORED, below=0.0, at_zero=0.0, at_infinity=_log_cure(p))

    def logcdf(value: TensorLike, *links: TensorVariable) -> TensorVariable:
        """The log probability of an event by each time. Call it as ``pm.logcdf(variable, value)``.

        Parameters
        ----------
        value : tensor_like
            The times.
        *links : TensorVariable
            ``tau``, ``beta``, ``alpha`` and ``nu``.

        Returns
        -------
        TensorVariable
            The log probability. It is ``-inf`` up to time 0. At time ``inf`` it is the log of the uncured share.
            Its shape is that of ``value`` broadcast against the parameters.

        Raises
        ------
        ParameterValueError
            On evaluation, if a parameter is outside its range. Within a model the result is ``-inf`` instead.
        """
        p = Links(*links)
        log_uncured = TENSORS.log_event_probability(TENSORS.log_total_hazard(p))
        return _log_likelihood(value, p, INTERVAL, below=-np.inf, at_zero=-np.inf, at_infinity=log_uncured)

    def icdf(value: TensorLike, *links: TensorVariable) -> TensorVariable:
        """The quantiles: the time by which each given share has had the event. Call it as ``pm.icdf(variable, value)``.

        Parameters
        ----------
        value : tensor_like
            Shares between 0 and 1.
        *links : TensorVariable
            ``tau``, ``beta``, ``alpha`` and ``nu``.

        Returns
        -------
        TensorVariable
            The time. It is ``inf`` if cure means that the share is never reached, and NaN for a share outside 0 to 1.
            Its shape is that of ``value`` broadcast against the parameters.

        Raises
        ------
        ParameterValueError
            On evaluation, if a parameter is outside its range.
        """
        p = Links(*links)
        time = pt.exp(TENSORS.log_time_at(pt.log(-pt.log1p(-_tensor(value))), p))
        return check_icdf_parameters(check_icdf_value(time, value), *_range_conditions(p), msg=_CONSTRAINTS)


class CensoredAPGW(PositiveContinuous):
    """The observed variable of an APGW survival model, with one log-likelihood term per row.

    Pass the times as ``observed``. Random draws are event times given survival to ``entry``, before any
    censoring, and are ``inf`` for the cured.

    Other Parameters
    ----------------
    phi, lam, gamma, kappa, tau, beta, alpha, nu : tensor_like
        The distribution's parameters, as for `APGW`.
    event : tensor_like of 0 and 1, default 1
        1 where the row had the event, and 0 where it is right-censored at its time.
    entry : tensor_like, default 0
        The time at which the row came under observation.
    upper : tensor_like, optional
        The upper end of the interval ``(time, upper]`` in which the event lies. If it equals the time, the event time
        is exact. If it is ``inf`` or NaN, the row is right-censored. Otherwise a time of 0 means left-censored.

    Raises
    ------
    ValueError
        If a parameter is given on both scales, or ``gamma`` or ``kappa`` on neither.
    DataError
        If ``event`` holds anything but 0 and 1.

    See Also
    --------
    APGW : The distribution and its parameters.

    Examples
    --------
    >>> import pymc as pm
    >>> import bayes_apgw as apgw
    >>> with pm.Model() as model:
    ...     beta = pm.Normal("beta")
    ...     time = apgw.CensoredAPGW("time", beta=beta, gamma=1, kappa=1, event=[1, 0], observed=[0.4, 1.3])
    >>> model.observed_RVs
    [time]

    At a constant hazard of 2, an event at time 3 adds ``log(2) - 6``, and a row seen from 1 to 3 without one adds -4.

    >>> rows = apgw.CensoredAPGW.dist(lam=2, gamma=1, kappa=1, event=[1, 0], entry=[0, 1])
    >>> pm.logp(rows, [3.0, 3.0]).eval().round(3)
    array([-5.307, -4.   ])
    """

    rv_type = CensoredAPGWRV
    rv_op = CensoredAPGWRV.rv_op

    @classmethod
    def dist(
        cls,
        phi: TensorLike | None = None,
        lam: TensorLike | None = None,
        gamma: TensorLike | None = None,
        kappa: TensorLike | None = None,
        *,
        tau: TensorLike | None = None,
        beta: TensorLike | None = None,
        alpha: TensorLike | None = None,
        nu: TensorLike | None = None,
        event: TensorLike = 1,
        entry: TensorLike = 0,
        upper: TensorLike | None = None,
        **kwargs: object,
    ) -> TensorVariable:
        """Make a random variable that belongs to no model, for use with ``pm.logp`` or ``pm.draw``.

        Parameters
        ----------
        phi, lam : tensor_like, default 1
            The time scale and the hazard scale, both positive.
        gamma : tensor_like
            The power shape, positive.
        kappa : tensor_like
            The baseline shape, above -1.
        tau, beta, alpha, nu : tensor_like
            ``log(phi)``, ``log(lam)``, ``log(gamma)`` and ``log(kappa + 1)``, as alternatives to those four.
        event : tensor_like of 0 and 1, default 1
            1 where the row had the event, and 0 where it is right-censored at its time.
        entry : tensor_like, default 0
            The time at which the row came under observation.
        upper : tensor_like, optional
            The upper end of the interval ``(time, upper]`` in which the event lies; see `CensoredAPGW`.
        **kwargs
            Further arguments for PyMC, such as ``shape`` or ``size``.

        Returns
        -------
        TensorVariable
            A random variable, whose shape is by default that of the arguments, broadcast.

        Raises
        ------
        ValueError
            If a parameter is given on both scales, or ``gamma`` or ``kappa`` on neither.
        DataError
            If ``event`` holds anything but 0 and 1.
        """
        _check_events(event)
        links = _links(phi=phi, lam=lam, gamma=gamma, kappa=kappa, tau=tau, beta=beta, alpha=alpha, nu=nu)
        # An upper time of NaN or inf means right-censored, so -inf is the code for "no upper time was given".
        outcome = _Observation(
            entry=_tensor(entry), event=_tensor(event), upper=_tensor(-np.inf if upper is None else upper)
        )
        return super().dist([*links, *outcome], **kwargs)

    def support_point(rv: TensorVariable, size: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        """The initial value that PyMC gives the variable when it is not observed.

        Parameters
        ----------
        rv : TensorVariable
            The random variable.
        size : TensorVariable
            The variable's size, if it was given one.
        *parameters : TensorVariable
            ``tau``, ``beta``, ``alpha``, ``nu``, ``entry``, ``event`` and ``upper``.

        Returns
        -------
        TensorVariable
            The median time of those who have the event after ``entry``, in the shape of ``rv``.
        """
        links, outcome = _split(parameters)
        return _typical_time(size, links, outcome.entry)

    def logp(value: TensorLike, *parameters: TensorVariable) -> TensorVariable:
        """Each row's log-likelihood, given survival to its entry. Call it as ``pm.logp(variable, value)``.

        Parameters
        ----------
        value : tensor_like
            The times of event or censoring; for an interval, its lower end.
        *parameters : TensorVariable
            ``tau``, ``beta``, ``alpha``, ``nu``, ``entry``, ``event`` and ``upper``.

        Returns
        -------
        TensorVariable
            The log density of an exact time, or the log probability of a censored one; ``-inf`` before ``entry``.
            Its shape is that of ``value`` broadcast against the parameters.

        Raises
        ------
        ParameterValueError
            On evaluation, if a parameter is outside its range, ``entry`` is negative, ``event`` isn't 0 or 1, or
            ``upper`` is below the time. Within a model the result is ``-inf`` instead.
        """
        p, outcome = _split(parameters)
        entry, event, upper = outcome.entry, outcome.event, outcome.upper
        value = _tensor(value)
        is_right_censored = pt.eq(event, 0) | pt.isnan(upper) | pt.eq(upper, np.inf)
        kind = pt.where(is_right_censored, RIGHT_CENSORED, pt.where(upper > value, INTERVAL, EXACT))
        # A left-censored row is known to have been event-free at entry, so its interval starts there and not at 0.
        time = pt.where(pt.eq(value, 0) & pt.eq(kind, INTERVAL) & (upper > entry), entry, value)

        # The compiled likelihood can't take a time before entry, an infinite time, or an event at exactly 0. It gets a
        # safe placeholder for such rows, and their results are then replaced by the limiting values.
        possible = time >= entry
        finite = time < np.inf
        at_zero = pt.eq(time, 0) & pt.eq(kind, EXACT)
        ordinary = possible & finite & ~at_zero
        term = fused_terms(
            p,
            log_time=_floored_log(pt.where(ordinary, time, entry)),
            kind=pt.where(ordinary, kind, RIGHT_CENSORED),
            log_entry=_floored_log(entry),
            log_upper=_floored_log(pt.where(pt.eq(kind, INTERVAL), upper, 1.0)),
        )
        limit = pt.where(possible, pt.where(finite, TENSORS.log_hazard_at_zero(p), _log_cure(p, entry)), -np.inf)
        return check_parameters(
            pt.where(ordinary, term, limit),
            *_range_conditions(p),
            entry >= 0,
            pt.eq(event, 0) | pt.eq(event, 1),
            is_right_censored | (upper >= value) | pt.eq(upper, -np.inf),
            msg=f"{_CONSTRAINTS}, entry >= 0, event is 0 or 1, upper >= time",
        )
