"""PreliZ distributions as plain data, and as PyMC distributions whose parameters may be variables."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import WARNING_FILTERS, DataError, message_of, unknown_name

if TYPE_CHECKING:  # These are slow to load, and default priors need neither.
    from preliz.distributions.distributions import Continuous, DistributionTransformer
    from pytensor.tensor import TensorLike, TensorVariable

# A prior as users give it. Truncated and Mixture are transformers of continuous distributions.
type Distribution = Continuous | DistributionTransformer
# The same as plain data: the family under "dist", its parameters by name, and under "of" what it transforms.
type Description = dict[str, Any]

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
_TRANSFORMER_PARAMETERS = {"Truncated": ("of", "lower", "upper"), "Mixture": ("of", "weights")}
FAMILIES = [*PARAMETERS, *_TRANSFORMER_PARAMETERS]
# The parameters, other than bounds and mu, that may have either sign.
_SIGNED = {"Cauchy": "alpha", "SkewNormal": "alpha", "Triangular": "c"}


def describe(dist: Distribution) -> Description:
    """The family, under ``dist``, and its parameters. A user's distribution is checked on its way in here."""
    family = type(dist).__name__
    if not type(dist).__module__.startswith("preliz."):
        raise DataError(f"A prior must be a PreliZ distribution, such as preliz.Normal(0, 1), not a {family}.")
    if family not in FAMILIES:
        raise unknown_name("family of prior", family, FAMILIES)
    if not _is_complete(dist, family):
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
    if family == "Truncated":
        return {"dist": family, "of": describe(dist.dist), **numbers}
    return {"dist": family, **numbers}


def _is_complete(dist: Distribution, family: str) -> bool:
    if dist.is_frozen:
        return True
    # A TruncatedNormal with one bound left out calls itself incomplete, though the bound is simply infinite.
    return family == "TruncatedNormal" and dist.mu is not None and dist.sigma is not None


def to_preliz(description: Description) -> Distribution:
    """The inverse of `describe`. It also reads what a user wrote in TOML."""
    import preliz as pz

    parameters = dict(description)
    family = parameters.pop("dist", None)
    if family not in FAMILIES:
        raise unknown_name("family of prior", family, FAMILIES)
    names = (PARAMETERS | _TRANSFORMER_PARAMETERS)[family]
    if unknown := [name for name in parameters if name not in names]:
        raise unknown_name(f"parameter of {family}", unknown[0], names)
    if family in ("Truncated", "TruncatedNormal"):
        parameters = {"lower": -np.inf, "upper": np.inf} | parameters
    if absent := [name for name in names if name not in parameters]:
        raise DataError(f"The prior {family} needs a value for {' and '.join(absent)}.")
    try:
        if family == "Mixture":
            return pz.Mixture([to_preliz(part) for part in parameters["of"]], parameters["weights"])
        if family == "Truncated":
            inner = to_preliz(parameters["of"])
            return pz.Truncated(inner, lower=float(parameters["lower"]), upper=float(parameters["upper"]))
        return getattr(pz, family)(**{name: float(value) for name, value in parameters.items()})
    except (TypeError, ValueError) as error:
        raise DataError(f"The prior {description} is not valid: " + message_of(error)) from None


def to_pymc(
    description: Description,
    value: "Callable[[Any], TensorLike]" = np.asarray,
    name: str | None = None,
    **kwargs: Any,
) -> "TensorVariable":
    """The PyMC distribution, a model's variable if it has a ``name``. Each number passes through ``value``."""
    import pymc as pm

    if name is not None and _has_truncation(description):
        return _custom_variable(description, name, **kwargs)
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
    if name is None:
        return family.dist(**arguments, **kwargs)
    return family(name, **arguments, **kwargs)


def _has_truncation(description: Description) -> bool:
    if description["dist"] == "Mixture":
        return any(map(_has_truncation, description["of"]))
    return description["dist"] == "Truncated"


def _custom_variable(description: Description, name: str, **kwargs: Any) -> "TensorVariable":
    import pymc as pm
    import pytensor.tensor as pt

    dist = to_preliz(description)
    lower, upper = (float(bound) if np.isfinite(bound) else None for bound in np.ravel(dist.support))
    whole = with_log_masses(description)
    middle = float(np.median(dist.rvs(101, random_state=np.random.default_rng(0))))

    def random(rng: np.random.Generator | None = None, size: tuple[int, ...] | None = None) -> np.ndarray:
        draws = np.atleast_1d(dist.rvs(int(np.prod(size or 1)), random_state=rng))
        return np.random.default_rng(rng).permutation(draws).reshape(size or ())

    if lower is not None or upper is not None:
        kwargs["default_transform"] = pm.distributions.transforms.Interval(lower, upper)
    return pm.CustomDist(
        name,
        logp=lambda x: log_density(whole, x),
        random=random,
        support_point=lambda rv, size: pt.full_like(rv, middle),
        **kwargs,
    )


def with_log_masses(description: Description) -> Description:
    """With the constant that `log_density` needs for each truncation, from PreliZ's distribution function."""
    if description["dist"] == "Mixture":
        return description | {"of": list(map(with_log_masses, description["of"]))}
    if description["dist"] != "Truncated":
        return description
    inner = to_preliz(description["of"])
    with WARNING_FILTERS:
        below = [float(inner.cdf(bound)) if np.isfinite(bound) else float(bound > 0) for bound in _bounds(description)]
    return description | {"of": with_log_masses(description["of"]), "log_mass": float(np.log(below[1] - below[0]))}


def _bounds(description: Description) -> tuple[float, float]:
    return description["lower"], description["upper"]


def log_density(
    description: Description, x: "TensorVariable", value: "Callable[[Any], TensorLike]" = np.asarray
) -> "TensorVariable":
    """Of a description from `with_log_masses`. PyMC can truncate only the families whose distribution it has."""
    import pymc as pm
    import pytensor.tensor as pt
    from pytensor.graph import graph_replace

    if description["dist"] == "Mixture":
        parts = zip(description["weights"], description["of"], strict=True)
        terms = [pt.log(value(weight)) + log_density(part, x, value) for weight, part in parts]
        return pt.logsumexp(pt.stack(terms), axis=0)
    if description["dist"] != "Truncated":
        # For some families PyMC copies the value's whole graph, which would cut it off from the model.
        stand_in = x.type()
        return graph_replace(pm.logp(to_pymc(description, value), stand_in), {stand_in: x})
    lower, upper = (value(bound) if np.isfinite(bound) else bound for bound in _bounds(description))
    inside = log_density(description["of"], x, value) - value(description["log_mass"])
    return pt.where((x >= lower) & (x <= upper), inside, -np.inf)


def text(description: Description) -> str:
    """Such as ``Normal(0, 1)``."""
    parameters = [_shown(value) for name, value in description.items() if name != "dist"]
    return f"{description['dist']}({', '.join(parameters)})"


def _shown(value: float | list | Description) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, dict):
        return text(value)
    return f"{value:.4g}"


def is_proper(description: Description) -> bool:
    """Whether the parameters are in range, which PreliZ doesn't check."""
    family = description["dist"]
    if family == "Mixture":
        return all(map(is_proper, description["of"])) and min(description["weights"]) >= 0
    lower = description.get("lower", -np.inf)
    upper = description.get("upper", np.inf)
    if not lower < upper:
        return False
    if family == "Truncated":
        return is_proper(description["of"])
    if family in ("Uniform", "Triangular") and not np.isfinite([lower, upper]).all():
        return False
    others = [name for name in PARAMETERS[family] if name not in ("lower", "upper")]
    return all(_is_in_range(family, name, description[name]) for name in others)


def _is_in_range(family: str, name: str, value: float) -> bool:
    if not np.isfinite(value):
        return False
    is_location = name == "mu" and family != "Wald"  # The Wald's mu is a positive mean.
    return is_location or name == _SIGNED.get(family) or value > 0
