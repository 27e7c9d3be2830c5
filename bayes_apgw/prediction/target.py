"""The target of a prediction: the rows of covariates that it is for, and whether and how they are averaged."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from numbers import Number
from typing import Literal, Self

import numpy as np
import pandas as pd

from ..coding.facts import FEW_PATTERNS
from ..coding.subjects import Subjects, subjects_as_they_enter
from ..common.inputs import Level, TableLike
from ..data.background import GIVE_A_TABLE
from ..data.covariate_path import CovariatePath, with_paths_at
from ..data.outcome import read_times
from ..data.table import as_frame, complete_rows, find_column, numbers, refuse, select
from ..errors import DataError, listing, unknown_name, with_remedy
from ..specification.horizons import Horizons
from ..specification.specification import Specification

# How a prediction treats group effects. "known" uses the fitted effect of each row's group, "new" draws an effect from
# the distribution of groups, and "average" averages over that distribution.
type GroupMode = Literal["known", "new", "average"]

_GROUP_MODES = ("known", "new", "average")


@dataclass(frozen=True)
class Entrants:
    """The subjects that a standardised estimate averages over, with what is needed to weight them for late entry.

    Every field has one entry for each subject.

    Attributes
    ----------
    frame
        The covariates that the subjects really had. These stay the same when a contrast gives everyone one arm.
    entry
        The time at which each subject entered the study.
    weights
        Each subject's weight in the data, before any correction for late entry.
    background
        The cumulative background hazard from time 0 to each subject's entry, or 0 if the model has none.
    cluster
        Under joint entry, where a group is seen only if all its subjects survive to entry, the number of each subject's
        group. Otherwise None.
    row
        The position of each subject's row among those averaged. Subjects with the same covariates may share one.
    """

    frame: pd.DataFrame
    entry: np.ndarray
    weights: np.ndarray
    background: np.ndarray
    cluster: np.ndarray | None
    row: np.ndarray


@dataclass(frozen=True)
class Target:
    """The rows of covariates that a prediction is for, and how to treat them.

    Attributes
    ----------
    weights
        The rows' weights if they are averaged into one standardised prediction. None if each row gets
        its own prediction.
    all_cause
        Whether the prediction includes the background hazard.
    group
        Whether to use each row's fitted group effect, to draw one for a new group, or to average over groups.
    entrants
        The subjects by which the average is corrected for late entry, or None if it isn't corrected.
    is_fitted
        Whether the rows come from the fitted data, and not from ``newdata``.
    ignores_entry
        Whether some rows entered late and the average could not be corrected for that.
    shifted
        Whether the rows are of an earlier study whose baseline may differ, so that the model's shifts are added.
    """

    frame: pd.DataFrame
    weights: np.ndarray | None
    all_cause: bool
    group: GroupMode
    entrants: Entrants | None = None
    is_fitted: bool = False
    ignores_entry: bool = False
    shifted: bool = False

    @property
    def standardised(self) -> bool:
        return self.weights is not None

    @property
    def varying_columns(self) -> list[str]:
        """The covariates that differ between the rows to predict for. There are none if the rows are averaged."""
        if self.standardised:
            return []
        return [name for name, values in self.frame.items() if values.nunique() > 1]

    def with_value(self, column: str, value: Level | CovariatePath) -> Self:
        """The same rows to predict for, but with the covariate ``column`` set to ``value`` in every row."""
        return replace(self, frame=self.frame.assign(**{column: [value] * len(self.frame)}))

    def patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """Find the distinct combinations of covariate values (patterns) among the rows to predict for.

        Returns the number of each row's pattern, counted from 0, and the position of the first row with each pattern.
        """
        codes = np.zeros(len(self.frame), int)
        if len(self.frame.columns):
            codes = self.frame.groupby(list(self.frame.columns), sort=False, observed=True).ngroup().to_numpy()
        _, first = np.unique(codes, return_index=True)
        return codes, first

    def merged(self) -> Self:
        """The same rows to average over, with equal rows merged into one that has their total weight.

        Rows of weight 0 are dropped. If the prediction isn't an average over its rows, they are returned as they are.
        """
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
    """The rows to predict for, as a prediction method's arguments ask, with only the columns that the models need.

    The rows are those of ``newdata``. Without it, they are the fitted subjects if ``standardize`` is true, and
    otherwise the distinct combinations of covariate values in the fitted data. ``assigned`` names a column that the
    caller will set in every row, so ``newdata`` needn't have it.
    """
    covariates = _distinct_names(spec.structure.covariates for spec in specs)
    group_columns = _distinct_names(spec.structure.group_columns for spec in specs)
    if group is not None and not group_columns:
        raise DataError("group= needs a model with groups=.")
    if group is not None and group not in _GROUP_MODES:
        raise unknown_name("value of group=", group, _GROUP_MODES)
    background_columns = _distinct_names(map(_background_columns, specs)) if all_cause else []

    if isinstance(newdata, Number | list | tuple | range | np.ndarray):
        raise DataError("The first argument is newdata, a table or dict of covariates. Give numbers as times= or q=.")
    entrants = None
    weights = None
    ignores_entry = False
    if newdata is not None:
        frame = as_frame(newdata, "newdata")
        if standardize:
            weights = _newdata_weights(specs[0], frame)
            spec = model_with_most_columns(specs)
            entry = _entry_times(spec, frame)
            if entry.any() and _can_weight_for_entry(spec, frame):
                counted = weights > 0
                frame, weights = frame[counted], weights[counted]
                entrants = _entrants_of(spec, _complete_columns(frame, _entrant_columns(spec)), entry[counted], weights)
            else:
                ignores_entry = bool(entry.any())
    elif standardize:
        spec = _with_every_covariate(specs, covariates)
        subjects = spec.subjects.take(np.flatnonzero(spec.subjects.outcome.weights > 0))
        frame = subjects.frame
        weights = subjects.outcome.weights
        entrants = _fitted_entrants(spec, subjects)
    else:
        frame = _fitted_patterns(_with_every_covariate(specs, covariates), needs_life_table=bool(background_columns))

    given_group_columns = [
        column for column in group_columns if column == assigned or find_column(frame, column) is not None
    ]
    if group is None:
        group = "known" if given_group_columns else "average"
    needed_group_columns = {"known": group_columns, "new": given_group_columns, "average": []}[group]
    needed = [
        column
        for column in _distinct_names([covariates, needed_group_columns, background_columns])
        if column != assigned
    ]
    frame = _complete_columns(frame, needed)
    if newdata is None and not standardize:
        # The caller will set one column, such as the arm, in every row, so that column was dropped. Keep one of each
        # set of rows that differed only in it.
        frame = frame.drop_duplicates() if needed else frame.iloc[:1]
    return Target(frame, weights, all_cause, group, entrants, is_fitted=newdata is None, ignores_entry=ignores_entry)


def model_with_most_columns(specs: list[Specification]) -> Specification:
    """The specification of the model that uses the most columns of the data."""
    return max(specs, key=lambda spec: len(spec.structure.columns))


def joint_horizons(specs: list[Specification]) -> Horizons:
    """The follow-up of every group of rows, such as an arm, that any of these models of the same rows tells apart."""
    widest_first = sorted(specs, key=lambda spec: (-len(spec.structure.columns), sorted(spec.structure.columns)))
    return reduce(Horizons.joined, [spec.horizons for spec in widest_first])


def _distinct_names(lists: Iterable[Iterable[str]]) -> list[str]:
    """All the names in several lists, without repeats, in the order in which they first appear."""
    return list(dict.fromkeys(name for names in lists for name in names))


def _complete_columns(frame: pd.DataFrame, needed: list[str]) -> pd.DataFrame:
    """The ``needed`` columns of ``frame``, or a `DataError` if one is absent or has missing values."""
    absent = [column for column in needed if find_column(frame, column) is None]
    if absent:
        raise DataError(f"newdata needs the column {listing(absent)}; it has {listing(frame.columns, 20) or 'none'}.")
    return complete_rows(select(frame, needed), needed, "raise", "Fill them in, or leave those rows out of newdata.")


def _background_columns(spec: Specification) -> tuple[str, ...]:
    """The columns, such as age and sex, that an all-cause prediction needs to find each row's background hazard.

    Raises a `DataError` if the model knows the background hazard only at each row's exit time.
    """
    background = spec.arguments.background_hazard
    if background is not None and background.exit_column is not None:
        raise DataError(
            f"All-cause predictions need the population hazard at every time, but column {background.exit_column!r} "
            "has it only at exit. " + GIVE_A_TABLE + ", or predict net survival."
        )
    return spec.arguments.background_columns


def pattern_frame(spec: Specification) -> pd.DataFrame:
    """A table of the distinct combinations of covariate values in the fitted data.

    A model without covariates gives one row with no columns.
    """
    return pd.DataFrame(spec.facts.patterns, index=None if spec.structure.covariates else [0])


def _newdata_weights(spec: Specification, frame: pd.DataFrame) -> np.ndarray:
    """The weights for averaging the rows of ``newdata`` (``frame``): the model's weights column if present, else 1."""
    name = spec.arguments.weights
    column = None if name is None else find_column(frame, name)
    if column is None:
        return np.ones(len(frame))
    weights = numbers(frame[column])
    wrong = ~(weights >= 0) | ~weights.any()
    refuse(frame[column], wrong, "is negative, missing or all 0", "It weights the rows of newdata.")
    return weights


def _with_every_covariate(specs: list[Specification], covariates: list[str]) -> Specification:
    """The model that uses the most columns, or a `DataError` if it lacks any of these ``covariates``."""
    spec = model_with_most_columns(specs)
    if set(spec.structure.covariates) != set(covariates):
        raise DataError(with_remedy("These models have different covariates.", "Pass newdata= with all of them."))
    return spec


def _fitted_patterns(spec: Specification, needs_life_table: bool) -> pd.DataFrame:
    """The rows to predict for by default: the distinct combinations of covariate values in the fitted data.

    Raises a `DataError` if there are too many, or if a life table needs columns of each subject, such as its age.
    """
    remedy = "Pass the rows to predict for as newdata=, or average over the fitted rows with standardize=True."
    if needs_life_table:
        raise DataError(f"The life table needs each subject's own age and strata. {remedy}")
    if spec.facts.patterns is None:
        raise DataError(f"The fitted rows have more than {FEW_PATTERNS} distinct patterns of covariates. {remedy}")
    return pattern_frame(spec)


def _entry_times(spec: Specification, frame: pd.DataFrame) -> np.ndarray:
    """The entry time of each row of ``newdata`` (``frame``). All are 0 unless it has the model's entry columns."""
    columns = [name for name in (spec.arguments.entry, spec.arguments.origin) if name is not None]
    if spec.arguments.entry is None or any(find_column(frame, name) is None for name in columns):
        return np.zeros(len(frame))
    return read_times(_complete_columns(frame, columns), spec.arguments.entry, spec.arguments)


def _entrant_columns(spec: Specification) -> list[str]:
    """The columns needed to find a subject's chance of surviving to entry, including the background hazard's."""
    background = spec.arguments.background_hazard
    at_exit = [] if background is None or background.exit_column is None else [background.exit_column]
    return _distinct_names([spec.structure.columns, spec.arguments.background_columns, at_exit])


def _can_weight_for_entry(spec: Specification, frame: pd.DataFrame) -> bool:
    """Whether each row of ``newdata`` (``frame``) has all that is needed to find its chance of surviving to entry.

    That fails if a subject may have several rows, if a group is seen only when all its subjects survive to entry, if a
    column is absent, or if a row's group was not fitted.
    """
    if spec.arguments.subject is not None or spec.arguments.joint_entry:
        return False
    if any(find_column(frame, column) is None for column in _entrant_columns(spec)):
        return False
    groupings = spec.structure.groups.values()
    return all(select(frame, [each.column])[each.column].isin(each.levels).all() for each in groupings)


def _fitted_entrants(spec: Specification, subjects: Subjects) -> Entrants | None:
    """The data needed to weight these fitted ``subjects`` for late entry, or None if that would change nothing."""
    entrants = _entrants_of(spec, subjects.frame, subjects.outcome.entry, subjects.outcome.weights)
    if entrants is None or not spec.arguments.joint_entry:
        return entrants
    return replace(entrants, cluster=spec.rows.codes["beta"][subjects.first])


def _entrants_of(spec: Specification, frame: pd.DataFrame, entry: np.ndarray, weights: np.ndarray) -> Entrants | None:
    """The data needed to weight the subjects in ``frame`` (one in each row) for late entry, or None if needless.

    The weighting is needless if nobody entered late, or if all subjects have the same survival curve. ``entry`` has
    the subjects' entry times, and ``weights`` their weights in the data.
    """
    if not (entry.any() and (spec.structure.columns or spec.arguments.background_columns)):
        return None
    background = spec.arguments.background_hazard
    if background is None:
        before_entry = np.zeros(len(entry))
    elif background.exit_column is not None:
        before_entry = entry * background.at_exit(frame)
    else:
        before_entry = background.schedules(with_paths_at(frame, 0.0)).cumulative(entry)
    return Entrants(
        frame=frame[spec.structure.columns],
        entry=entry,
        weights=weights,
        background=before_entry,
        cluster=None,
        row=np.arange(len(entry)),
    )


def subjects_among(spec: Specification, positions: np.ndarray) -> Subjects:
    """The subjects to whom the fitted rows at ``positions`` belong.

    If those rows cover only a part of some subject's follow-up, every subject is built from the chosen rows alone, and
    keeps the covariates that it has in the earliest of them.
    """
    subject_of_row = spec.rows.subject_numbers()
    present = np.unique(subject_of_row[positions])
    if np.count_nonzero(np.isin(subject_of_row, present) & (spec.rows.outcome.weights > 0)) == len(positions):
        return spec.subjects.take(present)
    subjects = subjects_as_they_enter(spec.rows.take(positions))
    return replace(subjects, first=positions[subjects.first])


def model_with_every_column(specs: list[Specification]) -> Specification:
    """The model whose fitted rows have every column that any of the models reads, or a `DataError` if none has."""
    spec = model_with_most_columns(specs)
    if any(column not in spec.structure.columns for each in specs for column in each.structure.columns):
        raise DataError("These models have different covariates, and none has them all. Look at each fit by itself.")
    return spec


def fitted_target(specs: list[Specification], subjects: Subjects) -> Target:
    """The rows and weights for a prediction averaged over fitted ``subjects``, each with its own group's effects.

    The subjects must come from the model that uses the most columns. The average leaves out the background hazard, and
    is corrected for any late entry.
    """
    spec = model_with_every_column(specs)
    frame = subjects.frame[spec.structure.columns]
    return Target(frame, subjects.outcome.weights, False, "known", _fitted_entrants(spec, subjects), is_fitted=True)
