"""Maximum likelihood."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..common.threads import one_blas_thread
from ..density.packing import pack_likelihood
from ..errors import DataError
from ..kernels.likelihood import regression
from ..specification.description import short_name, time_scale_line
from ..specification.specification import Specification
from .optimise import NoPeakError, Objective, ascend, curvature, is_finite
from .starts import standardising_basis, starting_points

# Curvatures are per unit of a predictor, squared: this one means a standard error of 30 on a log scale.
_FLAT = 1e-3
_RIDGE_CORRELATION = 0.9


@dataclass(frozen=True, repr=False)
class MaximumLikelihood:
    """The result of `Model.mle`.

    Attributes
    ----------
    loglik, aic, bic : float
        The BIC counts subjects, by their weights.
    params, se : Series
        Indexed like ``beta[treatment]``. A standard error is ``inf`` where the likelihood is flat, and NaN for
        a parameter at a bound.
    covariance : DataFrame
        The inverse of the observed information.
    problems : tuple of str
        Why the maximum is not a regular one: a boundary or a ridge. Empty if it is.
    """

    loglik: float
    aic: float
    bic: float
    params: pd.Series
    se: pd.Series
    covariance: pd.DataFrame
    problems: tuple[str, ...]
    _heading: str

    @property
    def ok(self) -> bool:
        """Whether there are no problems."""
        return not self.problems

    def summary(self) -> pd.DataFrame:
        """The estimates beside their standard errors."""
        return pd.DataFrame({"estimate": self.params, "se": self.se})

    def __repr__(self) -> str:
        figures = f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        return "\n".join([self._heading, figures, self.summary().round(4).to_string(), *self.problems])


def maximise(spec: Specification) -> MaximumLikelihood:
    structure, rows = spec.structure, spec.rows
    if structure.groups:
        raise DataError("mle() doesn't integrate over group effects. Use fit(), or put the groups in a formula.")
    size, packed = structure.size, pack_likelihood(structure, rows)
    basis = standardising_basis(spec, np.full((2, size), np.inf))
    lower = np.full(size, -np.inf)
    if structure.mixture and "nu" in structure.designs:
        lower[structure.slices["nu"]] = 0.0

    def objective(v: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = regression(basis @ v, packed, size)
        return value, gradient @ basis

    bounds = [(bound, np.inf) for bound in lower]
    with np.errstate(all="ignore"), one_blas_thread():
        ends = [ascend(objective, np.linalg.solve(basis, s), bounds, 1e-13) for s in starting_points(spec, packed)]
        point = max(ends, key=lambda end: end[0])[1]
        try:
            point, information, free = _polish(objective, point, lower)
        except NoPeakError:
            raise DataError(
                "The likelihood has no maximum within the range of numbers, as when all events share one time. "
                "Fix gamma or kappa with fixed=, or use fit(), whose priors keep it finite."
            ) from None
    loglik, gradient = objective(point)

    sizes, axes = np.linalg.eigh(information)
    flat = sizes < max(_FLAT, 1e-10 * sizes.max(initial=0))
    root = basis[:, free] @ axes[:, ~flat] / np.sqrt(sizes[~flat])
    undetermined = np.linalg.norm(basis[:, free] @ axes[:, flat], axis=1) > 0.02 * np.linalg.norm(basis, axis=1)
    covariance = root @ root.T
    covariance[undetermined | ~free] = covariance[:, undetermined | ~free] = np.nan
    covariance[undetermined, undetermined] = np.inf

    labels = pd.Index(structure.labels)
    params, table = pd.Series(basis @ point, labels), pd.DataFrame(covariance, labels, labels)
    problems = _problems(spec, params, table, undetermined, ~free)
    if not problems and np.linalg.norm(gradient[free] @ axes / np.sqrt(sizes)) > 0.01:
        problems.append("The search stopped short of a maximum. Simplify the model, or use fit().")
    count = rows.outcome.weights[rows.first_rows(spec.arguments.subject)].sum()
    heading = f"Maximum likelihood for {short_name(spec)}\n{time_scale_line(spec)}"
    aic, bic = 2 * size - 2 * loglik, size * math.log(count) - 2 * loglik
    se = pd.Series(np.sqrt(np.diag(covariance)), labels)
    return MaximumLikelihood(loglik, aic, bic, params, se, table, tuple(problems), heading)


def _polish(objective: Objective, point: np.ndarray, lower: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Newton steps to the last digits: the point, the information there, and which coordinates are off a bound."""
    free = point > lower
    directions = np.eye(len(point))[:, free]
    for _ in range(30):
        value, gradient = objective(point)
        information = curvature(objective, point, directions, 1e-5)
        sizes, axes = np.linalg.eigh(information)
        move = directions @ axes @ (gradient[free] @ axes / np.maximum(np.abs(sizes), 1e-7))
        if gradient @ move < 1e-13:
            break
        for shrink in 0.25 ** np.arange(8):
            trial = objective(moved := point + shrink * move)
            if is_finite(trial) and trial[0] > value and np.all(moved >= lower):
                point = moved
                break
        else:
            break
    return point, information, free


def _problems(
    spec: Specification,
    params: pd.Series,
    covariance: pd.DataFrame,
    undetermined: np.ndarray,
    at_bound: np.ndarray,
) -> list[str]:
    structure, problems = spec.structure, []
    if at_bound.any():
        problems.append(
            "The maximum is on the boundary kappa = 0. Fix kappa at 0 for standard errors that allow for it."
        )
    flat = list(params.index[undetermined])
    if "nu" in structure.designs and any(label.startswith("nu[") for label in flat):
        nu = spec.rows.matrices["nu"] @ params.to_numpy()[structure.slices["nu"]]
        if nu.max() > 5:
            problems.append('The maximum is on the boundary kappa = infinity. Consider fixed={"kappa": math.inf}.')
            flat = [label for label in flat if not label.startswith("nu[")]
    if structure.has_ridge:
        tau, beta = (structure.slices[name] for name in ("tau", "beta"))
        weights = np.zeros((2, structure.size))
        weights[0, tau], weights[1, beta] = (
            spec.rows.covariate_means("tau"),
            spec.rows.covariate_means("beta"),
        )
        used = weights.any(axis=0)
        with np.errstate(all="ignore"):
            pair = weights[:, used] @ covariance.to_numpy()[np.ix_(used, used)] @ weights[:, used].T
            correlation = pair[0, 1] / np.sqrt(pair[0, 0] * pair[1, 1])
        if not abs(correlation) < _RIDGE_CORRELATION:
            measure = f" (correlation {correlation:.3f})" if np.isfinite(correlation) else ""
            problems.append(
                f"The maximum lies on the tau-beta ridge{measure}, so the two scales' estimates and standard "
                "errors are unstable. Leave one scale out, or use fit() to see the whole ridge."
            )
    if flat:
        problems.append(
            f"The likelihood is flat in {', '.join(flat)}: the maximum is on a boundary or a ridge, and those "
            "estimates are arbitrary. Look for a level without events, fix a shape, or use fit()."
        )
    return problems
