"""Quadratic approximations to the likelihood of each group effect.

With these approximations, each effect is sampled in units of its own conditional SD. That amounts to the non-centred
form for a group with little data and the centred form for a group with much, so neither gives a funnel shape.
"""

from dataclasses import replace

import numpy as np

from ..coding.structure import Structure
from .coordinates import Coordinates, GroupQuadratics
from .log_density import LogDensity

# The step of the finite differences that give the log-likelihood's second derivatives for the group effects.
_STEP = 1e-5


def without_information(structure: Structure) -> GroupQuadratics:
    """Flat approximations to the group effects' log-likelihoods, as if no group had data: the non-centred form."""
    top = len(structure.labels)
    count = structure.size - top
    sd_position = np.zeros(structure.size, dtype=int)
    for name in structure.groups:
        sd_position[structure.slices[f"{name}_group"]] = structure.slices[f"{name}_sd"].start
    return GroupQuadratics(
        sd_position=sd_position[top:],
        information=np.zeros(count),
        score=np.zeros(count),
        score_decline=np.zeros((count, top)),
    )


def expanded_at(log_density: LogDensity, coordinates: Coordinates, point: np.ndarray) -> Coordinates:
    """A copy of ``coordinates`` with new quadratic approximations to the group effects' log-likelihoods.

    They are made at ``point``, which holds the coordinates of the other parameters. If the new approximations aren't
    finite, the old ones are kept.
    """
    structure = log_density.spec.structure
    top = len(point)
    theta = coordinates.parameters_at(point)
    effects = theta[top:]
    sd_position = coordinates.groups.sd_position

    def score_at(parameters: np.ndarray) -> np.ndarray:
        """The log-likelihood's gradient in the group effects: the log posterior's, minus their normal prior's."""
        _, gradient = log_density(parameters)
        return gradient[top:] + parameters[top:] / parameters[sd_position] ** 2

    centre = score_at(theta)
    information = np.zeros(len(effects))
    # Groups share no rows, so one finite difference serves all the group effects in a linear predictor.
    for name in structure.groups:
        step = np.zeros(len(theta))
        step[structure.slices[f"{name}_group"]] = _STEP
        information += (centre - score_at(theta + step)) * step[top:] / _STEP**2
    information = np.maximum(information, 0.0)

    decline_by_point = np.empty((len(effects), top))
    for k, step in enumerate(_STEP * np.eye(top)):
        moved = np.concatenate([coordinates.parameters_at(point + step)[:top], effects])
        decline_by_point[:, k] = (centre - score_at(moved)) / _STEP
    decline = decline_by_point @ np.linalg.inv(coordinates.basis)

    w = coordinates.origin + coordinates.basis @ point
    score = centre + information * effects + decline @ w
    if not all(np.isfinite(values).all() for values in (information, score, decline)):
        return coordinates
    groups = GroupQuadratics(sd_position=sd_position, information=information, score=score, score_decline=decline)
    return replace(coordinates, groups=groups)
