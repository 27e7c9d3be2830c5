"""Standardised coordinates, and spread-out points from which to look for a maximum."""

import math

import numpy as np

from ..kernels.likelihood import regression
from ..specification.default_priors import spread
from ..specification.specification import Specification

# (tau, alpha, nu) about the data's own time scale: Weibull, cure, a light tail and a heavy one.
_SHAPES = [(0.0, 0.0, math.log(2)), (0.0, 0.3, -0.6), (-0.7, -0.3, 2.0), (0.7, 0.7, 0.1)]
_RIDGE_ENDS = [(-2.0, 0.0, -1.5), (-2.0, 0.0, 3.0), (2.0, 0.3, 0.3)]


def standardising_basis(spec: Specification, bounds: np.ndarray) -> np.ndarray:
    """Parameters from coordinates that are each predictor's mean, then effects of orthonormal covariates."""
    structure, rows = spec.structure, spec.rows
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
    """Top-level parameters without covariate effects. ``packed`` is the regression that will be maximised."""
    structure, outcome = spec.structure, spec.rows.outcome
    log_median, events = math.log(outcome.median_event_time()), outcome.weights @ outcome.event
    constants = {name: _constant(spec, name) for name in structure.designs}
    points = []
    for tau, alpha, nu in _SHAPES + _RIDGE_ENDS * structure.has_ridge:
        levels = {"tau": tau - log_median, "beta": 0.0, "alpha": alpha, "nu": nu, "cure": -1.0 - nu / 2}
        theta = np.zeros(structure.size)
        theta[: len(structure.labels)] = 0.3  # For the SDs of groups.
        for name, constant in constants.items():
            theta[structure.slices[name]] = constant * (abs(nu) if name == "nu" and structure.mixture else levels[name])
        if "beta" in constants:  # Match the expected to the observed number of events.
            place = structure.slices["beta"]
            expected = events - regression(theta, packed, structure.size)[1][place] @ constants["beta"]
            if events and 0 < expected < math.inf:
                theta[place] = constants["beta"] * math.log(events / expected)
        points.append(theta[: len(structure.labels)])
    return list(np.unique(points, axis=0))


def _constant(spec: Specification, name: str) -> np.ndarray:
    """The coefficients that come nearest to a predictor of 1 in every row."""
    matrix = spec.rows.matrices[name]
    if spec.structure.designs[name].has_intercept:
        return np.eye(matrix.shape[1])[0]
    return np.linalg.lstsq(matrix, np.ones(len(matrix)), rcond=None)[0]
