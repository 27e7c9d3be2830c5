"""Other structures for the same data and covariates."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import preliz as pz

from ..errors import DataError, DataWarning, warn
from ..family.components import COMPONENTS
from ..specification.default_priors import at_centre
from ..specification.specification import Specification
from .refits import quietly_changed

_TIME_SCALE_FACTOR = 4
_NO_CURE = "cure ruled out"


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
    """The structures that `Fit.sensitivity` tries, by name. Each keeps every covariate."""
    variants = {}
    for name, changes in (_other_scales(spec) | _other_cures(spec)).items():
        try:
            variant = restructured(spec, **changes)
        except DataError as error:
            warn(f"The variant {name!r} can't be built, and is left out. {error}", DataWarning)
        else:
            variants[name] = _without_cure(variant) if name == _NO_CURE else variant
    return variants


def _joined(spec: Specification, *components: str) -> str:
    """One formula with the covariates of all these components."""
    designs, formulas = spec.structure.designs, spec.arguments.formulas
    texts = list(dict.fromkeys(formulas[name] for name in components if name in designs and designs[name].levels))
    return texts[0] if len(texts) == 1 else " + ".join(f"({text})" for text in texts) or "1"


def _other_scales(spec: Specification) -> dict[str, dict[str, Any]]:
    structure, held, formulas = spec.structure, spec.arguments.held, spec.arguments.formulas
    scales, effect = [name for name in ("tau", "beta") if name in formulas], _joined(spec, "beta", "tau")
    changes: dict[str, dict[str, Any]] = {}
    if "tau" not in formulas and "tau" not in held:
        for sign, factor in (("/", 1 / _TIME_SCALE_FACTOR), ("x", _TIME_SCALE_FACTOR)):
            changes[f"time scale {sign} {_TIME_SCALE_FACTOR}"] = {"time_scale": structure.time_scale * factor}
    if not held.keys() & {"tau", "beta"}:
        if not structure.has_ridge:
            changes["both scales free"] = {name: formulas.get(name, "1") for name in ("tau", "beta")}
        for name, other in (("tau", "beta"), ("beta", "tau")):
            if other in scales:
                label = f"{'scale' if effect == '1' else 'effect'} in {name}{' alone' * structure.has_ridge}"
                changes[label] = {name: effect, other: None}
    if effect != "1" and formulas.get("nu") == "1" and not structure.mixture:
        changes["effect in nu"] = dict.fromkeys(scales, "1") | {"nu": effect}
    return changes


def _other_cures(spec: Specification) -> dict[str, dict[str, Any]]:
    structure, formulas = spec.structure, spec.arguments.formulas
    groups = {name: column for name, column in (spec.arguments.groups or {}).items() if name not in ("nu", "cure")}
    plain = {"nu": "1", "cure": None, "groups": groups}
    # Without cure, the covariates that acted on it move to a scale.
    host = max((n for n in ("beta", "tau") if n in formulas), key=lambda n: _joined(spec, n) != "1", default="alpha")
    no_cure = plain | ({host: _joined(spec, host, "nu", "cure")} if host in formulas else {})
    changes: dict[str, dict[str, Any]] = {}
    if structure.mixture:
        if "nu" in formulas:  # Only beta and nu can move the APGW's own cure proportion.
            changes["cure from kappa < 0"] = no_cure if host == "beta" else plain | {"nu": formulas["cure"]}
        changes[_NO_CURE] = no_cure
    elif spec.arguments.held.get("nu", 0) >= 0:
        if structure.allows_cure:
            changes[_NO_CURE] = no_cure
        changes["mixture cure"] = plain | {"cure": _joined(spec, "beta", "tau", "nu")}
    return changes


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
