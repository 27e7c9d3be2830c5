"""A specification as an ordinary PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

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
    structure, rows = spec.structure, spec.rows
    outcome = rows.outcome
    with pm.Model(coords=structure.coords | {ROW_DIM: np.arange(len(rows))}) as model:
        for name in structure.designs:
            _add_coefficients(name, structure, spec.prior)
        for name in structure.groups:
            sd = preliz_bridge.to_pymc(spec.prior.own[structure.slices[f"{name}_sd"].start], name=f"{name}_sd")
            standard = pm.Normal(f"{name}_standardised", dims=f"{name}_level")
            pm.Deterministic(f"{name}_group", sd * standard, dims=f"{name}_level")

        predictors = _predictors(model, structure, rows)
        if structure.mixture or rows.expected is not None or np.any(outcome.weights != 1):
            pm.CustomDist(
                OBSERVED,
                *predictors,
                logp=lambda _, *values: _composed_terms(values, rows, structure.mixture),
                observed=outcome.time,
                dims=ROW_DIM,
            )
        else:
            links = dict(zip(Links._fields, predictors, strict=False))
            CensoredAPGW(
                OBSERVED,
                **links,
                entry=outcome.entry,
                upper=outcome.upper,
                observed=outcome.time,
                dims=ROW_DIM,
            )
        for source in spec.evidence:
            terms = _composed_terms(_predictors(model, structure, source.rows), source.rows, structure.mixture)
            pm.Potential(source.label, terms.sum())
    return model


def _add_coefficients(name: str, structure: Structure, prior: Prior) -> None:
    place, dim = structure.slices[name], f"{name}_coef"
    positions = range(place.start, place.stop)
    own = {k: prior.own[k] for k in positions if k in prior.own}
    if all(description["dist"] == "Normal" for description in own.values()):
        system = prior.normal_rows[np.any(prior.normal_rows[:, place] != 0, axis=1)]
        _normal(name, system[:, place], system[:, -1], dims=dim)
    elif len(own) == len(positions) and all(description == own[place.start] for description in own.values()):
        preliz_bridge.to_pymc(own[place.start], name=name, dims=dim)
    else:
        parts = {k: preliz_bridge.to_pymc(description, name=structure.labels[k]) for k, description in own.items()}
        if rest := [k for k in positions if k not in own]:
            lines = [prior.joint.index(k) for k in rest]
            matrix, target = prior.matrix[lines], prior.target[lines]
            given = sum(matrix[:, k] * part for k, part in parts.items())
            block = _normal(f"{name}_default", matrix[:, rest], target - given)
            parts |= {k: block[j] for j, k in enumerate(rest)}
        pm.Deterministic(name, pt.stack([parts[k] for k in positions]), dims=dim)


def _normal(name: str, matrix: np.ndarray, target: Any, **kwargs: Any) -> Any:
    """The variable x for which ``matrix @ x - target`` is standard normal."""
    root = np.linalg.inv(matrix)
    covariance = root @ root.T
    if np.count_nonzero(covariance) == len(covariance):
        return pm.Normal(name, root @ target, np.sqrt(np.diag(covariance)), **kwargs)
    return pm.MvNormal(name, root @ target, chol=np.linalg.cholesky(covariance), **kwargs)


def _predictors(model: pm.Model, structure: Structure, rows: Rows) -> list[Any]:
    predictors = []
    for name in COMPONENTS:
        value = pt.as_tensor(np.float64(structure.offsets[name]))
        if name in structure.designs:
            value += pt.dot(rows.matrices[name], model[name]) if structure.designs[name].levels else model[name][0]
        if name in structure.groups:
            value += model[f"{name}_group"][rows.codes[name]]
        predictors.append(value)
    return predictors


def _composed_terms(predictors: Any, rows: Rows, mixture: bool) -> Any:
    """Weighted terms with a mixture cure fraction and a background hazard, composed as in `kernels.block`."""
    links, cure = Links(*predictors[:4]), predictors[4]
    columns = {name: pt.as_tensor(values) for name, values in outcome_columns(rows).items()}
    time, entry = columns["time"], columns["entry"]
    event = fused_terms(links, time, columns["kind"], time, columns["upper"])
    exposure = -fused_terms(links, time, RIGHT_CENSORED, entry, 0.0)
    if mixture:
        odds_at_entry = cure - fused_terms(links, entry, RIGHT_CENSORED, LOG_ZERO, 0.0)
        odds = odds_at_entry + exposure
        event, exposure = event - pt.softplus(odds), pt.softplus(-odds_at_entry) - pt.softplus(-odds)
    if rows.expected is not None:
        excess, other = event - columns["background interval"], columns["background event"]
        event = pt.maximum(excess, other) + pt.softplus(-pt.abs(excess - other))
        exposure += columns["background exposure"]
    return columns["weight"] * (pt.where(rows.outcome.event, event, 0.0) - exposure)
