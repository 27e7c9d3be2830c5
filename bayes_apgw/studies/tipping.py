"""Finds how sceptical (narrow around 0) a coefficient's prior must be before its credible interval covers 0."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtri, softmax
from tqdm import tqdm

from ..common.display import Displayed
from ..common.progress import progress
from ..common.summaries import summarise, tails
from ..data.design import INTERCEPT
from ..errors import ConvergenceWarning, DataError, unknown_name, warn
from ..inference.nuts import sample
from ..inference.posterior import Posterior
from ..prior.preliz_bridge import to_preliz
from ..specification.specification import merged_priors
from .variants import quietly_changed

# Draws that were fitted under one prior SD can be reweighted to a smaller SD, but not to a much smaller one.
# Reweighting is trusted down to this share of the fitted SD.
_LOWEST_SD_SHARE = 0.6
# The search for the prior SD at which an effect's interval just reaches 0 gives up, with a warning, after this many
# refits.
_MOST_REFITS = 12


@dataclass(frozen=True, repr=False)
class TippingPoint(Displayed):
    """The narrowest Normal(0, sd) prior on an effect under which the effect's credible interval still excludes 0.

    Attributes
    ----------
    sd : float
        The SD of that prior. It is ``inf`` if the interval covers 0 however wide the prior is.
    table : DataFrame
        One line for each ``prior_sd`` that was fitted during the search, with the effect's posterior ``mean``,
        ``median`` and ``sd``, and its interval from ``lower`` to ``upper``.
    sentences : tuple of str
        The finding in words.
    """

    sd: float
    table: pd.DataFrame
    sentences: tuple[str, ...]

    def _display(self) -> list[str | pd.DataFrame]:
        return ["Tipping point", *self.sentences, self.table]


class _Refits:
    """Refits a model with Normal(0, sd) priors on one effect, and reweights the latest refit to other values of sd.

    The first refit, with a nearly flat prior, is made on construction.

    Attributes
    ----------
    sd, values
        The prior SD of the latest refit, and that refit's draws of the effect.
    tail
        The probability in each tail outside the credible interval, such as 0.025.
    """

    def __init__(self, posterior: Posterior, component: str, column: str, ci_prob: float, bar: tqdm) -> None:
        self._bar = bar
        self._spec = posterior.spec
        self._component = component
        self._column = column
        self._ci_prob = ci_prob
        # Whether the effect's interval covers 0 depends on a tail probability, which needs more draws than a mean does.
        self._settings = replace(posterior.settings, draws=4 * posterior.settings.draws)
        self._position = self._spec.structure.labels.index(f"{component}[{column}]")
        self._tried: dict[float, dict[str, float]] = {}
        self.tail, _ = tails(ci_prob)
        fitted = posterior.flat[:, self._position]
        # Start by refitting with a prior SD so much larger than the fitted effect that the prior is nearly flat.
        self.fit(30 * math.hypot(fitted.mean(), fitted.std()))
        self._sign = np.sign(np.median(self.values))

    def fit(self, sd: float) -> None:
        """Refit the model with a Normal(0, ``sd``) prior on the effect being studied, and keep that effect's draws."""
        sceptical = to_preliz({"dist": "Normal", "mu": 0, "sigma": sd})
        priors = merged_priors(self._spec, {self._component: {self._column: sceptical}})
        refit = sample(quietly_changed(self._spec, priors=priors), self._settings)
        if not refit.diagnostics.ok:
            warn(f"The refit with SD {sd:.3g} didn't converge. {refit.diagnostics.problems[0]}", ConvergenceWarning)
        self._bar.update()
        self.sd = sd
        self.values = refit.flat[:, self._position]
        summary = summarise(self.values[:, None], self._ci_prob)
        self._tried[sd] = {name: figure.item() for name, figure in summary.items()}

    def excess_tail_probability(self, sd: float) -> float:
        """The posterior probability that the effect has the opposite sign, minus the interval's tail probability.

        The result is 0 or more if the interval covers 0. It is for a Normal(0, ``sd``) prior, and comes from
        reweighting the latest refit. "Opposite" is relative to the effect's sign under a nearly flat prior.
        """
        weights = softmax(self.values**2 * (self.sd**-2 - sd**-2) / 2)
        return weights @ (self._sign * self.values < 0) - self.tail

    def table(self) -> pd.DataFrame:
        """A table of the effect's posterior summary under each prior SD fitted so far, from widest to narrowest."""
        return pd.DataFrame([{"prior_sd": sd} | self._tried[sd] for sd in sorted(self._tried, reverse=True)])


def tipping_point(posterior: Posterior, coefficient: str, ci_prob: float, progressbar: bool) -> TippingPoint:
    """Run `Fit.tipping_point`: find the prior SD at which the interval for ``coefficient`` just reaches 0."""
    labels = posterior.spec.structure.labels
    if coefficient not in labels:
        raise unknown_name("coefficient", coefficient, labels)
    component, _, column = coefficient.removesuffix("]").partition("[")
    if column in ("", INTERCEPT):
        raise DataError(f"{coefficient} is not the effect of a covariate, so it has no value that means no effect.")
    covers = f"The {ci_prob:.0%} interval for {coefficient} covers 0"
    with progress(None, "Refitting", progressbar) as bar:
        refits = _Refits(posterior, component, column, ci_prob, bar)
        if refits.excess_tail_probability(refits.sd) >= 0:
            return TippingPoint(math.inf, refits.table(), (f"{covers} even under a nearly flat prior.",))
        sd = _search(refits)

    sentence = f"{covers} once its prior is as sceptical as Normal(0, {sd:.3g})"
    ratio = posterior.spec.structure.components[component].ratio
    if ratio is not None:
        limit = math.exp(1.96 * sd)
        sentence += f", which puts 95% of the {ratio} between {1 / limit:.2f} and {limit:.2f}"
    return TippingPoint(sd, refits.table(), (f"{sentence}.",))


def _search(refits: _Refits) -> float:
    """Find the prior SD at which the effect's interval just reaches 0.

    The search starts a little above the SD that would be exact for a normal likelihood. It refits at larger or smaller
    SDs until the answer is close enough below the latest one to be found by reweighting.
    """
    posterior_sd = float(refits.values.std())
    z_over_critical = refits.values.mean() / posterior_sd / -ndtri(refits.tail)
    sd = posterior_sd / math.sqrt(max(z_over_critical**2 - 1, 0.01)) / 0.8
    low = 0.0
    high = refits.sd
    for _ in range(_MOST_REFITS):
        refits.fit(sd)
        if refits.excess_tail_probability(sd) >= 0:
            low = sd
            sd = min(sd * 1.4, math.sqrt(low * high))
        elif refits.excess_tail_probability(_LOWEST_SD_SHARE * sd) < 0:
            high = sd
            sd = max(sd * 0.7, math.sqrt(low * high))
        else:
            return float(brentq(refits.excess_tail_probability, _LOWEST_SD_SHARE * sd, sd))
    warn(
        f"The tipping point lies between SDs of {low:.3g} and {high:.3g}; more draws would place it.",
        ConvergenceWarning,
    )
    return refits.sd
