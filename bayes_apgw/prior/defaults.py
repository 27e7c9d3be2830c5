"""Builds a model's prior from the user's priors, once checked, and defaults for every other parameter.

docs/priors.md gives the reasons for the defaults.
"""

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
# The default prior of an effect is scaled by its covariate's SD, which is tiny for a rare level of a factor. So a level
# with less than this share of the subjects is treated as if it had this share.
_COMMON_SHARE = 0.25
# A rare factor level gets a narrower default prior, which tau and beta don't need once the level has enough events. So
# the narrowing fades to nothing as the level's share of the subjects, times the study's events, nears this number.
_ENOUGH_EVENTS = 10
# The scales of the default Cauchy priors on how an earlier study's baseline differs from this study's: in log hazard
# ("beta"), and in log odds of cure ("cure").
_SHIFT_SCALES = {"beta": 0.1, "cure": 0.2}
# Where events are rare, the usual default prior of tau is centred far from any curve that fits. So it is moved if the
# cumulative hazard at the median event time is below this limit.
_RARE_FOR_TAU = 0.1
# The default priors of beta and cure are moved to suit rare events if the cumulative hazard at the median event time is
# below this limit.
_RARE = 0.05

# The user's priors. A name such as "beta" maps to one distribution for all of its coefficients, or to a dict of
# distributions keyed by coefficient.
type _Given = Mapping[str, Distribution | Mapping[str, Distribution]]


class _Normal(NamedTuple):
    mean: float
    sd: float


def build_prior(given: _Given, structure: Structure, rows: Rows) -> Prior:
    """The joint prior of all parameters but the group effects: the user's ``given`` priors, and defaults for the rest.

    The defaults adapt to the covariates of ``rows``, and to how rare their events are.
    """
    own_priors = _user_priors({name: choice for name, choice in given.items() if name not in QUANTITIES}, structure)
    texts = {k: preliz_bridge.text(description) for k, description in own_priors.items()}
    statements = _statements(given, structure, rows, taken=set(own_priors))
    if statements is not None:
        for quantity, k in statements.places.items():
            stated = preliz_bridge.text(statements.priors[quantity])
            texts[k] = f"as follows from {quantity.replace('_', ' ')} ~ {stated}"
    for k, description in _bounded_defaults(structure).items():
        if k in own_priors:
            _refuse_negative_values(own_priors[k], k, structure)
        else:
            own_priors[k] = description
            texts[k] = f"{preliz_bridge.text(description)}, default"

    for name in structure.shifts:
        k = structure.slices[f"{name}_shift"].start
        if k not in own_priors:
            own_priors[k] = {"dist": "Cauchy", "alpha": 0.0, "beta": _SHIFT_SCALES[name]}
            texts[k] = f"{preliz_bridge.text(own_priors[k])}, default for how the earlier study differs"

    # The coefficients that have no prior yet get a default joint normal one, in which matrix @ theta - target is
    # standard normal. Each component, such as beta, adds a block of rows to that matrix.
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
        block, target = _default_normal_prior(name, free, centres[name], structure, rows)
        matrix = np.zeros((len(free), size))
        matrix[:, place] = block
        matrices.append(matrix)
        targets.append(target)
        texts.update(zip(positions, _default_texts(name, free, centres[name], block, structure), strict=True))
    return Prior(
        own=dict(sorted(own_priors.items())),
        matrix=np.concatenate(matrices),
        target=np.concatenate(targets),
        texts=[texts[k] for k in range(size)],
        statements=statements,
    )


def _statements(given: _Given, structure: Structure, rows: Rows, taken: set[int]) -> Statements | None:
    """The user's priors on the median survival time and the cure proportion, checked; None if there are none.

    Each replaces the prior of one intercept. ``given`` is all the user's priors, and ``taken`` has the positions of the
    parameters that already have one and so can't be chosen.
    """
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
    """Raise an error unless the data allow a baseline subject, one whose covariate terms are all 0.

    A prior on the median or the cure proportion is about that subject. Every linear predictor must have an intercept,
    and the range of every other column of its design matrix must include 0.
    """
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
    """The prior ``dist`` as a plain dict, or an error that calls it ``name`` if its parameters are out of range."""
    description = preliz_bridge.describe(dist)
    if not preliz_bridge.is_proper(description):
        raise DataError(f"The prior {preliz_bridge.text(description)} of {name} has invalid parameters.")
    return description


def _user_priors(given: _Given, structure: Structure) -> dict[int, Description]:
    """The user's priors, checked and as plain dicts, keyed by each parameter's position in the parameter vector."""
    by_position = {}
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
            by_position[structure.slices[name].start + columns.index(column)] = _checked(dist, name)
    return by_position


def _refuse_negative_values(description: Description, position: int, structure: Structure) -> None:
    """Raise an error if the prior ``description`` allows negative values for the parameter at ``position``.

    Call it for a parameter that can't be negative: the SD of group effects, or ``nu`` beside a cure component.
    """
    lower, _ = support(preliz_bridge.to_preliz(description))
    if lower < 0:
        is_nu = "nu" in structure.designs and position == structure.slices["nu"].start
        why = "With cure=, kappa is 0 or more, and so is nu" if is_nu else "An SD is positive"
        raise DataError(
            f"{why}, but the prior of {structure.labels[position]} allows negative values. "
            "Use preliz.TruncatedNormal(mu, sigma, lower=0), preliz.HalfNormal(sigma) or the like."
        )


def _bounded_defaults(structure: Structure) -> dict[int, Description]:
    """The default priors of the parameters that can't be negative, keyed by position in the parameter vector.

    Those parameters are the SDs of group effects, and ``nu`` beside a cure component.
    """
    defaults: dict[int, Description] = {}
    for name in structure.groups:
        defaults[structure.slices[f"{name}_sd"].start] = {"dist": "HalfNormal", "sigma": COMPONENTS[name].group_sd}
    if structure.has_cure_component and "nu" in structure.designs:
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
    """The mean and SD of the default normal prior of each linear predictor (``beta`` etc.) at the covariates' means.

    The usual defaults suppose that a good share of subjects have had the event by the median event time. Where few
    have, the prior of ``beta`` moves down to match, or that of ``tau`` if ``beta`` isn't estimated. The prior of
    ``cure`` then moves up and widens.
    """
    centres = {
        name: _Normal(component.prior_mean, component.prior_sd) for name, component in structure.components.items()
    }
    log_cumulative_hazard = _log_cumulative_hazard_at_median_event(outcome)
    rarity = max(math.log(_RARE) - log_cumulative_hazard, 0.0)
    centres["beta"] = _Normal(centres["beta"].mean - rarity, centres["beta"].sd)
    centres["cure"] = _Normal(centres["cure"].mean + rarity / 2, centres["cure"].sd + rarity / 2)
    # Where events are rare, the prior of tau moves to lower the log cumulative hazard by `rarity`. That takes a fall of
    # rarity / gamma, where gamma is the unknown shape. So the prior also widens, or it would in effect decide gamma.
    rarity = 0.0 if "beta" in structure.designs else max(math.log(_RARE_FOR_TAU) - log_cumulative_hazard, 0.0)
    # Adding 0.0 turns a mean of -0.0 into 0.0, which reads better in a summary.
    centres["tau"] = _Normal(-math.log(structure.time_scale) - rarity + 0.0, centres["tau"].sd + 3 * rarity)
    return centres


def _log_cumulative_hazard_at_median_event(outcome: Outcome) -> float:
    """The log of the nonparametric cumulative hazard at the median event time, which measures how rare events are.

    The result is 0, which counts as not rare, if events are plainly common or absent, or if the estimate is 0 or
    infinite. An interval-censored event is placed at its interval's midpoint.
    """
    share = np.average(outcome.event, weights=outcome.weights)
    if not 0 < share < 2 * _RARE_FOR_TAU:
        return 0.0
    times = outcome.midpoint
    curve = survival_curve(replace(outcome, time=times, upper=np.where(outcome.event, times, np.inf)))
    survival = float(curve(outcome.median_event_time()))
    return math.log(-math.log(survival)) if 0 < survival < 1 else 0.0


def spread(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """An upper triangular ``R`` for which ``R.T @ R`` is the weighted covariance of the columns of ``matrix``."""
    centred = matrix - np.average(matrix, axis=0, weights=weights)
    return np.linalg.qr(centred * np.sqrt(weights / weights.sum())[:, None], mode="r")


def _default_normal_prior(
    name: str, free: list[int], centre: _Normal, structure: Structure, rows: Rows
) -> tuple[np.ndarray, np.ndarray]:
    """The default joint normal prior of the coefficients of the linear predictor ``name``, as a matrix and a vector.

    ``matrix @ coefficients - vector`` is standard normal, and has one element for each position in ``free``: the
    coefficients that have no other prior. The linear predictor's mean over the rows has the normal prior ``centre``,
    unless the intercept has another prior, and its variation about that mean has a g-prior. Both are priors on the
    linear predictor and not on the coefficients, so no linear recoding of the covariates changes them.
    """
    width = len(structure.designs[name].names)
    root = np.vstack(
        [spread(rows.matrices[name][:, free], rows.outcome.weights), *_rare_level_rows(name, free, structure, rows)]
    )
    # Each row says that a weighted sum of the coefficients, minus a constant, is standard normal. The constant is in
    # the last column.
    system = np.zeros((len(root), width + 1))
    system[:, free] = root / COMPONENTS[name].effect_sd
    if 0 in free or not structure.designs[name].has_intercept:
        system = np.vstack([np.append(rows.covariate_means(name), centre.mean) / centre.sd, system])
    # Reduce the prior's linear equations to a triangular system, with one row for each coefficient that takes the
    # default prior.
    rotation, _ = np.linalg.qr(system[:, free])
    system = rotation.T @ system
    return system[:, :width], system[:, width]


def _rare_level_rows(name: str, free: list[int], structure: Structure, rows: Rows) -> Iterator[np.ndarray]:
    """Extra rows for the square root of the covariates' covariance, which narrow the g-prior of rare levels' effects.

    One SD of a rare indicator is a tiny step, so the g-prior alone would say that its effect is almost certainly
    enormous. Each extra row makes one rare level count as if it had a quarter of the subjects.

    ``name`` is the linear predictor, and ``free`` has the positions of its coefficients that take the default prior. In
    ``tau`` and ``beta`` a wide prior matters less as the level's expected number of events grows, so the rows fade out.
    In the others they stay, because the likelihood levels off however many events there are.
    """
    matrix = rows.matrices[name][:, free]
    weights = rows.outcome.weights
    overall_means = np.average(matrix, axis=0, weights=weights)
    events = weights[rows.outcome.event].sum()
    for positions in _rows_by_level(structure.designs[name], rows.matrices[name], rows.frame):
        share = weights[positions].sum() / weights.sum()
        strength = 1 - share * events / _ENOUGH_EVENTS if name in ("tau", "beta") else 1.0
        if 0 < share < _COMMON_SHARE and strength > 0:
            level_means = np.average(matrix[positions], axis=0, weights=weights[positions])
            yield math.sqrt(strength * (_COMMON_SHARE - share)) * (level_means - overall_means)


def _rows_by_level(design: Design, matrix: np.ndarray, frame: pd.DataFrame) -> list[np.ndarray]:
    """The positions of the data's rows in each level of a factor or indicator, and in each cell of their interactions.

    ``design`` is one fitted formula, and ``matrix`` is its design matrix for ``frame``. A set of rows that arises in
    several ways is listed once.
    """
    discrete = [column for column, levels in design.levels.items() if levels or frame[column].nunique() == 2]
    crossed_columns = {
        tuple(column for column in discrete if column in term) for term in parse(design.formula).columns_by_term()
    }
    groupings = [frame[list(columns)] for columns in sorted(crossed_columns) if columns]
    for label, values in zip(design.names, matrix.T, strict=True):
        if ":" not in label and len(pd.unique(values)) == 2:
            groupings.append(pd.DataFrame({label: values}))
    distinct = {}
    for grouping in groupings:
        for positions in grouping.groupby(list(grouping.columns), observed=True, sort=False).indices.values():
            distinct[positions.tobytes()] = positions
    return sorted(distinct.values(), key=lambda positions: (positions[0], len(positions)))


def _default_texts(name: str, free: list[int], centre: _Normal, block: np.ndarray, structure: Structure) -> list[str]:
    """The default prior in words, for each coefficient of the linear predictor ``name`` whose position is in ``free``.

    ``centre`` is the prior of the linear predictor at the covariates' means, and ``block`` is the square root of the
    coefficients' prior precision, from `_default_normal_prior`.
    """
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
