"""Survivor counts and opinions, put on the scale of a plot of the study."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..coding.rows import Rows
from ..nonparametric.observed import OutsideMarks
from ..outside.counts import Binomial
from ..outside.source import Spans
from ..prediction.ensemble import Ensemble
from ..prediction.evaluation import evaluate
from ..prediction.quantities import survival
from ..prediction.target import Target
from ..specification.specification import Specification
from .strata import Strata


def outside_marks(ensemble: Ensemble, strata: Strata, first_entry: float, ci_prob: float) -> list[OutsideMarks]:
    """A source says only who survives from a period's start, so a run of periods starts from the model's own median."""
    marks = []
    for source in ensemble.spec.outside_sources:
        if source.spans is None or not source.has_weight:
            continue
        kind = "outside counts" if isinstance(source.spans.known, Binomial) else "opinion"
        totals = _study_totals(source.spans, ci_prob)
        for run in _runs(source.rows):
            rows = source.rows.take(run)
            start = rows.outcome.entry
            stop = rows.outcome.time
            whom = rows.frame.iloc[:1]
            anchor = _median_survival(ensemble, whom, start[0], first_entry)
            group = _group_of(ensemble.spec, strata, whom)
            own = totals[:, run]
            marks.append(OutsideMarks(kind, group, start, stop, anchor * _chained(own), own / (stop - start)))
    return marks


def _study_totals(spans: Spans, ci_prob: float) -> np.ndarray:
    """The middle, lower and upper cumulative hazard over each span, with any hazard ratio taken out."""
    lower, middle, upper = spans.known.interval(ci_prob)
    totals = -np.log(np.maximum([middle, upper, lower], 1e-300))
    return spans.background + (totals - spans.background) / spans.hazard_ratio


def _runs(rows: Rows) -> Iterator[np.ndarray]:
    """The positions of periods that have the same covariates and follow each other."""
    outcome = rows.outcome
    pattern, _ = Target(rows.frame, None, all_cause=False, group="known").patterns()
    order = np.lexsort([outcome.entry, pattern])
    follows = np.isclose(outcome.entry[order][1:], outcome.time[order][:-1]) & (np.diff(pattern[order]) == 0)
    yield from np.split(order, np.flatnonzero(~follows) + 1)


def _chained(totals: np.ndarray) -> np.ndarray:
    """Survival through one period after another. Their errors are independent."""
    middle, lower, upper = totals
    below, above = np.sqrt(np.cumsum([(middle - lower) ** 2, (upper - middle) ** 2], axis=1))
    return np.exp(-(np.cumsum(middle) + np.array([np.zeros(len(middle)), above, -below])))


def _median_survival(ensemble: Ensemble, whom: pd.DataFrame, time: float, first_entry: float) -> float:
    target = Target(whom, None, all_cause=False, group="known")
    quantity = survival(ensemble.follow_up, [time, first_entry])
    schedules = ensemble.spec.arguments.schedules(whom)
    at_time, at_entry = evaluate(ensemble, target, quantity.compute, 2, schedules=schedules)[:, 0].T
    return float(np.median(at_time / at_entry))


def _group_of(spec: Specification, strata: Strata, whom: pd.DataFrame) -> str | None:
    """The one whose rows all share some of these covariates' values, and have no others in common."""
    matches = []
    for label, positions in strata.items():
        own = spec.rows.frame.iloc[positions][spec.structure.columns]
        common = [column for column, values in own.items() if values.nunique() == 1]
        if common and all(own[column].iloc[0] == whom[column].iloc[0] for column in common):
            matches.append(label)
    return matches[0] if len(matches) == 1 else None
