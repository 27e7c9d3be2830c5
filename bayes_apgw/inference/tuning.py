"""Tuning the sampling coordinates for another run of NUTS, from the draws of a run that failed its checks.

The first run's coordinates come from the curvature at the mode, which is a poor guide to a skewed posterior.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..common.threads import one_blas_thread
from .coordinates import Coordinates
from .log_density import LogDensity
from .marginal_likelihood import RawDraws

# To tune the sampling coordinates, a long run is thinned to roughly this many draws, because each draw costs a gradient
# in every candidate set of coordinates.
_MOST_DRAWS = 2000
# The fewest distinct draws, per parameter (not counting group effects), from which their covariance is worth
# estimating.
_LEAST_DRAWS_EACH = 10
# When sampling coordinates are compared, the misfit of any with a bend (a nonlinear map) is multiplied by this factor.
# A bend can be rough where the draws didn't go, so it is chosen only if it is clearly better.
_BEND_PENALTY = 1.25


class Tuning(NamedTuple):
    """One candidate set of coordinates, before and after it is centred and whitened to suit an earlier run's draws.

    ``misfit`` is the Fisher divergence of the posterior, in the tuned ``coordinates``, from a standard normal.
    """

    candidate: Coordinates
    coordinates: Coordinates
    misfit: float


def best_tuning(density: LogDensity, candidates: list[Coordinates], pilot: RawDraws) -> Tuning | None:
    """Tune each candidate set of coordinates to the earlier draws ``pilot``, and return the one that suits them best.

    The result is None if there are too few distinct draws, or if no candidate can be tuned.
    """
    top = len(pilot.coordinates.origin)
    draws = pilot.u.reshape(-1, pilot.coordinates.size)
    draws = draws[:: max(1, len(draws) // _MOST_DRAWS)]
    if len(np.unique(draws[:, 0])) < _LEAST_DRAWS_EACH * top:
        return None
    w = pilot.coordinates.before_bounds(draws)
    tunings = []
    with np.errstate(all="ignore"), one_blas_thread():
        for candidate in candidates:
            with suppress(np.linalg.LinAlgError):
                tunings.append(_tune(density, candidate, np.hstack([candidate.before_bend(w), draws[:, top:]])))
    return min((tuning for tuning in tunings if np.isfinite(tuning.misfit)), key=_penalised, default=None)


def _penalised(tuning: Tuning) -> float:
    return tuning.misfit if tuning.candidate.knots is None else tuning.misfit * _BEND_PENALTY


def _tune(density: LogDensity, candidate: Coordinates, draws: np.ndarray) -> Tuning:
    """Centre and whiten the ``candidate`` coordinates to suit ``draws``, which are points in those coordinates.

    The whitening uses the geometric mean of two matrices: the draws' covariance, and the inverse of the covariance of
    their gradients. That minimises the Fisher divergence, and needs far fewer draws than the first matrix alone does.
    """
    top = len(candidate.origin)
    objective = density.over(candidate)
    gradients = np.array([gradient[:top] for _, gradient in map(objective, draws)])
    root = np.linalg.cholesky(np.atleast_2d(np.cov(draws[:, :top].T)))
    ratios, axes = np.linalg.eigh(np.atleast_2d(np.cov((gradients @ root).T)))
    half = root @ axes / ratios**0.25
    coordinates = replace(
        candidate, pilot_mean=draws[:, :top].mean(axis=0), pilot_root=np.linalg.cholesky(half @ half.T)
    )
    return Tuning(candidate, coordinates, misfit=float(2 * np.sum(np.sqrt(ratios) - 1)))
