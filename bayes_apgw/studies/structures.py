"""Other structures for the same data and covariates, for sensitivity analyses and comparisons.

A model's structure is which of tau, beta, alpha, nu and cure it estimates, which covariates act on each, and how it
allows for cure.
"""

import math

import pandas as pd

from ..data.formula import parse, quote_columns
from ..errors import DataError, DataWarning, warn
from ..family.components import COMPONENTS
from ..family.cure_forms import NON_MIXTURE
from ..prior.preliz_bridge import to_preliz
from ..prior.statements import CURE
from ..specification.specification import Specification
from .variants import quietly_changed, restructured

# A model that doesn't estimate tau depends on its time scale, the fixed reference time by which times are divided. A
# sensitivity analysis refits it with that time divided by this factor, and multiplied by it.
_TIME_SCALE_FACTOR = 4
# The name, in a sensitivity analysis, of the version of the model in which nobody can be cured.
NO_CURE = "cure ruled out"

# A dict from the name of each changed model to the arguments of `Model` in which it differs from the fitted model.
type _Changes = dict[str, dict[str, object]]


def alternatives(spec: Specification) -> dict[str, Specification]:
    """The other forms of the model that `Fit.sensitivity` tries, by name.

    They differ in which scales are estimated or fixed, where the covariates act, or how cure arises. The covariates of
    a component that goes move to one that stays, except that a cure formula can't take those that change with time.
    """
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
    """One formula that joins the formulas of the named ``components``, such as "tau"; "1" if none has covariates."""
    designs = spec.structure.designs
    with_covariates = [name for name in components if name in designs and designs[name].has_covariates]
    texts = list(dict.fromkeys(spec.arguments.formulas[name] for name in with_covariates))
    if len(texts) == 1:
        return texts[0]
    return " + ".join(f"({text})" for text in texts) or "1"


def cure_formula(spec: Specification, formula: str) -> str:
    """The terms of ``formula`` that don't change over time, which are all that a mixture's cure proportion can use.

    In a mixture cure model, who is cured is settled at time 0.
    """
    if not (spec.facts.varying or spec.structure.cuts):
        return formula
    return parse(quote_columns(formula, spec.structure.covariates)).time_constant_formula(spec.facts.varying)


def scales_to_free(spec: Specification) -> list[str]:
    """Which of the scale parameters, tau and beta, another form of the model should estimate: all that aren't fixed.

    With the tail shape kappa fixed at 1 the model is a Weibull, whose two scales can't be told apart. The result is
    then only those that the model already estimates.
    """
    held = spec.arguments.fixed_links
    if math.isclose(held.get("nu", 0.0), math.log(2)):
        return [name for name in ("tau", "beta") if name in spec.structure.designs]
    return [name for name in ("tau", "beta") if name not in held]


def _other_scales(spec: Specification) -> _Changes:
    """The changes to the scale parameters, tau and beta, that a sensitivity analysis tries, as arguments of `Model`.

    They change which of the two are estimated, where their covariates act, or the reference time by which times are
    divided when tau isn't estimated.
    """
    structure = spec.structure
    held = spec.arguments.fixed_links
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
    if effect != "1" and formulas.get("nu") == "1" and not structure.has_cure_component:
        changes["effect in nu"] = {**dict.fromkeys(scales, "1"), "nu": effect}
    return changes


def _other_cures(spec: Specification) -> _Changes:
    """The changes to how cure arises that a sensitivity analysis tries, as arguments of `Model`.

    They allow for cure in another way (by a mixture, or by the tail shape kappa being below 0), or rule it out.
    """
    structure = spec.structure
    formulas = spec.arguments.formulas
    groups = {name: column for name, column in (spec.arguments.groups or {}).items() if name not in ("nu", "cure")}
    plain: dict[str, object] = {"nu": "1", "cure": None, "mixture": True, "groups": groups}
    # In the model without cure, the covariates of nu (the tail shape) and of cure move to another parameter, `host`.
    # That is beta or tau, preferably one that has covariates already, or alpha if neither is estimated.
    scales = [name for name in ("beta", "tau") if name in formulas]
    host = max(scales, key=lambda name: joined_formula(spec, name) != "1", default="alpha")
    no_cure = dict(plain)
    if host in formulas:
        no_cure[host] = joined_formula(spec, host, "nu", "cure")
    # The model without cure estimates both scale parameters, tau and beta, if it can. Otherwise it might fit badly
    # because one of them is fixed, and not because it lacks cure.
    free_scales = {name: formulas.get(name, "1") for name in scales_to_free(spec)}
    no_cure_free_scales = free_scales | no_cure
    changes: _Changes = {}
    if structure.has_cure_component:
        if "nu" in formulas:  # Without a mixture, the cure proportion depends only on beta and nu.
            changes["cure from kappa < 0"] = no_cure if host == "beta" else plain | {"nu": formulas["cure"]}
        changes[NO_CURE] = no_cure_free_scales
        if structure.cure_form == NON_MIXTURE:
            changes["mixture cure"] = {"mixture": True}
    elif spec.arguments.fixed_links.get("nu", 0) >= 0:
        if structure.allows_cure:
            changes[NO_CURE] = no_cure_free_scales
        if not spec.arguments.joint_entry:
            changes["mixture cure"] = plain | {"cure": cure_formula(spec, joined_formula(spec, "beta", "tau", "nu"))}
    return changes


def _without_cure(spec: Specification) -> Specification:
    """The model with cure ruled out, by keeping the prior of the tail shape nu above 0; unchanged if nu is fixed.

    The prior that is truncated is the user's if that is a normal with a mean of at least 0, and otherwise the default.
    Any prior on the cure proportion is dropped.
    """
    if "nu" not in spec.structure.designs:
        return spec
    mean = COMPONENTS["nu"].prior_mean
    sd = COMPONENTS["nu"].prior_sd
    current_prior = spec.prior.own.get(spec.structure.slices["nu"].start)
    if current_prior is not None and current_prior["dist"] == "Normal" and current_prior["mu"] >= 0:
        mean, sd = current_prior["mu"], current_prior["sigma"]
    truncated = to_preliz({"dist": "TruncatedNormal", "mu": mean, "sigma": sd, "lower": 0})
    priors = {name: choice for name, choice in (spec.arguments.priors or {}).items() if name != CURE}
    return quietly_changed(spec, priors=priors | {"nu": truncated})


def six_structures(spec: Specification, table: pd.DataFrame, effect: str | None) -> dict[str, Specification]:
    """The six models of Burke, Jones and Noufaily's paper, by name, such as "M(beta, alpha)".

    In each, the formula ``effect`` acts on one scale (beta or tau) and on at most one shape (alpha or nu). There are
    fewer than six if a component is fixed or there is a cure formula. By default ``effect`` is the model's first
    formula that has covariates. ``table`` has the fitted rows, with any further columns that ``effect`` needs.
    """
    held = spec.arguments.fixed_links
    if not effect:
        with_covariates = [name for name, design in spec.structure.designs.items() if design.has_covariates]
        if not with_covariates:
            raise DataError('The six structures differ in where covariates act. Give a formula, as in "treatment".')
        effect = spec.arguments.formulas[with_covariates[0]]
    shapes: list[list[str]] = [[]]
    if "alpha" not in held:
        shapes.append(["alpha"])
    if "nu" not in held and not spec.structure.has_cure_component:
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
