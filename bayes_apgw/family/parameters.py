"""The APGW's parameters on their natural scale (phi, lam, gamma, kappa) and link scale (tau, beta, alpha, nu)."""

from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

if TYPE_CHECKING:  # PyTensor is slow to import, and NumPy users don't need it.
    from pytensor.tensor import TensorVariable

# An array in code that works with both NumPy and PyTensor. Such code takes the matching module, ``numpy`` or
# ``pytensor.tensor``, under the name ``xp``.
type Array = np.ndarray | TensorVariable

# The name of each APGW parameter on its natural scale, keyed by the name of its log (for kappa, of log(kappa + 1)).
NATURAL_NAME = {"tau": "phi", "beta": "lam", "alpha": "gamma", "nu": "kappa"}


class Links(NamedTuple):
    """The APGW's four parameters on the link (log) scale, as NumPy or PyTensor arrays.

    They are tau = log phi, beta = log lam, alpha = log gamma and nu = log(kappa + 1).
    """

    tau: Array
    beta: Array
    alpha: Array
    nu: Array

    @classmethod
    def among(cls, predictors: Mapping[str, Array]) -> Self:
        """The APGW's tau, beta, alpha and nu, picked by name from ``predictors``. Any "cure" there is ignored."""
        return cls(**{name: predictors[name] for name in cls._fields})


def to_link(xp: ModuleType, link: str, natural: Array | float) -> Array:
    """The log of an APGW parameter's value ``natural``, or log(kappa + 1) for kappa.

    ``link`` is the name of the result, such as "tau" or "nu", and ``xp`` is ``numpy`` or ``pytensor.tensor``.
    """
    return xp.log1p(natural) if link == "nu" else xp.log(natural)


def resolve(xp: ModuleType, given: Mapping[str, Array]) -> Links:
    """The APGW's tau, beta, alpha and nu, from a mapping that has each of them or else its natural-scale counterpart.

    The counterparts are phi, lam, gamma and kappa, and phi and lam default to 1. It is a ValueError to omit gamma or
    kappa, or to give a parameter under both names. ``xp`` is ``numpy`` or ``pytensor.tensor``.
    """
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
