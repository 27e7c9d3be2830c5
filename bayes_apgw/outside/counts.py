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
    """Of so many who were event-free at one time, how many still were at a later one. It goes into ``external=``.

    Each row adds the likelihood ``survivors ~ Binomial(at_risk, S(stop) / S(start))``, where ``S`` is the model's
    survival for the row's covariates. With a background it is all-cause.

    Parameters
    ----------
    table : DataFrame
        One row for each period, with the model's covariates, and any columns that its background needs. A life
        table's age and year are those at time 0.
    start, stop : str
        The columns of the period's ends, on the study's own clock and in its unit.
    at_risk, survivors : str
        The columns of the numbers at the start and at the stop. If some were censored in between, take half of them
        off ``at_risk``, and give that less the deaths as ``survivors``.
    weight : float, default 1
        From 0, which ignores the counts, to 1. Their likelihood is raised to this power.
    hazard_ratio : float, default 1
        This population's hazard over the study's, at the same covariates. With a background, it is of the excess.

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
        for name, counts in ((self.at_risk, at_risk), (self.survivors, survivors)):
            wrong = (counts < 0) | (counts != np.round(counts))
            refuse(frame[name], wrong, "is not a count", "Give whole numbers of people; to discount them, use weight=.")
        refuse(frame[self.at_risk], at_risk == 0, "is 0", "Leave out periods with nobody at risk.")
        refuse(frame[self.survivors], survivors > at_risk, f"is above {self.at_risk!r}", "Are the two swapped?")


def check_weight(weight: float, what: str) -> None:
    if not (is_number(weight) and 0 <= weight <= 1):
        raise DataError(f"The weight of {what} must lie between 0 and 1, not {weight!r}.")


@dataclass(frozen=True)
class Binomial:
    """Counts by span."""

    at_risk: np.ndarray
    survivors: np.ndarray

    @property
    def deaths(self) -> np.ndarray:
        return self.at_risk - self.survivors

    @property
    def log_orderings(self) -> np.ndarray:
        return gammaln(self.at_risk + 1) - gammaln(self.survivors + 1) - gammaln(self.deaths + 1)

    def log_density(self, totals: np.ndarray) -> np.ndarray:
        """From the cumulative hazard over each span, on the last axis."""
        of_survivors = -self.survivors * np.where(self.survivors > 0, totals, 0.0)
        return self.log_orderings + of_survivors + xlogy(self.deaths, -np.expm1(-totals))

    def replicated(self, totals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Numbers of survivors."""
        return rng.binomial(self.at_risk.astype(np.int64), np.exp(-totals))

    def interval(self, ci_prob: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lower limit, middle and upper limit of each share, under Jeffreys' prior."""
        low, high = tails(ci_prob)
        lower, middle, upper = (betaincinv(self.survivors + 0.5, self.deaths + 0.5, p) for p in (low, 0.5, high))
        return lower, middle, upper
