"""Whom a prediction is for."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Number
from typing import Literal, Self

import numpy as np
import pandas as pd

from ..common.inputs import Level, TableLike
from ..data.background import GIVE_A_TABLE
from ..data.table import as_frame, complete_rows, find_column, numbers, refuse, select
from ..errors import DataError, listing, unknown_name
from ..specification.facts import FEW_PATTERNS
from ..specification.specification import Specification

type GroupMode = Literal["known", "new", "average"]

_GROUP_MODES = ("known", "new", "average")


@dataclass(frozen=True)
class Target:
    """Rows of covariates. With ``weights``, they are averaged into one standard population."""

    frame: pd.DataFrame
    weights: np.ndarray | None
    all_cause: bool
    group: GroupMode

    @property
    def standardised(self) -> bool:
        return self.weights is not None

    def with_value(self, column: str, value: Level) -> Self:
        return replace(self, frame=self.frame.assign(**{column: [value] * len(self.frame)}))

    def merged(self) -> Self:
        """A standard population with each distinct row once."""
        if self.weights is None:
            return self
        frame = self.frame
        codes = np.zeros(len(frame), int)
        if len(frame.columns):
            codes = frame.groupby(list(frame.columns), sort=False, observed=True).ngroup().to_numpy()
        weights = np.bincount(codes, self.weights)
        _, first = np.unique(codes, return_index=True)
        return replace(self, frame=frame.iloc[first[weights > 0]], weights=weights[weights > 0])


def choose_target(
    specs: list[Specification],
    newdata: TableLike | None,
    standardize: bool,
    all_cause: bool,
    group: GroupMode | None,
    assigned: str | None = None,
) -> Target:
    """``assigned`` is a column that the caller will set, so that ``newdata`` needn't have it."""
    covariates = _each_once(spec.structure.covariates for spec in specs)
    group_columns = _each_once(spec.structure.group_columns for spec in specs)
    if group is not None and not group_columns:
        raise DataError("group= needs a model with groups=.")
    if group is not None and group not in _GROUP_MODES:
        raise unknown_name("value of group=", group, _GROUP_MODES)
    matched = _each_once(map(_background_columns, specs)) if all_cause else []

    if isinstance(newdata, Number | list | tuple | range | np.ndarray):
        raise DataError("The first argument is newdata, a table or dict of covariates. Give numbers as times= or q=.")
    if newdata is None:
        frame, weights = _fitted_rows(specs, covariates, standardize, needs_rows=bool(matched))
    else:
        frame = as_frame(newdata, "newdata")
        weights = _weights(specs[0], frame) if standardize else None

    present = [column for column in group_columns if column == assigned or find_column(frame, column) is not None]
    if group is None:
        group = "known" if present else "average"
    labels = {"known": group_columns, "new": present, "average": []}[group]
    needed = [column for column in _each_once([covariates, labels, matched]) if column != assigned]
    frame = _only(frame, needed)
    if newdata is None and not standardize:  # Patterns that differed only in the assigned column are now one.
        frame = frame.drop_duplicates() if needed else frame.iloc[:1]
    return Target(frame, weights, all_cause, group)


def widest(specs: list[Specification]) -> Specification:
    """The model that reads most columns."""
    return max(specs, key=lambda spec: len(spec.structure.columns))


def _each_once(lists: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(name for names in lists for name in names))


def _only(frame: pd.DataFrame, needed: list[str]) -> pd.DataFrame:
    absent = [column for column in needed if find_column(frame, column) is None]
    if absent:
        raise DataError(f"newdata needs the column {listing(absent)}; it has {listing(frame.columns, 20) or 'none'}.")
    return complete_rows(select(frame, needed), needed, "raise", "Fill them in, or leave those rows out of newdata.")


def _background_columns(spec: Specification) -> tuple[str, ...]:
    background = spec.arguments.background_hazard
    if background is not None and background.exit_column is not None:
        raise DataError(
            f"All-cause predictions need the population hazard at every time, but column {background.exit_column!r} "
            "has it only at exit. " + GIVE_A_TABLE + ", or predict net survival."
        )
    return spec.arguments.background_columns


def pattern_frame(spec: Specification) -> pd.DataFrame:
    """The fitted patterns of covariates; without covariates, one empty row."""
    return pd.DataFrame(spec.facts.patterns, index=None if spec.structure.covariates else [0])


def _weights(spec: Specification, frame: pd.DataFrame) -> np.ndarray:
    name = spec.arguments.weights
    column = None if name is None else find_column(frame, name)
    if column is None:
        return np.ones(len(frame))
    weights = numbers(frame[column])
    wrong = ~(weights >= 0) | ~weights.any()
    refuse(frame[column], wrong, "is negative, missing or all 0", "It weights the rows of newdata.")
    return weights


def _fitted_rows(
    specs: list[Specification], covariates: list[str], standardize: bool, needs_rows: bool
) -> tuple[pd.DataFrame, np.ndarray | None]:
    spec = widest(specs)
    if set(spec.structure.covariates) != set(covariates):
        raise DataError("These models have different covariates. Pass newdata= with all of them.")
    if standardize:
        first = spec.rows.first_rows(spec.arguments.subject)
        return spec.rows.frame.iloc[first], spec.rows.outcome.weights[first]
    remedy = "Pass the rows to predict for as newdata=, or average over the fitted rows with standardize=True."
    if needs_rows:
        raise DataError(f"The life table needs each subject's own age and strata. {remedy}")
    if spec.facts.patterns is None:
        raise DataError(f"The fitted rows have more than {FEW_PATTERNS} distinct patterns of covariates. {remedy}")
    return pattern_frame(spec), None


def fitted_target(specs: list[Specification], positions: np.ndarray) -> Target:
    """The standard population of some fitted rows, with each subject once, in their own groups."""
    spec = widest(specs)
    if any(column not in spec.structure.columns for each in specs for column in each.structure.columns):
        raise DataError("These models have different covariates, and none has them all. Look at each fit by itself.")
    rows = spec.rows.take(positions)
    first = rows.first_rows(spec.arguments.subject)
    return Target(rows.frame[spec.structure.columns].iloc[first], rows.outcome.weights[first], False, "known")
