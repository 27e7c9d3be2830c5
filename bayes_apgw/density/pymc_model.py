"""A specification as an ordinary PyMC model."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ..family.components import COMPONENTS
from ..family.distribution import CensoredAPGW
from ..family.parameters import Links
from ..family.row_op import fused_terms
from ..kernels.block import LOG_ZERO, RIGHT_CENSORED
from ..specification import preliz_bridge
from ..specification.prior import Prior
from ..specification.rows import Rows
from ..specification.specification import Specification
from ..specification.structure import OBSERVED, ROW_DIM, Structure
from .packing import outcome_columns


def build_pymc_model(spec: Specification) -> pm.Model:
    structure = spec.structure
    with pm.Model(coords=structure.coords | {ROW_DIM: np.arange(len(spec.rows))}) as model:
        for name in structure.designs:
            _add_coefficients(name, structure, spec.prior)
        for name in structure.groups:
            _add_group_effects(name, structure, spec.prior)
        _add_observed(_predictors(model, structure, spec.rows), spec.rows, structure.mixture)
        for source in spec.evidence:
            terms = _composed_terms(_predictors(model, structure, source.rows), source.rows, structure.mixture)
            pm.Potential(source.label, terms.sum())
    return model


def _add_coefficients(name: str, structure: Structure, prior: Prior) -> None:
    """As one variable where the priors allow it, and otherwise stacked from several."""
    place = structure.slices[name]
    dim = f"{name}_coef"
    positions = range(place.start, place.stop)
    own = {k: prior.own[k] for k in positions if k in prior.own}
    if all(description["dist"] == "Normal" for description in own.values()):
        system = prior.normal_rows[np.any(prior.normal_rows[:, place] != 0, axis=1)]
        _normal(name, matrix=system[:, place], target=system[:, -1], dims=dim)
    elif len(own) == len(positions) and all(description == own[place.start] for description in own.values()):
        preliz_bridge.to_pymc(own[place.start], name=name, dims=dim)
    else:
        parts = {k: preliz_bridge.to_pymc(description, name=structure.labels[k]) for k, description in own.items()}
        if rest := [k for k in positions if k not in own]:
            parts |= _default_coefficients(name, prior, rest, parts)
        pm.Deterministic(name, pt.stack([parts[k] for k in positions]), dims=dim)


def _default_coefficients(
    name: str, prior: Prior, positions: list[int], given: Mapping[int, TensorVariable]
) -> dict[int, TensorVariable]:
    """The jointly normal coefficients, given those that have a prior of their own. Both are by position."""
    lines = [prior.joint.index(k) for k in positions]
    matrix = prior.matrix[lines]
    explained = sum(matrix[:, k] * coefficient for k, coefficient in given.items())
    joint = _normal(f"{name}_default", matrix[:, positions], prior.target[lines] - explained)
    return {k: joint[j] for j, k in enumerate(positions)}


def _normal(name: str, matrix: np.ndarray, target: TensorLike, dims: str | None = None) -> TensorVariable:
    """The variable x for which ``matrix @ x - target`` is standard normal."""
    root = np.linalg.inv(matrix)
    covariance = root @ root.T
    independent = np.count_nonzero(covariance) == len(covariance)
    if independent:
        return pm.Normal(name, root @ target, np.sqrt(np.diag(covariance)), dims=dims)
    return pm.MvNormal(name, root @ target, chol=np.linalg.cholesky(covariance), dims=dims)


def _add_group_effects(name: str, structure: Structure, prior: Prior) -> None:
    sd = preliz_bridge.to_pymc(prior.own[structure.slices[f"{name}_sd"].start], name=f"{name}_sd")
    standard = pm.Normal(f"{name}_standardised", dims=f"{name}_level")
    pm.Deterministic(f"{name}_group", sd * standard, dims=f"{name}_level")


def _add_observed(predictors: Mapping[str, TensorVariable], rows: Rows, mixture: bool) -> None:
    outcome = rows.outcome
    if mixture or rows.expected is not None or np.any(outcome.weights != 1):

        def logp(_: TensorVariable, *values: TensorVariable) -> TensorVariable:
            return _composed_terms(dict(zip(predictors, values, strict=True)), rows, mixture)

        pm.CustomDist(OBSERVED, *predictors.values(), logp=logp, observed=outcome.time, dims=ROW_DIM)
    else:
        links = Links.among(predictors)._asdict()
        CensoredAPGW(OBSERVED, **links, entry=outcome.entry, upper=outcome.upper, observed=outcome.time, dims=ROW_DIM)


def _predictors(model: pm.Model, structure: Structure, rows: Rows) -> dict[str, TensorVariable]:
    predictors = {}
    for name in COMPONENTS:
        value = pt.as_tensor(np.float64(structure.offsets[name]))
        if name in structure.designs:
            has_covariates = bool(structure.designs[name].levels)
            value += pt.dot(rows.matrices[name], model[name]) if has_covariates else model[name][0]
        if name in structure.groups:
            value += model[f"{name}_group"][rows.codes[name]]
        predictors[name] = value
    return predictors


def _composed_terms(predictors: Mapping[str, TensorVariable], rows: Rows, mixture: bool) -> TensorVariable:
    """Weighted terms with a mixture cure fraction and a background hazard, composed as in `kernels.block`."""
    links = Links.among(predictors)
    columns = {name: pt.as_tensor(values) for name, values in outcome_columns(rows).items()}

    def log_survival(log_start: TensorLike, log_end: TensorLike) -> TensorVariable:
        return fused_terms(links, log_end, RIGHT_CENSORED, log_entry=log_start, log_upper=0.0)

    # A row that enters at its own time has no exposure, which leaves its event term.
    event = fused_terms(links, columns["time"], columns["kind"], log_entry=columns["time"], log_upper=columns["upper"])
    exposure = -log_survival(columns["entry"], columns["time"])
    if mixture:
        odds_at_entry = predictors["cure"] - log_survival(LOG_ZERO, columns["entry"])
        odds = odds_at_entry + exposure
        event = event - pt.softplus(odds)
        exposure = pt.softplus(-odds_at_entry) - pt.softplus(-odds)
    if rows.expected is not None:
        excess = event - columns["background interval"]
        other = columns["background event"]
        event = pt.maximum(excess, other) + pt.softplus(-pt.abs(excess - other))
        exposure += columns["background exposure"]
    return columns["weight"] * (pt.where(rows.outcome.event, event, 0.0) - exposure)
