"""Converts survivor counts and experts' opinions from outside the study into marks on a plot of survival or hazard."""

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
    """The marks that show outside information (survivor counts and opinions) on a plot of survival or hazard.

    There is one set of marks for each run of consecutive intervals of time that a source covers. A source gives
    survival only from an interval's start, so each run starts from the posterior median survival then, under the draws
    in ``ensemble``. Like the plotted curves, that is conditional on surviving to the time ``first_entry``.
    """
    marks = []
    for source in ensemble.spec.outside_sources:
        if source.spans is None or not source.has_weight:
            continue
        kind = "outside counts" if isinstance(source.spans.known, Binomial) else "opinion"
        cumulative_hazards = _study_cumulative_hazards(source.spans, ci_prob)
        for run in _runs(source.rows):
            rows = source.rows.take(run)
            start = rows.outcome.entry
            stop = rows.outcome.time
            covariates = rows.frame.iloc[:1]
            at_start = _fitted_survival(ensemble, covariates, start[0], first_entry)
            stratum = _stratum_of(ensemble.spec, strata, covariates)
            in_run = cumulative_hazards[:, run]
            marks.append(
                OutsideMarks(
                    kind, stratum, start, stop, at_start * _survival_through_spans(in_run), in_run / (stop - start)
                )
            )
    return marks


def _study_cumulative_hazards(spans: Spans, ci_prob: float) -> np.ndarray:
    """The cumulative hazard that survivor counts or an opinion imply for the study's population, over each time span.

    The result has shape (3, spans): the central value, the lower limit and the upper limit. It includes any background
    (general population) hazard. The rest has been divided by the hazard ratio of the source's population to the
    study's.
    """
    lower, middle, upper = spans.known.interval(ci_prob)
    cumulative_hazards = -np.log(np.maximum([middle, upper, lower], 1e-300))
    return spans.background + (cumulative_hazards - spans.background) / spans.hazard_ratio


def _runs(rows: Rows) -> Iterator[np.ndarray]:
    """Split the ``rows`` of survivor counts or an opinion into runs that are consecutive in time.

    Yields the positions of each run's rows. They have the same covariates, and each one's interval of time starts where
    the one before it ends.
    """
    outcome = rows.outcome
    pattern, _ = Target(rows.frame, None, all_cause=False, group="known").patterns()
    order = np.lexsort([outcome.entry, pattern])
    follows = np.isclose(outcome.entry[order][1:], outcome.time[order][:-1]) & (np.diff(pattern[order]) == 0)
    yield from np.split(order, np.flatnonzero(~follows) + 1)


def _survival_through_spans(cumulative_hazards: np.ndarray) -> np.ndarray:
    """Survival from the start of several consecutive spans of time to the end of each one, with its limits.

    The argument has the cumulative hazard over each span. It and the result have shape (3, spans): the central value,
    the lower limit and the upper limit. The spans' errors are independent, so the distances to the limits are combined
    as a root sum of squares.
    """
    middle, lower, upper = cumulative_hazards
    below, above = np.sqrt(np.cumsum([(middle - lower) ** 2, (upper - middle) ** 2], axis=1))
    return np.exp(-(np.cumsum(middle) + np.array([np.zeros(len(middle)), above, -below])))


def _fitted_survival(ensemble: Ensemble, covariates: pd.DataFrame, time: float, first_entry: float) -> float:
    """The posterior median of survival to ``time``, given survival to ``first_entry``, with any background hazard.

    ``ensemble`` has the model's draws, and ``covariates`` is a table with the one row to predict for.
    """
    target = Target(covariates, None, all_cause=False, group="known")
    quantity = survival(ensemble.follow_up, [time, first_entry])
    schedules = ensemble.spec.arguments.schedules(covariates)
    at_time, at_entry = evaluate(ensemble, target, quantity.compute, 2, schedules=schedules)[:, 0].T
    return float(np.median(at_time / at_entry))


def _stratum_of(spec: Specification, strata: Strata, covariates: pd.DataFrame) -> str | None:
    """The label of the stratum that one row of ``covariates`` belongs to, or None unless exactly one matches.

    A stratum matches if some of the model's columns are constant within it, and the row has the same value in each.
    """
    matches = []
    for label, positions in strata.items():
        stratum_rows = spec.rows.frame.iloc[positions][spec.structure.columns]
        constant = [column for column, values in stratum_rows.items() if values.nunique() == 1]
        if constant and all(stratum_rows[column].iloc[0] == covariates[column].iloc[0] for column in constant):
            matches.append(label)
    return matches[0] if len(matches) == 1 else None
