"""Experts' opinions about a survival probability, as information from outside the study."""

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

# One expert's belief about a survival probability: an interval, or a PreliZ distribution.
type _Belief = tuple[float, float] | Distribution

_POOLS = ("linear", "log")
# The limit on log alpha in the search for the Beta(alpha, beta) distribution that matches an expert's interval. An
# interval so narrow that it needs more is refused. The search for log beta runs from minus the limit to twice the
# limit.
_LARGEST_LOG_PARAMETER = 25.0


class Opinion:
    """What one or more experts believe about the probability of surviving to a time, for ``Model(external=...)``.

    The posterior is multiplied by the opinion's density, evaluated at the model's survival probability. So a flat
    opinion changes nothing. With a background hazard, the opinion is about all-cause survival.

    Parameters
    ----------
    time : float
        The time that the opinion is about, in the model's unit.
    survival : (lower, upper), PreliZ distribution, or a list of them
        Each expert's belief about the survival probability. An interval becomes a beta distribution that has its
        limits as quantiles.
    given : float, default 0
        An earlier time to condition on: the opinion is about those who are still event-free then.
    at : mapping, optional
        The subjects that the opinion is about: a value for each of the model's covariates, and for any columns that
        its background hazard needs. For a life table, give the age and year at time 0.
    pool : {"linear", "log"}, default "linear"
        How to combine several experts. "linear" averages their densities, which keeps their disagreement. "log"
        averages their log densities, which favours the values that all of them find plausible.
    expert_weights : sequence of float, optional
        The relative weight of each expert in the pool. By default the experts count equally.
    weight : float, default 1
        The power to which the opinion's density is raised, from 0, which ignores the opinion, to 1.
    ci_prob : float, default 0.95
        The probability of each equal-tailed interval in ``survival``.

    Raises
    ------
    DataError
        If an expert's interval or distribution doesn't describe a probability.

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
        if pooled.is_rejected_by_every_expert:
            warn(
                "The experts disagree so far that their logarithmic pool favours values which each of them rejects. "
                'Use pool="linear", which keeps their disagreement.',
                AssumptionWarning,
            )
        plain_covariates = {
            name: value.isoformat() if isinstance(value, date) else value for name, value in covariates.items()
        }
        self._stated = StatedOpinion(float(time), float(given), plain_covariates, pooled, float(weight))

    def interval(self, ci_prob: float = 0.95) -> tuple[float, float]:
        """The equal-tailed interval for the survival probability, from the experts' pooled opinion.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the interval.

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
    """The checked contents of an expert `Opinion`, held in a separate object so that they aren't public attributes.

    Attributes
    ----------
    time, given
        The opinion is about survival to ``time``, among those who are event-free at ``given``.
    at
        The covariates of the subjects that the opinion is about.
    pooled
        The experts' distributions for that survival probability, combined into one.
    weight
        The power to which the pooled density is raised.
    """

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
    """The checked contents of an `Opinion`, which are private to users but needed elsewhere in the library."""
    return opinion._stated  # noqa: SLF001


def _experts(survival: _Belief | Sequence[_Belief], ci_prob: float) -> list[Description]:
    """Each expert's distribution for survival as a plain dict, from one interval or distribution, or a list of them.

    ``ci_prob`` is the probability that each interval covers, such as 0.95.
    """
    beliefs: list = [survival]
    if isinstance(survival, list | tuple) and not any(map(is_number, survival)):
        beliefs = list(survival)
    if not beliefs:
        raise DataError("survival= needs at least one expert's interval or distribution.")
    experts = []
    for number, belief in enumerate(beliefs, start=1):
        try:
            experts.append(_expert_distribution(belief, ci_prob))
        except DataError as error:
            raise DataError(f"In the opinion of expert {number}: " + message_of(error)) from None
    return experts


def _expert_distribution(belief: _Belief, ci_prob: float) -> Description:
    """One expert's belief about survival as a dict that describes a distribution.

    An interval becomes a beta distribution, fitted to put the probability ``ci_prob`` within it.
    """
    if type(belief).__module__.startswith("preliz."):
        return preliz_bridge.describe(belief)
    limits = plain_numbers(belief)
    if limits is None or limits.shape != (2,) or not 0 <= limits[0] < limits[1] <= 1:
        raise DataError(
            f"give a PreliZ distribution, or an interval of probabilities such as (0.1, 0.3), not {belief!r}."
        )
    lower, upper = limits
    lower_prob, upper_prob = tails(ci_prob)
    alpha, beta = _beta_with_quantiles(lower, upper, lower_prob, upper_prob)
    return {"dist": "Beta", "alpha": alpha, "beta": beta}


def _beta_with_quantiles(lower: float, upper: float, lower_prob: float, upper_prob: float) -> tuple[float, float]:
    """The parameters of the beta distribution with quantiles ``lower`` and ``upper`` at the two probabilities.

    Neither parameter may be below 1, because the density would then be infinite at 0 or 1 and would pull survival there
    without limit. So if a limit is very near 0 or 1, its parameter stays at 1 and only the other limit is met. If both
    are, the distribution is uniform.
    """
    if lower <= lower_prob and upper >= upper_prob:
        return 1.0, 1.0
    if lower + upper > 1:
        beta, alpha = _beta_with_quantiles(1 - upper, 1 - lower, lower_prob, upper_prob)
        return alpha, beta

    def beta_for(alpha: float) -> float:
        """The ``beta`` for which Beta(alpha, beta) has its upper quantile at the expert's upper limit."""
        return np.exp(
            brentq(
                lambda log_beta: betainc(alpha, np.exp(log_beta), upper) - upper_prob,
                -_LARGEST_LOG_PARAMETER,
                2 * _LARGEST_LOG_PARAMETER,
            )
        )

    def lower_limit_error(log_alpha: float) -> float:
        return betaincinv(np.exp(log_alpha), beta_for(np.exp(log_alpha)), lower_prob) - lower

    if lower_limit_error(_LARGEST_LOG_PARAMETER) < 0:
        raise DataError(f"the interval from {lower:g} to {upper:g} leaves no room for doubt. Widen it.")
    alpha = 1.0 if lower_limit_error(0.0) >= 0 else np.exp(brentq(lower_limit_error, 0.0, _LARGEST_LOG_PARAMETER))
    return float(alpha), max(float(beta_for(alpha)), 1.0)


def _shares(weights: Sequence[float] | None, experts: int) -> np.ndarray:
    """The experts' weights, checked and scaled to sum to 1. They are equal if ``weights`` is None."""
    values = np.ones(experts) if weights is None else plain_numbers(weights)
    if values is None or values.shape != (experts,) or not np.all((values > 0) & (values < np.inf)):
        raise DataError(f"expert_weights= must have a number above 0 for each of the {experts} experts.")
    return values / values.sum()
