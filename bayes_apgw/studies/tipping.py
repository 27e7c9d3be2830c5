"""How sceptical a prior must be before the interval for an effect covers no effect."""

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
from ..family.components import COMPONENTS
from ..inference.nuts import sample
from ..inference.posterior import Posterior
from ..prior.preliz_bridge import to_preliz
from ..specification.specification import merged_priors
from .variants import quietly_changed

# Reweighting from one prior SD is trusted only down to this share of it.
_REACH = 0.6
_MOST_REFITS = 12


@dataclass(frozen=True, repr=False)
class TippingPoint(Displayed):
    """The narrowest Normal(0, sd) prior on an effect under which its interval still excludes 0.

    Attributes
    ----------
    sd : float
        ``inf`` if the interval covers 0 however wide the prior is.
    table : DataFrame
        For each ``prior_sd`` that was fitted on the way: the effect's posterior ``mean``, ``median`` and ``sd``,
        and its interval from ``lower`` to ``upper``.
    sentences : tuple of str
        The finding in words.
    """

    sd: float
    table: pd.DataFrame
    sentences: tuple[str, ...]

    def _display(self) -> list[str | pd.DataFrame]:
        return ["Tipping point", *self.sentences, self.table]


class _Refits:
    """Refits under Normal(0, sd) priors on one effect, of which the latest can be reweighted to nearby priors."""

    def __init__(self, posterior: Posterior, component: str, column: str, ci_prob: float, bar: tqdm) -> None:
        self._bar = bar
        self._spec = posterior.spec
        self._component = component
        self._column = column
        self._ci_prob = ci_prob
        # The answer turns on a tail probability, which takes more draws than a mean does.
        self._settings = replace(posterior.settings, draws=4 * posterior.settings.draws)
        self._position = self._spec.structure.labels.index(f"{component}[{column}]")
        self._tried: dict[float, dict[str, float]] = {}
        self.tail, _ = tails(ci_prob)
        fitted = posterior.flat[:, self._position]
        self.fit(30 * math.hypot(fitted.mean(), fitted.std()))
        self._sign = np.sign(np.median(self.values))

    def fit(self, sd: float) -> None:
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

    def excess(self, sd: float) -> float:
        """The probability of the other sign, less the interval's tail: 0 or more if the interval covers 0."""
        weights = softmax(self.values**2 * (self.sd**-2 - sd**-2) / 2)
        return weights @ (self._sign * self.values < 0) - self.tail

    def table(self) -> pd.DataFrame:
        return pd.DataFrame([{"prior_sd": sd} | self._tried[sd] for sd in sorted(self._tried, reverse=True)])


def tipping_point(posterior: Posterior, coefficient: str, ci_prob: float, progressbar: bool) -> TippingPoint:
    labels = posterior.spec.structure.labels
    if coefficient not in labels:
        raise unknown_name("coefficient", coefficient, labels)
    component, _, column = coefficient.removesuffix("]").partition("[")
    if column in ("", INTERCEPT):
        raise DataError(f"{coefficient} is not the effect of a covariate, so it has no value that means no effect.")
    covers = f"The {ci_prob:.0%} interval for {coefficient} covers 0"
    with progress(None, "Refitting", progressbar) as bar:
        refits = _Refits(posterior, component, column, ci_prob, bar)
        if refits.excess(refits.sd) >= 0:
            return TippingPoint(math.inf, refits.table(), (f"{covers} even under a nearly flat prior.",))
        sd = _search(refits)

    sentence = f"{covers} once its prior is as sceptical as Normal(0, {sd:.3g})"
    ratio = COMPONENTS[component].ratio
    if ratio is not None:
        limit = math.exp(1.96 * sd)
        sentence += f", which puts 95% of the {ratio} between {1 / limit:.2f} and {limit:.2f}"
    return TippingPoint(sd, refits.table(), (f"{sentence}.",))


def _search(refits: _Refits) -> float:
    """From a little above the answer for a normal likelihood, closing in from there."""
    spread = float(refits.values.std())
    strength = refits.values.mean() / spread / -ndtri(refits.tail)
    sd = spread / math.sqrt(max(strength**2 - 1, 0.01)) / 0.8
    low = 0.0
    high = refits.sd
    for _ in range(_MOST_REFITS):
        refits.fit(sd)
        if refits.excess(sd) >= 0:
            low = sd
            sd = min(sd * 1.4, math.sqrt(low * high))
        elif refits.excess(_REACH * sd) < 0:
            high = sd
            sd = max(sd * 0.7, math.sqrt(low * high))
        else:
            return float(brentq(refits.excess, _REACH * sd, sd))
    warn(
        f"The tipping point lies between SDs of {low:.3g} and {high:.3g}; more draws would place it.",
        ConvergenceWarning,
    )
    return refits.sd
