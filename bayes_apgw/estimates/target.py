"""Whom a prediction is for."""

from dataclasses import dataclass, replace
from numbers import Number
from typing import Any, Self

import numpy as np
import pandas as pd

from ..data.table import as_frame, complete_rows, find_column, numbers, refuse, select
from ..errors import DataError, listing, unknown_name
from ..specification.specification import FEW_PATTERNS, Specification

GROUP_MODES = ("known", "new", "average")


@dataclass(frozen=True)
class Target:
    """Rows of covariates. With ``weights``, they are averaged into one standard population."""

    frame: pd.DataFrame
    weights: np.ndarray | None
    all_cause: bool
    group: str

    def with_value(self, column: str, value: Any) -> Self:
        return replace(self, frame=self.frame.assign(**{column: [value] * len(self.frame)}))

    def merged(self) -> Self:
        """A standard population with each distinct row once."""
        if self.weights is None:
            return self
        frame, columns = self.frame, list(self.frame.columns)
        codes = (
            frame.groupby(columns, sort=False, observed=True).ngroup().to_numpy()
            if columns
            else np.zeros(len(frame), int)
        )
        weights = np.bincount(codes, self.weights)
        first = np.unique(codes, return_index=True)[1]
        return replace(self, frame=frame.iloc[first[weights > 0]], weights=weights[weights > 0])


def choose_target(
    specs: list[Specification],
    newdata: Any,
    standardize: bool,
    all_cause: bool = False,
    group: str | None = None,
    assigned: str | None = None,
) -> Target:
    """``assigned`` is a column that the caller will set, so that ``newdata`` needn't have it."""
    covariates = list(dict.fromkeys(column for spec in specs for column in spec.structure.covariates))
    groups = list(dict.fromkeys(column for spec in specs for column in spec.structure.group_columns))
    if group is not None and (group not in GROUP_MODES or not groups):
        raise (
            unknown_name("value of group=", group, GROUP_MODES)
            if groups
            else DataError("group= needs a model with groups=.")
        )
    background = [column for spec in specs for column in _background_columns(spec)] if all_cause else []

    if isinstance(newdata, Number | list | tuple | range | np.ndarray):
        raise DataError("The first argument is newdata, a table or dict of covariates. Give numbers as times= or q=.")
    if newdata is not None:
        frame = as_frame(newdata, "newdata")
        weights = _weights(specs[0], frame) if standardize else None
    else:
        frame, weights = _fitted_rows(specs, covariates, standardize, needs_rows=bool(background))
    present = [column for column in groups if column == assigned or find_column(frame, column) is not None]
    group = group or ("known" if present else "average")
    labelled = {"known": groups, "new": present, "average": []}[group]
    needed = [column for column in dict.fromkeys(covariates + labelled + background) if column != assigned]
    if absent := [column for column in needed if find_column(frame, column) is None]:
        raise DataError(f"newdata needs the column {listing(absent)}; it has {listing(frame.columns, 20) or 'none'}.")
    frame = complete_rows(select(frame, needed), needed, "raise", "Fill them in, or leave those rows out of newdata.")
    if newdata is None and not standardize:  # Patterns that differed only in the assigned column are now one.
        frame = frame.drop_duplicates() if needed else frame.iloc[:1]
    return Target(frame, weights, all_cause, group)


def _background_columns(spec: Specification) -> tuple[str, ...]:
    background = spec.arguments.background
    if isinstance(background, str):
        raise DataError(
            f"All-cause predictions need the population hazard at every time, but column {background!r} has it only "
            "at exit. Give background= a PiecewiseHazard or a LifeTable, or predict net survival."
        )
    return spec.arguments.background_columns


def pattern_frame(spec: Specification) -> pd.DataFrame:
    """The fitted patterns of covariates; without covariates, one empty row."""
    return pd.DataFrame(spec.facts.patterns, index=None if spec.structure.covariates else [0])


def _weights(spec: Specification, frame: pd.DataFrame) -> np.ndarray:
    name = spec.arguments.weights
    if name is None or (column := find_column(frame, name)) is None:
        return np.ones(len(frame))
    weights = numbers(frame[column])
    refuse(
        frame[column],
        ~(weights >= 0) | ~weights.any(),
        "is negative, missing or all 0",
        "It weights the rows of newdata.",
    )
    return weights


def _fitted_rows(
    specs: list[Specification], covariates: list[str], standardize: bool, needs_rows: bool
) -> tuple[pd.DataFrame, np.ndarray | None]:
    spec = max(specs, key=lambda s: len(s.structure.covariates) + len(s.structure.groups))
    if set(spec.structure.covariates) != set(covariates):
        raise DataError("These models have different covariates. Pass newdata= with all of them.")
    if standardize:
        first = spec.rows.first_rows(spec.arguments.subject)
        return spec.rows.frame.iloc[first], spec.rows.outcome.weights[first]
    if spec.facts.patterns is None or needs_rows:
        reason = (
            "The life table needs each subject's own age and strata."
            if needs_rows
            else f"The fitted rows have more than {FEW_PATTERNS} distinct patterns of covariates."
        )
        raise DataError(
            f"{reason} Pass the rows to predict for as newdata=, or average over the fitted rows with standardize=True."
        )
    return pattern_frame(spec), None


def fitted_target(spec: Specification, positions: np.ndarray) -> Target:
    """The standard population of some fitted rows, with each subject once, in their own groups."""
    rows = spec.rows.take(positions)
    first = rows.first_rows(spec.arguments.subject)
    return Target(rows.frame[spec.structure.columns].iloc[first], rows.outcome.weights[first], False, "known")
