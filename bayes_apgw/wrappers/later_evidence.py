"""What a model's outside sources say about the times after its own follow-up ends, and the model without that."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import exprel

from ..coding.rows import Rows
from ..outside.counts import Binomial
from ..outside.source import OutsideSource, Spans
from ..prediction.target import Target
from ..specification.specification import Specification

# An earlier study's later follow-up is summarised as counts in this many intervals, evenly spaced in log time.
_INTERVALS = 6
# Each set of covariates in those counts needs its own curve at every step of a long chain. So if the earlier study has
# more sets than this, its subjects are put in this many bands of risk.
_RISK_BANDS = 8


class LaterEvidence(NamedTuple):
    """What one outside source says about survival over some spans of time that end after the study's follow-up.

    Attributes
    ----------
    target
        The covariates that each span is about.
    start, stop, weights
        The times at which each span starts and stops, and the power to which its likelihood is raised.
    spans
        The survivor counts or the opinion for each span.
    """

    target: Target
    start: np.ndarray
    stop: np.ndarray
    weights: np.ndarray
    spans: Spans


def later_evidence(spec: Specification) -> list[OutsideSource]:
    """The outside sources of a model that reach beyond its follow-up, among those whose rows are at hand."""
    return [
        source
        for source in spec.outside_sources
        if source.stored_rows is not None and _is_later(source.rows, spec.horizons.overall.end).any()
    ]


def _is_later(rows: Rows, horizon: float) -> np.ndarray:
    """Whether each row of an outside source has some weight, and reaches beyond the time ``horizon``."""
    return (rows.outcome.time > horizon) & (rows.outcome.weights > 0)


def as_spans(source: OutsideSource, spec: Specification, theta: np.ndarray) -> LaterEvidence:
    """The part of an outside source that reaches beyond the follow-up of the model ``spec``, as spans of time.

    ``theta`` has some draws of the model's parameters, by which an earlier study's subjects may be sorted by risk.
    """
    horizon = spec.horizons.overall.end
    rows = source.rows
    is_later = _is_later(rows, horizon)
    if source.spans is None:
        return _counts_of_later_follow_up(rows.take(np.flatnonzero(is_later)), spec, theta)
    outcome = rows.outcome
    weights = np.where(is_later, outcome.weights, 0.0)
    return LaterEvidence(_target(rows.frame, rows, spec), outcome.entry, outcome.time, weights, source.spans)


def _target(frame: pd.DataFrame, rows: Rows, spec: Specification) -> Target:
    return Target(frame[spec.structure.columns], None, all_cause=False, group="known", shifted=rows.shifted)


def _counts_of_later_follow_up(rows: Rows, spec: Specification, theta: np.ndarray) -> LaterEvidence:
    """An earlier study's follow-up beyond this study's, as survivor counts for a few intervals and sets of covariates.

    Each count has the same number of events, and the same rate of events, as the rows that it stands for.
    """
    horizon = spec.horizons.overall.end
    outcome = rows.outcome
    exits = outcome.midpoint
    edges = np.geomspace(horizon, exits.max(), _INTERVALS + 1)
    edges[-1] = exits.max()
    times_at_risk = np.clip(edges, outcome.entry[:, None], exits[:, None])
    exposure = np.diff(times_at_risk)
    events = outcome.event[:, None] & (edges[:-1] < exits[:, None]) & (exits[:, None] <= edges[1:])
    expected = np.zeros_like(exposure)
    background = spec.arguments.background_hazard
    if background is not None and background.exit_column is not None:
        expected = background.at_exit(rows.frame)[:, None] * exposure
    elif background is not None:
        expected = np.diff(background.schedules(rows.frame).cumulative(times_at_risk))

    band, typical = _bands(rows, spec, theta)
    weights_by_band = (band == np.arange(len(typical))[:, None]) * outcome.weights
    of_cell, interval = np.nonzero(weights_by_band @ exposure)
    deaths, person_time, expected_deaths = (
        (weights_by_band @ values)[of_cell, interval] for values in (events, exposure, expected)
    )
    width = np.diff(edges)[interval]
    at_risk = person_time / width / exprel(-deaths / person_time * width)
    spans = Spans(Binomial(at_risk, np.maximum(at_risk - deaths, 0.0)), expected_deaths / person_time * width)
    target = _target(rows.frame.iloc[typical[of_cell]], rows, spec)
    return LaterEvidence(target, edges[interval], edges[interval + 1], np.ones(len(interval)), spans)


def _bands(rows: Rows, spec: Specification, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort an earlier study's rows into a few sets. Returns each row's set, and the position of a typical row of each.

    The sets are the patterns of covariates if there are few. Otherwise they are bands of equal size, by the cumulative
    hazard at the end of follow-up under the mean of the draws ``theta``.
    """
    pattern, first = _target(rows.frame, rows, spec).patterns()
    if len(first) <= _RISK_BANDS:
        return pattern, first
    structure = spec.structure
    predictors = structure.predictors(theta.mean(axis=0, keepdims=True), rows.matrices, rows.codes)
    risk = structure.constant_predictor_curve(predictors).cumulative_hazard(np.array([spec.horizons.overall.end]))
    by_band = np.array_split(np.argsort(risk.ravel(), kind="stable"), _RISK_BANDS)
    band = np.empty(len(rows), dtype=int)
    for number, members in enumerate(by_band):
        band[members] = number
    return band, np.array([members[len(members) // 2] for members in by_band])


def without_later_evidence(spec: Specification) -> Specification:
    """The model without what `as_spans` takes from its outside sources, and with the rest of what they say."""
    horizon = spec.horizons.overall.end
    sources = []
    for source in spec.outside_sources:
        rows = source.rows
        outcome = rows.outcome
        is_later = _is_later(rows, horizon)
        # An earlier study's subject who was at risk at the horizon is censored there. Any other later row is left out.
        is_censored = is_later & (outcome.entry < horizon) & (source.spans is None)
        shortened = replace(
            outcome,
            time=np.where(is_censored, horizon, outcome.time),
            upper=np.where(is_censored, np.inf, outcome.upper),
            weights=np.where(is_later & ~is_censored, 0.0, outcome.weights),
        )
        sources.append(replace(source, stored_rows=replace(rows, outcome=shortened)))
    return replace(spec, outside_sources=tuple(sources))
