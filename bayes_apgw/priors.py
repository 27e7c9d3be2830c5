"""Priors from statements that people can make, such as an interval for a hazard ratio, and from earlier studies.

Pass a function's result to ``Model(priors=...)``, and an earlier study to ``Model(borrow=...)``. `grid` makes sets of
priors for `Fit.vary_priors`.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import preliz as pz
from scipy.special import ndtri

from .api.any_model import specification_of
from .common.inputs import is_number
from .common.summaries import tails
from .data.design import INTERCEPT
from .errors import DataError, require_known
from .outside.source import CommensuratePrior, PowerPrior
from .prior import preliz_bridge
from .prior.elicitation import Interval, stated_priors
from .prior.preliz_bridge import Distribution
from .specification.arguments import Priors
from .specification.shape_checks import warn_of_narrowed_shapes
from .specification.specification import Specification, merged_priors
from .studies.variants import quietly_changed

if TYPE_CHECKING:
    from .api.model import Model

__all__ = ["CommensuratePrior", "PowerPrior", "elicit", "enthusiastic", "grid", "sceptical"]


def elicit(
    model: "Model",
    *,
    median: Interval | None = None,
    cure: Interval | None = None,
    hazard_ratio: Mapping[str, Interval] | None = None,
    time_ratio: Mapping[str, Interval] | None = None,
    ci_prob: float = 0.95,
) -> dict[str, Distribution | Mapping[str, Distribution]]:
    """Turn stated equal-tailed intervals into priors, and return them together with the model's other priors.

    Parameters
    ----------
    model : Model
        The model that the priors are for. Its structure decides what the intervals mean; its outcomes aren't used.
    median, cure : (lower, upper), optional
        Intervals for the median survival time and the cure proportion of a baseline subject: one whose covariate terms
        are all 0, such as a control patient of average age if age is centred. With a background hazard, they describe
        net survival, which leaves that hazard out.
    hazard_ratio, time_ratio : mapping, optional
        Intervals for the hazard ratios of coefficients of ``beta``, and for the time ratios of coefficients of
        ``tau``, such as ``{"treatment": (0.5, 2)}``. A time ratio above 1 means longer survival.
    ci_prob : float, default 0.95
        The probability of each interval.

    Returns
    -------
    dict
        PreliZ distributions by component (such as ``"beta"``) and coefficient, for ``model.update(priors=...)``. The
        priors under ``"median"`` and ``"cure_proportion"`` are on those quantities themselves, and each replaces the
        prior of one intercept.

    Raises
    ------
    DataError
        If the intervals contradict each other, or if the intercept that ``median`` or ``cure`` would set is fixed
        or already has a prior.

    Warns
    -----
    AssumptionWarning
        If the intervals reduce the prior SD of a shape parameter, ``alpha`` or ``nu``, by more than 30%.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> model = apgw.Model(apgw.datasets.melanoma(), time="time", event="event", beta="treatment")
    >>> priors = apgw.priors.elicit(model, hazard_ratio={"treatment": (0.5, 2)})
    >>> round(float(priors["beta"]["treatment"].sigma), 3)
    0.354
    """
    tail, _ = tails(ci_prob)
    spec = specification_of(model)
    stated: dict[str, dict[str, Distribution]] = {}
    if hazard_ratio is not None:
        stated["beta"] = _ratio_priors(spec, "hazard_ratio", hazard_ratio, "beta", sign=1, tail=tail)
    if time_ratio is not None:
        stated["tau"] = _ratio_priors(spec, "time_ratio", time_ratio, "tau", sign=-1, tail=tail)
    priors = merged_priors(spec, {name: by_coefficient for name, by_coefficient in stated.items() if by_coefficient})
    if median is None and cure is None:
        return dict(priors)
    median = None if median is None else _interval("median", median)
    cure = None if cure is None else _interval("cure", cure, highest=1)
    priors = {**priors, **stated_priors(median, cure, tail)}
    warn_of_narrowed_shapes(spec, quietly_changed(spec, priors=priors))
    return priors


def _ratio_priors(
    spec: Specification, argument: str, ratios: Mapping[str, Interval], component: str, sign: int, tail: float
) -> dict[str, Distribution]:
    """A normal prior for each coefficient in ``ratios``, from a stated interval for its hazard ratio or time ratio.

    ``component`` is "beta" or "tau", the linear predictor that has the coefficients. A coefficient is ``sign`` times
    the log of its ratio, and ``tail`` is the probability beyond each limit. ``argument`` is the name of the user's
    keyword, for error messages.
    """
    if not isinstance(ratios, Mapping):
        raise DataError(f'{argument}= must be a dict by coefficient, as in {{"treatment": (0.5, 2)}}.')
    design = spec.structure.designs.get(component)
    slopes = [] if design is None else [name for name in design.names if name != INTERCEPT]
    require_known(f"coefficient of {component} for {argument}=", ratios, slopes)
    priors = {}
    for column, interval in ratios.items():
        low, high = map(math.log, _interval(argument, interval))
        priors[column] = pz.Normal(sign * (low + high) / 2, (low - high) / (2 * ndtri(tail)))
    return priors


def _interval(name: str, interval: object, highest: float = math.inf) -> Interval:
    """The user's interval as two floats, or an error about the keyword ``name`` unless 0 < lower < upper < highest."""
    if isinstance(interval, Sequence) and len(interval) == 2 and all(map(is_number, interval)):
        lower, upper = interval
        if 0 < lower < upper < highest:
            return float(lower), float(upper)
    raise DataError(f"{name}= must be (lower, upper), rising, above 0 and below {highest:g}, not {interval!r}.")


def sceptical(ratio: float, tail_prob: float = 0.05) -> pz.Normal:
    """A normal prior centred on no effect (Spiegelhalter, Freedman and Parmar 1994).

    Parameters
    ----------
    ratio : float
        The hoped-for effect, such as the one that the trial was designed to detect, as ``exp(coefficient)``. For a
        coefficient of ``beta``, that is a hazard ratio.
    tail_prob : float, default 0.05
        The prior probability of an effect beyond ``ratio``, in the same direction.

    Returns
    -------
    preliz.Normal
        The prior of the coefficient, which is the log of the ratio.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> round(float(apgw.priors.sceptical(0.7).sigma), 3)
    0.217
    """
    return pz.Normal(0.0, _effect_sd(ratio, tail_prob))


def enthusiastic(ratio: float, tail_prob: float = 0.05) -> pz.Normal:
    """A normal prior centred on a hoped-for effect.

    Parameters
    ----------
    ratio : float
        The hoped-for effect, such as the one that the trial was designed to detect, as ``exp(coefficient)``. For a
        coefficient of ``beta``, that is a hazard ratio.
    tail_prob : float, default 0.05
        The prior probability of no effect, or of an effect in the opposite direction.

    Returns
    -------
    preliz.Normal
        The prior of the coefficient, which is the log of the ratio.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> round(float(apgw.priors.enthusiastic(0.7).mu), 3)
    -0.357
    """
    sd = _effect_sd(ratio, tail_prob)
    return pz.Normal(math.log(ratio), sd)


def _effect_sd(ratio: float, tail_prob: float) -> float:
    """The SD of a normal distribution, centred on 0, that has probability ``tail_prob`` beyond ``log(ratio)``."""
    if not (is_number(ratio) and 0 < ratio < math.inf and ratio != 1 and 0 < tail_prob < 0.5):
        raise DataError(f"Give a positive ratio, not 1, and a tail_prob below 0.5; got {ratio!r} and {tail_prob!r}.")
    return float(abs(math.log(ratio) / ndtri(tail_prob)))


def grid(choices: Mapping[str, Sequence[Distribution]]) -> dict[str, Priors]:
    """Make a named set of priors for every combination of the choices, to pass to `Fit.vary_priors`.

    Parameters
    ----------
    choices : mapping
        The PreliZ distributions to try for each component or coefficient, as in
        ``{"beta[treatment]": [...], "nu": [...]}``.

    Returns
    -------
    dict
        A set of priors for each combination, under a name that lists its distributions.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> import preliz as pz
    >>> list(apgw.priors.grid({"nu": [pz.Normal(0, 1), pz.Normal(0, 2)]}))
    ['nu ~ Normal(0, 1)', 'nu ~ Normal(0, 2)']
    """
    parsed = {key: _component_and_coefficient(key) for key in choices}
    varied_by_coefficient = {component for component, column in parsed.values() if column}
    overlap = [key for key in choices if key in varied_by_coefficient]
    if overlap:
        raise DataError(f"The grid varies all of {overlap[0]} and also one of its coefficients. Name each coefficient.")
    if not all(isinstance(dists, Sequence) and len(dists) for dists in choices.values()):
        raise DataError("Give a list of priors for each component or coefficient of the grid.")
    sets: dict[str, Priors] = {}
    for combination in itertools.product(*choices.values()):
        priors: dict[str, Any] = {}
        words = []
        for key, dist in zip(choices, combination, strict=True):
            component, column = parsed[key]
            if column:
                priors.setdefault(component, {})[column] = dist
            else:
                priors[component] = dist
            words.append(f"{key} ~ {preliz_bridge.text(preliz_bridge.describe(dist))}")
        name = ", ".join(words)
        if name in sets:
            raise DataError(f"The grid has {name} twice, to four digits.")
        sets[name] = priors
    return sets


def _component_and_coefficient(key: str) -> tuple[str, str]:
    """Split a key such as ``"beta[treatment]"`` into "beta" and "treatment". The key ``"nu"`` gives "nu" and ""."""
    component, _, column = key.removesuffix("]").partition("[")
    return component, column
