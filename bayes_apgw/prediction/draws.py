"""One model's parameter vectors, as predictions use them."""

from dataclasses import dataclass

import numpy as np

from ..specification.specification import Specification


@dataclass(frozen=True)
class Draws:
    """The parameter vectors drawn for one model, from its posterior, its prior or a normal approximation.

    Attributes
    ----------
    theta
        The parameter vectors, with shape (draws, parameters).
    positions
        The positions of these draws within their `Ensemble`, which may hold other models' draws too.
    seed
        The seed for any further random numbers that a prediction needs, such as the effect of a new group.
    stride
        The step by which the ensemble has been thinned: 5 if it keeps every fifth draw, and 1 if it keeps them all.
    """

    spec: Specification
    theta: np.ndarray
    positions: np.ndarray
    seed: int
    stride: int = 1
