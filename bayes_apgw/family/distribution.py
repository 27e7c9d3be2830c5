"""The APGW family as PyMC distributions."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.graph import Variable
from pytensor.tensor.random.utils import normalize_size_param

from ..errors import DataError, listing
from ..kernels.block import EXACT, INTERVAL, LOG_ZERO, RIGHT_CENSORED
from .parameters import NATURAL_NAME, Links, resolve
from .row_op import TENSORS, fused_terms

_CONSTRAINTS = "phi > 0, lam > 0, gamma > 0, kappa > -1"


def _tensor(value: Any) -> Any:
    return pt.cast(pt.as_tensor(value if isinstance(value, Variable) else np.asarray(value, float)), "float64")


def _links(natural: tuple[Any, ...], on_link_scale: tuple[Any, ...]) -> Links:
    given = zip([*NATURAL_NAME.values(), *NATURAL_NAME], natural + on_link_scale, strict=True)
    return resolve(pt, {name: _tensor(value) for name, value in given if value is not None})


def _valid(p: Links) -> list[Any]:
    return [pt.abs(p.tau) < np.inf, pt.abs(p.beta) < np.inf, pt.abs(p.alpha) < np.inf, p.nu > -np.inf]


def _floored_log(time: Any) -> Any:
    return pt.where(time > 0, pt.log(pt.where(time > 0, time, 1.0)), LOG_ZERO)


def _term(value: Any, p: Links, kind: float, *, below: Any, at_zero: Any, at_infinity: Any) -> Any:
    """The log-likelihood of one kind of observation at ``value``, with its limits."""
    inside = (value > 0) & (value < np.inf)
    log_time = pt.log(pt.where(inside, _tensor(value), 1.0))
    # With the time folded into tau, the derivative by tau also gives the derivative by the value.
    folded = p._replace(tau=pt.where(inside, p.tau + log_time, 0.0))
    term = fused_terms(folded, LOG_ZERO if kind == INTERVAL else 0.0, kind, LOG_ZERO, 0.0)
    if kind == EXACT:
        term -= log_time
    limit = pt.where(value < 0, below, pt.where(value > 0, at_infinity, pt.where(pt.isnan(value), value, at_zero)))
    return check_parameters(pt.where(inside, term, limit), *_valid(p), msg=_CONSTRAINTS)


def _log_cure(p: Links, entry: Any = 0.0) -> Any:
    """The log probability of never having the event, given survival to ``entry``."""
    curing = p._replace(nu=pt.where(p.nu < 0, p.nu, -1.0))
    gamma, nu, kappa = TENSORS.shape(curing)
    spent = kappa * pt.softplus(gamma * (p.tau + _floored_log(_tensor(entry))) - nu)
    return pt.where(p.nu < 0, -pt.exp(TENSORS.log_total_hazard(curing) + spent), -np.inf)


def _typical_time(size: Any, p: Links, entry: Any = 0.0) -> Any:
    """The median of those who have the event, which unlike the mean is always finite."""
    gain = -pt.log1p(pt.expm1(_log_cure(p, entry)) / 2)
    time = pt.exp(TENSORS.log_time_at(pt.log(gain), p, _floored_log(_tensor(entry))))
    return time if rv_size_is_none(size) else pt.full(size, time)


class _Lifetimes(SymbolicRandomVariable):
    """Draws by inverting H. The parameters are the four links, then optionally entry, event and upper."""

    @classmethod
    def rv_op(cls, *parameters: Any, rng: Any = None, size: Any = None) -> Any:
        inputs = [pt.as_tensor(value) for value in parameters]
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*inputs, ndims_params=cls.ndims_params)
        # Stand-ins keep apart two parameters that are given one variable.
        inner = [value.type() for value in inputs]
        next_rng, gain = pt.random.exponential(1.0, size=size, rng=rng, return_next_rng=True)
        log_start = _floored_log(inner[4]) if len(inner) > 4 else LOG_ZERO
        draws = pt.exp(TENSORS.log_time_at(pt.log(gain), Links(*inner[:4]), log_start))
        return cls(inputs=[rng, size, *inner], outputs=[next_rng, draws])(rng, size, *inputs)


class APGWRV(_Lifetimes):
    name = "apgw"
    extended_signature = "[rng],[size],(),(),(),()->[rng],()"
    _print_name = ("APGW", "\\operatorname{APGW}")


class CensoredAPGWRV(_Lifetimes):
    name = "censored_apgw"
    extended_signature = "[rng],[size],(),(),(),(),(),(),()->[rng],()"
    _print_name = ("CensoredAPGW", "\\operatorname{CensoredAPGW}")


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
        ``log(phi)``, ``log(lam)``, ``log(gamma)`` and ``log(kappa + 1)``, each in its parameter's place.
    """

    rv_type = APGWRV
    rv_op = APGWRV.rv_op

    @classmethod
    def dist(
        cls,
        phi: Any = None,
        lam: Any = None,
        gamma: Any = None,
        kappa: Any = None,
        *,
        tau: Any = None,
        beta: Any = None,
        alpha: Any = None,
        nu: Any = None,
        **kwargs: Any,
    ) -> Any:
        return super().dist(list(_links((phi, lam, gamma, kappa), (tau, beta, alpha, nu))), **kwargs)

    def support_point(rv: Any, size: Any, *links: Any) -> Any:
        return _typical_time(size, Links(*links))

    def logp(value: Any, *links: Any) -> Any:
        p = Links(*links)
        return _term(value, p, EXACT, below=-np.inf, at_zero=TENSORS.log_hazard_at_zero(p), at_infinity=_log_cure(p))

    def logccdf(value: Any, *links: Any) -> Any:
        p = Links(*links)
        return _term(value, p, RIGHT_CENSORED, below=0.0, at_zero=0.0, at_infinity=_log_cure(p))

    def logcdf(value: Any, *links: Any) -> Any:
        p = Links(*links)
        ever = TENSORS.log_event_probability(TENSORS.log_total_hazard(p))
        return _term(value, p, INTERVAL, below=-np.inf, at_zero=-np.inf, at_infinity=ever)

    def icdf(value: Any, *links: Any) -> Any:
        p = Links(*links)
        time = pt.exp(TENSORS.log_time_at(pt.log(-pt.log1p(-_tensor(value))), p))
        return check_icdf_parameters(check_icdf_value(time, value), *_valid(p), msg=_CONSTRAINTS)


class CensoredAPGW(PositiveContinuous):
    """The observed variable of an APGW survival model, with one log-likelihood term per row.

    Pass the times as ``observed``. Random draws are event times given survival to ``entry``, before any
    censoring, and are ``inf`` for the cured.

    Other Parameters
    ----------------
    phi, lam, gamma, kappa, tau, beta, alpha, nu : tensor_like
        As for `APGW`.
    event : tensor_like of 0 and 1, default 1
        0 where the row is right-censored at its time.
    entry : tensor_like, default 0
        When the row came under observation.
    upper : tensor_like, optional
        The event lies in ``(time, upper]``. Equal to the time, it is exact; ``inf`` or NaN, it is
        right-censored; with a time of 0, it is left-censored.
    """

    rv_type = CensoredAPGWRV
    rv_op = CensoredAPGWRV.rv_op

    @classmethod
    def dist(
        cls,
        phi: Any = None,
        lam: Any = None,
        gamma: Any = None,
        kappa: Any = None,
        *,
        tau: Any = None,
        beta: Any = None,
        alpha: Any = None,
        nu: Any = None,
        event: Any = 1,
        entry: Any = 0,
        upper: Any = None,
        **kwargs: Any,
    ) -> Any:
        if not isinstance(event, Variable):
            flags = np.ravel(np.asarray(event, dtype=float))
            if len(wrong := np.flatnonzero((flags != 0) & (flags != 1))):
                raise DataError(
                    f"event must be 0 or 1, but positions {listing(wrong)} hold {listing(np.unique(flags[wrong]))}. "
                    "Pass a comparison, such as event=(status == 2)."
                )
        links = _links((phi, lam, gamma, kappa), (tau, beta, alpha, nu))
        outcome = [entry, event, -np.inf if upper is None else upper]
        return super().dist([*links, *map(_tensor, outcome)], **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> Any:
        return _typical_time(size, Links(*parameters[:4]), parameters[4])

    def logp(value: Any, *parameters: Any) -> Any:
        p, (entry, event, upper) = Links(*parameters[:4]), parameters[4:]
        value = _tensor(value)
        right = pt.eq(event, 0) | pt.isnan(upper) | pt.eq(upper, np.inf)
        kind = pt.where(right, RIGHT_CENSORED, pt.where(upper > value, INTERVAL, EXACT))
        # A left-censored row is known to have been event-free at entry.
        time = pt.where(pt.eq(value, 0) & pt.eq(kind, INTERVAL) & (upper > entry), entry, value)
        possible, finite = time >= entry, time < np.inf
        at_zero = pt.eq(time, 0) & pt.eq(kind, EXACT)
        ordinary = possible & finite & ~at_zero
        term = fused_terms(
            p,
            _floored_log(pt.where(ordinary, time, entry)),
            pt.where(ordinary, kind, RIGHT_CENSORED),
            _floored_log(entry),
            _floored_log(pt.where(pt.eq(kind, INTERVAL), upper, 1.0)),
        )
        limit = pt.where(possible, pt.where(finite, TENSORS.log_hazard_at_zero(p), _log_cure(p, entry)), -np.inf)
        return check_parameters(
            pt.where(ordinary, term, limit),
            *_valid(p),
            entry >= 0,
            pt.eq(event, 0) | pt.eq(event, 1),
            right | (upper >= value) | pt.eq(upper, -np.inf),
            msg=f"{_CONSTRAINTS}, entry >= 0, event is 0 or 1, upper >= time",
        )
