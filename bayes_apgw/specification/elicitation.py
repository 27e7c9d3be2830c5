"""Normal priors on the intercepts that make stated intervals for the median and the cure proportion hold."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import preliz as pz
from scipy.optimize import least_squares
from scipy.special import log_expit, log_ndtr, logit, ndtri, ndtri_exp
from scipy.stats import qmc

from ..curves.composition import links_of, uncured_total_at_median
from ..data.design import INTERCEPT
from ..errors import AssumptionWarning, DataError, warn
from ..family import arrays
from ..family.components import COMPONENTS
from ..family.formulas import ARRAYS
from .default_priors import at_centre
from .preliz_bridge import Distribution
from .specification import Specification

_POINTS = 2**14
_STIFFNESSES = (10.0, 100.0, 1000.0)

type Interval = tuple[float, float]
type _Predictors = dict[str, np.ndarray]


class _Statement(NamedTuple):
    """``margin`` is smooth and finite, and should be positive with this probability."""

    margin: Callable[[_Predictors], np.ndarray]
    probability: float


def _median_below(time: float, mixture: bool, predictors: _Predictors) -> np.ndarray:
    log_total = ARRAYS.log_cumulative_hazard(math.log(time), links_of(predictors))
    if not mixture:
        return np.arcsinh(log_total - math.log(math.log(2)))
    cure = predictors["cure"]
    has_median = cure < 0
    return np.where(has_median, np.arcsinh(log_total - np.log(uncured_total_at_median(cure))), -5 - cure)


def _cure_below(share: float, mixture: bool, predictors: _Predictors) -> np.ndarray:
    if mixture:
        return logit(share) - predictors["cure"]
    # The nu at which exp(lam (kappa + 1) / kappa) equals the share.
    return predictors["nu"] - log_expit(math.log(-math.log(share)) - predictors["beta"])


class _Intercepts:
    """Quasi-random draws of a baseline subject's predictors, as a function of the free intercepts' priors.

    A point holds each free intercept's shift from its default mean, in default SDs, and then the log of each one's
    SD over the default.
    """

    def __init__(self, spec: Specification, relevant: list[str]) -> None:
        structure = spec.structure
        self._mixture = structure.mixture
        self._uniform = dict(zip(COMPONENTS, qmc.Sobol(len(COMPONENTS), rng=0).random(_POINTS).T, strict=True))
        self._known = {name: np.full(_POINTS, offset) for name, offset in structure.offsets.items()}
        self.free: list[str] = []
        for name in structure.designs:
            given = (spec.arguments.priors or {}).get(name, {})
            if not isinstance(given, Mapping) or INTERCEPT in given:
                own = spec.prior.distributions[structure.slices[name].start]
                self._known[name] = own.ppf(self._uniform[name])
            elif name in relevant:
                self.free.append(name)
        if not self.free:
            raise DataError(
                "Every intercept that these statements depend on is fixed or has a prior already. Free one."
            )
        self._normal = {name: ndtri(self._uniform[name]) for name in self.free}
        self._default_means, self._default_sds = np.transpose([at_centre(name, structure) for name in self.free])

    def moments(self, point: np.ndarray) -> dict[str, tuple[float, float]]:
        shifts, log_ratios = np.split(point, 2)
        means = self._default_means + self._default_sds * shifts
        sds = self._default_sds * np.exp(log_ratios)
        return {name: (float(mean), float(sd)) for name, mean, sd in zip(self.free, means, sds, strict=True)}

    def predictors(self, point: np.ndarray) -> _Predictors:
        values = dict(self._known)
        for name, (mean, sd) in self.moments(point).items():
            if self._is_positive(name):
                values[name] = mean - sd * ndtri_exp(np.log1p(-self._uniform[name]) + log_ndtr(np.divide(mean, sd)))
            else:
                values[name] = mean + sd * self._normal[name]
        return values

    def priors(self, point: np.ndarray) -> dict[str, Distribution]:
        return {
            name: pz.TruncatedNormal(mean, sd, 0, math.inf) if self._is_positive(name) else pz.Normal(mean, sd)
            for name, (mean, sd) in self.moments(point).items()
        }

    def _is_positive(self, name: str) -> bool:
        return self._mixture and name == "nu"


@arrays.with_limits
def baseline_priors(
    spec: Specification, median: Interval | None, cure: Interval | None, tail: float
) -> dict[str, Distribution]:
    """Of all such priors, those nearest to the defaults in Kullback-Leibler divergence.

    An intercept that already has a prior of its own keeps it.
    """
    mixture = spec.structure.mixture
    _require_baseline(spec)
    statements = []
    for below, interval in ((_median_below, median), (_cure_below, cure)):
        if interval is not None:
            lower, upper = interval
            statements.append(_Statement(partial(below, lower, mixture), tail))
            statements.append(_Statement(partial(below, upper, mixture), 1 - tail))
    relevant = list(COMPONENTS)
    if median is None:
        relevant = ["cure"] if mixture else ["beta", "nu"]
    intercepts = _Intercepts(spec, relevant)

    point = _solve(intercepts, statements, tail)
    if cure is None and not mixture and "nu" in intercepts.free:
        _warn_if_cure_moved(intercepts, point)
    return intercepts.priors(point)


def _solve(intercepts: _Intercepts, statements: list[_Statement], tail: float) -> np.ndarray:
    def residuals(point: np.ndarray, stiffness: float) -> np.ndarray:
        predictors = intercepts.predictors(point)
        # Averaging neighbouring order statistics makes the quantile smooth enough to differentiate.
        window = np.linspace(-0.2, 0.2, 9) * tail
        misses = [
            np.quantile(margin(predictors), 1 - probability + window).mean() for margin, probability in statements
        ]
        shifts, log_ratios = np.split(point, 2)
        widths = np.sign(log_ratios) * np.sqrt(np.maximum(np.expm1(2 * log_ratios) - 2 * log_ratios, 0))
        return np.concatenate([stiffness * np.array(misses), shifts, widths])

    point = np.repeat([0.0, -1.0], len(intercepts.free))
    for stiffness in _STIFFNESSES:
        point = least_squares(residuals, point, args=(stiffness,), diff_step=1e-3, max_nfev=60).x
    predictors = intercepts.predictors(point)
    if any(abs(np.mean(margin(predictors) > 0) - probability) > 0.2 * tail for margin, probability in statements):
        raise DataError(
            "No independent normal priors on this model's intercepts give those intervals together. Check that they "
            "agree (with half cured there is no median), state one of them, or free more of the model."
        )
    return point


def _warn_if_cure_moved(intercepts: _Intercepts, point: np.ndarray) -> None:
    before = np.mean(intercepts.predictors(np.zeros(len(point)))["nu"] < 0)
    after = np.mean(intercepts.predictors(point)["nu"] < 0)
    if not before / 2 < after < 2 * before:
        warn(
            f"To meet median=, the prior probability of any cure goes from {before:.0%} to {after:.0%}. If that "
            "isn't your belief, state cure= too, or give nu a prior of its own first.",
            AssumptionWarning,
        )


def _require_baseline(spec: Specification) -> None:
    for name, design in spec.structure.designs.items():
        if not design.has_intercept:
            raise DataError(f"Statements about the median or cure are about the intercepts, and {name} has none.")
        for column, values in zip(design.names, spec.rows.matrices[name].T, strict=True):
            if column != INTERCEPT and (values.min() > 0 or values.max() < 0):
                raise DataError(
                    f"Statements about the median or cure are for a subject whose terms are all 0, but {column!r} is "
                    f"never near 0. Centre it, as in center({column})."
                )
