"""Quadratic approximations to the likelihood of each group effect.

With them an effect is sampled in units of its own conditional SD: non-centred for a group with little data,
centred for one with much, so that neither makes a funnel.
"""

from dataclasses import replace

import numpy as np

from ..specification.structure import Structure
from .coordinates import Coordinates
from .log_density import LogDensity

_STEP = 1e-5


def without_information(structure: Structure) -> np.ndarray:
    """The table for non-centred effects."""
    top = len(structure.labels)
    table = np.zeros((structure.size - top, 3 + top))
    for name in structure.groups:
        place = structure.slices[f"{name}_group"]
        table[place.start - top : place.stop - top, 0] = structure.slices[f"{name}_sd"].start
    return table


def expanded_at(posterior: LogDensity, coordinates: Coordinates, point: np.ndarray) -> Coordinates:
    """The same coordinates, with the approximations made afresh at this top-level point."""
    structure, top = posterior.spec.structure, len(point)
    theta = coordinates.forward(coordinates.padded(point))[1]
    table = without_information(structure)
    sd_positions = table[:, 0].astype(int)

    def score(at: np.ndarray) -> np.ndarray:
        return posterior(at)[1][top:] + at[top:] / at[sd_positions] ** 2

    centre = score(theta)
    for name in structure.groups:  # Groups share no rows, so one step measures all of a component's effects.
        step = np.zeros(len(theta))
        step[structure.slices[f"{name}_group"]] = _STEP
        table[:, 1] += (centre - score(theta + step)) * step[top:] / _STEP**2
    table[:, 1] = np.maximum(table[:, 1], 0.0)

    decline = np.empty((len(table), top))
    for k, step in enumerate(_STEP * np.eye(top)):
        moved = np.concatenate([coordinates.forward(coordinates.padded(point + step))[1][:top], theta[top:]])
        decline[:, k] = (centre - score(moved)) / _STEP
    table[:, 3:] = decline @ np.linalg.inv(coordinates.basis)
    table[:, 2] = centre + table[:, 1] * theta[top:] + table[:, 3:] @ (coordinates.origin + coordinates.basis @ point)
    return replace(coordinates, groups=table) if np.isfinite(table).all() else coordinates
