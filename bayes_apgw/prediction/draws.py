"""The draws of one model's parameters, in the form in which predictions use them."""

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
        The positions of these draws among all that a prediction uses (its `Ensemble`), which may be of several models.
    seed
        The seed for any further random numbers that a prediction needs, such as the effect of a new group.
    stride
        The step by which the draws have been thinned: 5 if every fifth is kept, and 1 if all are.
    """

    spec: Specification
    theta: np.ndarray
    positions: np.ndarray
    seed: int
    stride: int = 1
