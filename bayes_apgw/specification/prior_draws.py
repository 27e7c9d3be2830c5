"""Whole parameter vectors drawn from the prior."""

import numpy as np

from .specification import Specification
from .structure import Structure


def with_group_effects(structure: Structure, top: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    effects = [
        top[:, structure.slices[f"{name}_sd"]] * rng.standard_normal((len(top), len(grouping.levels)))
        for name, grouping in structure.groups.items()
    ]
    return np.hstack([top, *effects])


def prior_draws(spec: Specification, count: int, rng: np.random.Generator) -> np.ndarray:
    """Without any borrowed study."""
    return with_group_effects(spec.structure, spec.prior.sample(count, rng), rng)
