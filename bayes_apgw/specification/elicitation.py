"""Normal priors on the intercepts that make stated intervals for the median and the cure proportion hold."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import preliz as pz
from scipy.optimize import least_squares
from scipy.special import log_expit, log_ndtr, logit, ndtri, ndtri_exp
from scipy.stats import qmc

from ..data.design import INTERCEPT
from ..errors import AssumptionWarning, DataError, warn
from ..family import arrays
from ..family.components import COMPONENTS
from ..family.formulas import ARRAYS
from ..family.parameters import Links
from .default_priors import at_centre
from .specification import Specification

_POINTS = 2**14
_STIFFNESS = 100.0
type _Predictors = dict[str, np.ndarray]
type _Margin = Callable[[_Predictors], np.ndarray]


def _median_below(time: float, mixture: bool) -> _Margin:
    """A smooth, finite function that is positive exactly when the median is below ``time``."""

    def margin(p: _Predictors) -> np.ndarray:
        log_total = ARRAYS.log_cumulative_hazard(math.log(time), Links(*(p[name] for name in Links._fields)))
        if not mixture:
            return np.arcsinh(log_total - math.log(math.log(2)))
        # With half or more cured there is no median.
        needed = -np.log(-np.expm1(p["cure"]) / 2)
        return np.where(p["cure"] < 0, np.arcsinh(log_total - np.log(needed)), -5 - p["cure"])

    return margin


def _cure_below(share: float, mixture: bool) -> _Margin:
    if mixture:
        return lambda p: logit(share) - p["cure"]
    # The nu at which exp(lam (kappa + 1) / kappa) equals the share.
    return lambda p: p["nu"] - log_expit(math.log(-math.log(share)) - p["beta"])


@arrays.with_limits
def baseline_priors(
    spec: Specification, median: tuple[float, float] | None, cure: tuple[float, float] | None, tail: float
) -> dict[str, Any]:
    """Of all such priors, those nearest to the defaults in Kullback-Leibler divergence.

    An intercept that already has a prior of its own keeps it.
    """
    structure, mixture = spec.structure, spec.structure.mixture
    _require_baseline(spec)
    statements = [
        (below(bound, mixture), probability)
        for below, interval in ((_median_below, median), (_cure_below, cure))
        if interval is not None
        for bound, probability in zip(interval, (tail, 1 - tail), strict=True)
    ]
    uniform = dict(zip(COMPONENTS, qmc.Sobol(len(COMPONENTS), rng=0).random(_POINTS).T, strict=True))
    known = {name: np.full(_POINTS, offset) for name, offset in structure.offsets.items()}
    relevant = COMPONENTS if median is not None else ("cure",) if mixture else ("beta", "nu")
    free = []
    for name in structure.designs:
        given = (spec.arguments.priors or {}).get(name, {})
        if not isinstance(given, Mapping) or INTERCEPT in given:
            position = structure.slices[name].start
            known[name] = spec.prior.distributions[position].ppf(uniform[name])
        elif name in relevant:
            free.append(name)
    if not free:
        raise DataError("Every intercept that these statements depend on is fixed or has a prior already. Free one.")
    normal, defaults = (
        np.array([ndtri(uniform[name]) for name in free]),
        np.array([at_centre(n, structure) for n in free]),
    )

    def moments(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return defaults[:, 0] + defaults[:, 1] * x[: len(free)], defaults[:, 1] * np.exp(x[len(free) :])

    def predictors(x: np.ndarray) -> _Predictors:
        means, sds = moments(x)
        values = dict(zip(free, means[:, None] + sds[:, None] * normal, strict=True))
        if mixture and "nu" in free:  # A mixture keeps nu above 0.
            mean, sd = means[free.index("nu")], sds[free.index("nu")]
            values["nu"] = mean - sd * ndtri_exp(np.log1p(-uniform["nu"]) + log_ndtr(mean / sd))
        return known | values

    def residuals(x: np.ndarray, stiffness: float) -> np.ndarray:
        p, log_ratio = predictors(x), x[len(free) :]
        # Averaging neighbouring order statistics makes the quantile smooth enough to differentiate.
        misses = [
            np.quantile(margin(p), 1 - level + np.linspace(-0.2, 0.2, 9) * tail).mean() for margin, level in statements
        ]
        widths = np.sign(log_ratio) * np.sqrt(np.maximum(np.expm1(2 * log_ratio) - 2 * log_ratio, 0))
        return np.concatenate([stiffness * np.array(misses), x[: len(free)], widths])

    x = np.concatenate([np.zeros(len(free)), np.full(len(free), -1.0)])
    for stiffness in (_STIFFNESS / 10, _STIFFNESS, _STIFFNESS * 10):
        x = least_squares(residuals, x, args=(stiffness,), diff_step=1e-3, max_nfev=60).x
    if any(abs(np.mean(margin(predictors(x)) > 0) - level) > 0.2 * tail for margin, level in statements):
        raise DataError(
            "No independent normal priors on this model's intercepts give those intervals together. Check that they "
            "agree (with half cured there is no median), state one of them, or free more of the model."
        )
    if cure is None and not mixture and "nu" in free:
        before, after = (np.mean(predictors(point)["nu"] < 0) for point in (np.zeros(len(x)), x))
        if not before / 2 < after < 2 * before:
            warn(
                f"To meet median=, the prior probability of any cure goes from {before:.0%} to {after:.0%}. If that "
                "isn't your belief, state cure= too, or give nu a prior of its own first.",
                AssumptionWarning,
            )
    return {
        name: pz.TruncatedNormal(mean, sd, 0, math.inf) if mixture and name == "nu" else pz.Normal(mean, sd)
        for name, mean, sd in zip(free, *(values.tolist() for values in moments(x)), strict=True)
    }


def _require_baseline(spec: Specification) -> None:
    for name, design in spec.structure.designs.items():
        if not design.has_intercept:
            raise DataError(f"Statements about the median or cure are about the intercepts, and {name} has none.")
        matrix = spec.rows.matrices[name][:, 1:]
        if (outside := (matrix.min(axis=0) > 0) | (matrix.max(axis=0) < 0)).any():
            column = design.names[1 + int(outside.argmax())]
            raise DataError(
                f"Statements about the median or cure are for a subject whose terms are all 0, but {column!r} is never "
                f"near 0. Centre it, as in center({column})."
            )
