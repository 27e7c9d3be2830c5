"""The user's priors, checked, and defaults for the rest. docs/priors.md gives the reasons."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import DataError, unknown_name
from ..family.components import COMPONENTS
from . import preliz_bridge
from .prior import Prior, support
from .rows import Rows
from .structure import Structure


def build_prior(given: Mapping[str, Any], structure: Structure, rows: Rows) -> Prior:
    own = _user_priors(given, structure)
    texts = {k: preliz_bridge.text(description) for k, description in own.items()}
    for k, description in _bounded_defaults(structure).items():
        if k not in own:
            own[k], texts[k] = description, f"{preliz_bridge.text(description)}, default"
        elif support(preliz_bridge.to_preliz(own[k]))[0] < 0:
            why = (
                "With cure=, kappa is 0 or more, and so is nu" if "nu[" in structure.labels[k] else "An SD is positive"
            )
            raise DataError(
                f"{why}, but the prior of {structure.labels[k]} allows negative values. "
                "Use preliz.TruncatedNormal(mu, sigma, lower=0), preliz.HalfNormal(sigma) or the like."
            )

    size = len(structure.labels)
    blocks = [np.empty((0, size + 1))]
    for name in structure.designs:
        place = structure.slices[name]
        if free := [k - place.start for k in range(place.start, place.stop) if k not in own]:
            block = np.zeros((len(free), size + 1))
            block[:, [*range(place.start, place.stop), -1]] = _default_rows(name, free, structure, rows)
            blocks.append(block)
            texts |= {
                place.start + k: t for k, t in zip(free, _texts(name, free, block[:, place], structure), strict=True)
            }
    system = np.concatenate(blocks)
    return Prior(dict(sorted(own.items())), system[:, :-1], system[:, -1], [texts[k] for k in range(size)])


def _user_priors(given: Mapping[str, Any], structure: Structure) -> dict[int, dict[str, Any]]:
    own = {}
    variables = {name: design.names for name, design in structure.designs.items()}
    variables |= {f"{name}_sd": [f"{name}_sd"] for name in structure.groups}
    for name, choice in given.items():
        if name not in variables:
            raise unknown_name("estimated component in priors=", name, variables)
        columns = variables[name]
        for column, dist in (choice if isinstance(choice, Mapping) else dict.fromkeys(columns, choice)).items():
            if column not in columns:
                raise unknown_name(f"coefficient of {name} in priors=", column, columns)
            own[structure.slices[name].start + columns.index(column)] = description = preliz_bridge.describe(dist)
            if not preliz_bridge.is_proper(description):
                raise DataError(f"The prior {preliz_bridge.text(description)} of {name} has invalid parameters.")
    return own


def _bounded_defaults(structure: Structure) -> dict[int, dict[str, Any]]:
    defaults = {
        structure.slices[f"{n}_sd"].start: {"dist": "HalfNormal", "sigma": COMPONENTS[n].group_sd}
        for n in structure.groups
    }
    if structure.mixture and "nu" in structure.designs:
        mu, sigma = at_centre("nu", structure)
        truncated = {"dist": "TruncatedNormal", "mu": mu, "sigma": sigma, "lower": 0.0, "upper": math.inf}
        defaults[structure.slices["nu"].start] = truncated
    return defaults


def at_centre(name: str, structure: Structure) -> tuple[float, float]:
    """The default prior's mean and SD for a predictor at the covariates' means."""
    mean, sd = COMPONENTS[name].prior_mean, COMPONENTS[name].prior_sd
    return (-math.log(structure.time_scale) + 0.0 if name == "tau" else mean), sd


def spread(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A triangular square root of the weighted covariance of the columns."""
    centred = matrix - np.average(matrix, axis=0, weights=weights)
    return np.linalg.qr(centred * np.sqrt(weights / weights.sum())[:, None], mode="r")


def _default_rows(name: str, free: list[int], structure: Structure, rows: Rows) -> np.ndarray:
    """A normal prior on the predictor's mean over the rows, and a g-prior on its variation about that mean.

    Both are about the predictor and not the coefficients, so no linear recoding of covariates changes them.
    """
    width = len(structure.designs[name].names)
    root = spread(rows.matrices[name][:, free], rows.outcome.weights)
    system = np.zeros((len(root), width + 1))
    system[:, free] = root / COMPONENTS[name].effect_sd
    if 0 in free or not structure.designs[name].has_intercept:
        mean, sd = at_centre(name, structure)
        system = np.vstack([np.append(rows.covariate_means(name), mean) / sd, system])
    rotation = np.linalg.qr(system[:, free])[0]
    return rotation.T @ system


def _texts(name: str, free: list[int], block: np.ndarray, structure: Structure) -> list[str]:
    design = structure.designs[name]
    mean, sd = at_centre(name, structure)
    if not design.has_intercept:
        return [f"default: the predictor is Normal({mean:.4g}, {sd:.4g}) at the covariates' means"] * len(free)
    sds = np.linalg.norm(np.linalg.inv(block[:, free]), axis=1)
    centre = " at the covariates' means" if len(design.names) > 1 else ""
    correlated = ", correlated to suit the covariates" if len(free) - (0 in free) > 1 else ""
    return [
        f"Normal(0, {slope_sd:.4g}){correlated}, default" if k else f"Normal({mean:.4g}, {sd:.4g}){centre}, default"
        for k, slope_sd in zip(free, sds, strict=True)
    ]
