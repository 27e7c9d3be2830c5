"""The versions of a model that `Model.average_structures` averages over, which allow for cure in different ways.

docs/cure.md has the results that led to this choice.
"""

from dataclasses import replace
from typing import NamedTuple

from ..errors import DataError, message_of
from ..family.components import COMPONENTS
from ..inference.nuts import FULL_RUN
from ..inference.posterior import Settings
from ..specification.specification import Specification
from .refits import fingerprint
from .structures import cure_formula, joined_formula, scales_to_free
from .variants import restructured

# The structures that every average has, so that programs can rely on these names in ``.fits``. The user may leave the
# others out of ``prior_weights=``.
ALWAYS_FITTED = ("APGW", "mixture", "mixture, both scales")
# A simple structure's warm-up is never shortened to fewer draws than this.
_LEAST_WARM_UP = 150


class Candidate(NamedTuple):
    """One of the models in an average over ways to allow for cure, with its probability before the data are seen."""

    spec: Specification
    prior_weight: float


def cure_structures(spec: Specification) -> dict[str, Candidate]:
    """The versions of a model to average over, by name, with equal prior weights.

    If two versions are the same model, as without covariates, only the first is kept, and it gets both their weights.
    """
    if spec.arguments.fixed_links.get("nu", 0) < 0:
        raise DataError("With kappa fixed below 0 there is always cure, and never by a mixture. Free kappa.")
    if spec.arguments.joint_entry:
        raise DataError("The average needs mixtures, and those can't have joint_entry=.")
    arguments = _arguments(spec)
    candidates: dict[str, Candidate] = {}
    name_by_fingerprint: dict[str, str] = {}
    for name, changes in arguments.items():
        try:
            structure = restructured(spec, **changes)
        except DataError as error:
            raise DataError(f"The structure {name!r} can't be built. " + message_of(error)) from None
        name = name_by_fingerprint.setdefault(fingerprint(structure), name)
        earlier = candidates[name].prior_weight if name in candidates else 0.0
        candidates[name] = Candidate(structure, earlier + 1 / len(arguments))
    return candidates


def settings_for(name: str, settings: Settings) -> Settings:
    """The sampler's settings for the structure ``name``, given the user's ``settings`` for the whole average.

    A simple structure's chains are half as long, unless they are short already. With each effect in one place its draws
    are almost independent, and it supplies only its share of the average's.
    """
    if name in ALWAYS_FITTED or settings.chains * settings.draws < 2 * FULL_RUN:
        return settings
    tune = min(settings.tune, max(settings.tune // 2, _LEAST_WARM_UP))
    return replace(settings, draws=settings.draws // 2, tune=tune)


def _arguments(spec: Specification) -> dict[str, dict[str, object]]:
    """The arguments of `Model` that turn ``spec`` into each model of an average over kinds of cure, by name."""
    held = spec.arguments.fixed_links
    formulas = spec.arguments.formulas
    effect = joined_formula(spec, *COMPONENTS)
    scales = scales_to_free(spec)
    no_scales: dict[str, object] = {"tau": None, "beta": None}
    # In a mixture cure model, covariates act on the uncured through tau, as a time ratio. They act through beta, the
    # hazard scale, if tau can't be estimated.
    latency = no_scales | dict.fromkeys(scales[:1], effect)
    shape = {} if "alpha" in held else {"alpha": effect}
    mixture: dict[str, object] = {
        "cure": cure_formula(spec, effect),
        "mixture": True,
        "nu": "1",
        "groups": _groups(spec, mixture=True),
    }
    no_mixture: dict[str, object] = {
        "cure": None,
        "mixture": True,
        "nu": formulas.get("nu", "1"),
        "groups": _groups(spec, mixture=False),
    }
    structures = {
        "APGW": no_mixture | no_scales | dict.fromkeys(scales, effect),
        "mixture": mixture | latency | shape,
        "mixture, both scales": mixture | latency | dict.fromkeys(scales[1:], "1"),
    }
    # In the simple structures each covariate acts in one place. But terms that change with time can't act on cure, so
    # if there are any, the covariates go in a scale as well.
    one_shape = {} if "alpha" in held else {"alpha": "1"}
    in_scale = "1" if mixture["cure"] == effect else effect
    in_cure_alone = mixture | one_shape | no_scales | dict.fromkeys(scales[:1], in_scale)
    in_beta_alone = no_mixture | one_shape | no_scales | dict.fromkeys(scales, "1") | {"beta": effect, "nu": "1"}
    if "beta" in scales:
        structures["APGW, hazard ratios"] = in_beta_alone
    structures["mixture, effects on cure"] = in_cure_alone
    structures["non-mixture"] = in_cure_alone | {"mixture": False}
    return structures


def _groups(spec: Specification, mixture: bool) -> dict[str, str]:
    """The ``groups=`` argument (the random effects) for a version of the model with or without a cure ``mixture``.

    Group effects on the cure proportion move to a parameter that sets it in that version: from the tail shape nu to
    cure for a mixture, and otherwise from cure to the hazard scale beta.
    """
    groups = dict(spec.arguments.groups or {})
    source, destination = ("nu", "cure") if mixture else ("cure", "beta")
    if source in groups:
        column = groups.pop(source)
        if groups.setdefault(destination, column) != column:
            raise DataError(
                f"The groups of {source} have to move to {destination} in some structures, which has other groups "
                "already. Leave one of the two out of groups=."
            )
    return groups
