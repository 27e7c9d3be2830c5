"""What becomes of the user's priors when the model is fitted in other structures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..data.formula import parse
from ..errors import with_remedy
from ..prior.preliz_bridge import to_preliz
from ..prior.statements import QUANTITIES
from ..specification.specification import Specification

# A prior on an effect is taken to hold real knowledge, and not just to be a vague one of the user's own choosing, if
# its central 95% doesn't reach this many of the default prior's SDs on both sides of 0.
_VAGUE_REACH = 0.5
# There is a warning if such a prior doesn't hold in structures that have more than this weight between them.
_MOST_WEIGHT_WITHOUT = 0.05


def priors_without_a_place(stated: Specification, structures: Mapping[str, Specification]) -> list[str]:
    """A note that lists the user's priors in the model ``stated`` that some of its ``structures`` can't use, if any."""
    lost = [
        label
        for label in _labels_with_priors(stated)
        if any(label not in _labels_with_priors(structure) for structure in structures.values())
    ]
    if not lost:
        return []
    return [
        f"Your priors for {', '.join(lost)} have no place in some of the structures, which use default priors for "
        "their own parameters."
    ]


def _labels_with_priors(spec: Specification) -> list[str]:
    """The labels of the parameters, and of quantities such as the median, for which the user gave a prior."""
    labels = []
    for name, choice in (spec.arguments.priors or {}).items():
        if isinstance(choice, Mapping) and name in spec.structure.designs:
            labels += [f"{name}[{column}]" for column in choice]
        elif name in QUANTITIES:
            labels.append(name)
        else:
            labels += spec.structure.labels[spec.structure.slices[name]]
    return labels


def priors_that_fail(stated: Specification, structures: Mapping[str, Specification], weights: pd.Series) -> list[str]:
    """A warning for each informative prior on an effect in the model ``stated`` that doesn't hold in its average.

    The prior holds in a structure only if the coefficient is there, and its covariates act in no further component.
    Otherwise the data can put the effect where the prior doesn't reach. ``weights`` are those of the ``structures``.
    """
    caveats: list[str] = []
    for label, columns in _informed_effects(stated).items():
        weight_without = 0.0
        for name, structure in structures.items():
            acts_elsewhere = any(
                set(structure.structure.components_with(column)) - set(stated.structure.components_with(column))
                for column in columns
            )
            if acts_elsewhere or label not in _labels_with_priors(structure):
                weight_without += weights[name]
        if weight_without > _MOST_WEIGHT_WITHOUT:
            finding = (
                f"Your prior for {label} doesn't hold in this average. In structures with {weight_without:.0%} of the "
                f"weight, {' and '.join(columns)} acts through other coefficients, which have vague default priors."
            )
            caveats.append(with_remedy(finding, "To keep the prior, use model.fit() or model.fit().forecast()."))
    return caveats


def _informed_effects(spec: Specification) -> dict[str, list[str]]:
    """The coefficients, other than intercepts, that the user gave informative priors: each label's covariates."""
    structure = spec.structure
    given = _labels_with_priors(spec)
    effects = {}
    for component, design in structure.designs.items():
        for k, term in enumerate(design.names):
            label = f"{component}[{term}]"
            spread = spec.rows.matrices[component][:, k].std()
            if label not in given or spread == 0:
                continue
            prior = to_preliz(spec.prior.own[structure.labels.index(label)])
            lower, upper = prior.ppf(np.array([0.025, 0.975]))
            if min(-lower, upper) < _VAGUE_REACH * structure.components[component].effect_sd / spread:
                columns = parse(design.formula).columns
                effects[label] = [column for column in columns if column in term] or list(columns)
    return effects
