"""Whole parameter vectors drawn from the prior."""

import numpy as np

from ..coding.structure import Structure
from ..specification.specification import Specification


def with_group_effects(structure: Structure, top: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws of the top-level parameters, followed by group effects drawn with their SDs."""
    effects = []
    for name, grouping in structure.groups.items():
        sd = top[:, structure.slices[f"{name}_sd"]]
        effects.append(sd * rng.standard_normal((len(top), len(grouping.levels))))
    return np.hstack([top, *effects])


def prior_draws(spec: Specification, count: int, rng: np.random.Generator) -> np.ndarray:
    """Without any borrowed study."""
    return with_group_effects(spec.structure, spec.prior.sample(count, rng), rng)
