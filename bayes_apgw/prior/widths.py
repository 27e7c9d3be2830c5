"""Makes a prior distribution wider or narrower by changing its parameters.

Raising its density to a power would not do, because that leaves a uniform distribution as it is.
"""

import math

from .preliz_bridge import Description

# The scale parameters of each family of prior. Multiplying them stretches the distribution, or that of its log or
# logit.
_SCALES = {
    **dict.fromkeys(["Normal", "HalfNormal", "TruncatedNormal", "StudentT", "HalfStudentT"], ("sigma",)),
    **dict.fromkeys(["Moyal", "SkewNormal", "SkewStudentT", "LogNormal", "LogitNormal"], ("sigma",)),
    **dict.fromkeys(["Cauchy", "HalfCauchy", "Gumbel"], ("beta",)),
    "Laplace": ("b",),
    "Logistic": ("s",),
    "ExGaussian": ("sigma", "nu"),
}
# The concentration parameters of each family. Multiplying them all by c keeps the mean, and divides the variance by
# about c.
_CONCENTRATIONS = {"Gamma": ("alpha", "beta"), "Beta": ("alpha", "beta"), "Wald": ("lam",)}
# The families that have no scale parameter, and are widened only by moving their bounds apart.
_ONLY_BOUNDS = ("Uniform", "Triangular")


def can_widen(description: Description) -> bool:
    """Whether `widened` knows how to change the width of this distribution's family, and of any that it contains."""
    family = description["dist"]
    if family == "Mixture":
        return all(map(can_widen, description["of"]))
    if family == "Truncated":
        return can_widen(description["of"])
    return family in (*_SCALES, *_CONCENTRATIONS, *_ONLY_BOUNDS, "Exponential")


def widened(description: Description, factor: float, lowest: float, highest: float = math.inf) -> Description:
    """A distribution, as a dict of its family and parameters, made ``factor`` times as wide if its family allows that.

    Two finite bounds move apart, but not beyond ``lowest`` and ``highest``. A single bound is a constraint, and stays.
    If ``highest`` is finite, both bounds are taken for constraints, except in a uniform or triangular distribution.
    """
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
    bounds_are_constraints = math.isfinite(highest) and family not in _ONLY_BOUNDS
    if math.isfinite(lower) and math.isfinite(upper) and not bounds_are_constraints:
        inner = description["of"] if family == "Truncated" else description
        centre = inner.get("c", inner.get("mu", math.nan))
        if not lower <= centre <= upper:
            centre = (lower + upper) / 2
        result["lower"] = max(centre + factor * (lower - centre), lowest)
        result["upper"] = min(centre + factor * (upper - centre), highest)
    return result
