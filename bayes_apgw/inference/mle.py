"""Maximum likelihood."""

import math
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
import pandas as pd

from ..coding.structure import Structure
from ..common.threads import one_blas_thread
from ..density.packing import pack_likelihood
from ..errors import DataError, Message
from ..kernels.likelihood import regression
from ..specification.specification import Specification
from .optimise import NoPeakError, Objective, ascend, curvature, is_finite
from .starts import standardising_basis, starting_points

# The log-likelihood counts as flat in a direction where its curvature is below this. Curvature is per squared unit of a
# linear predictor, so this value means a standard error of about 30 on a log scale.
_FLAT = 1e-3
# The two scale parameters, tau and beta, can trade off. The maximum likelihood estimate is reported as on a ridge if
# their correlation is at least this in size.
_RIDGE_CORRELATION = 0.9
# No ridge in the likelihood is reported if either scale parameter, tau or beta, has a standard error below this: the
# data then fix both, however correlated they are.
_PRECISE = 0.1
# If the likelihood is flat in the shape nu = log(1 + kappa), and nu is above this, the maximum is reported as on the
# boundary kappa = infinity.
_NU_AS_GOOD_AS_INFINITE = 5
_FIT = Message("fit()", "bayes-apgw fit")


@dataclass(frozen=True)
class Maximum:
    """The maximum of a model's likelihood. The public `MaximumLikelihood` describes each field."""

    loglik: float
    aic: float
    bic: float
    params: pd.Series
    se: pd.Series
    covariance: pd.DataFrame
    problems: tuple[str, ...]


def maximise(spec: Specification) -> Maximum:
    """Maximise the likelihood from several starting points. Priors and outside sources play no part."""
    structure = spec.structure
    if structure.groups:
        raise DataError(
            Message("mle()", "bayes-apgw mle")
            + " doesn't integrate over group effects. Use "
            + _FIT
            + ", or put the groups in a formula."
        )
    size = structure.size
    packed = pack_likelihood(structure, spec.rows)
    basis = standardising_basis(spec, np.full((2, size), np.inf))

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = regression(basis @ point, packed, size)
        return value, gradient @ basis

    starts = [np.linalg.solve(basis, theta) for theta in starting_points(spec, packed)]
    point, information, free = _search(objective, starts, _lower_bounds(structure))
    loglik, gradient = objective(point)
    covariance, undetermined = _covariance(basis, information, free)

    labels = pd.Index(structure.labels)
    params = basis @ point
    problems = _problems(spec, params, covariance, undetermined, at_bound=~free)
    if not problems and _distance_to_peak(gradient[free], information) > 0.01:
        problems.append("The search stopped short of a maximum. Simplify the model, or use " + _FIT + ".")
    subjects = spec.rows.outcome.weights[spec.rows.entry_rows()].sum()
    return Maximum(
        loglik=loglik,
        aic=2 * size - 2 * loglik,
        bic=size * math.log(subjects) - 2 * loglik,
        params=pd.Series(params, labels),
        se=pd.Series(np.sqrt(np.diag(covariance)), labels),
        covariance=pd.DataFrame(covariance, labels, labels),
        problems=tuple(problems),
    )


def _lower_bounds(structure: Structure) -> np.ndarray:
    """The lower bound of each coordinate in the search for the maximum likelihood, which is usually -inf.

    Beside a cure component, the shape nu can't be below 0, because that would cure some of the uncured.
    """
    lower = np.full(structure.size, -np.inf)
    if structure.has_cure_component and "nu" in structure.designs:
        lower[structure.slices["nu"]] = 0.0
    return lower


def _search(
    objective: Objective, starts: list[np.ndarray], lower: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run L-BFGS from each start, within the bounds ``lower``, and refine the best result with `_polish`.

    The results are the point, the observed information there, and a mask of the coordinates that aren't at a bound.
    """
    bounds = [(bound, np.inf) for bound in lower]
    with np.errstate(all="ignore"), one_blas_thread():
        _, point = max((ascend(objective, start, bounds, 1e-13) for start in starts), key=itemgetter(0))
        try:
            return _polish(objective, point, lower)
        except NoPeakError:
            raise DataError(
                "The likelihood has no maximum within the range of numbers, as when all events share one time. "
                "Fix gamma or kappa with fixed=, or use " + _FIT + ", whose priors keep it finite."
            ) from None


def _covariance(basis: np.ndarray, information: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parameters' covariance matrix, and a mask of the parameters in which the likelihood is flat.

    ``information`` covers the coordinates marked ``free``, and ``basis`` maps all coordinates to parameters. The
    variance is inf where the likelihood is flat, and NaN for a parameter at a bound.
    """
    eigenvalues, axes = np.linalg.eigh(information)
    flat = eigenvalues < max(_FLAT, 1e-10 * eigenvalues.max(initial=0))
    root = basis[:, free] @ axes[:, ~flat] / np.sqrt(eigenvalues[~flat])
    undetermined = np.linalg.norm(basis[:, free] @ axes[:, flat], axis=1) > 0.02 * np.linalg.norm(basis, axis=1)
    covariance = root @ root.T
    covariance[undetermined | ~free] = np.nan
    covariance[:, undetermined | ~free] = np.nan
    covariance[undetermined, undetermined] = np.inf
    return covariance, undetermined


def _distance_to_peak(gradient: np.ndarray, information: np.ndarray) -> float:
    """The length, in standard errors, of the Newton step from a point with this gradient and information."""
    eigenvalues, axes = np.linalg.eigh(information)
    return float(np.linalg.norm(gradient @ axes / np.sqrt(eigenvalues)))


def _polish(objective: Objective, point: np.ndarray, lower: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Refine a maximum to full precision by Newton's method, keeping any coordinate at its bound in ``lower``.

    The results are the point, the observed information there, and a mask of the coordinates that aren't at a bound.

    `optimise.climb` can't do this job, because it assumes a proper peak and widens its steps until it finds curvature.
    A likelihood can be flat, and `climb` would then carry the estimates far along the flat direction.
    """
    free = point > lower
    directions = np.eye(len(point))[:, free]
    for _ in range(30):
        value, gradient = objective(point)
        information = curvature(objective, point, directions, 1e-5)
        eigenvalues, axes = np.linalg.eigh(information)
        move = directions @ axes @ (gradient[free] @ axes / np.maximum(np.abs(eigenvalues), 1e-7))
        if gradient @ move < 1e-13:
            break
        for shrink in 0.25 ** np.arange(8):
            moved = point + shrink * move
            new_value, new_gradient = objective(moved)
            if is_finite((new_value, new_gradient)) and new_value > value and np.all(moved >= lower):
                point = moved
                break
        else:
            break
    return point, information, free


@np.errstate(all="ignore")
def _problems(
    spec: Specification, params: np.ndarray, covariance: np.ndarray, undetermined: np.ndarray, at_bound: np.ndarray
) -> list[str]:
    """A sentence for each reason why the maximum isn't a regular one: a boundary, the ridge, or a flat direction.

    ``undetermined`` marks the parameters in which the likelihood is flat, and ``at_bound`` marks those at a bound.
    """
    structure = spec.structure
    problems: list[str] = []
    if at_bound.any():
        problems.append(
            "The maximum is on the boundary kappa = 0. Fix kappa at 0 for standard errors that allow for it."
        )
    unexplained = undetermined.copy()
    if "nu" in structure.designs:
        nu = structure.slices["nu"]
        if undetermined[nu].any() and np.max(spec.rows.matrices["nu"] @ params[nu]) > _NU_AS_GOOD_AS_INFINITE:
            problems.append('The maximum is on the boundary kappa = infinity. Consider fixed={"kappa": math.inf}.')
            unexplained[nu] = False
    if structure.has_ridge:
        pair = _scales_covariance(spec, covariance)
        errors = np.sqrt(np.diag(pair))
        correlation = pair[0, 1] / errors.prod()
        if not (abs(correlation) < _RIDGE_CORRELATION or errors.min() < _PRECISE):
            measure = f" (correlation {correlation:.3f})" if np.isfinite(correlation) else ""
            problems.append(
                f"The maximum lies on the tau-beta ridge{measure}, so the two scales' estimates and standard "
                "errors are unstable. Use " + _FIT + " to see the whole ridge."
            )
    if unexplained.any():
        flat = ", ".join(np.array(structure.labels)[unexplained])
        problems.append(
            f"The likelihood is flat in {flat}: the maximum is on a boundary or a ridge, and those "
            "estimates are arbitrary. Look for a level without events, fix a shape, or use " + _FIT + "."
        )
    return problems


def _scales_covariance(spec: Specification, covariance: np.ndarray) -> np.ndarray:
    """The 2 by 2 covariance matrix of the linear predictors tau and beta, at the covariates' means."""
    weights = np.zeros((2, spec.structure.size))
    for row, name in zip(weights, ("tau", "beta"), strict=True):
        row[spec.structure.slices[name]] = spec.rows.covariate_means(name)
    used = weights.any(axis=0)
    return weights[:, used] @ covariance[np.ix_(used, used)] @ weights[:, used].T
