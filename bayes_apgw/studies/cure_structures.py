"""The ways a model could have cure or none. docs/cure.md has the evidence for this choice of them."""

from collections.abc import Mapping
from typing import NamedTuple

from ..errors import DataError, message_of
from ..family.components import COMPONENTS
from ..prior.statements import QUANTITIES
from ..specification.specification import Specification
from .refits import fingerprint
from .structures import cure_formula, joined_formula, scales_to_free
from .variants import restructured


class Candidate(NamedTuple):
    spec: Specification
    prior_weight: float


def cure_structures(spec: Specification) -> dict[str, Candidate]:
    """By name. Where fixed parameters make two the same, the first stands for both."""
    if spec.arguments.held.get("nu", 0) < 0:
        raise DataError("With kappa fixed below 0 there is always cure, and never by a mixture. Free kappa.")
    if spec.arguments.joint_entry:
        raise DataError("The average needs mixtures, and those can't have joint_entry=.")
    arguments = _arguments(spec)
    candidates: dict[str, Candidate] = {}
    first_with: dict[str, str] = {}
    for name, changes in arguments.items():
        try:
            structure = restructured(spec, **changes)
        except DataError as error:
            raise DataError(f"The structure {name!r} can't be built. " + message_of(error)) from None
        name = first_with.setdefault(fingerprint(structure), name)
        earlier = candidates[name].prior_weight if name in candidates else 0.0
        candidates[name] = Candidate(structure, earlier + 1 / len(arguments))
    return candidates


def _arguments(spec: Specification) -> dict[str, dict[str, object]]:
    """Each structure's arguments, where they differ from the model's own."""
    held = spec.arguments.held
    formulas = spec.arguments.formulas
    effect = joined_formula(spec, *COMPONENTS)
    scales = scales_to_free(spec)
    no_scales: dict[str, object] = {"tau": None, "beta": None}
    # Among the uncured an effect is a time ratio, unless only the other scale is free.
    latency = no_scales | dict.fromkeys(scales[:1], effect)
    shape = {} if "alpha" in held else {"alpha": effect}
    mixture: dict[str, object] = {"cure": cure_formula(spec, effect), "nu": "1", "groups": _groups(spec, mixture=True)}
    own: dict[str, object] = {"cure": None, "nu": formulas.get("nu", "1"), "groups": _groups(spec, mixture=False)}
    return {
        "APGW": own | no_scales | dict.fromkeys(scales, effect),
        "mixture": mixture | latency | shape,
        "mixture, both scales": mixture | latency | dict.fromkeys(scales[1:], "1"),
    }


def _groups(spec: Specification, mixture: bool) -> dict[str, str]:
    """Groups that acted on cure still do, through whichever component sets it."""
    groups = dict(spec.arguments.groups or {})
    gone, taken_over_by = ("nu", "cure") if mixture else ("cure", "beta")
    if gone in groups:
        column = groups.pop(gone)
        if groups.setdefault(taken_over_by, column) != column:
            raise DataError(
                f"The groups of {gone} have to move to {taken_over_by} in some structures, which has other groups "
                "already. Leave one of the two out of groups=."
            )
    return groups


def priors_without_a_place(spec: Specification, structures: Mapping[str, Specification]) -> tuple[str, ...]:
    """A note of the user's priors that some structures can't use."""
    lacking = []
    for name, structure in structures.items():
        lost = [label for label in _with_given_priors(spec) if label not in _with_given_priors(structure)]
        if lost:
            lacking.append(f"{name!r} has no place for those of {', '.join(lost)}")
    return (f"Your priors are kept where they apply: {'; '.join(lacking)}.",) if lacking else ()


def _with_given_priors(spec: Specification) -> list[str]:
    labels = []
    for name, choice in (spec.arguments.priors or {}).items():
        if isinstance(choice, Mapping) and name in spec.structure.designs:
            labels += [f"{name}[{column}]" for column in choice]
        elif name in QUANTITIES:
            labels.append(name)
        else:
            labels += spec.structure.labels[spec.structure.slices[name]]
    return labels
