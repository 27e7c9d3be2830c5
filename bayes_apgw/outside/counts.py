"""Survivor counts from outside the study, such as a registry's."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import pandas as pd
from scipy.special import betaincinv, gammaln, xlogy

from ..common.inputs import is_number
from ..common.summaries import tails
from ..data.table import as_frame, complete_rows, numbers, refuse, select
from ..errors import DataError


@dataclass(frozen=True, eq=False)
class SurvivorCounts:
    """Counts of survivors from outside the study, such as a registry's, to pass as ``Model(external=...)``.

    Each row says how many people were event-free at one time, and how many of them still were at a later time. It
    adds the likelihood ``survivors ~ Binomial(at_risk, S(stop) / S(start))``, where ``S`` is the model's survival for
    the row's covariates. With a background hazard, ``S`` is all-cause survival.

    Parameters
    ----------
    table : DataFrame
        One row for each period, with the model's covariates, and any columns that its background hazard needs. For
        a life table, give the age and year at time 0, and not at the start of the period.
    start, stop : str
        The columns of the times at which each period starts and stops, with the same origin and unit as the study's.
    at_risk, survivors : str
        The columns of the numbers who were event-free at the start and at the stop. If some were censored in between,
        subtract half of them from ``at_risk``, and subtract the deaths from the result to get ``survivors``.
    weight : float, default 1
        The power to which the counts' likelihood is raised, from 0, which ignores them, to 1.
    hazard_ratio : float, default 1
        The ratio of this population's hazard to the study's, at the same covariates. With a background hazard, it is
        the ratio of their excess hazards.

    Raises
    ------
    DataError
        If a count or a period is impossible. The message names the rows.

    Examples
    --------
    With made-up counts:

    >>> import bayes_apgw as apgw
    >>> registry = {"start": [10, 15], "stop": [15, 20], "n": [120, 90], "r": [104, 81], "treatment": 0}
    >>> counts = apgw.SurvivorCounts(registry, start="start", stop="stop", at_risk="n", survivors="r")
    >>> print(str(apgw.Model.from_toml("melanoma_beta", external=counts)).splitlines()[-1].strip())
    times the likelihood of survivor counts for 2 periods from time 10 to 20
    """

    table: pd.DataFrame = field(repr=False)
    _: KW_ONLY
    start: str = "start"
    stop: str = "stop"
    at_risk: str = "at_risk"
    survivors: str = "survivors"
    weight: float = 1.0
    hazard_ratio: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "table", as_frame(self.table, "The table of survivor counts").copy())
        check_weight(self.weight, "survivor counts")
        if not (is_number(self.hazard_ratio) and 0 < self.hazard_ratio < np.inf):
            raise DataError(f"hazard_ratio= must be a number above 0, not {self.hazard_ratio!r}.")
        names = [self.start, self.stop, self.at_risk, self.survivors]
        if len(set(names)) < len(names):
            raise DataError("start=, stop=, at_risk= and survivors= must name four different columns.")
        frame = complete_rows(select(self.table, names), names, "raise", "Fill them in, or leave those rows out.")
        start, stop, at_risk, survivors = (numbers(frame[name]) for name in names)
        refuse(frame[self.start], start < 0, "is negative", "Time counts from the study's own origin.")
        refuse(frame[self.stop], stop <= start, f"is not after {self.start!r}", "A period needs some length.")
        # Allowing for censoring can leave half a person at risk, but the deaths are still whole.
        remedy = "Give numbers of people, with whole numbers of deaths; to discount them, use weight=."
        deaths = at_risk - survivors
        refuse(frame[self.at_risk], (at_risk < 0) | (2 * at_risk % 1 != 0), "is not a count", remedy)
        refuse(frame[self.survivors], (survivors < 0) | (deaths % 1 != 0), "is not a count", remedy)
        refuse(frame[self.at_risk], at_risk == 0, "is 0", "Leave out periods with nobody at risk.")
        refuse(frame[self.survivors], survivors > at_risk, f"is above {self.at_risk!r}", "Are the two swapped?")


def check_weight(weight: float, what: str) -> None:
    """Raise an error unless the power on an earlier study, survivor counts or an opinion is from 0 to 1.

    ``what`` says which of them it is, for the message.
    """
    if not (is_number(weight) and 0 <= weight <= 1):
        raise DataError(f"The weight of {what} must lie between 0 and 1, not {weight!r}.")


@dataclass(frozen=True)
class Binomial:
    """Survivor counts and their binomial likelihood.

    Attributes
    ----------
    at_risk, survivors
        The numbers who were event-free at the start and at the end of each interval of time, with shape (intervals,).
    """

    at_risk: np.ndarray
    survivors: np.ndarray

    @property
    def deaths(self) -> np.ndarray:
        return self.at_risk - self.survivors

    @property
    def log_binomial_coefficients(self) -> np.ndarray:
        """The log binomial coefficient, ``at_risk`` choose ``survivors``, of the counts in each interval of time."""
        return gammaln(self.at_risk + 1) - gammaln(self.survivors + 1) - gammaln(self.deaths + 1)

    def log_density(self, cumulative_hazards: np.ndarray) -> np.ndarray:
        """The binomial log-likelihood of the survivor counts in each time interval, given its cumulative hazard.

        The last axis of ``cumulative_hazards``, and of the result, runs over the intervals.
        """
        survivors_term = -self.survivors * np.where(self.survivors > 0, cumulative_hazards, 0.0)
        return self.log_binomial_coefficients + survivors_term + xlogy(self.deaths, -np.expm1(-cumulative_hazards))

    def replicated(self, cumulative_hazards: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Simulate the survivors among those at risk in each time interval, given that interval's cumulative hazard."""
        whole = np.floor(self.at_risk)
        return rng.binomial(whole.astype(np.int64), np.exp(-cumulative_hazards)) + (self.at_risk - whole)

    def interval(self, ci_prob: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lower limit, median and upper limit of the chance of surviving each time interval, from its counts alone.

        They are quantiles of the beta posterior under Jeffreys' prior.
        """
        low, high = tails(ci_prob)
        lower, middle, upper = (betaincinv(self.survivors + 0.5, self.deaths + 0.5, p) for p in (low, 0.5, high))
        return lower, middle, upper
