"""How long a group was really followed, which a few long stays can't stretch, and what other causes took meanwhile."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.outcome import Outcome
from ..data.schedules import Schedules
from .risk_sets import RiskSets

_FEW = 10
_SHARE = 0.05
_BANDS = 10


class FollowUpWindow(NamedTuple):
    """The first time at which enough are at risk, and the horizon: the last such time."""

    start: float
    horizon: float


def follow_up_window(outcome: Outcome, goes_on: np.ndarray) -> FollowUpWindow:
    """``goes_on`` marks the rows whose subject has a later row, and so wasn't censored.

    Enough is 5% of the most that were ever at risk and at least 10, or a quarter of a smaller group. A group that
    events have thinned, and not censoring, counts as followed for as long as half would have stayed.
    """
    kept = outcome.weights > 0
    censored = (~outcome.event & ~goes_on)[kept]
    outcome = outcome.take(kept)
    weights = outcome.weights if outcome.weights_are_counts else outcome.weights / outcome.weights.mean()
    exits = outcome.last_seen
    rows = RiskSets.of(replace(outcome, time=exits, upper=np.where(outcome.event, exits, np.inf), weights=weights))

    times, which = np.unique(exits, return_inverse=True)
    at_risk = rows.at_risk(times)
    enough = max(min(_FEW, np.ceil(at_risk.max() / 4)), _SHARE * at_risk.max()) - 1e-9
    leaving = np.bincount(which, weights * censored)
    staying = 1 - np.divide(leaving, at_risk, out=np.zeros(len(times)), where=at_risk > 0).clip(max=1)
    uncensored = np.append(1.0, np.cumprod(staying)[:-1])
    horizon = times[(at_risk >= enough) | (uncensored >= 0.5)].max()

    entries = np.unique(outcome.entry)
    filled = rows.at_risk(np.nextafter(entries, np.inf)) >= enough
    return FollowUpWindow(float(entries[filled.argmax()]), float(horizon))


def expected_survival(outcome: Outcome, schedules: Schedules, time: float) -> float:
    """Under the background hazard of those at risk, band by band (Ederer's second method)."""
    edges = np.linspace(min(outcome.entry.min(), time), time, _BANDS + 1)
    lived = np.clip(edges, outcome.entry[:, None], outcome.midpoint[:, None])
    exposure = outcome.weights @ np.diff(lived)
    expected_events = outcome.weights @ np.diff(schedules.cumulative(lived))
    rates = np.divide(expected_events, exposure, out=np.zeros(_BANDS), where=exposure > 0)
    return float(np.exp(-rates @ np.diff(edges)))
