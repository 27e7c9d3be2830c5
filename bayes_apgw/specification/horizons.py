"""How long each follow-up group was followed. Beyond its group's horizon, a prediction is an extrapolation.

A follow-up group is a set of rows with the same values of one or more discrete covariates, such as an arm of a trial.
Its horizon is the time at which its follow-up is taken to end.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..coding.rows import Rows
from ..coding.structure import Structure
from ..common.inputs import Level
from ..data.covariate_path import with_paths_at
from ..data.covariates import level_codes, levels_of
from ..nonparametric.estimators import survival_curve
from ..nonparametric.horizon import expected_survival, follow_up_window
from .arguments import Arguments

# The most distinct values that a numeric column can have and still be treated as discrete. It is also the most
# combinations of covariate values for which each combination gets its own end of follow-up, or by default its own curve
# in a check.
FEW_VALUES = 6
# The end of follow-up is measured separately in groups of rows, such as a trial's arms. A group with fewer rows than
# this is too small for that, and takes the whole study's figures.
_SMALLEST_GROUP = 10
# Groups end their follow-up at somewhat different times just by chance. A group counts as cut short if its follow-up is
# less than this share of the whole study's.
_SHORT_SHARE = 0.6


@dataclass(frozen=True)
class Horizon:
    """The start and end of follow-up in one group of rows that share certain covariate values, such as a trial's arm.

    Attributes
    ----------
    values
        The covariate values that define the group, such as ``{"treatment": 1}``. It is empty for the whole study.
    start, end
        The first time at which enough of the group are at risk, and the time at which its follow-up is taken to end
        (its horizon).
    late_share
        The share of the fall in the group's nonparametric survival curve (net of any background hazard), up to ``end``,
        that came in the second half of follow-up. It is near 0 if the curve has reached a plateau, and NaN if the data
        can't tell.
    """

    values: dict[str, Level]
    start: float
    end: float
    late_share: float

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2

    @property
    def label(self) -> str:
        return ", ".join(f"{column} = {level}" for column, level in self.values.items()) or "all"

    def members(self, frame: pd.DataFrame) -> np.ndarray:
        """Whether each row of ``frame`` has the covariate values that define this group, such as a trial's arm."""
        mask = np.ones(len(frame), dtype=bool)
        for column, level in self.values.items():
            mask &= frame[column].isin([level]).to_numpy()
        return mask


@dataclass(frozen=True)
class Horizons:
    """The start and end of follow-up in the whole study, and in groups of its rows, such as a trial's arms.

    If the covariates are all discrete and have few combinations of values, each combination is a group. Otherwise each
    level of each discrete covariate is a group, and a row may belong to several.
    """

    overall: Horizon
    groups: tuple[Horizon, ...] = ()

    @property
    def levels(self) -> dict[str, list[Level]]:
        """The levels of each covariate by which the rows are grouped to measure their follow-up."""
        levels: dict[str, list[Level]] = {}
        for group in self.groups:
            for column, level in group.values.items():
                if level not in levels.setdefault(column, []):
                    levels[column].append(level)
        return levels

    def joined(self, other: "Horizons") -> "Horizons":
        """These groups of rows, plus those of ``other`` that a further covariate defines.

        The two must be from models of the same rows.
        """
        known = set(self.levels)
        added = tuple(group for group in other.groups if not set(group.values) <= known)
        return Horizons(self.overall, self.groups + added)

    @property
    def each(self) -> tuple[Horizon, ...]:
        """The follow-up of each group of rows, such as a trial's arms; or the whole study's if there are no groups."""
        return self.groups or (self.overall,)

    def limiting(self, frame: pd.DataFrame) -> np.ndarray:
        """For each row of ``frame``, the group (such as an arm) whose follow-up ends first among those that it is in.

        The result is a position in ``self.each``. A covariate that changes over time counts at its final value. A row
        that is in no group gets the group whose follow-up ends first of all.
        """
        return self._highest_group(with_paths_at(frame, np.inf), [-group.end for group in self.each])

    def ends(self, frame: pd.DataFrame) -> np.ndarray:
        """The end of follow-up for each row of ``frame``: the earliest among its groups (such as its arm)."""
        return np.array([group.end for group in self.each])[self.limiting(frame)]

    @property
    def cut_short(self) -> list[Horizon]:
        """The groups, such as arms, that were followed for much less time than the whole study.

        The levels of a factor with many levels are left out, because each has so few subjects that its horizon is early
        by chance.
        """
        many_levels = {column for column, levels in self.levels.items() if len(levels) > FEW_VALUES}
        return [
            group
            for group in self.groups
            if group.end < _SHORT_SHARE * self.overall.end and many_levels.isdisjoint(group.values)
        ]

    def starts(self, frame: pd.DataFrame) -> np.ndarray:
        """The start of follow-up for each row of ``frame``: the latest among its groups (such as its arm).

        A covariate that changes over time counts at its value at time 0.
        """
        starts = [group.start for group in self.each]
        return np.array(starts)[self._highest_group(with_paths_at(frame, 0.0), starts)]

    def late_shares(self, frame: pd.DataFrame) -> np.ndarray:
        """For each row of ``frame``, the share of the observed fall in survival that came in follow-up's second half.

        The share is that of the row's group, such as its arm, or the largest if it is in several. An unknown share
        is inf, so that it passes no check.
        """
        shares = [float(np.nan_to_num(group.late_share, nan=np.inf)) for group in self.each]
        return np.array(shares)[self._highest_group(with_paths_at(frame, np.inf), shares)]

    def _highest_group(self, frame: pd.DataFrame, by_group: list[float]) -> np.ndarray:
        """For each row of ``frame``, the group (such as an arm) that has the highest value among those that it is in.

        ``by_group`` has a value for each group in ``self.each``, and the result is a position in that list. A row that
        is in no group gets the group with the highest value of all.
        """
        ranking = np.argsort(by_group, kind="stable")
        result = np.full(len(frame), ranking[-1])
        for k in ranking:
            result[self.each[k].members(frame)] = k
        return result


class FollowUpMeasurer:
    """Measures the follow-up of any subset of a study's rows, from the data alone and without a fitted model.

    ``overall`` holds the start and end of follow-up in the whole study.
    """

    def __init__(self, rows: Rows, arguments: Arguments) -> None:
        self._outcome = rows.outcome
        subject_of_row = rows.subject_numbers()
        last_exit = np.zeros(subject_of_row.max() + 1)
        np.maximum.at(last_exit, subject_of_row, rows.outcome.last_seen)
        self._has_later_row = rows.outcome.last_seen < last_exit[subject_of_row]
        background = arguments.background_hazard
        self._rates_at_exit = None
        self._schedules = None
        if background is not None and background.exit_column is not None:
            self._rates_at_exit = background.at_exit(rows.frame)
        else:
            self._schedules = arguments.schedules(rows.frame)
        self.overall = self._measure({}, np.arange(len(rows)))

    def horizon(self, values: dict[str, Level], positions: np.ndarray) -> Horizon:
        """The start and end of follow-up among the study's rows at ``positions``, which share the covariate ``values``.

        If those rows are too few, or have no follow-up, the result has the whole study's figures.
        """
        outcome = self._outcome.take(positions)
        size = outcome.weights.sum() if outcome.weights_are_counts else np.count_nonzero(outcome.weights)
        if size < _SMALLEST_GROUP or not outcome.last_seen.any():
            return Horizon(values, self.overall.start, self.overall.end, self.overall.late_share)
        return self._measure(values, positions)

    def expected_survival(self, positions: np.ndarray, time: float) -> float:
        """The survival to ``time`` that the background hazard alone would give the study's rows at ``positions``.

        It is 1 without a background hazard. If a column of rates gives that hazard only at each row's exit, the row is
        taken to have had that rate throughout.
        """
        outcome = self._outcome.take(positions)
        if self._rates_at_exit is not None:
            rates = self._rates_at_exit[positions, None]
            return expected_survival(outcome, lambda times: rates * times, time)
        if self._schedules is not None:
            return expected_survival(outcome, self._schedules.take(positions).cumulative, time)
        return 1.0

    def _measure(self, values: dict[str, Level], positions: np.ndarray) -> Horizon:
        """The start and end of follow-up among the study's rows at ``positions``, however few they are.

        ``values`` has the covariate values that the rows share, and only labels the result.
        """
        outcome = self._outcome.take(positions)
        start, end = follow_up_window(outcome, self._has_later_row[positions])
        curve = survival_curve(outcome)
        middle, last = (curve(time) / self.expected_survival(positions, time) for time in ((start + end) / 2, end))
        late_share = np.nan
        if last < 1 and not curve.collapsed:
            late_share = float(np.clip((middle - last) / (1 - last), 0, 1))
        return Horizon(values, start, end, late_share)


def find_horizons(rows: Rows, structure: Structure, arguments: Arguments) -> Horizons:
    """Measure the start and end of follow-up in the whole study, and in groups defined by its discrete covariates."""
    followed = FollowUpMeasurer(rows, arguments)
    return Horizons(followed.overall, tuple(followed.horizon(*group) for group in _follow_up_groups(rows, structure)))


def _follow_up_groups(rows: Rows, structure: Structure) -> Iterator[tuple[dict[str, Level], np.ndarray]]:
    """Yield the covariate values and the row positions of each group, such as an arm, whose follow-up is measured."""
    frame = rows.frame
    discrete = [
        column
        for column in structure.covariates
        if column in structure.factor_levels or frame[column].nunique() <= FEW_VALUES
    ]
    groupings = [[column] for column in discrete]
    if discrete and discrete == structure.covariates and len(frame[discrete].drop_duplicates()) <= FEW_VALUES:
        groupings = [discrete]
    for columns in groupings:
        levels = {column: levels_of(frame[column]) for column in columns}
        codes = pd.DataFrame({column: level_codes(frame[column], levels[column]) for column in columns})
        for _, group_rows in codes.groupby(columns):
            values = {column: levels[column][group_rows[column].iloc[0]] for column in columns}
            yield values, group_rows.index.to_numpy()
