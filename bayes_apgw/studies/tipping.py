"""How sceptical a prior must be before the interval for an effect covers no effect."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import preliz as pz
from scipy.optimize import brentq
from scipy.special import ndtri, softmax

from ..common.display import Displayed
from ..common.summaries import summarise, tails
from ..errors import ConvergenceWarning, DataError, unknown_name, warn
from ..inference.nuts import Draws, sample
from ..specification.specification import Specification, merged_priors
from .refits import quietly_changed

# Reweighting from one prior SD is trusted only down to this share of it.
_REACH = 0.6
_MOST_REFITS = 12
_MEANING = {"beta": "hazard ratio", "tau": "time ratio", "cure": "odds ratio of cure"}


@dataclass(frozen=True, repr=False)
class TippingPoint(Displayed):
    """The narrowest Normal(0, sd) prior on an effect under which its interval still excludes 0.

    Attributes
    ----------
    sd : float
        ``inf`` if the interval covers 0 however wide the prior is.
    table : DataFrame
        The effect's posterior under each prior SD that was fitted on the way.
    sentences : tuple of str
        The finding in words.
    """

    sd: float
    table: pd.DataFrame
    sentences: tuple[str, ...]

    def _display(self) -> list[str | pd.DataFrame]:
        return ["Tipping point", *self.sentences, self.table]


def tipping_point(spec: Specification, draws: Draws, coefficient: str, ci_prob: float) -> TippingPoint:
    labels = spec.structure.labels
    if coefficient not in labels:
        raise unknown_name("coefficient", coefficient, labels)
    component, _, column = coefficient.removesuffix("]").partition("[")
    if column in ("", "Intercept"):
        raise DataError(f"{coefficient} is not the effect of a covariate, so it has no value that means no effect.")
    position, tail = labels.index(coefficient), tails(ci_prob)[0]
    # The answer turns on a tail probability, which takes more draws than a mean does.
    settings, tried = replace(draws.settings, draws=4 * draws.settings.draws), {}

    def effect_under(sd: float) -> np.ndarray:
        priors = merged_priors(spec, {component: {column: pz.Normal(0, sd)}})
        refit = sample(quietly_changed(spec, priors=priors), settings)
        if not refit.diagnostics.ok:
            warn(
                f"The refit with SD {sd:.3g} didn't converge. {refit.diagnostics.problems[0]}",
                ConvergenceWarning,
            )
        values = refit.flat[:, position]
        tried[sd] = {name: figure[0] for name, figure in summarise(values[:, None], ci_prob).items()}
        return values

    fitted = draws.flat[:, position]
    sd = 30 * math.hypot(fitted.mean(), fitted.std())
    values = effect_under(sd)
    sign, z = np.sign(np.median(values)), -ndtri(tail)

    def excess(narrower: float) -> float:
        """The probability of the other sign, less the interval's tail, by reweighting the latest refit."""
        return softmax(values**2 * (sd**-2 - narrower**-2) / 2) @ (sign * values < 0) - tail

    if excess(sd) >= 0:
        sentence = f"The {ci_prob:.0%} interval for {coefficient} covers 0 even under a nearly flat prior."
        return TippingPoint(math.inf, _table(tried), (sentence,))
    # Start a little above the answer for a normal likelihood, and close in from there.
    guess, low, high = (
        float(values.std()) / math.sqrt(max((values.mean() / values.std() / z) ** 2 - 1, 0.01)) / 0.8,
        0.0,
        sd,
    )
    for _ in range(_MOST_REFITS):
        sd, values = guess, effect_under(guess)
        if excess(sd) >= 0:
            low = sd
        elif excess(_REACH * sd) < 0:
            high = sd
        else:
            sd = brentq(excess, _REACH * sd, sd)
            break
        guess = min(sd * 1.4, math.sqrt(low * high)) if low == sd else max(sd * 0.7, math.sqrt(low * high))
    else:
        warn(
            f"The tipping point lies between SDs of {low:.3g} and {high:.3g}; more draws would place it.",
            ConvergenceWarning,
        )
    meaning = ""
    if component in _MEANING:
        limit = math.exp(1.96 * sd)
        meaning = f", which puts 95% of the {_MEANING[component]} between {1 / limit:.2f} and {limit:.2f}"
    sentence = (
        f"The {ci_prob:.0%} interval for {coefficient} covers 0 once its prior is as sceptical as "
        f"Normal(0, {sd:.3g}){meaning}."
    )
    return TippingPoint(float(sd), _table(tried), (sentence,))


def _table(tried: dict[float, dict[str, float]]) -> pd.DataFrame:
    return pd.DataFrame([{"prior_sd": sd} | tried[sd] for sd in sorted(tried, reverse=True)])
