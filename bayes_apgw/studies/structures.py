"""Other structures for the same data and covariates."""

import math

import pandas as pd

from ..data.formula import parse, quote_columns
from ..errors import DataError, DataWarning, warn
from ..family.components import COMPONENTS
from ..prior.preliz_bridge import to_preliz
from ..prior.statements import CURE
from ..specification.specification import Specification
from .variants import quietly_changed, restructured

_TIME_SCALE_FACTOR = 4
NO_CURE = "cure ruled out"

# By the name of a variant: the arguments of `Model` in which it differs.
type _Changes = dict[str, dict[str, object]]


def alternatives(spec: Specification) -> dict[str, Specification]:
    """The structures that `Fit.sensitivity` tries, by name. Each keeps every covariate."""
    variants = {}
    for name, changes in (_other_scales(spec) | _other_cures(spec)).items():
        try:
            variant = restructured(spec, **changes)
        except DataError as error:
            warn(f"The variant {name!r} can't be built, and is left out. {error}", DataWarning)
        else:
            variants[name] = _without_cure(variant) if name == NO_CURE else variant
    return variants


def joined_formula(spec: Specification, *components: str) -> str:
    """One formula with the covariates of all these components."""
    designs = spec.structure.designs
    with_covariates = [name for name in components if name in designs and designs[name].has_covariates]
    texts = list(dict.fromkeys(spec.arguments.formulas[name] for name in with_covariates))
    if len(texts) == 1:
        return texts[0]
    return " + ".join(f"({text})" for text in texts) or "1"


def cure_formula(spec: Specification, formula: str) -> str:
    """Who is cured is settled at time 0, so a mixture's share can't have the terms that change."""
    if not (spec.facts.varying or spec.structure.cuts):
        return formula
    return parse(quote_columns(formula, spec.structure.covariates)).steady_part(spec.facts.varying)


def scales_to_free(spec: Specification) -> list[str]:
    """All that aren't fixed. A Weibull's two scales are one parameter, so there the model's own are enough."""
    held = spec.arguments.held
    if math.isclose(held.get("nu", 0.0), math.log(2)):
        return [name for name in ("tau", "beta") if name in spec.structure.designs]
    return [name for name in ("tau", "beta") if name not in held]


def _other_scales(spec: Specification) -> _Changes:
    structure = spec.structure
    held = spec.arguments.held
    formulas = spec.arguments.formulas
    scales = [name for name in ("tau", "beta") if name in formulas]
    effect = joined_formula(spec, "beta", "tau")
    changes: _Changes = {}
    if "tau" not in formulas and "tau" not in held:
        changes[f"time scale / {_TIME_SCALE_FACTOR}"] = {"time_scale": structure.time_scale / _TIME_SCALE_FACTOR}
        changes[f"time scale x {_TIME_SCALE_FACTOR}"] = {"time_scale": structure.time_scale * _TIME_SCALE_FACTOR}
    if "tau" not in held and "beta" not in held:
        if not structure.has_ridge:
            changes["both scales free"] = {name: formulas.get(name, "1") for name in ("tau", "beta")}
        for name, other in (("tau", "beta"), ("beta", "tau")):
            if other in scales:
                label = f"scale in {name}" if effect == "1" else f"effect in {name}"
                changes[f"{label} alone" if structure.has_ridge else label] = {name: effect, other: None}
    if effect != "1" and formulas.get("nu") == "1" and not structure.mixture:
        changes["effect in nu"] = {**dict.fromkeys(scales, "1"), "nu": effect}
    return changes


def _other_cures(spec: Specification) -> _Changes:
    structure = spec.structure
    formulas = spec.arguments.formulas
    groups = {name: column for name, column in (spec.arguments.groups or {}).items() if name not in ("nu", "cure")}
    plain: dict[str, object] = {"nu": "1", "cure": None, "groups": groups}
    # Without cure, the covariates that acted on it move to a scale: one that has covariates, if there is one.
    scales = [name for name in ("beta", "tau") if name in formulas]
    host = max(scales, key=lambda name: joined_formula(spec, name) != "1", default="alpha")
    no_cure = dict(plain)
    if host in formulas:
        no_cure[host] = joined_formula(spec, host, "nu", "cure")
    # With a pinned time scale, it could be the pin that the data reject, and not the lack of cure.
    free_scales = {name: formulas.get(name, "1") for name in scales_to_free(spec)}
    with_best_chance = free_scales | no_cure
    changes: _Changes = {}
    if structure.mixture:
        if "nu" in formulas:  # Only beta and nu can move the APGW's own cure proportion.
            changes["cure from kappa < 0"] = no_cure if host == "beta" else plain | {"nu": formulas["cure"]}
        changes[NO_CURE] = with_best_chance
    elif spec.arguments.held.get("nu", 0) >= 0:
        if structure.allows_cure:
            changes[NO_CURE] = with_best_chance
        if not spec.arguments.joint_entry:
            changes["mixture cure"] = plain | {"cure": cure_formula(spec, joined_formula(spec, "beta", "tau", "nu"))}
    return changes


def _without_cure(spec: Specification) -> Specification:
    if "nu" not in spec.structure.designs:
        return spec
    mean = COMPONENTS["nu"].prior_mean
    sd = COMPONENTS["nu"].prior_sd
    own = spec.prior.own.get(spec.structure.slices["nu"].start)
    if own is not None and own["dist"] == "Normal" and own["mu"] >= 0:
        mean, sd = own["mu"], own["sigma"]
    truncated = to_preliz({"dist": "TruncatedNormal", "mu": mean, "sigma": sd, "lower": 0})
    priors = {name: choice for name, choice in (spec.arguments.priors or {}).items() if name != CURE}
    return quietly_changed(spec, priors=priors | {"nu": truncated})


def six_structures(spec: Specification, table: pd.DataFrame, effect: str | None) -> dict[str, Specification]:
    """The paper's models: ``effect`` in one scale, and in none or one of the shapes."""
    held = spec.arguments.held
    if not effect:
        with_covariates = [name for name, design in spec.structure.designs.items() if design.has_covariates]
        if not with_covariates:
            raise DataError('The six structures differ in where covariates act. Give a formula, as in "treatment".')
        effect = spec.arguments.formulas[with_covariates[0]]
    shapes: list[list[str]] = [[]]
    if "alpha" not in held:
        shapes.append(["alpha"])
    if "nu" not in held and not spec.structure.mixture:
        shapes.append(["nu"])

    structures = {}
    plain = {"tau": None, "beta": None, "alpha": "1", "nu": "1"}
    for shape in shapes:
        for scale in ("beta", "tau"):
            if scale not in held:
                places = [scale, *shape]
                formulas = plain | dict.fromkeys(places, effect)
                structures[f"M({', '.join(places)})"] = restructured(spec, table, **formulas)
    return structures
