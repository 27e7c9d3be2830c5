"""Checks for common mistakes in a table of survivor counts: people counted twice, wrong ages, too few deaths."""

import numpy as np
import pandas as pd
from scipy.special import pdtr

from ..coding.rows import Rows
from ..data.background import Background
from ..data.durations import days_per
from ..data.table import numbers, refuse
from ..data.table import rows as named_rows
from ..errors import DataWarning, warn
from .counts import Binomial

# Survivor counts must include deaths from every cause, so they shouldn't have fewer deaths than the background hazard
# alone predicts. We warn if the Poisson probability of so few deaths is below this.
_TOO_FEW_DEATHS_P_VALUE = 0.01


def check_counts(
    stops: pd.Series, rows: Rows, counts: Binomial, cumulative_background: np.ndarray, background: Background | None
) -> None:
    """Raise an error or warn if survivor counts seem to count people twice, or don't suit the background hazard.

    The counts come from outside the study, as from a registry, and ``rows`` has their covariates and times. ``stops``
    is the user's column of stop times, which messages use to name rows. ``cumulative_background`` is the cumulative
    background hazard from each row's start to its stop.
    """
    _check_overlaps(stops, rows, counts)
    if background is None:
        return
    if background.rates.origin_columns and background.time_unit is not None:
        age, *_ = background.rates.origin_columns
        _warn_of_attained_ages(rows.frame[age], rows, days_per(background.time_unit) / days_per("years"))
    expected = counts.at_risk @ -np.expm1(-cumulative_background)
    if pdtr(counts.deaths.sum(), expected) < _TOO_FEW_DEATHS_P_VALUE:
        warn(
            f"The survivor counts have {counts.deaths.sum():,.0f} deaths, where the background hazard alone predicts "
            f"about {expected:,.0f}. They must count deaths from every cause. Check that, the units and any ages.",
            DataWarning,
        )


def _check_overlaps(stops: pd.Series, rows: Rows, counts: Binomial) -> None:
    """Look for rows of survivor counts that have the same covariates and may count the same people twice.

    The same start and number at risk with a different stop is an error. Time intervals that overlap, or a row that is
    repeated exactly, give a warning. Rows with the same interval but different counts are accepted, as strata that the
    model doesn't tell apart. ``stops`` is the user's column of stop times, which messages use to name rows.
    """
    pattern = pd.factorize(pd.Series(map(tuple, rows.frame.to_numpy())))[0]
    table = pd.DataFrame(
        {"pattern": pattern, "start": rows.outcome.entry, "stop": rows.outcome.time, "n": counts.at_risk}
    )
    remedy = "Start each period where the one before stops. Other people need a SurvivorCounts of their own."
    restarted = table.duplicated(["pattern", "start", "n"]) & ~table.duplicated()
    refuse(stops, restarted, "follows the same people from the same start again", f"They would count twice. {remedy}")

    spans = table.drop_duplicates(["pattern", "start", "stop"]).sort_values(["pattern", "start", "stop"])
    latest_earlier_stop = spans.groupby("pattern")["stop"].cummax().groupby(spans["pattern"]).shift()
    overlaps = (spans["start"] < latest_earlier_stop * (1 - 1e-9)).reindex(table.index, fill_value=False)
    doubtful = overlaps | table.assign(survivors=counts.survivors).duplicated()
    if doubtful.any():
        warn(
            f"The survivor counts repeat or overlap another period in {named_rows(stops, doubtful)}. If those are the "
            f"same people, they count twice. {remedy}",
            DataWarning,
        )


def _warn_of_attained_ages(column: pd.Series, rows: Rows, years_per_unit: float) -> None:
    """Warn if a table of survivor counts seems to give ages at the start of each row's interval, and not at time 0.

    ``column`` has the ages. The sign is that some row starts where another stops, with an age that is higher by the
    length of the earlier interval, and that no row follows another at the same age.
    """
    ages = numbers(column)
    outcome = rows.outcome
    starts = set(zip(outcome.entry.round(6), ages.round(2), strict=True))

    def any_row_follows_at(later_ages: np.ndarray) -> bool:
        return not starts.isdisjoint(zip(outcome.time.round(6), later_ages.round(2), strict=True))

    if any_row_follows_at(ages + (outcome.time - outcome.entry) * years_per_unit) and not any_row_follows_at(ages):
        warn(
            f"Column {column.name!r} of the survivor counts rises from one period to the next, so they would be aged "
            "twice. Give the age at time 0 in every row.",
            DataWarning,
        )
