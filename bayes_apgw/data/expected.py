"""The background hazard over each fitted row's follow-up, and checks that the cohort is compatible with it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import pdtr

from ..errors import DataWarning, warn
from .background import Background
from .outcome import Outcome
from .schedules import Schedules
from .table import rows

# A cohort can't have a lower hazard than its background, so too few deaths give a warning. This is the significance
# level of that one-sided Poisson test.
_SIGNIFICANCE_LEVEL = 0.01


@dataclass(frozen=True)
class BackgroundTerms:
    """The values of the background hazard that the likelihood needs. Each field has shape (rows,).

    Attributes
    ----------
    at_exit
        The background hazard at the row's ``time``: its event or censoring time, or the start of its event's interval.
    over_interval
        The cumulative background hazard over ``(time, upper]``, the interval in which the event is known to lie. It is
        0 for an exact event and for a right-censored row.
    over_follow_up
        The cumulative background hazard over ``(entry, time]``. It is set to 0 if the user gave only each row's rate
        at exit, and the log-likelihood then lacks a constant.
    """

    at_exit: np.ndarray
    over_interval: np.ndarray
    over_follow_up: np.ndarray

    @classmethod
    def under(cls, schedules: Schedules, outcome: Outcome) -> Self:
        """The background hazards and cumulative hazards that the likelihood needs, at each row's times in ``outcome``.

        ``schedules`` holds each row's background (population) hazard as a step function of time.
        """
        cumulative_hazards = schedules.cumulative(np.column_stack([outcome.entry, outcome.time, outcome.last_seen]))
        at_entry, at_time, at_last_seen = cumulative_hazards.T
        return cls(schedules.hazard(outcome.time), at_last_seen - at_time, at_time - at_entry)

    def take(self, index: np.ndarray) -> Self:
        return type(self)(self.at_exit[index], self.over_interval[index], self.over_follow_up[index])


def background_terms(frame: pd.DataFrame, outcome: Outcome, background: Background, check: bool) -> BackgroundTerms:
    """Compute the values of the background hazard that the likelihood needs for each row.

    If ``check`` is true, warn when the cohort has too few deaths for its background hazard, or is followed beyond the
    end of the background table.
    """
    if background.exit_column is not None:
        rates = background.at_exit(frame)
        if check:
            _warn_if_healthier(outcome, rates * (outcome.midpoint - outcome.entry), outcome.event, "")
        return BackgroundTerms(rates, rates * (outcome.last_seen - outcome.time), np.zeros(len(rates)))
    schedules = background.schedules(frame)
    if check:
        _check_table(frame, outcome, schedules)
    return BackgroundTerms.under(schedules, outcome)


def _check_table(frame: pd.DataFrame, outcome: Outcome, schedules: Schedules) -> None:
    """Warn if follow-up outlasts the table of background (population) hazards, or has fewer deaths than it predicts.

    ``schedules`` holds each row's background hazard as a step function of time.
    """
    beyond = outcome.last_seen > schedules.ends
    if beyond.any():
        warn(
            f"Follow-up outlives the background table in {rows(frame, beyond)}; its last rate is carried forward. "
            "Extend the table if that rate is too low.",
            DataWarning,
        )
    # The test for too few deaths is repeated on late follow-up alone. Most subjects still at risk by then may be cured,
    # so there is little excess hazard to hide a background hazard that is too high.
    late = float(np.quantile(outcome.midpoint, 0.75))
    for start, when in [(0.0, ""), (late, f" after time {late:.3g}")]:
        bounds = np.maximum(np.column_stack([outcome.entry, outcome.midpoint]), start)
        expected = np.diff(schedules.cumulative(bounds))[:, 0]
        if _warn_if_healthier(outcome, expected, outcome.event & (outcome.midpoint > start), when):
            return


def _warn_if_healthier(outcome: Outcome, expected: np.ndarray, died: np.ndarray, when: str) -> bool:
    """Warn, and return True, if there are significantly fewer deaths than the background hazard alone predicts.

    ``expected`` is each row's cumulative background hazard over the time that is tested, and ``died`` is whether the
    row's event fell in that time. ``when`` names that time in the message, and is empty for the whole follow-up.
    """
    observed = outcome.weights @ died
    predicted = outcome.weights @ expected
    healthier = bool(pdtr(observed, predicted) < _SIGNIFICANCE_LEVEL)
    if healthier:
        warn(
            f"The cohort outlives its background population: {observed:,.0f} events{when}, where the background "
            f"hazard alone predicts about {predicted:,.0f}. The excess hazard can't be negative, so all-cause "
            "survival will be too low and cure unreliable. Check the units, or use a table that suits the cohort.",
            DataWarning,
        )
    return healthier
