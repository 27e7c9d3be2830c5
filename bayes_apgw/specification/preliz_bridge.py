"""PreliZ distributions as plain data, and as PyMC distributions whose parameters may be variables."""

from collections.abc import Callable
from typing import Any

import numpy as np
import preliz as pz

from ..errors import DataError, unknown_name

# The families whose PreliZ and PyMC densities are the same function of these parameters.
PARAMETERS = {
    "Normal": ("mu", "sigma"),
    "HalfNormal": ("sigma",),
    "TruncatedNormal": ("mu", "sigma", "lower", "upper"),
    "Uniform": ("lower", "upper"),
    "StudentT": ("nu", "mu", "sigma"),
    "HalfStudentT": ("nu", "sigma"),
    "Cauchy": ("alpha", "beta"),
    "HalfCauchy": ("beta",),
    "Laplace": ("mu", "b"),
    "Logistic": ("mu", "s"),
    "Gumbel": ("mu", "beta"),
    "Moyal": ("mu", "sigma"),
    "SkewNormal": ("mu", "sigma", "alpha"),
    "SkewStudentT": ("mu", "sigma", "a", "b"),
    "ExGaussian": ("mu", "sigma", "nu"),
    "Exponential": ("lam",),
    "Gamma": ("alpha", "beta"),
    "ChiSquared": ("nu",),
    "InverseGamma": ("alpha", "beta"),
    "LogNormal": ("mu", "sigma"),
    "Weibull": ("alpha", "beta"),
    "Wald": ("mu", "lam"),
    "Pareto": ("alpha", "m"),
    "Beta": ("alpha", "beta"),
    "Kumaraswamy": ("a", "b"),
    "LogitNormal": ("mu", "sigma"),
    "Triangular": ("lower", "c", "upper"),
}
FAMILIES = [*PARAMETERS, "Truncated", "Mixture"]


def describe(dist: Any) -> dict[str, Any]:
    """The family, under ``dist``, and its parameters. A user's distribution is checked on its way in here."""
    family = type(dist).__name__
    if not type(dist).__module__.startswith("preliz."):
        raise DataError(f"A prior must be a PreliZ distribution, such as preliz.Normal(0, 1), not a {family}.")
    if family not in FAMILIES:
        raise unknown_name("family of prior", family, FAMILIES)
    # A TruncatedNormal with one bound left out calls itself incomplete, though the bound is simply infinite.
    if not (dist.is_frozen or (family == "TruncatedNormal" and dist.mu is not None and dist.sigma is not None)):
        raise DataError(f"The prior {family} needs values for all its parameters.")
    if family == "Mixture":
        return {
            "dist": family,
            "of": list(map(describe, dist.dist)),
            "weights": list(map(float, dist.weights)),
        }
    values = {name: getattr(dist, name) for name in PARAMETERS.get(family, ("lower", "upper"))}
    if any(np.size(value) != 1 for value in values.values()):
        raise DataError(f"The prior {family} has array parameters. Give a dict with one prior per coefficient.")
    numbers = {name: float(np.squeeze(value)) for name, value in values.items()}
    return {"dist": family} | ({"of": describe(dist.dist)} if family == "Truncated" else {}) | numbers


def to_preliz(description: dict[str, Any]) -> Any:
    """The inverse of `describe`. It also reads what a user wrote in TOML."""
    parameters = dict(description)
    family = parameters.pop("dist", None)
    if family not in FAMILIES:
        raise unknown_name("family of prior", family, FAMILIES)
    names = {"Mixture": ("of", "weights"), "Truncated": ("of", "lower", "upper")}.get(family) or PARAMETERS[family]
    for name in parameters.keys() - set(names):
        raise unknown_name(f"parameter of {family}", name, names)
    if family.startswith("Truncated"):
        parameters = {"lower": -np.inf, "upper": np.inf} | parameters
    if absent := [name for name in names if name not in parameters]:
        raise DataError(f"The prior {family} needs a value for {' and '.join(absent)}.")
    try:
        if family == "Mixture":
            return pz.Mixture([to_preliz(part) for part in parameters["of"]], parameters["weights"])
        inner = [to_preliz(parameters.pop("of"))] if family == "Truncated" else []
        return getattr(pz, family)(*inner, **{name: float(value) for name, value in parameters.items()})
    except (TypeError, ValueError) as error:
        raise DataError(f"The prior {description} is not valid: {error}") from None


def to_pymc(
    description: dict[str, Any],
    value: Callable[[Any], Any] = np.asarray,
    name: str | None = None,
    **kwargs: Any,
) -> Any:
    """The PyMC distribution, a model's variable if it has a ``name``. Each number passes through ``value``."""
    import pymc as pm

    parameters = dict(description)
    family = getattr(pm, parameters.pop("dist"))
    if "weights" in parameters:
        arguments = {
            "w": [value(w) for w in parameters["weights"]],
            "comp_dists": [to_pymc(p, value) for p in parameters["of"]],
        }
    else:
        arguments = {"dist": to_pymc(parameters.pop("of"), value)} if "of" in parameters else {}
        arguments |= {key: value(number) for key, number in parameters.items() if np.all(np.isfinite(number))}
    return family.dist(**arguments, **kwargs) if name is None else family(name, **arguments, **kwargs)


def text(description: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(shown, value))}]"
        return text(value) if isinstance(value, dict) else f"{value:.4g}"

    return f"{description['dist']}({', '.join(shown(v) for k, v in description.items() if k != 'dist')})"


def is_proper(description: dict[str, Any]) -> bool:
    """Whether the parameters are in range, which PreliZ doesn't check."""
    family = description["dist"]
    if family == "Mixture":
        return all(map(is_proper, description["of"])) and min(description["weights"]) >= 0
    locations = (
        {"Cauchy": "alpha", "SkewNormal": "alpha", "Triangular": "c"}.get(family),
        "mu" * (family != "Wald"),
    )
    bounds = description.get("lower", -np.inf), description.get("upper", np.inf)
    others = {k: v for k, v in description.items() if k not in ("dist", "of", "lower", "upper")}
    return (
        bounds[0] < bounds[1]
        and (family not in ("Uniform", "Triangular") or bool(np.isfinite(bounds).all()))
        and all(np.isfinite(value) and (value > 0 or name in locations) for name, value in others.items())
        and ("of" not in description or is_proper(description["of"]))
    )
