"""The family's four parameters, under their natural names and on the link scale."""

from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

if TYPE_CHECKING:  # PyTensor is slow to import, and NumPy users don't need it.
    from pytensor.tensor import TensorVariable

# For code that serves both libraries. There ``xp`` is the matching module: ``numpy`` or ``pytensor.tensor``.
type Array = np.ndarray | TensorVariable

NATURAL_NAME = {"tau": "phi", "beta": "lam", "alpha": "gamma", "nu": "kappa"}


class Links(NamedTuple):
    """log phi, log lam, log gamma and log(kappa + 1), as NumPy or PyTensor arrays."""

    tau: Array
    beta: Array
    alpha: Array
    nu: Array

    @classmethod
    def among(cls, predictors: Mapping[str, Array]) -> Self:
        """From predictors by name, which may include others."""
        return cls(**{name: predictors[name] for name in cls._fields})


def to_link(xp: ModuleType, link: str, natural: Array | float) -> Array:
    return xp.log1p(natural) if link == "nu" else xp.log(natural)


def resolve(xp: ModuleType, given: Mapping[str, Array]) -> Links:
    """Links from arguments under either name. The two scales default to 1."""
    links = []
    for link, natural in NATURAL_NAME.items():
        if link in given and natural in given:
            raise ValueError(f"Give {natural} or {link}, not both: they are one parameter on two scales.")
        if natural in given:
            links.append(to_link(xp, link, given[natural]))
        elif link in given:
            links.append(given[link])
        elif link in ("tau", "beta"):
            links.append(xp.zeros(()))
        else:
            raise ValueError(f"Give the shape parameter {natural}, or {link} in its place.")
    return Links(*links)
