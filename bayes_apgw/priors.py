"""Priors that people can state. Each result goes into ``Model(priors=...)``, or ``borrow=`` for a `PowerPrior`."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import preliz as pz
from scipy.special import ndtri

from .common.inputs import is_number
from .errors import DataError, unknown_name
from .specification import preliz_bridge
from .specification.arguments import PowerPrior
from .specification.elicitation import baseline_priors
from .specification.specification import merged_priors

if TYPE_CHECKING:
    from .api.model import Model

__all__ = ["PowerPrior", "elicit", "enthusiastic", "grid", "sceptical"]

type Interval = tuple[float, float]


def elicit(
    model: "Model",
    *,
    median: Interval | None = None,
    cure: Interval | None = None,
    hazard_ratio: Mapping[str, Interval] | None = None,
    time_ratio: Mapping[str, Interval] | None = None,
    ci_prob: float = 0.95,
) -> dict[str, Any]:
    """The model's priors, with those that make the stated equal-tailed intervals hold.

    Parameters
    ----------
    model : Model
        Its structure decides what the statements mean; its outcomes aren't used, beyond the time scale.
    median, cure : (lower, upper), optional
        The median survival time and the cure proportion of a baseline subject: one whose terms are all 0, such as
        a control patient of average age if age is centred. With a background hazard, they are net of it.
    hazard_ratio, time_ratio : mapping, optional
        An interval by coefficient of ``beta`` and of ``tau``: ``{"treatment": (0.5, 2)}``. A time ratio above 1
        means longer survival.
    ci_prob : float
        The probability of each interval.

    Examples
    --------
    >>> priors = elicit(model, median=(1, 3), hazard_ratio={"treatment": (0.5, 2)})  # doctest: +SKIP
    >>> model.update(priors=priors).sample_prior().summary()  # doctest: +SKIP
    """
    if not 0 < ci_prob < 1:
        raise DataError(f"ci_prob= must lie between 0 and 1, not {ci_prob!r}.")
    spec, tail = model._spec, (1 - ci_prob) / 2
    stated: dict[str, dict[str, Any]] = {}
    for argument, name, sign, ratios in (
        ("hazard_ratio", "beta", 1, hazard_ratio),
        ("time_ratio", "tau", -1, time_ratio),
    ):
        if not isinstance(ratios, Mapping | None):
            raise DataError(f'{argument}= must be a dict by coefficient, as in {{"treatment": (0.5, 2)}}.')
        for column, interval in (ratios or {}).items():
            design = spec.structure.designs.get(name)
            if column not in (slopes := [] if design is None else design.names[design.has_intercept :]):
                raise unknown_name(f"coefficient of {name} for {argument}=", column, slopes)
            low, high = map(math.log, _interval(argument, interval))
            stated.setdefault(name, {})[column] = pz.Normal(sign * (low + high) / 2, (low - high) / (2 * ndtri(tail)))
    if cure is not None and not spec.structure.allows_cure:
        raise DataError("This model rules out cure, because kappa is fixed at 0 or more. Free kappa, or add cure=.")
    if median is not None or cure is not None:
        median = None if median is None else _interval("median", median)
        cure = None if cure is None else _interval("cure", cure, highest=1)
        for name, dist in baseline_priors(spec, median, cure, tail).items():
            stated.setdefault(name, {})["Intercept"] = dist
    return merged_priors(spec, stated)


def _interval(name: str, interval: Any, highest: float = math.inf) -> Interval:
    bounds = list(interval) if isinstance(interval, Sequence) else []
    if not (len(bounds) == 2 and all(map(is_number, bounds)) and 0 < bounds[0] < bounds[1] < highest):
        raise DataError(f"{name}= must be (lower, upper), rising, above 0 and below {highest:g}, not {interval!r}.")
    return float(bounds[0]), float(bounds[1])


def sceptical(ratio: float, tail_prob: float = 0.05) -> Any:
    """A normal prior centred on no effect, with probability ``tail_prob`` of an effect beyond ``ratio``.

    ``ratio`` is ``exp(coefficient)``, a hazard ratio for ``beta``, such as the trial was designed to detect
    (Spiegelhalter, Freedman and Parmar 1994).
    """
    return pz.Normal(0.0, _effect_sd(ratio, tail_prob))


def enthusiastic(ratio: float, tail_prob: float = 0.05) -> Any:
    """A normal prior centred on ``ratio``, with probability ``tail_prob`` of no effect or the opposite one."""
    sd = _effect_sd(ratio, tail_prob)
    return pz.Normal(math.log(ratio), sd)


def _effect_sd(ratio: float, tail_prob: float) -> float:
    if not (is_number(ratio) and 0 < ratio < math.inf and ratio != 1 and 0 < tail_prob < 0.5):
        raise DataError(f"Give a positive ratio, not 1, and a tail_prob below 0.5; got {ratio!r} and {tail_prob!r}.")
    return float(abs(math.log(ratio) / ndtri(tail_prob)))


def grid(choices: Mapping[str, Sequence[Any]]) -> dict[str, dict[str, Any]]:
    """Every combination of some priors, named, for `Fit.vary_priors`.

    Parameters
    ----------
    choices : mapping
        A list of PreliZ distributions by component or coefficient: ``{"beta[treatment]": [...], "nu": [...]}``.
    """
    components = [key.partition("[")[0] for key in choices]
    if overlap := [key for key in choices if "[" not in key and components.count(key) > 1]:
        raise DataError(f"The grid varies all of {overlap[0]} and also one of its coefficients. Name each coefficient.")
    if not all(isinstance(dists, Sequence) and len(dists) for dists in choices.values()):
        raise DataError("Give a list of priors for each component or coefficient of the grid.")
    sets: dict[str, dict[str, Any]] = {}
    for combination in itertools.product(*choices.values()):
        priors: dict[str, Any] = {}
        for key, dist in zip(choices, combination, strict=True):
            component, _, column = key.removesuffix("]").partition("[")
            priors[component] = priors.get(component, {}) | {column: dist} if column else dist
        name = ", ".join(
            f"{k} ~ {preliz_bridge.text(preliz_bridge.describe(d))}" for k, d in zip(choices, combination, strict=True)
        )
        if sets.setdefault(name, priors) is not priors:
            raise DataError(f"The grid has {name} twice, to four digits.")
    return sets
