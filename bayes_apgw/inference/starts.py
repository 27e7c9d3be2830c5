"""Standardised coordinates, and spread-out points from which to look for the maximum of a likelihood or posterior."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..common.streams import unnamed_stream
from ..family.cure_forms import NON_MIXTURE, CureForm
from ..kernels.likelihood import regression
from ..prior.defaults import spread
from ..specification.specification import Specification


class _Shape(NamedTuple):
    """A baseline APGW distribution to start a search from. ``tau`` is for times in units of the median event time."""

    tau: float
    alpha: float
    nu: float


# The baseline survival distributions from which every search for a maximum starts.
_SHAPES = (
    _Shape(tau=0.0, alpha=0.0, nu=math.log(2)),  # A starting point that is a Weibull distribution.
    _Shape(tau=0.0, alpha=0.3, nu=-0.6),  # A starting point with a cured fraction.
    _Shape(tau=-0.7, alpha=-0.3, nu=2.0),  # A starting point with a light tail.
    _Shape(tau=0.7, alpha=0.7, nu=0.1),  # A starting point with a heavy tail.
)
# Further starting points for a model with both scale parameters, tau and beta, far out along the ridge on which the two
# trade off.
_RIDGE_ENDS = (
    _Shape(tau=-2.0, alpha=0.0, nu=-1.5),
    _Shape(tau=-2.0, alpha=0.0, nu=3.0),
    _Shape(tau=2.0, alpha=0.3, nu=0.3),
)
# The value of each SD of group effects from which the search for the posterior's mode starts.
_GROUP_SD = 0.3
# How many draws from the prior are screened as starting points for the search for the mode, when the user has put a
# prior on the median or the cure proportion.
_PRIOR_DRAWS = 200


def standardising_basis(spec: Specification, bounds: np.ndarray) -> np.ndarray:
    """The matrix that maps standardised coordinates to the parameters other than group effects.

    For each linear predictor, the coordinates are its mean and then the effects of orthonormal covariates. A
    coefficient with a finite bound in ``bounds`` is left as it is.
    """
    structure = spec.structure
    rows = spec.rows
    basis = np.eye(len(structure.labels))
    for name, design in structure.designs.items():
        start = structure.slices[name].start
        free = [k for k in range(len(design.names)) if np.isinf(bounds[:, start + k]).all()]
        if free:
            system = np.vstack(
                [rows.covariate_means(name)[free], spread(rows.matrices[name][:, free], rows.outcome.weights)]
            )
            root = np.linalg.qr(system, mode="r")
            places = [start + k for k in free]
            basis[np.ix_(places, places)] = np.linalg.inv(root * np.sign(np.diag(root))[:, None])
    return basis


def starting_points(spec: Specification, packed: np.ndarray) -> list[np.ndarray]:
    """Parameter vectors to start a search for a maximum from: several baseline shapes, with no covariate effects.

    They leave out any group effects. ``packed`` is the data vector of the compiled log density that will be maximised.
    """
    structure = spec.structure
    outcome = spec.rows.outcome
    top = len(structure.labels)
    log_median = math.log(outcome.median_event_time())
    events = outcome.weights @ outcome.event
    constants = {name: _constant(spec, name) for name in structure.designs}
    shapes = _SHAPES + _RIDGE_ENDS if structure.has_ridge else _SHAPES

    points = []
    for shape in shapes:
        levels = _levels(shape, log_median, structure.cure_form)
        theta = np.zeros(structure.size)
        for name in structure.groups:
            theta[structure.slices[f"{name}_sd"]] = _GROUP_SD
        for name, constant in constants.items():
            theta[structure.slices[name]] = constant * levels[name]
        # Set the log hazard scale, beta, so that the expected number of events matches the observed number.
        if "beta" in constants:
            place = structure.slices["beta"]
            _, gradient = regression(theta, packed, structure.size)
            expected = events - gradient[place] @ constants["beta"]
            if events and 0 < expected < math.inf:
                theta[place] = constants["beta"] * math.log(events / expected)
        points.append(theta[:top])
    return list(np.unique(points, axis=0))


def posterior_starts(spec: Specification, packed: np.ndarray) -> list[np.ndarray]:
    """The parameter vectors, without group effects, from which to search for the posterior's modes.

    They are the usual `starting_points`. A prior on the median or the cure proportion may rule those out, so with such
    a prior the best of some draws from it are added. ``packed`` is the data vector of the compiled log density.
    """
    points = starting_points(spec, packed)
    prior = spec.prior
    if prior.statements is None:
        return points
    intercepts = list(prior.statements.positions.values())
    draws = prior.sample(_PRIOR_DRAWS, unnamed_stream(0))
    candidates = np.zeros((len(draws), spec.structure.size))
    candidates[:, : prior.size] = points[0]
    candidates[:, intercepts] = draws[:, intercepts]
    values, _ = regression.each(candidates, packed, spec.structure.size)
    best = np.argsort(-np.nan_to_num(values, nan=-np.inf))[: len(_SHAPES)]
    return [*candidates[best, : prior.size], *points]


def _levels(shape: _Shape, log_median: float, cure_form: CureForm | None) -> dict[str, float]:
    """Each linear predictor's starting value, for the baseline distribution ``shape`` and a log median event time.

    ``cure_form`` is the model's form of cure, or None if it has no cure component.
    """
    cure_logit = -1.0 - shape.nu / 2
    return {
        "tau": shape.tau - log_median,
        "beta": 0.0,
        "alpha": shape.alpha,
        # Beside a cure component, a shape nu < 0 would cure some of the uncured.
        "nu": shape.nu if cure_form is None else abs(shape.nu),
        "cure": float(NON_MIXTURE.predictor_at(expit(cure_logit))) if cure_form == NON_MIXTURE else cure_logit,
    }


def _constant(spec: Specification, name: str) -> np.ndarray:
    """The coefficients that bring the linear predictor ``name`` (such as "beta") nearest to 1 in every row."""
    matrix = spec.rows.matrices[name]
    if spec.structure.designs[name].has_intercept:
        return np.eye(matrix.shape[1])[0]
    coefficients, *_ = np.linalg.lstsq(matrix, np.ones(len(matrix)), rcond=None)
    return coefficients
