"""A prior distribution made wider or narrower. A power of its density would leave a uniform one as it is."""

import math

from .preliz_bridge import Description

# The parameters that stretch each family, on its own scale or on that of its log or logit.
_SCALES = {
    **dict.fromkeys(["Normal", "HalfNormal", "TruncatedNormal", "StudentT", "HalfStudentT"], ("sigma",)),
    **dict.fromkeys(["Moyal", "SkewNormal", "SkewStudentT", "LogNormal", "LogitNormal"], ("sigma",)),
    **dict.fromkeys(["Cauchy", "HalfCauchy", "Gumbel"], ("beta",)),
    "Laplace": ("b",),
    "Logistic": ("s",),
    "ExGaussian": ("sigma", "nu"),
}
# These keep their mean and divide their variance when both parameters are multiplied.
_CONCENTRATIONS = {"Gamma": ("alpha", "beta"), "Beta": ("alpha", "beta"), "Wald": ("lam",)}
_ONLY_BOUNDS = ("Uniform", "Triangular")


def can_widen(description: Description) -> bool:
    family = description["dist"]
    if family == "Mixture":
        return all(map(can_widen, description["of"]))
    if family == "Truncated":
        return can_widen(description["of"])
    return family in (*_SCALES, *_CONCENTRATIONS, *_ONLY_BOUNDS, "Exponential")


def widened(description: Description, factor: float, lowest: float, highest: float = math.inf) -> Description:
    """Two finite bounds move apart, within these limits. A single bound is a constraint, and stays."""
    family = description["dist"]
    result = dict(description)
    if family == "Mixture":
        result["of"] = [widened(part, factor, lowest, highest) for part in description["of"]]
    elif family == "Truncated":
        result["of"] = widened(description["of"], factor, -math.inf)
    elif family == "Exponential":
        result["lam"] /= factor
    for name in _SCALES.get(family, ()):
        result[name] *= factor
    for name in _CONCENTRATIONS.get(family, ()):
        result[name] /= factor**2

    lower = description.get("lower", -math.inf)
    upper = description.get("upper", math.inf)
    is_a_limit = math.isfinite(highest) and family not in _ONLY_BOUNDS
    if math.isfinite(lower) and math.isfinite(upper) and not is_a_limit:
        inner = description["of"] if family == "Truncated" else description
        centre = inner.get("c", inner.get("mu", math.nan))
        if not lower <= centre <= upper:
            centre = (lower + upper) / 2
        result["lower"] = max(centre + factor * (lower - centre), lowest)
        result["upper"] = min(centre + factor * (upper - centre), highest)
    return result
