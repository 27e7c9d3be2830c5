"""The population hazard that each fitted row met, and whether the cohort is compatible with it."""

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

_SURPRISING = 0.01


@dataclass(frozen=True)
class Expected:
    """The hazard at each row's time, and its integrals over ``(time, upper]`` and ``(entry, time]``.

    A column of rates doesn't tell the last of these, and there it is 0: the likelihood then lacks a constant.
    """

    at_exit: np.ndarray
    over_interval: np.ndarray
    over_follow_up: np.ndarray

    @classmethod
    def under(cls, schedules: Schedules, outcome: Outcome) -> Self:
        totals = schedules.cumulative(np.column_stack([outcome.entry, outcome.time, outcome.last_seen]))
        at_entry, at_time, at_last_seen = totals.T
        return cls(schedules.hazard(outcome.time), at_last_seen - at_time, at_time - at_entry)

    def take(self, index: np.ndarray) -> Self:
        return type(self)(self.at_exit[index], self.over_interval[index], self.over_follow_up[index])


def read_expected(frame: pd.DataFrame, outcome: Outcome, background: Background, check: bool) -> Expected:
    if background.exit_column is not None:
        rates = background.at_exit(frame)
        if check:
            _warn_if_healthier(outcome, rates * (outcome.midpoint - outcome.entry), outcome.event, "")
        return Expected(rates, rates * (outcome.last_seen - outcome.time), np.zeros(len(rates)))
    schedules = background.schedules(frame)
    if check:
        _check_table(frame, outcome, schedules)
    return Expected.under(schedules, outcome)


def _check_table(frame: pd.DataFrame, outcome: Outcome, schedules: Schedules) -> None:
    beyond = outcome.last_seen > schedules.ends
    if beyond.any():
        warn(
            f"Follow-up outlives the background table in {rows(frame, beyond)}; its last rate is carried forward. "
            "Extend the table if that rate is too low.",
            DataWarning,
        )
    # Late follow-up is where the cured dominate, and so where a mismatch shows.
    late = float(np.quantile(outcome.midpoint, 0.75))
    for start, period in [(0.0, ""), (late, f" after time {late:.3g}")]:
        bounds = np.maximum(np.column_stack([outcome.entry, outcome.midpoint]), start)
        expected = np.diff(schedules.cumulative(bounds))[:, 0]
        if _warn_if_healthier(outcome, expected, outcome.event & (outcome.midpoint > start), period):
            return


def _warn_if_healthier(outcome: Outcome, expected: np.ndarray, died: np.ndarray, period: str) -> bool:
    observed = outcome.weights @ died
    predicted = outcome.weights @ expected
    healthier = bool(pdtr(observed, predicted) < _SURPRISING)
    if healthier:
        warn(
            f"The cohort outlives its background population: {observed:,.0f} events{period}, where the background "
            f"hazard alone predicts about {predicted:,.0f}. The excess hazard can't be negative, so all-cause "
            "survival will be too low and cure unreliable. Check the units, or use a table that suits the cohort.",
            DataWarning,
        )
    return healthier
