"""Experts' opinions of survival, as evidence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import betainc, betaincinv

from ..common.inputs import Level, is_number, plain_numbers
from ..common.summaries import tails
from ..errors import AssumptionWarning, DataError, message_of, unknown_name, warn
from ..prior import preliz_bridge
from ..prior.preliz_bridge import Description, Distribution
from .counts import check_weight
from .pooled_opinion import Pooled

type _Belief = tuple[float, float] | Distribution

_POOLS = ("linear", "log")
# Of a beta distribution's parameters, in logs.
_LARGEST = 25.0


class Opinion:
    """What one or more experts believe about survival at a time. It goes into ``external=``.

    The posterior is multiplied by the opinion's density at the model's survival, which is all-cause if there is a
    background. So a flat opinion changes nothing.

    Parameters
    ----------
    time : float
        In the model's unit.
    survival : (lower, upper), PreliZ distribution, or a list of them
        One for each expert. An interval becomes a beta distribution with those limits.
    given : float, default 0
        The opinion is about those who are event-free at this time.
    at : mapping, optional
        Whom it is about: a value for each of the model's covariates, and for any columns that its background needs.
        A life table's age and year are those at time 0.
    pool : {"linear", "log"}, default "linear"
        Average the experts' densities, which keeps their disagreement, or their log densities, which favours
        what they share.
    expert_weights : sequence of float, optional
        By default they count equally.
    weight : float, default 1
        From 0, which ignores the opinion, to 1. Its density is raised to this power.
    ci_prob : float, default 0.95
        The probability of the equal-tailed intervals that are given.

    Raises
    ------
    DataError
        If an opinion isn't one about a probability.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> apgw.Opinion(15, (0.1, 0.3), at={"treatment": 0})
    an opinion that survival to time 15 is 0.1 to 0.3 (95%), with treatment = 0
    """

    def __init__(
        self,
        time: float,
        survival: _Belief | Sequence[_Belief],
        *,
        given: float = 0.0,
        at: Mapping[str, Level] | None = None,
        pool: str = "linear",
        expert_weights: Sequence[float] | None = None,
        weight: float = 1.0,
        ci_prob: float = 0.95,
    ) -> None:
        if not (is_number(time) and is_number(given) and 0 <= given < time < np.inf):
            raise DataError(f"An opinion needs finite times with 0 <= given < time, not {given!r} and {time!r}.")
        if pool not in _POOLS:
            raise unknown_name("value of pool=", pool, _POOLS)
        covariates = {} if at is None else at
        if not isinstance(covariates, Mapping) or not all(map(pd.api.types.is_scalar, covariates.values())):
            raise DataError('at= must give one value for each covariate, as in at={"arm": "control"}.')
        check_weight(weight, "an opinion")
        experts = _experts(survival, ci_prob)
        pooled = Pooled(experts, _shares(expert_weights, len(experts)), is_linear=pool == "linear")
        if pooled.pleases_nobody:
            warn(
                "The experts disagree so far that their logarithmic pool favours values which each of them rejects. "
                'Use pool="linear", which keeps their disagreement.',
                AssumptionWarning,
            )
        plain = {name: value.isoformat() if isinstance(value, date) else value for name, value in covariates.items()}
        self._stated = StatedOpinion(float(time), float(given), plain, pooled, float(weight))

    def interval(self, ci_prob: float = 0.95) -> tuple[float, float]:
        """The pooled opinion's equal-tailed interval.

        Parameters
        ----------
        ci_prob : float, default 0.95
            Its probability.

        Returns
        -------
        tuple of float
            The lower and the upper limit.
        """
        lower, _, upper = self._stated.pooled.interval(ci_prob)
        return lower.item(), upper.item()

    def __repr__(self) -> str:
        return self._stated.description


@dataclass(frozen=True)
class StatedOpinion:
    """An `Opinion`, checked."""

    time: float
    given: float
    at: dict[str, Level]
    pooled: Pooled
    weight: float

    @property
    def description(self) -> str:
        count = len(self.pooled.experts)
        whose = "an opinion"
        if count > 1:
            whose = (
                f"the {'linearly' if self.pooled.is_linear else 'logarithmically'} pooled opinion of {count} experts"
            )
        since = f" from time {self.given:g}" if self.given else ""
        lower, _, upper = (limit.item() for limit in self.pooled.interval(0.95))
        whom = ", ".join(f"{column} = {value}" for column, value in self.at.items())
        text = f"{whose} that survival{since} to time {self.time:g} is {lower:.3g} to {upper:.3g} (95%)"
        return f"{text}, with {whom}" if whom else text


def stated(opinion: Opinion) -> StatedOpinion:
    return opinion._stated  # noqa: SLF001


def _experts(survival: _Belief | Sequence[_Belief], ci_prob: float) -> list[Description]:
    beliefs: list = [survival]
    if isinstance(survival, list | tuple) and not any(map(is_number, survival)):
        beliefs = list(survival)
    if not beliefs:
        raise DataError("survival= needs at least one expert's interval or distribution.")
    experts = []
    for number, belief in enumerate(beliefs, start=1):
        try:
            experts.append(_described(belief, ci_prob))
        except DataError as error:
            raise DataError(f"In the opinion of expert {number}: " + message_of(error)) from None
    return experts


def _described(belief: _Belief, ci_prob: float) -> Description:
    if type(belief).__module__.startswith("preliz."):
        return preliz_bridge.describe(belief)
    limits = plain_numbers(belief)
    if limits is None or limits.shape != (2,) or not 0 <= limits[0] < limits[1] <= 1:
        raise DataError(
            f"give a PreliZ distribution, or an interval of probabilities such as (0.1, 0.3), not {belief!r}."
        )
    lower, upper = limits
    low, high = tails(ci_prob)
    alpha, beta = _beta_with(lower, upper, low, high)
    return {"dist": "Beta", "alpha": alpha, "beta": beta}


def _beta_with(lower: float, upper: float, low: float, high: float) -> tuple[float, float]:
    """The parameters that give these two quantiles, if both can be 1 or more.

    Below 1 the density is infinite at an end, and would pull survival there without limit. So a limit that is
    next to 0 or 1 leaves that parameter at 1, and only the other limit is met.
    """
    if lower <= low and upper >= high:
        return 1.0, 1.0
    if lower + upper > 1:
        beta, alpha = _beta_with(1 - upper, 1 - lower, low, high)
        return alpha, beta

    def beta_for(alpha: float) -> float:
        return np.exp(brentq(lambda log: betainc(alpha, np.exp(log), upper) - high, -_LARGEST, 2 * _LARGEST))

    def excess(log_alpha: float) -> float:
        return betaincinv(np.exp(log_alpha), beta_for(np.exp(log_alpha)), low) - lower

    if excess(_LARGEST) < 0:
        raise DataError(f"the interval from {lower:g} to {upper:g} leaves no room for doubt. Widen it.")
    alpha = 1.0 if excess(0.0) >= 0 else np.exp(brentq(excess, 0.0, _LARGEST))
    return float(alpha), max(float(beta_for(alpha)), 1.0)


def _shares(weights: Sequence[float] | None, experts: int) -> np.ndarray:
    values = np.ones(experts) if weights is None else plain_numbers(weights)
    if values is None or values.shape != (experts,) or not np.all((values > 0) & (values < np.inf)):
        raise DataError(f"expert_weights= must have a number above 0 for each of the {experts} experts.")
    return values / values.sum()
