"""The family's four parameters, under their natural names and on the link scale."""

from collections.abc import Mapping
from typing import Any, NamedTuple

NATURAL_NAME = {"tau": "phi", "beta": "lam", "alpha": "gamma", "nu": "kappa"}


class Links(NamedTuple):
    """log phi, log lam, log gamma and log(kappa + 1), as NumPy or PyTensor arrays."""

    tau: Any
    beta: Any
    alpha: Any
    nu: Any


def to_link(xp: Any, link: str, natural: Any) -> Any:
    return xp.log1p(natural) if link == "nu" else xp.log(natural)


def resolve(xp: Any, given: Mapping[str, Any]) -> Links:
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
