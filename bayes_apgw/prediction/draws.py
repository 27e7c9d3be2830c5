"""One model's parameter vectors, as predictions use them."""

from dataclasses import dataclass

import numpy as np

from ..specification.specification import Specification


@dataclass(frozen=True)
class Draws:
    """They may come from a posterior or from a prior.

    Attributes
    ----------
    theta
        By draw and parameter.
    positions
        Of these draws among those of an `Ensemble`, which may have other models' too.
    seed
        For what a prediction draws afresh, such as the effect of a new group.
    stride
        If the ensemble has been thinned, by how much.
    """

    spec: Specification
    theta: np.ndarray
    positions: np.ndarray
    seed: int
    stride: int = 1
