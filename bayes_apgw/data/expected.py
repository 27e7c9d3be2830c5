"""The population hazard that each fitted row met, and whether the cohort is compatible with it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import pdtr

from ..errors import AssumptionWarning, DataWarning, warn
from .background import BackgroundTable, Schedule, Schedules
from .outcome import Outcome, OutcomeColumns
from .table import numbers, refuse, rows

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
        return cls(schedules.hazard(outcome.time), totals[:, 2] - totals[:, 1], totals[:, 1] - totals[:, 0])

    def take(self, index: np.ndarray) -> Self:
        return type(self)(self.at_exit[index], self.over_interval[index], self.over_follow_up[index])


def read_expected(
    frame: pd.DataFrame,
    outcome: Outcome,
    background: str | BackgroundTable,
    clock: OutcomeColumns,
    check: bool,
) -> Expected:
    if isinstance(background, str):
        rates = numbers(frame[background])
        refuse(frame[background], rates < 0, "is negative", "It is the population's hazard at the row's exit.")
        if check:
            _warn_if_healthier(outcome, rates * (outcome.midpoint - outcome.entry), outcome.event, "")
        return Expected(rates, rates * (outcome.last_seen - outcome.time), np.zeros(len(rates)))
    schedules = background._schedules(frame, clock.time_unit, clock.date_format)
    if check:
        _check_table(frame, outcome, schedules)
    return Expected.under(schedules, outcome)


def row_schedules(
    frame: pd.DataFrame, background: str | BackgroundTable | None, clock: OutcomeColumns
) -> Schedules | None:
    """The background hazard of fitted rows over all of time. A rate at exit has to stand for the whole."""
    if not isinstance(background, str):
        return None if background is None else background._schedules(frame, clock.time_unit, clock.date_format)
    warn(
        f"Column {background!r} has the background hazard only at exit, and here it is taken as constant over each "
        "row's follow-up. For exact results, give background= a PiecewiseHazard or a LifeTable.",
        AssumptionWarning,
    )
    rates, index = np.unique(numbers(frame[background]), return_inverse=True)
    return Schedules([Schedule(np.zeros(1), np.array([rate]), np.inf) for rate in rates], index)


def _check_table(frame: pd.DataFrame, outcome: Outcome, schedules: Schedules) -> None:
    ends = np.array([schedule.end for schedule in schedules.distinct])[schedules.index]
    if (beyond := outcome.last_seen > ends).any():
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
    observed, predicted = outcome.weights @ died, outcome.weights @ expected
    if healthier := bool(pdtr(observed, predicted) < _SURPRISING):
        warn(
            f"The cohort outlives its background population: {observed:,.0f} events{period}, where the background "
            f"hazard alone predicts about {predicted:,.0f}. The excess hazard can't be negative, so all-cause "
            "survival will be too low and cure unreliable. Check the units, or use a table that suits the cohort.",
            DataWarning,
        )
    return healthier
