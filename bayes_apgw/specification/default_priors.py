"""The user's priors, checked, and defaults for the rest. docs/priors.md gives the reasons."""

import math
from collections.abc import Mapping

import numpy as np

from ..errors import DataError, Message, unknown_name
from ..family.components import COMPONENTS
from . import preliz_bridge
from .preliz_bridge import Description, Distribution
from .prior import Prior, support
from .rows import Rows
from .structure import Structure

_IN_PRIORS = Message(" in priors=", " in the model file's priors:")

# By component: one distribution for all its coefficients, or a distribution by coefficient.
type _Given = Mapping[str, Distribution | Mapping[str, Distribution]]


def build_prior(given: _Given, structure: Structure, rows: Rows) -> Prior:
    own = _user_priors(given, structure)
    texts = {k: preliz_bridge.text(description) for k, description in own.items()}
    for k, description in _bounded_defaults(structure).items():
        if k in own:
            _refuse_negative_values(own[k], k, structure)
        else:
            own[k] = description
            texts[k] = f"{preliz_bridge.text(description)}, default"

    # The other coefficients are jointly normal, with a block of rows for each component.
    size = len(structure.labels)
    matrices = [np.empty((0, size))]
    targets = [np.empty(0)]
    for name in structure.designs:
        place = structure.slices[name]
        positions = [k for k in range(place.start, place.stop) if k not in own]
        if not positions:
            continue
        free = [k - place.start for k in positions]
        block, target = _default_rows(name, free, structure, rows)
        matrix = np.zeros((len(free), size))
        matrix[:, place] = block
        matrices.append(matrix)
        targets.append(target)
        texts.update(zip(positions, _texts(name, free, block, structure), strict=True))
    return Prior(
        own=dict(sorted(own.items())),
        matrix=np.concatenate(matrices),
        target=np.concatenate(targets),
        texts=[texts[k] for k in range(size)],
    )


def _user_priors(given: _Given, structure: Structure) -> dict[int, Description]:
    """By the parameter's position."""
    own = {}
    variables = {name: design.names for name, design in structure.designs.items()}
    variables |= {f"{name}_sd": [f"{name}_sd"] for name in structure.groups}
    for name, choice in given.items():
        if name not in variables:
            raise unknown_name("estimated component" + _IN_PRIORS, name, variables)
        columns = variables[name]
        by_column = choice if isinstance(choice, Mapping) else dict.fromkeys(columns, choice)
        for column, dist in by_column.items():
            if column not in columns:
                raise unknown_name(f"coefficient of {name}" + _IN_PRIORS, column, columns)
            description = preliz_bridge.describe(dist)
            if not preliz_bridge.is_proper(description):
                raise DataError(f"The prior {preliz_bridge.text(description)} of {name} has invalid parameters.")
            own[structure.slices[name].start + columns.index(column)] = description
    return own


def _refuse_negative_values(description: Description, position: int, structure: Structure) -> None:
    lower, _ = support(preliz_bridge.to_preliz(description))
    if lower < 0:
        is_nu = "nu" in structure.designs and position == structure.slices["nu"].start
        why = "With cure=, kappa is 0 or more, and so is nu" if is_nu else "An SD is positive"
        raise DataError(
            f"{why}, but the prior of {structure.labels[position]} allows negative values. "
            "Use preliz.TruncatedNormal(mu, sigma, lower=0), preliz.HalfNormal(sigma) or the like."
        )


def _bounded_defaults(structure: Structure) -> dict[int, Description]:
    """For the parameters that can't be negative, by position."""
    defaults: dict[int, Description] = {}
    for name in structure.groups:
        defaults[structure.slices[f"{name}_sd"].start] = {"dist": "HalfNormal", "sigma": COMPONENTS[name].group_sd}
    if structure.mixture and "nu" in structure.designs:
        mu, sigma = at_centre("nu", structure)
        truncated = {"dist": "TruncatedNormal", "mu": mu, "sigma": sigma, "lower": 0.0, "upper": math.inf}
        defaults[structure.slices["nu"].start] = truncated
    return defaults


def at_centre(name: str, structure: Structure) -> tuple[float, float]:
    """The default prior's mean and SD for a predictor at the covariates' means."""
    component = COMPONENTS[name]
    if name == "tau":
        # Adding 0 turns -0 into 0, which reads better in a summary.
        return -math.log(structure.time_scale) + 0.0, component.prior_sd
    return component.prior_mean, component.prior_sd


def spread(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A triangular square root of the weighted covariance of the columns."""
    centred = matrix - np.average(matrix, axis=0, weights=weights)
    return np.linalg.qr(centred * np.sqrt(weights / weights.sum())[:, None], mode="r")


def _default_rows(name: str, free: list[int], structure: Structure, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """A normal prior on the predictor's mean over the rows, and a g-prior on its variation about that mean.

    Both are about the predictor and not the coefficients, so no linear recoding of covariates changes them.
    The result is a matrix and a target, as in `Prior`, with a row for each of the ``free`` coefficients.
    """
    width = len(structure.designs[name].names)
    root = spread(rows.matrices[name][:, free], rows.outcome.weights)
    system = np.zeros((len(root), width + 1))  # The target is the last column.
    system[:, free] = root / COMPONENTS[name].effect_sd
    if 0 in free or not structure.designs[name].has_intercept:
        mean, sd = at_centre(name, structure)
        system = np.vstack([np.append(rows.covariate_means(name), mean) / sd, system])
    rotation, _ = np.linalg.qr(system[:, free])
    system = rotation.T @ system
    return system[:, :width], system[:, width]


def _texts(name: str, free: list[int], block: np.ndarray, structure: Structure) -> list[str]:
    design = structure.designs[name]
    mean, sd = at_centre(name, structure)
    if not design.has_intercept:
        return [f"default: the predictor is Normal({mean:.4g}, {sd:.4g}) at the covariates' means"] * len(free)
    sds = np.linalg.norm(np.linalg.inv(block[:, free]), axis=1)
    centre = " at the covariates' means" if len(design.names) > 1 else ""
    slopes = [k for k in free if k != 0]
    correlated = ", correlated to suit the covariates" if len(slopes) > 1 else ""
    texts = []
    for k, slope_sd in zip(free, sds, strict=True):
        if k in slopes:
            texts.append(f"Normal(0, {slope_sd:.4g}){correlated}, default")
        else:
            texts.append(f"Normal({mean:.4g}, {sd:.4g}){centre}, default")
    return texts
