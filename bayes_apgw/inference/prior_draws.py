"""Parameter vectors, including any group effects, drawn from the prior."""

import numpy as np

from ..coding.structure import Structure
from ..specification.specification import Specification


def with_group_effects(structure: Structure, top: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Whole parameter vectors, made by appending random group effects to each draw of the other parameters, ``top``.

    ``top`` has one row for each draw. Each effect is normal, with mean 0 and that draw's SD for it.
    """
    effects = []
    for name, grouping in structure.groups.items():
        sd = top[:, structure.slices[f"{name}_sd"]]
        effects.append(sd * rng.standard_normal((len(top), len(grouping.levels))))
    return np.hstack([top, *effects])


def prior_draws(spec: Specification, count: int, rng: np.random.Generator) -> np.ndarray:
    """Parameter vectors drawn from the prior, with shape (count, parameters).

    Outside sources, such as an earlier study or an expert's opinion, play no part.
    """
    return with_group_effects(spec.structure, spec.prior.sample(count, rng), rng)
