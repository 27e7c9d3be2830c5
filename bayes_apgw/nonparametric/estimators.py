"""Estimates that need no model: survival, numbers at risk, the hazard, and a test of sufficient follow-up.

Throughout, a row of weight w counts as w identical rows.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ..common.summaries import check_ci_prob
from ..data.outcome import Outcome
from ..errors import DataError
from .piecewise import PiecewiseExponential
from .risk_sets import RiskSets, just_before
from .turnbull import turnbull

# The most bins that `binned_hazard` uses when the caller doesn't give their number.
_MOST_DEFAULT_BINS = 15


@dataclass(frozen=True, eq=False)
class StepCurve:
    """A survival curve that starts at 1 and falls in steps.

    Attributes
    ----------
    times, survival : ndarray
        The times at which the curve falls, and its value after each fall. Both are empty if there are no events.
    last_time : float
        The end of follow-up. The data say nothing of later times.
    method : str
        "Kaplan-Meier" or "Turnbull".
    collapsed : bool
        Whether the curve reaches zero before some rows enter, because everyone at risk so far may
        have died. It then ignores those rows, and is no guide to their survival.
    """

    times: np.ndarray
    survival: np.ndarray
    last_time: float
    method: str
    collapsed: bool

    def __call__(self, times: ArrayLike) -> np.ndarray:
        """The survival probability at each time. The curve is right-continuous, and constant after its last step."""
        times = np.asarray(times, dtype=float)
        survival = np.append(1.0, self.survival)[np.searchsorted(self.times, times, side="right")]
        return np.where(np.isnan(times), np.nan, survival)


@dataclass(frozen=True)
class FollowUpTest:
    """The result of Maller and Zhou's test of whether follow-up is long enough to show a cured fraction.

    Attributes
    ----------
    statistic : float
        q_n, the share of all n rows that are events in (2 * last_event - last_time, last_event]. Here last_event is the
        time of the last event, and last_time is the end of follow-up.
    p_value : float
        (1 - q_n) ** n. A small value suggests that follow-up is long enough.
    """

    statistic: float
    p_value: float


def survival_curve(outcome: Outcome) -> StepCurve:
    """The Kaplan-Meier estimate of survival, or Turnbull's estimate if any row is interval-censored.

    Parameters
    ----------
    outcome : Outcome
        Each row's entry time, event or censoring time, and weight.

    Returns
    -------
    StepCurve
        The estimated survival curve.

    Notes
    -----
    Turnbull's estimate says in which interval survival falls, but not where within it. This curve
    falls at the interval's right end. With delayed entry, survival is conditional on reaching the
    first entry, and is erratic while few have entered: see `StepCurve.collapsed`.
    """
    rows = RiskSets.of(outcome)
    if rows.interval.any():
        method = "Turnbull"
        times, survival = turnbull(rows)
    else:
        method = "Kaplan-Meier"
        times, survival = _kaplan_meier(rows)
    collapsed = bool((times[survival == 0] <= rows.entry.max()).any())
    return StepCurve(times, survival, rows.last_time, method, collapsed)


def greenwood_sum(outcome: Outcome, start: float, end: float) -> float:
    """Greenwood's variance of log(S(end) / S(start)), where S is the Kaplan-Meier curve.

    The result is NaN if any row is interval-censored, because the formula doesn't hold for Turnbull's curve.
    """
    rows = RiskSets.of(outcome)
    if rows.interval.any():
        return np.nan
    times, events = _exact_events(rows)
    within = (times > start) & (times <= end)
    risk = rows.at_risk(times[within])
    with np.errstate(divide="ignore"):
        return float(np.sum(events[within] / (risk * np.maximum(risk - events[within], 0.0))))


def at_risk(outcome: Outcome, times: ArrayLike) -> np.ndarray:
    """The weighted number of rows under observation, and known to be event-free, just before each time.

    Parameters
    ----------
    outcome : Outcome
        Each row's entry time, event or censoring time, and weight.
    times : array_like
        The times at which to count.

    Returns
    -------
    ndarray
        The number at risk at each time. A row counts on (entry, time], and at time 0 too unless its entry is delayed.
    """
    return np.maximum(RiskSets.of(outcome).at_risk(np.asarray(times, dtype=float)), 0.0)


def binned_hazard(outcome: Outcome, bins: int | None = None, ci_prob: float = 0.95) -> pd.DataFrame:
    """The hazard estimated as events divided by time at risk, in bins that hold about equal numbers of events.

    Parameters
    ----------
    outcome : Outcome
        Each row's entry time, event or censoring time, and weight.
    bins : int, optional
        The number of bins. By default it grows with the number of events, up to 15. Tied times can leave fewer bins.
    ci_prob : float
        The coverage of the confidence intervals.

    Returns
    -------
    DataFrame
        A row for each bin (`start`, `end`], with `events`, `exposure`, `hazard` and the exact
        Poisson limits `lower` and `upper`. With interval censoring the hazard is the
        piecewise-exponential maximum likelihood estimate, events and exposure are their expected
        values under it, and the limits come from the profile likelihood.
    """
    if bins is not None and not (isinstance(bins, Integral) and bins >= 1):
        raise DataError(f"bins must be a whole number of at least 1, or None, not {bins!r}.")
    check_ci_prob(ci_prob)
    rows = RiskSets.of(outcome)
    edges, exposure = _bins_with_exposure(rows, _cuts(rows, bins))
    in_bin = np.searchsorted(edges[1:-1], rows.time[rows.exact])
    events = np.bincount(in_bin, rows.weights[rows.exact], len(exposure)).astype(float)
    if rows.interval.any():
        columns = _piecewise_model(rows, edges, events, exposure).fit(ci_prob)
    else:
        columns = _poisson_rates(events, exposure, ci_prob)
    return pd.DataFrame({"start": edges[:-1], "end": edges[1:], **columns})


def _piecewise_model(
    rows: RiskSets, edges: np.ndarray, events: np.ndarray, exposure: np.ndarray
) -> PiecewiseExponential:
    """The likelihood of a hazard that is constant between ``edges``, for data with interval-censored rows.

    ``events`` and ``exposure`` are each bin's exactly observed events and known time at risk. Rows with the same
    censoring interval are merged, and their weights are added.
    """
    limits = np.column_stack([rows.time, rows.upper])[rows.interval]
    intervals, which = np.unique(limits, axis=0, return_inverse=True)
    lower, upper = intervals.T
    overlap = np.diff(np.clip(edges, lower[:, None], upper[:, None]), axis=1)
    weights = np.bincount(which.ravel(), rows.weights[rows.interval])
    return PiecewiseExponential(events, exposure, overlap, weights)


def _poisson_rates(events: np.ndarray, exposure: np.ndarray, ci_prob: float) -> dict[str, np.ndarray]:
    """The columns of `binned_hazard` when all event times are exact: each bin's rate and its exact Poisson limits."""
    tail = (1 - ci_prob) / 2
    return {
        "events": events,
        "exposure": exposure,
        "hazard": events / exposure,
        "lower": np.where(events > 0, special.gammaincinv(events, tail), 0.0) / exposure,
        "upper": special.gammainccinv(events + 1, tail) / exposure,
    }


def maller_zhou(outcome: Outcome) -> FollowUpTest | None:
    """Maller and Zhou's (1994) test of whether follow-up is long enough to show a cured fraction.

    The Kaplan-Meier curve is flat from the last event to the end of follow-up. The test counts the events
    in a window of that same length, which ends at the last event. The null hypothesis is that follow-up is
    too short. Take the result only as a hint, because the test controls its error rate poorly.

    Parameters
    ----------
    outcome : Outcome
        Each row's entry time, event or censoring time, and weight.

    Returns
    -------
    FollowUpTest or None
        The statistic and its p-value, or None if there is interval censoring, delayed entry or no event.
    """
    rows = RiskSets.of(outcome)
    if rows.interval.any() or (rows.entry > 0).any() or not rows.exact.any():
        return None
    times, events = _exact_events(rows)
    last_event = float(times[-1])
    total = float(rows.weights.sum())
    # The window in which Maller and Zhou's test counts events excludes its start. A tiny relative margin stops rounding
    # from letting in an event at exactly that time, whatever the unit of time.
    window_start = 2 * last_event - rows.last_time + 1e-12 * rows.last_time
    statistic = float(events[times > window_start].sum()) / total
    return FollowUpTest(statistic, (1 - statistic) ** total)


def _exact_events(rows: RiskSets) -> tuple[np.ndarray, np.ndarray]:
    """The distinct times of the exactly observed events, in order, and the weighted number of events at each."""
    times, which = np.unique(rows.time[rows.exact], return_inverse=True)
    return times, np.bincount(which, rows.weights[rows.exact])


def _kaplan_meier(rows: RiskSets) -> tuple[np.ndarray, np.ndarray]:
    """The distinct event times, and the Kaplan-Meier estimate of survival just after each."""
    times, events = _exact_events(rows)
    risk = rows.at_risk(times)
    # With fractional weights, rounding can leave a tiny weight at risk after everyone has had the event.
    # Survival is then set to exactly 0.
    surviving = np.where(risk - events > 1e-9 * events, 1 - events / np.maximum(risk, events), 0.0)
    return times, np.cumprod(surviving)


def _expected_events_by_time(rows: RiskSets) -> tuple[np.ndarray, np.ndarray]:
    """The times at which Turnbull's curve falls, and the expected number of events at each.

    An interval-censored event is shared among the times in its interval, in proportion to the curve's fall at each.
    """
    # Delayed entry is ignored, because it can make Turnbull's curve fall to zero too early, and this curve is used only
    # to choose the bins of time for a hazard estimate.
    times, survival = turnbull(replace(rows, entry=np.full_like(rows.entry, -np.inf)))
    survival = np.append(1.0, survival)
    first = np.searchsorted(times, rows.alive_until[rows.event], side="right")
    stop = np.searchsorted(times, rows.upper[rows.event], side="right")
    share = rows.weights[rows.event] / (survival[first] - survival[stop])
    change = np.bincount(first, share, len(survival)) - np.bincount(stop, share, len(survival))
    return times, np.cumsum(change)[:-1] * -np.diff(survival)


def _cuts(rows: RiskSets, bins: int | None) -> np.ndarray:
    """The inner edges of the time bins: the event times that come nearest to dividing the events into equal parts.

    ``bins`` is the number of parts. If it is None, the number grows with the cube root of the number of events.
    """
    times, events = _expected_events_by_time(rows) if rows.interval.any() else _exact_events(rows)
    if len(times) < 2:
        return np.empty(0)
    if bins is None:
        bins = min(round(1.5 * events.sum() ** (1 / 3)), _MOST_DEFAULT_BINS)
    share = np.cumsum(events)[:-1] / events.sum()
    nearest = np.searchsorted((share[1:] + share[:-1]) / 2, np.arange(1, bins) / max(bins, 1))
    return np.unique(times[nearest])


def _bins_with_exposure(rows: RiskSets, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the bins, and the weighted time that rows are known to have been at risk in each bin.

    ``cuts`` are the proposed inner edges. A bin with no time at risk is merged with a neighbour.
    """
    entry = np.where(rows.entry < just_before(rows.time), np.maximum(rows.entry, 0.0), rows.time)
    edges = np.unique([entry.min(), *cuts, rows.last_time])
    exposure = np.array(
        [rows.weights @ (np.clip(rows.time, start, end) - np.clip(entry, start, end)) for start, end in pairwise(edges)]
    )
    with_exposure = np.flatnonzero(exposure)
    if not len(with_exposure):
        raise DataError(
            "No row is known to have been event-free for any length of time, so the hazard has no "
            "estimate. It needs a row whose time is later than its entry."
        )
    bin_ends = edges[1:][with_exposure]
    return np.array([edges[0], *bin_ends[:-1], edges[-1]]), exposure[with_exposure]
