"""Summaries of the fitted data, which stay available when a fit is saved without its rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..common.inputs import Level
from .rows import Rows
from .structure import Structure

# The most distinct combinations of covariate values that a fit records. If the data have more, predictions can't
# default to one row for each combination.
FEW_PATTERNS = 12


@dataclass(frozen=True)
class Facts:
    """Summaries of the fitted data, which a fit keeps even if it is saved without its rows.

    Attributes
    ----------
    counts
        The number of rows, the number of any subjects, and the weighted number of each kind of outcome, under labels
        such as "events" and "right-censored".
    follow_up
        The last time at which anything was observed.
    notes
        Remarks on how the data were read, such as how many incomplete rows were dropped.
    patterns
        The distinct combinations of covariate values, as a table with a list for each column. It is empty if the model
        has no covariates, and None if there are more than `FEW_PATTERNS` or a saved fit left them out.
    means
        For each component (such as ``beta``), the weighted mean of each column of its design matrix.
    varying
        The model's columns whose value changes within at least one subject.
    """

    counts: dict[str, float]
    follow_up: float
    notes: list[str]
    patterns: dict[str, list[Level]] | None
    means: dict[str, np.ndarray]
    varying: list[str]

    @property
    def pattern_count(self) -> int:
        """The number of distinct combinations of covariate values in the fitted data.

        It is 0 if the model has no covariates, or if the combinations weren't recorded, as when there are many.
        """
        return max(map(len, (self.patterns or {}).values()), default=0)


def gather_facts(rows: Rows, structure: Structure, notes: list[str]) -> Facts:
    outcome = rows.outcome
    return Facts(
        counts=_counts(rows),
        follow_up=float(np.max(outcome.last_seen[outcome.weights > 0])),
        notes=notes,
        patterns=_patterns(rows, structure),
        means={name: rows.covariate_means(name) for name in structure.designs},
        varying=varying_columns(rows, structure),
    )


def varying_columns(rows: Rows, structure: Structure) -> list[str]:
    """The names of the model's covariate and group columns whose value changes within at least one subject."""
    if rows.subjects is None:
        return []
    return [column for column in structure.columns if rows.changes_within_subject(column).any()]


def _counts(rows: Rows) -> dict[str, float]:
    """The number of rows, the number of subjects if the rows name them, and the weighted number of each outcome.

    The outcomes are events, each kind of censoring, and delayed entry. Any that doesn't occur is left out.
    """
    outcome = rows.outcome
    left_censored = outcome.interval & (outcome.time == outcome.entry)
    kinds = {
        "events": outcome.event & ~outcome.interval,
        "right-censored": ~outcome.event,
        "left-censored": left_censored,
        "interval-censored": outcome.interval & ~left_censored,
        "with delayed entry": outcome.entry > 0,
    }
    counts = {"rows": float(len(rows))}
    if rows.subjects is not None:
        counts["subjects"] = float(rows.subject_numbers().max() + 1)
    return counts | {kind: float(outcome.weights @ mask) for kind, mask in kinds.items() if mask.any()}


def _patterns(rows: Rows, structure: Structure) -> dict[str, list[Level]] | None:
    """The distinct combinations of covariate values, sorted, as a list for each column; None if there are many."""
    if not structure.covariates:
        return {}
    distinct = rows.frame[structure.covariates].drop_duplicates()
    if len(distinct) > FEW_PATTERNS:
        return None
    levels = structure.factor_levels

    def sort_key(column: pd.Series) -> pd.Series:
        return column.astype(object).map(levels[column.name].index) if column.name in levels else column

    return {name: values.tolist() for name, values in distinct.sort_values(structure.covariates, key=sort_key).items()}
