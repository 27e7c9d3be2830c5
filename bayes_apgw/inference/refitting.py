"""Better coordinates from a run's own draws. The curvature at the mode is a poor guide to a skewed posterior."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..common.threads import one_blas_thread
from .coordinates import Coordinates
from .log_density import LogDensity
from .marginal_likelihood import Path

_MOST_DRAWS = 2000
# With fewer distinct draws for each parameter, their covariance says too little.
_LEAST_DRAWS_EACH = 10
# A bend can be rough where the draws didn't go, so it must earn its place.
_BEND_PENALTY = 1.25


class Refit(NamedTuple):
    """``misfit`` is the Fisher divergence of the posterior, in these coordinates, from a standard normal."""

    shape: Coordinates
    coordinates: Coordinates
    misfit: float


def best_refit(density: LogDensity, shapes: list[Coordinates], pilot: Path) -> Refit | None:
    """The shape that suits the draws best, once it is centred and whitened; None if they can't tell."""
    top = len(pilot.coordinates.origin)
    draws = pilot.u.reshape(-1, pilot.coordinates.size)
    draws = draws[:: max(1, len(draws) // _MOST_DRAWS)]
    if len(np.unique(draws[:, 0])) < _LEAST_DRAWS_EACH * top:
        return None
    w = pilot.coordinates.before_bounds(draws)
    refits = []
    with np.errstate(all="ignore"), one_blas_thread():
        for shape in shapes:
            with suppress(np.linalg.LinAlgError):
                refits.append(_refit(density, shape, np.hstack([shape.before_bend(w), draws[:, top:]])))
    return min((refit for refit in refits if np.isfinite(refit.misfit)), key=_penalised, default=None)


def _penalised(refit: Refit) -> float:
    return refit.misfit if refit.shape.knots is None else refit.misfit * _BEND_PENALTY


def _refit(density: LogDensity, shape: Coordinates, draws: np.ndarray) -> Refit:
    """The covariance is the geometric mean of the draws' own and of the inverse of their gradients'.

    That minimises the Fisher divergence, and needs far fewer draws than their own covariance does.
    """
    top = len(shape.origin)
    objective = density.over(shape)
    gradients = np.array([gradient[:top] for _, gradient in map(objective, draws)])
    root = np.linalg.cholesky(np.atleast_2d(np.cov(draws[:, :top].T)))
    ratios, axes = np.linalg.eigh(np.atleast_2d(np.cov((gradients @ root).T)))
    half = root @ axes / ratios**0.25
    coordinates = replace(shape, pilot_mean=draws[:, :top].mean(axis=0), pilot_root=np.linalg.cholesky(half @ half.T))
    return Refit(shape, coordinates, misfit=float(2 * np.sum(np.sqrt(ratios) - 1)))
