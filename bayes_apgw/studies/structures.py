"""Other structures for the same data and covariates."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import preliz as pz

from ..errors import DataError
from ..specification.arguments import COMPONENTS
from ..specification.default_priors import at_centre
from ..specification.specification import Specification
from .refits import quietly_changed

_TIME_SCALE_FACTOR = 4


def restructured(spec: Specification, data: pd.DataFrame | None = None, **changes: Any) -> Specification:
    """With other formulas. The user's priors are kept for the coefficients that remain."""
    plain = quietly_changed(spec, data, priors=None, **changes)
    designs, priors = plain.structure.designs, {}
    for name, choice in (spec.arguments.priors or {}).items():
        if name == "nu" and plain.structure.mixture != spec.structure.mixture:
            continue  # A mixture keeps nu above 0, so neither kind of model can use the other's prior.
        if name in designs and isinstance(choice, Mapping):
            priors[name] = {column: dist for column, dist in choice.items() if column in designs[name].names}
        elif name in plain.structure.slices:
            priors[name] = choice
    return quietly_changed(plain, priors=priors) if priors else plain


def alternatives(spec: Specification) -> dict[str, Specification]:
    """The structures that `Fit.sensitivity` tries, by name."""
    structure, arguments = spec.structure, spec.arguments
    held, formulas, groups = arguments.held, arguments.formulas, dict(arguments.groups or {})
    current = {name: formulas.get(name) for name in ("tau", "beta")}
    scale = next((n for n in ("beta", "tau") if n in formulas and structure.designs[n].levels), None)
    effect = formulas[scale] if scale else "1"
    changes: dict[str, dict[str, Any]] = {}

    if "tau" not in formulas and "tau" not in held:
        for sign, factor in (("/", 1 / _TIME_SCALE_FACTOR), ("x", _TIME_SCALE_FACTOR)):
            changes[f"time scale {sign} {_TIME_SCALE_FACTOR}"] = {"time_scale": structure.time_scale * factor}
    if not held.keys() & {"tau", "beta"}:
        if not structure.has_ridge:
            changes["both scales free"] = {name: text or "1" for name, text in current.items()}
        for name, other in (("tau", "beta"), ("beta", "tau")):
            if current[other] is not None:
                changes[f"{'effect in' if scale else 'scale in'} {name}{' alone' * structure.has_ridge}"] = {
                    name: effect,
                    other: None,
                }
    if scale and formulas.get("nu") == "1" and not structure.mixture:
        changes["effect in nu"] = current | {scale: "1", "nu": effect}

    proper = {
        "nu": "1",
        "groups": {name: column for name, column in groups.items() if name not in ("nu", "cure")},
    }
    variants = {name: restructured(spec, **change) for name, change in changes.items()}
    if structure.mixture:
        without = restructured(spec, cure=None, **proper)
        if "nu" in formulas:
            variants["cure from kappa < 0"] = _with_cure_effect(without, formulas["cure"], scale)
        variants["cure ruled out"] = _without_cure(without)
    elif held.get("nu", 0) >= 0:
        if structure.allows_cure:
            variants["cure ruled out"] = _without_cure(restructured(spec, **proper))
        covariates = effect if scale else formulas.get("nu", "1")
        variants["mixture cure"] = restructured(spec, cure=covariates, **proper)
    return variants


def _with_cure_effect(spec: Specification, cure: str, scale: str | None) -> Specification:
    """Covariates that acted only on the mixture's cure fraction must still be able to move cure."""
    return spec if scale == "beta" or cure.strip() == "1" else restructured(spec, nu=cure)


def _without_cure(spec: Specification) -> Specification:
    if "nu" not in spec.structure.designs:
        return spec
    own = spec.prior.own.get(spec.structure.slices["nu"].start, {})
    mean, sd = (
        (own["mu"], own["sigma"]) if own.get("dist") == "Normal" and own["mu"] >= 0 else at_centre("nu", spec.structure)
    )
    return quietly_changed(spec, priors={**(spec.arguments.priors or {}), "nu": pz.TruncatedNormal(mean, sd, lower=0)})


def six_structures(spec: Specification, table: pd.DataFrame, effect: str | None) -> dict[str, Specification]:
    """The paper's models: ``effect`` in one scale, and in none or one of the shapes."""
    formulas = spec.arguments.formulas
    effect = effect or next(
        (formulas[n] for n in COMPONENTS if n in formulas and spec.structure.designs[n].levels), None
    )
    if effect is None:
        raise DataError('The six structures differ in where covariates act. Give a formula, as in "treatment".')
    held = spec.arguments.held
    shapes = [
        shape for shape in (None, "alpha", "nu") if shape not in held and not (shape == "nu" and spec.structure.mixture)
    ]
    plain = {"tau": None, "beta": None, "alpha": "1", "nu": "1"}
    return {
        f"M({scale}{f', {shape}' * bool(shape)})": restructured(
            spec, table, **plain | dict.fromkeys(filter(None, (scale, shape)), effect)
        )
        for shape in shapes
        for scale in ("beta", "tau")
        if scale not in held
    }
