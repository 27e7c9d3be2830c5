"""Whom a prediction is for."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Number
from typing import Literal, Self

import numpy as np
import pandas as pd

from ..coding.facts import FEW_PATTERNS
from ..coding.subjects import Subjects, subjects_as_they_enter
from ..common.inputs import Level, TableLike
from ..data.background import GIVE_A_TABLE
from ..data.covariate_path import CovariatePath, as_at
from ..data.outcome import read_times
from ..data.table import as_frame, complete_rows, find_column, numbers, refuse, select
from ..errors import DataError, listing, unknown_name
from ..specification.specification import Specification

type GroupMode = Literal["known", "new", "average"]

_GROUP_MODES = ("known", "new", "average")


@dataclass(frozen=True)
class Entrants:
    """The subjects behind a standard population, where some of them entered late. All is by subject.

    Attributes
    ----------
    frame
        The covariates that they really had, whatever a contrast gives them.
    background
        The background's cumulative hazard at entry.
    cluster
        Their groups, if a group was seen only because all of it reached entry.
    row
        Which row of the standard population each is.
    """

    frame: pd.DataFrame
    entry: np.ndarray
    weights: np.ndarray
    background: np.ndarray
    cluster: np.ndarray | None
    row: np.ndarray


@dataclass(frozen=True)
class Target:
    """Rows of covariates. With ``weights``, they are averaged into one standard population.

    That ``ignores_entry`` if the rows say that they entered late, and can't be weighted for it.
    """

    frame: pd.DataFrame
    weights: np.ndarray | None
    all_cause: bool
    group: GroupMode
    entrants: Entrants | None = None
    is_fitted: bool = False
    ignores_entry: bool = False

    @property
    def standardised(self) -> bool:
        return self.weights is not None

    @property
    def varying_columns(self) -> list[str]:
        """The columns in which the predicted rows differ. There are none in a standardised prediction's one row."""
        if self.standardised:
            return []
        return [name for name, values in self.frame.items() if values.nunique() > 1]

    def with_value(self, column: str, value: Level | CovariatePath) -> Self:
        return replace(self, frame=self.frame.assign(**{column: [value] * len(self.frame)}))

    def patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """The number of each row's pattern of values, and the first row of each pattern."""
        codes = np.zeros(len(self.frame), int)
        if len(self.frame.columns):
            codes = self.frame.groupby(list(self.frame.columns), sort=False, observed=True).ngroup().to_numpy()
        _, first = np.unique(codes, return_index=True)
        return codes, first

    def merged(self) -> Self:
        """A standard population with each distinct row once."""
        if self.weights is None:
            return self
        frame = self.frame
        codes, first = self.patterns()
        weights = np.bincount(codes, self.weights)
        entrants = None if self.entrants is None else replace(self.entrants, row=codes[self.entrants.row])
        return replace(self, frame=frame.iloc[first[weights > 0]], weights=weights[weights > 0], entrants=entrants)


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
    entrants = None
    weights = None
    ignores_entry = False
    if newdata is not None:
        frame = as_frame(newdata, "newdata")
        if standardize:
            weights = _weights(specs[0], frame)
            spec = widest(specs)
            entry = _entry_times(spec, frame)
            if entry.any() and _are_whole_subjects(spec, frame):
                counted = weights > 0
                frame, weights = frame[counted], weights[counted]
                entrants = _entrants_of(spec, _only(frame, _entrant_columns(spec)), entry[counted], weights)
            else:
                ignores_entry = bool(entry.any())
    elif standardize:
        spec = _with_every_covariate(specs, covariates)
        subjects = spec.subjects.take(np.flatnonzero(spec.subjects.outcome.weights > 0))
        frame = subjects.frame
        weights = subjects.outcome.weights
        entrants = _entrants(spec, subjects)
    else:
        frame = _fitted_patterns(_with_every_covariate(specs, covariates), needs_rows=bool(matched))

    present = [column for column in group_columns if column == assigned or find_column(frame, column) is not None]
    if group is None:
        group = "known" if present else "average"
    labels = {"known": group_columns, "new": present, "average": []}[group]
    needed = [column for column in _each_once([covariates, labels, matched]) if column != assigned]
    frame = _only(frame, needed)
    if newdata is None and not standardize:  # Patterns that differed only in the assigned column are now one.
        frame = frame.drop_duplicates() if needed else frame.iloc[:1]
    return Target(frame, weights, all_cause, group, entrants, is_fitted=newdata is None, ignores_entry=ignores_entry)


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


def _with_every_covariate(specs: list[Specification], covariates: list[str]) -> Specification:
    spec = widest(specs)
    if set(spec.structure.covariates) != set(covariates):
        raise DataError("These models have different covariates. Pass newdata= with all of them.")
    return spec


def _fitted_patterns(spec: Specification, needs_rows: bool) -> pd.DataFrame:
    remedy = "Pass the rows to predict for as newdata=, or average over the fitted rows with standardize=True."
    if needs_rows:
        raise DataError(f"The life table needs each subject's own age and strata. {remedy}")
    if spec.facts.patterns is None:
        raise DataError(f"The fitted rows have more than {FEW_PATTERNS} distinct patterns of covariates. {remedy}")
    return pattern_frame(spec)


def _entry_times(spec: Specification, frame: pd.DataFrame) -> np.ndarray:
    """Of new rows; 0 unless they have the model's own columns for it."""
    columns = [name for name in (spec.arguments.entry, spec.arguments.origin) if name is not None]
    if spec.arguments.entry is None or any(find_column(frame, name) is None for name in columns):
        return np.zeros(len(frame))
    return read_times(_only(frame, columns), spec.arguments.entry, spec.arguments)


def _entrant_columns(spec: Specification) -> list[str]:
    background = spec.arguments.background_hazard
    at_exit = [] if background is None or background.exit_column is None else [background.exit_column]
    return _each_once([spec.structure.columns, spec.arguments.background_columns, at_exit])


def _are_whole_subjects(spec: Specification, frame: pd.DataFrame) -> bool:
    """Whether each new row tells all that its chance of reaching entry depends on."""
    if spec.arguments.subject is not None or spec.arguments.joint_entry:
        return False
    if any(find_column(frame, column) is None for column in _entrant_columns(spec)):
        return False
    groupings = spec.structure.groups.values()
    return all(select(frame, [each.column])[each.column].isin(each.levels).all() for each in groupings)


def _entrants(spec: Specification, subjects: Subjects) -> Entrants | None:
    entrants = _entrants_of(spec, subjects.frame, subjects.outcome.entry, subjects.outcome.weights)
    if entrants is None or not spec.arguments.joint_entry:
        return entrants
    return replace(entrants, cluster=spec.rows.codes["beta"][subjects.first])


def _entrants_of(spec: Specification, frame: pd.DataFrame, entry: np.ndarray, weights: np.ndarray) -> Entrants | None:
    """None if the weights can't matter."""
    if not (entry.any() and (spec.structure.columns or spec.arguments.background_columns)):
        return None
    background = spec.arguments.background_hazard
    if background is None:
        before_entry = np.zeros(len(entry))
    elif background.exit_column is not None:
        before_entry = entry * background.at_exit(frame)
    else:
        before_entry = background.schedules(as_at(frame, 0.0)).cumulative(entry)
    return Entrants(
        frame=frame[spec.structure.columns],
        entry=entry,
        weights=weights,
        background=before_entry,
        cluster=None,
        row=np.arange(len(entry)),
    )


def subjects_among(spec: Specification, positions: np.ndarray) -> Subjects:
    """Those of some fitted rows. Where these split a subject's time, it keeps the covariates that it has among them."""
    units = spec.rows.units()
    present = np.unique(units[positions])
    if np.count_nonzero(np.isin(units, present) & (spec.rows.outcome.weights > 0)) == len(positions):
        return spec.subjects.take(present)
    own = subjects_as_they_enter(spec.rows.take(positions))
    return replace(own, first=positions[own.first])


def model_with_every_column(specs: list[Specification]) -> Specification:
    """The model whose fitted rows have every column that any of the models reads, or a `DataError` if none has."""
    spec = widest(specs)
    if any(column not in spec.structure.columns for each in specs for column in each.structure.columns):
        raise DataError("These models have different covariates, and none has them all. Look at each fit by itself.")
    return spec


def fitted_target(specs: list[Specification], subjects: Subjects) -> Target:
    """The standard population of some of the widest model's subjects, in their own groups."""
    spec = model_with_every_column(specs)
    frame = subjects.frame[spec.structure.columns]
    return Target(frame, subjects.outcome.weights, False, "known", _entrants(spec, subjects), is_fitted=True)
