"""Converts PreliZ distributions to and from plain dicts, and from plain dicts to PyMC distributions and densities."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.streams import unnamed_stream
from ..errors import WARNING_FILTERS, DataError, message_of, unknown_name

if TYPE_CHECKING:  # PreliZ and PyTensor are slow to import, and default priors need neither.
    from preliz.distributions.distributions import Continuous, DistributionTransformer
    from pytensor.tensor import TensorLike, TensorVariable

# A prior as users give it: a continuous PreliZ distribution, or a PreliZ Truncated or Mixture of such distributions.
type Distribution = Continuous | DistributionTransformer
# A distribution as plain data, such as {"dist": "Normal", "mu": 0.0, "sigma": 1.0}. A Truncated has its inner
# distribution under "of", and a Mixture has a list of them there.
type Description = dict[str, Any]

# The families that a prior may have, each with the parameters that mean the same in PreliZ and in PyMC.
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
# The one parameter that may be negative in each of these families of distribution, besides any bounds and mu. Every
# other parameter of a prior must be positive.
_SIGNED = {"Cauchy": "alpha", "SkewNormal": "alpha", "Triangular": "c"}


def describe(dist: Distribution) -> Description:
    """A PreliZ distribution as a plain dict: its family under ``dist``, and its parameters by name.

    Anything but a supported family with one number for each parameter is refused. `is_proper` checks the numbers'
    ranges.
    """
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
    """Whether a PreliZ distribution has a value for every parameter that it needs."""
    if dist.is_frozen:
        return True
    # PreliZ counts a TruncatedNormal with one bound left out as incomplete, though that bound is simply infinite.
    return family == "TruncatedNormal" and dist.mu is not None and dist.sigma is not None


def to_preliz(description: Description) -> Distribution:
    """The PreliZ distribution that a plain dict describes, which is the inverse of `describe`.

    The dict may be one that a user wrote in a TOML file, so its family and its parameters' names are checked.
    """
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
    """The PyMC distribution that a plain dict describes. With a ``name``, it is a variable of the current PyMC model.

    ``value`` is applied to each finite number in the description, so a caller can put symbolic inputs in their place.
    ``kwargs`` go to PyMC.
    """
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
    """A variable of the current PyMC model for a distribution that is, or contains, a ``Truncated``.

    PyMC can't truncate every family, so the variable takes its density from `log_density` and its draws from PreliZ.
    """
    import pymc as pm
    import pytensor.tensor as pt

    dist = to_preliz(description)
    lower, upper = (float(bound) if np.isfinite(bound) else None for bound in np.ravel(dist.support))
    with_masses = with_log_masses(description)
    median = float(np.median(dist.rvs(101, random_state=unnamed_stream(0))))

    def random(rng: np.random.Generator | None = None, size: tuple[int, ...] | None = None) -> np.ndarray:
        draws = np.atleast_1d(dist.rvs(int(np.prod(size or 1)), random_state=rng))
        return np.random.default_rng(rng).permutation(draws).reshape(size or ())

    if lower is not None or upper is not None:
        kwargs["default_transform"] = pm.distributions.transforms.Interval(lower, upper)
    return pm.CustomDist(
        name,
        logp=lambda x: log_density(with_masses, x),
        random=random,
        support_point=lambda rv, size: pt.full_like(rv, median),
        **kwargs,
    )


def with_log_masses(description: Description) -> Description:
    """A copy of a distribution's dict in which each ``Truncated`` has its normalising constant, for `log_density`.

    The constant, under ``log_mass``, is the log of the probability between the bounds before truncation.
    """
    if description["dist"] == "Mixture":
        return description | {"of": list(map(with_log_masses, description["of"]))}
    if description["dist"] != "Truncated":
        return description
    inner = to_preliz(description["of"])
    with WARNING_FILTERS:
        cdf = [float(inner.cdf(bound)) if np.isfinite(bound) else float(bound > 0) for bound in _bounds(description)]
    return description | {"of": with_log_masses(description["of"]), "log_mass": float(np.log(cdf[1] - cdf[0]))}


def _bounds(description: Description) -> tuple[float, float]:
    return description["lower"], description["upper"]


def log_density(
    description: Description, x: "TensorVariable", value: "Callable[[Any], TensorLike]" = np.asarray
) -> "TensorVariable":
    """The log density of a distribution at ``x``, as a PyTensor expression.

    ``description`` is the distribution as a dict, from `with_log_masses`. ``value`` is applied to each finite number in
    it, so a caller can put symbolic inputs in their place. Truncation is written out here, because PyMC can truncate
    only the families whose distribution function it has.
    """
    import pymc as pm
    import pytensor.tensor as pt
    from pytensor.graph import graph_replace

    if description["dist"] == "Mixture":
        parts = zip(description["weights"], description["of"], strict=True)
        terms = [pt.log(value(weight)) + log_density(part, x, value) for weight, part in parts]
        return pt.logsumexp(pt.stack(terms), axis=0)
    if description["dist"] != "Truncated":
        # For some families `pm.logp` copies the whole graph that computes x, which would cut x off from the model. So
        # the density is built on a placeholder, and x is put in afterwards.
        placeholder = x.type()
        return graph_replace(pm.logp(to_pymc(description, value), placeholder), {placeholder: x})
    lower, upper = (value(bound) if np.isfinite(bound) else bound for bound in _bounds(description))
    inside = log_density(description["of"], x, value) - value(description["log_mass"])
    return pt.where((x >= lower) & (x <= upper), inside, -np.inf)


def text(description: Description) -> str:
    """A distribution as short text, such as ``Normal(0, 1)``, with four significant digits."""
    parameters = [_value_text(value) for name, value in description.items() if name != "dist"]
    return f"{description['dist']}({', '.join(parameters)})"


def _value_text(value: float | list | Description) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value_text, value))}]"
    if isinstance(value, dict):
        return text(value)
    return f"{value:.4g}"


def is_proper(description: Description) -> bool:
    """Whether all of a distribution's parameters are in their valid ranges, which PreliZ doesn't check."""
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
    # The parameter mu is a location, and may have either sign, except in the Wald, where it is a positive mean.
    is_location = name == "mu" and family != "Wald"
    return is_location or name == _SIGNED.get(family) or value > 0
