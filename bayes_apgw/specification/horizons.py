"""Each group's follow-up. Beyond its own group's horizon, a prediction is an extrapolation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..coding.rows import Rows
from ..coding.structure import Structure
from ..common.inputs import Level
from ..data.covariate_path import as_at
from ..data.covariates import level_codes, levels_of
from ..nonparametric.estimators import survival_curve
from ..nonparametric.horizon import expected_survival, follow_up_window
from .arguments import Arguments

# A column with more values than this is a measurement, and more patterns than this are too many to show.
FEW_VALUES = 6
_SMALLEST_GROUP = 10
# Follow-up that is at least this share of another group's differs from it only by chance.
_AS_LONG = 0.8


@dataclass(frozen=True)
class Horizon:
    """The follow-up of the rows that have these ``values``.

    Attributes
    ----------
    start, end
        The first and the last time at which enough of them are at risk.
    late_share
        Of their survival curve's fall up to the end, the share that came in the second half: near 0 on a plateau.
        NaN where the data can't tell.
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
        mask = np.ones(len(frame), dtype=bool)
        for column, level in self.values.items():
            mask &= frame[column].isin([level]).to_numpy()
        return mask


@dataclass(frozen=True)
class Horizons:
    """The groups are the patterns of covariates if those are few, and otherwise each level of each factor."""

    overall: Horizon
    groups: tuple[Horizon, ...] = ()

    @property
    def levels(self) -> dict[str, list[Level]]:
        """Of each column that makes groups."""
        levels: dict[str, list[Level]] = {}
        for group in self.groups:
            for column, level in group.values.items():
                if level not in levels.setdefault(column, []):
                    levels[column].append(level)
        return levels

    @property
    def each(self) -> tuple[Horizon, ...]:
        return self.groups or (self.overall,)

    def limiting(self, frame: pd.DataFrame) -> np.ndarray:
        """By row: which of `each` ends first, among the groups that it ends up in."""
        return self._highest(as_at(frame, np.inf), [-group.end for group in self.each])

    def ends(self, frame: pd.DataFrame) -> np.ndarray:
        return np.array([group.end for group in self.each])[self.limiting(frame)]

    @property
    def shared_ends(self) -> np.ndarray:
        """Of `each`. Groups that were followed about as long take the latest of their ends."""
        ends = np.array([group.end for group in self.each])
        shared = ends.copy()
        latest = ends.max()
        for k in np.argsort(-ends):
            if ends[k] < _AS_LONG * latest:
                latest = ends[k]
            shared[k] = latest
        return shared

    def drift_starts(self, frame: pd.DataFrame) -> np.ndarray:
        """By row, for a forecast. Between two arms' starts only one would drift, and their hazard ratio with it."""
        return self.shared_ends[self.limiting(frame)]

    def starts(self, frame: pd.DataFrame) -> np.ndarray:
        """By row, the latest of the groups that it starts in."""
        starts = [group.start for group in self.each]
        return np.array(starts)[self._highest(as_at(frame, 0.0), starts)]

    def late_shares(self, frame: pd.DataFrame) -> np.ndarray:
        """By row, the largest of its groups'; 0 where none is known."""
        shares = [float(np.nan_to_num(group.late_share)) for group in self.each]
        return np.array(shares)[self._highest(as_at(frame, np.inf), shares)]

    def _highest(self, frame: pd.DataFrame, by_group: list[float]) -> np.ndarray:
        """By row, which of its groups has the highest value. A row that is in none takes the highest of all."""
        ranking = np.argsort(by_group, kind="stable")
        result = np.full(len(frame), ranking[-1])
        for k in ranking:
            result[self.each[k].members(frame)] = k
        return result


class FollowedRows:
    """What a study's rows say of any group's follow-up, without a model."""

    def __init__(self, rows: Rows, arguments: Arguments) -> None:
        self._outcome = rows.outcome
        units = rows.units()
        last_exit = np.zeros(units.max() + 1)
        np.maximum.at(last_exit, units, rows.outcome.last_seen)
        self._goes_on = rows.outcome.last_seen < last_exit[units]
        background = arguments.background_hazard
        self._background_unknown = background is not None and background.exit_column is not None
        self._schedules = None if self._background_unknown else arguments.schedules(rows.frame)
        self.overall = self._measure({}, np.arange(len(rows)))

    def horizon(self, values: dict[str, Level], positions: np.ndarray) -> Horizon:
        """A group that is too small to have its own takes the study's."""
        outcome = self._outcome.take(positions)
        size = outcome.weights.sum() if outcome.weights_are_counts else np.count_nonzero(outcome.weights)
        if size < _SMALLEST_GROUP or not outcome.last_seen.any():
            return Horizon(values, self.overall.start, self.overall.end, self.overall.late_share)
        return self._measure(values, positions)

    def expected_survival(self, positions: np.ndarray, time: float) -> float:
        """Under the background hazard alone, which a column of rates doesn't tell."""
        if self._background_unknown:
            return np.nan
        if self._schedules is None:
            return 1.0
        return expected_survival(self._outcome.take(positions), self._schedules.take(positions), time)

    def _measure(self, values: dict[str, Level], positions: np.ndarray) -> Horizon:
        outcome = self._outcome.take(positions)
        start, end = follow_up_window(outcome, self._goes_on[positions])
        late_share = np.nan
        if not outcome.interval.any():  # Turnbull's curve doesn't say where in an interval it falls.
            curve = survival_curve(outcome)
            middle, last = (curve(time) / self.expected_survival(positions, time) for time in ((start + end) / 2, end))
            if last < 1 and not curve.collapsed:
                late_share = float(np.clip((middle - last) / (1 - last), 0, 1))
        return Horizon(values, start, end, late_share)


def find_horizons(rows: Rows, structure: Structure, arguments: Arguments) -> Horizons:
    followed = FollowedRows(rows, arguments)
    return Horizons(followed.overall, tuple(followed.horizon(*group) for group in _groups(rows, structure)))


def _groups(rows: Rows, structure: Structure) -> Iterator[tuple[dict[str, Level], np.ndarray]]:
    frame = rows.frame
    factors = [
        column
        for column in structure.covariates
        if column in structure.factor_levels or frame[column].nunique() <= FEW_VALUES
    ]
    groupings = [[column] for column in factors]
    if factors and factors == structure.covariates and len(frame[factors].drop_duplicates()) <= FEW_VALUES:
        groupings = [factors]
    for columns in groupings:
        levels = {column: levels_of(frame[column]) for column in columns}
        codes = pd.DataFrame({column: level_codes(frame[column], levels[column]) for column in columns})
        for _, members in codes.groupby(columns):
            values = {column: levels[column][members[column].iloc[0]] for column in columns}
            yield values, members.index.to_numpy()
