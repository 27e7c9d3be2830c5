"""What is known of the data even without its rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..common.inputs import Level
from .rows import Rows
from .structure import Structure

FEW_PATTERNS = 12


@dataclass(frozen=True)
class Facts:
    """A fit that is saved without its rows keeps these.

    Attributes
    ----------
    counts
        Of rows, and of each kind of outcome.
    follow_up
        The last time at which anything was observed.
    notes
        How the data were read.
    patterns
        The distinct combinations of covariates, by column, if there are few.
    means
        Of each component's design columns.
    varying
        The model's columns that change within some subject.
    """

    counts: dict[str, float]
    follow_up: float
    notes: list[str]
    patterns: dict[str, list[Level]] | None
    means: dict[str, np.ndarray]
    varying: list[str]

    @property
    def pattern_count(self) -> int:
        """0 if there are too many patterns to keep, or no covariates."""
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
    if rows.subjects is None:
        return []
    return [column for column in structure.columns if rows.changes_within_subject(column).any()]


def _counts(rows: Rows) -> dict[str, float]:
    outcome = rows.outcome
    left = outcome.interval & (outcome.time == outcome.entry)
    kinds = {
        "events": outcome.event & ~outcome.interval,
        "right-censored": ~outcome.event,
        "left-censored": left,
        "interval-censored": outcome.interval & ~left,
        "with delayed entry": outcome.entry > 0,
    }
    counts = {"rows": float(len(rows))}
    if rows.subjects is not None:
        counts["subjects"] = float(rows.units().max() + 1)
    return counts | {kind: float(outcome.weights @ mask) for kind, mask in kinds.items() if mask.any()}


def _patterns(rows: Rows, structure: Structure) -> dict[str, list[Level]] | None:
    if not structure.covariates:
        return {}
    distinct = rows.frame[structure.covariates].drop_duplicates()
    if len(distinct) > FEW_PATTERNS:
        return None
    levels = structure.factor_levels

    def rank(column: pd.Series) -> pd.Series:
        return column.astype(object).map(levels[column.name].index) if column.name in levels else column

    return {name: values.tolist() for name, values in distinct.sort_values(structure.covariates, key=rank).items()}
