"""Signs that a table of survivor counts isn't what the model takes it for."""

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

_SURPRISING = 0.01


def check_counts(
    stops: pd.Series, rows: Rows, counts: Binomial, totals: np.ndarray, background: Background | None
) -> None:
    """``totals`` are the background's cumulative hazards."""
    _check_overlaps(stops, rows, counts)
    if background is None:
        return
    if background.rates.origin_columns and background.time_unit is not None:
        age, *_ = background.rates.origin_columns
        _warn_of_attained_ages(rows.frame[age], rows, days_per(background.time_unit) / days_per("years"))
    expected = counts.at_risk @ -np.expm1(-totals)
    if pdtr(counts.deaths.sum(), expected) < _SURPRISING:
        warn(
            f"The survivor counts have {counts.deaths.sum():,.0f} deaths, where the background hazard alone predicts "
            f"about {expected:,.0f}. They must count deaths from every cause. Check that, the units and any ages.",
            DataWarning,
        )


def _check_overlaps(stops: pd.Series, rows: Rows, counts: Binomial) -> None:
    """Rows of one and the same period, with other counts, are taken for strata that the model doesn't tell apart."""
    whom = pd.factorize(pd.Series(map(tuple, rows.frame.to_numpy())))[0]
    table = pd.DataFrame({"whom": whom, "start": rows.outcome.entry, "stop": rows.outcome.time, "n": counts.at_risk})
    remedy = "Start each period where the one before stops. Other people need a SurvivorCounts of their own."
    restarted = table.duplicated(["whom", "start", "n"]) & ~table.duplicated()
    refuse(stops, restarted, "follows the same people from the same start again", f"They would count twice. {remedy}")

    periods = table.drop_duplicates(["whom", "start", "stop"]).sort_values(["whom", "start", "stop"])
    reached = periods.groupby("whom")["stop"].cummax().groupby(periods["whom"]).shift()
    overlaps = (periods["start"] < reached * (1 - 1e-9)).reindex(table.index, fill_value=False)
    doubtful = overlaps | table.assign(survivors=counts.survivors).duplicated()
    if doubtful.any():
        warn(
            f"The survivor counts repeat or overlap another period in {named_rows(stops, doubtful)}. If those are the "
            f"same people, they count twice. {remedy}",
            DataWarning,
        )


def _warn_of_attained_ages(column: pd.Series, rows: Rows, years_per_unit: float) -> None:
    ages = numbers(column)
    outcome = rows.outcome
    starts = set(zip(outcome.entry.round(6), ages.round(2), strict=True))

    def any_goes_on(later_ages: np.ndarray) -> bool:
        return not starts.isdisjoint(zip(outcome.time.round(6), later_ages.round(2), strict=True))

    if any_goes_on(ages + (outcome.time - outcome.entry) * years_per_unit) and not any_goes_on(ages):
        warn(
            f"Column {column.name!r} of the survivor counts rises from one period to the next, so they would be aged "
            "twice. Give the age at time 0 in every row.",
            DataWarning,
        )
