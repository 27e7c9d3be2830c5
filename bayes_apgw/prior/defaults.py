"""The user's priors, checked, and defaults for the rest. docs/priors.md gives the reasons."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..coding.rows import Rows
from ..coding.structure import Structure
from ..data.design import INTERCEPT, Design
from ..data.formula import parse
from ..data.outcome import Outcome
from ..errors import DataError, Message, unknown_name
from ..family.components import COMPONENTS
from ..nonparametric.estimators import survival_curve
from . import preliz_bridge
from .joint import Prior, support
from .preliz_bridge import Description, Distribution
from .statements import CURE, MEDIAN, QUANTITIES, Statements, place_statements

_IN_PRIORS = Message(" in priors=", " in the model file's priors:")
_COMMON_SHARE = 0.25
_TELLING_EVENTS = 10
_SHIFT_SCALES = {"beta": 0.1, "cure": 0.2}
# Events are rare if the cumulative hazard at their median time is below this: for tau, and for the other components.
_RARE_FOR_TAU = 0.1
_RARE = 0.05

# By component: one distribution for all its coefficients, or a distribution by coefficient.
type _Given = Mapping[str, Distribution | Mapping[str, Distribution]]


class _Normal(NamedTuple):
    mean: float
    sd: float


def build_prior(given: _Given, structure: Structure, rows: Rows) -> Prior:
    own = _user_priors({name: choice for name, choice in given.items() if name not in QUANTITIES}, structure)
    texts = {k: preliz_bridge.text(description) for k, description in own.items()}
    statements = _statements(given, structure, rows, taken=set(own))
    if statements is not None:
        for quantity, k in statements.places.items():
            stated = preliz_bridge.text(statements.priors[quantity])
            texts[k] = f"as follows from {quantity.replace('_', ' ')} ~ {stated}"
    for k, description in _bounded_defaults(structure).items():
        if k in own:
            _refuse_negative_values(own[k], k, structure)
        else:
            own[k] = description
            texts[k] = f"{preliz_bridge.text(description)}, default"

    for name in structure.shifts:
        k = structure.slices[f"{name}_shift"].start
        if k not in own:
            own[k] = {"dist": "Cauchy", "alpha": 0.0, "beta": _SHIFT_SCALES[name]}
            texts[k] = f"{preliz_bridge.text(own[k])}, default for how the earlier study differs"

    # The other coefficients are jointly normal, with a block of rows for each component.
    size = len(structure.labels)
    matrices = [np.empty((0, size))]
    targets = [np.empty(0)]
    centres = _centres(structure, rows.outcome)
    for name in structure.designs:
        place = structure.slices[name]
        positions = [k for k in range(place.start, place.stop) if k not in texts]
        if not positions:
            continue
        free = [k - place.start for k in positions]
        block, target = _default_rows(name, free, centres[name], structure, rows)
        matrix = np.zeros((len(free), size))
        matrix[:, place] = block
        matrices.append(matrix)
        targets.append(target)
        texts.update(zip(positions, _texts(name, free, centres[name], block, structure), strict=True))
    return Prior(
        own=dict(sorted(own.items())),
        matrix=np.concatenate(matrices),
        target=np.concatenate(targets),
        texts=[texts[k] for k in range(size)],
        statements=statements,
    )


def _statements(given: _Given, structure: Structure, rows: Rows, taken: set[int]) -> Statements | None:
    priors = {name: _checked(given[name], name) for name in QUANTITIES if name in given}
    if not priors:
        return None
    _require_baseline(structure, rows)
    highest = {MEDIAN: math.inf, CURE: 0.5 if MEDIAN in priors else 1.0}
    for name, description in priors.items():
        lower, upper = support(preliz_bridge.to_preliz(description))
        if lower < 0 or upper > highest[name]:
            why = ", since with half cured there is no median" if highest[name] == 0.5 else ""
            raise DataError(
                f"The prior of {name} must lie between 0 and {highest[name]:g}{why}. Truncate it, or use priors.elicit."
            )
    return place_statements(priors, structure, taken)


def _require_baseline(structure: Structure, rows: Rows) -> None:
    for name, design in structure.designs.items():
        if not design.has_intercept:
            raise DataError(f"Statements about the median or cure are about the intercepts, and {name} has none.")
        for column, values in zip(design.names, rows.matrices[name].T, strict=True):
            if column != INTERCEPT and (values.min() > 0 or values.max() < 0):
                raise DataError(
                    f"Statements about the median or cure are for a subject whose terms are all 0, but {column!r} is "
                    f"never near 0. Centre it, as in center({column})."
                )


def _checked(dist: Distribution, name: str) -> Description:
    description = preliz_bridge.describe(dist)
    if not preliz_bridge.is_proper(description):
        raise DataError(f"The prior {preliz_bridge.text(description)} of {name} has invalid parameters.")
    return description


def _user_priors(given: _Given, structure: Structure) -> dict[int, Description]:
    """By the parameter's position."""
    own = {}
    variables = {name: design.names for name, design in structure.designs.items()}
    variables |= {name: [name] for name in structure.scalars}
    for name, choice in given.items():
        if name not in variables:
            raise unknown_name("estimated component" + _IN_PRIORS, name, variables)
        columns = variables[name]
        by_column = choice if isinstance(choice, Mapping) else dict.fromkeys(columns, choice)
        for column, dist in by_column.items():
            if column not in columns:
                raise unknown_name(f"coefficient of {name}" + _IN_PRIORS, column, columns)
            own[structure.slices[name].start + columns.index(column)] = _checked(dist, name)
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
        nu = COMPONENTS["nu"]
        truncated = {
            "dist": "TruncatedNormal",
            "mu": nu.prior_mean,
            "sigma": nu.prior_sd,
            "lower": 0.0,
            "upper": math.inf,
        }
        defaults[structure.slices["nu"].start] = truncated
    return defaults


def _centres(structure: Structure, outcome: Outcome) -> dict[str, _Normal]:
    """The default priors of the predictors at the covariates' means.

    They suppose that a good share have had the event by the median event time. Where few have, the scale that sets
    the level of the hazard follows that share down.
    """
    centres = {name: _Normal(component.prior_mean, component.prior_sd) for name, component in COMPONENTS.items()}
    log_total = _log_total_at_median_event(outcome)
    rarity = max(math.log(_RARE) - log_total, 0.0)
    centres["beta"] = _Normal(centres["beta"].mean - rarity, centres["beta"].sd)
    centres["cure"] = _Normal(centres["cure"].mean + rarity / 2, centres["cure"].sd + rarity / 2)
    # How far tau must go is that distance over gamma, so anything but a wide prior would decide gamma.
    rarity = 0.0 if "beta" in structure.designs else max(math.log(_RARE_FOR_TAU) - log_total, 0.0)
    # Adding 0 turns -0 into 0, which reads better in a summary.
    centres["tau"] = _Normal(-math.log(structure.time_scale) - rarity + 0.0, centres["tau"].sd + 3 * rarity)
    return centres


def _log_total_at_median_event(outcome: Outcome) -> float:
    """The log of the data's own cumulative hazard; 0 will do where events are plainly common, or absent."""
    share = np.average(outcome.event, weights=outcome.weights)
    if not 0 < share < 2 * _RARE_FOR_TAU:
        return 0.0
    times = outcome.midpoint
    curve = survival_curve(replace(outcome, time=times, upper=np.where(outcome.event, times, np.inf)))
    survival = float(curve(outcome.median_event_time()))
    return math.log(-math.log(survival)) if 0 < survival < 1 else 0.0


def spread(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A triangular square root of the weighted covariance of the columns."""
    centred = matrix - np.average(matrix, axis=0, weights=weights)
    return np.linalg.qr(centred * np.sqrt(weights / weights.sum())[:, None], mode="r")


def _default_rows(
    name: str, free: list[int], centre: _Normal, structure: Structure, rows: Rows
) -> tuple[np.ndarray, np.ndarray]:
    """A normal prior on the predictor's mean over the rows, and a g-prior on its variation about that mean.

    Both are about the predictor and not the coefficients, so no linear recoding of covariates changes them.
    The result is a matrix and a target, as in `Prior`, with a row for each of the ``free`` coefficients.
    """
    width = len(structure.designs[name].names)
    root = np.vstack(
        [spread(rows.matrices[name][:, free], rows.outcome.weights), *_rare_levels(name, free, structure, rows)]
    )
    system = np.zeros((len(root), width + 1))  # The target is the last column.
    system[:, free] = root / COMPONENTS[name].effect_sd
    if 0 in free or not structure.designs[name].has_intercept:
        system = np.vstack([np.append(rows.covariate_means(name), centre.mean) / centre.sd, system])
    rotation, _ = np.linalg.qr(system[:, free])
    system = rotation.T @ system
    return system[:, :width], system[:, width]


def _rare_levels(name: str, free: list[int], structure: Structure, rows: Rows) -> Iterator[np.ndarray]:
    """Further rows of the covariates' spread, which make each rare level count as if it had a quarter of the subjects.

    One SD of a rare indicator is a tiny step, so the g-prior alone would make its effect all but certainly enormous.
    In a scale that matters less and less as the level's share of the events grows, so the rows fade out. In the other
    components the likelihood levels off however many events there are.
    """
    matrix = rows.matrices[name][:, free]
    weights = rows.outcome.weights
    overall = np.average(matrix, axis=0, weights=weights)
    events = weights[rows.outcome.event].sum()
    for members in _levels(structure.designs[name], rows.matrices[name], rows.frame):
        share = weights[members].sum() / weights.sum()
        strength = 1 - share * events / _TELLING_EVENTS if name in ("tau", "beta") else 1.0
        if 0 < share < _COMMON_SHARE and strength > 0:
            own = np.average(matrix[members], axis=0, weights=weights[members])
            yield math.sqrt(strength * (_COMMON_SHARE - share)) * (own - overall)


def _levels(design: Design, matrix: np.ndarray, frame: pd.DataFrame) -> list[np.ndarray]:
    """The positions of the rows in each level of a factor or indicator, and in each cell of their interactions."""
    discrete = [column for column, levels in design.levels.items() if levels or frame[column].nunique() == 2]
    crossings = {
        tuple(column for column in discrete if column in term) for term in parse(design.formula).columns_by_term()
    }
    groupings = [frame[list(columns)] for columns in sorted(crossings) if columns]
    for label, values in zip(design.names, matrix.T, strict=True):
        if ":" not in label and len(pd.unique(values)) == 2:
            groupings.append(pd.DataFrame({label: values}))
    found = {}
    for grouping in groupings:
        for members in grouping.groupby(list(grouping.columns), observed=True, sort=False).indices.values():
            found[members.tobytes()] = members
    return sorted(found.values(), key=lambda members: (members[0], len(members)))


def _texts(name: str, free: list[int], centre: _Normal, block: np.ndarray, structure: Structure) -> list[str]:
    design = structure.designs[name]
    mean, sd = centre
    if not design.has_intercept:
        return [f"default: the predictor is Normal({mean:.4g}, {sd:.4g}) at the covariates' means"] * len(free)
    sds = np.linalg.norm(np.linalg.inv(block[:, free]), axis=1)
    where = " at the covariates' means" if len(design.names) > 1 else ""
    slopes = [k for k in free if k != 0]
    correlated = ", correlated to suit the covariates" if len(slopes) > 1 else ""
    texts = []
    for k, slope_sd in zip(free, sds, strict=True):
        if k in slopes:
            texts.append(f"Normal(0, {slope_sd:.4g}){correlated}, default")
        else:
            texts.append(f"Normal({mean:.4g}, {sd:.4g}){where}, default")
    return texts
