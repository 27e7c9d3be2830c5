"""The time until which a group of subjects was well observed, and their survival under the background hazard alone.

That time, the horizon, is defined so that a few subjects with very long follow-up can't extend it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.outcome import Outcome
from .risk_sets import RiskSets

# A survival curve says little where few are at risk. In finding where a group's follow-up starts and ends, this is the
# least number at risk that counts as enough (fewer in a small group). A large group needs `_ENOUGH_SHARE` too.
_ENOUGH_SUBJECTS = 10
# To count as enough for a survival curve, a group's number at risk must be at least this share of its largest ever.
_ENOUGH_SHARE = 0.05
# The number of equal bands of time within which `expected_survival` averages the background hazard.
_BANDS = 10


class FollowUpWindow(NamedTuple):
    """The stretch of time in which a group of subjects has enough at risk to say something about survival.

    ``start`` is the first time with enough at risk, and ``horizon`` is the time at which follow-up is taken to end.
    """

    start: float
    horizon: float


def follow_up_window(outcome: Outcome, goes_on: np.ndarray) -> FollowUpWindow:
    """The first time at which enough of the rows are at risk, and the horizon, at which follow-up is taken to end.

    Enough means 5% of the largest number ever at risk, and at least 10. If that largest number is under 40, a quarter
    of it is enough. The horizon is the last exit time at which either enough are at risk, or the chance of being still
    uncensored is at least a half. The second rule is for a group that became small through events, not censoring.

    ``goes_on`` marks the rows whose subject has a later row, so that the row's end is not a censoring.
    """
    kept = outcome.weights > 0
    censored = (~outcome.event & ~goes_on)[kept]
    outcome = outcome.take(kept)
    weights = outcome.weights if outcome.weights_are_counts else outcome.weights / outcome.weights.mean()
    exits = outcome.last_seen
    rows = RiskSets.of(replace(outcome, time=exits, upper=np.where(outcome.event, exits, np.inf), weights=weights))

    times, which = np.unique(exits, return_inverse=True)
    at_risk = rows.at_risk(times)
    enough = max(min(_ENOUGH_SUBJECTS, np.ceil(at_risk.max() / 4)), _ENOUGH_SHARE * at_risk.max()) - 1e-9
    censorings = np.bincount(which, weights * censored)
    uncensored_share = 1 - np.divide(censorings, at_risk, out=np.zeros(len(times)), where=at_risk > 0).clip(max=1)
    # The reverse Kaplan-Meier estimate: the chance of not having been censored before each time.
    uncensored = np.append(1.0, np.cumprod(uncensored_share)[:-1])
    horizon = times[(at_risk >= enough) | (uncensored >= 0.5)].max()

    entries = np.unique(outcome.entry)
    has_enough = rows.at_risk(np.nextafter(entries, np.inf)) >= enough
    return FollowUpWindow(float(entries[has_enough.argmax()]), float(horizon))


def expected_survival(outcome: Outcome, cumulative: Callable[[np.ndarray], np.ndarray], time: float) -> float:
    """The survival from the first entry to ``time`` that the background hazard alone would give these rows.

    ``cumulative`` gives each row's cumulative background hazard at times with shape (rows, times). In each of ten equal
    bands of time, the hazard is averaged over the rows that are then at risk (Ederer's second method).
    """
    edges = np.linspace(min(outcome.entry.min(), time), time, _BANDS + 1)
    clipped_edges = np.clip(edges, outcome.entry[:, None], outcome.midpoint[:, None])
    exposure = outcome.weights @ np.diff(clipped_edges)
    expected_events = outcome.weights @ np.diff(cumulative(clipped_edges))
    rates = np.divide(expected_events, exposure, out=np.zeros(_BANDS), where=exposure > 0)
    return float(np.exp(-rates @ np.diff(edges)))
