"""Each subject as one lifetime, along the path that its covariates take."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..data.covariate_path import CovariatePath
from ..data.outcome import Outcome
from .rows import Rows
from .structure import Structure

# Donors are sought among at most so many subjects.
_MOST_DONORS = 2000
# In squared SDs: another level is further away than any value of a measurement.
_OTHER_LEVEL = 100.0


@dataclass(frozen=True)
class Subjects:
    """By subject.

    Attributes
    ----------
    first
        The position of the row with which it enters.
    frame
        That row, with a `CovariatePath` for each covariate that changes.
    outcome
        From its first entry to its last exit.
    """

    first: np.ndarray
    frame: pd.DataFrame
    outcome: Outcome

    def __len__(self) -> int:
        return len(self.first)

    def take(self, index: np.ndarray) -> Self:
        return type(self)(self.first[index], self.frame.iloc[index], self.outcome.take(index))


def subjects_as_they_enter(rows: Rows) -> Subjects:
    """With the covariates of their first rows throughout."""
    first = rows.entry_rows()
    order = rows.in_order()
    last = order[np.append(np.diff(rows.units()[order]) != 0, True)]
    outcome = replace(rows.outcome.take(first), time=rows.outcome.time[last], upper=rows.outcome.upper[last])
    return Subjects(first, rows.frame.iloc[first], outcome)


def find_subjects(rows: Rows, structure: Structure, varying: list[str]) -> Subjects:
    """A path is observed only until its subject leaves.

    Carrying its last value on would make those who died early the ones who never changed. So it goes on as did that of
    a donor: the most similar subject still being followed. When the donor leaves, another takes over.
    """
    subjects = subjects_as_they_enter(rows)
    if not varying:
        return subjects
    order = rows.in_order()
    own_rows = np.split(order, np.flatnonzero(np.diff(rows.units()[order])) + 1)
    donors = _Donors(rows, structure, varying, own_rows)
    entries = rows.outcome.entry
    values = {column: rows.frame[column].tolist() for column in varying}
    paths: dict[str, list[CovariatePath]] = {column: [] for column in varying}
    for own in own_rows:
        later = [*own[1:], *donors.continuation(own[-1])]
        for column, cells in values.items():
            paths[column].append(CovariatePath({0: cells[own[0]]} | {entries[row]: cells[row] for row in later}))
    frame = subjects.frame.copy()
    for column in varying:
        frame[column] = np.array(paths[column], dtype=object)
    return replace(subjects, frame=frame)


class _Donors:
    def __init__(self, rows: Rows, structure: Structure, varying: list[str], own_rows: list[np.ndarray]) -> None:
        self._rng = np.random.default_rng(0)
        self._outcome = rows.outcome
        self._own_rows = own_rows
        self._units = rows.units()
        columns = list(dict.fromkeys(structure.covariates + varying))
        self._is_varying = np.isin(columns, varying)
        is_level = [
            column in structure.factor_levels or column not in structure.covariates or rows.frame[column].nunique() <= 2
            for column in columns
        ]
        self._points = np.column_stack(
            [_position(rows.frame[column], level) for column, level in zip(columns, is_level, strict=True)]
        )
        chosen = self._rng.permutation(len(own_rows))[:_MOST_DONORS]
        pool = np.concatenate([own_rows[unit] for unit in chosen])
        self._pool = pool[rows.outcome.weights[pool] > 0]

    def continuation(self, last_row: int) -> list[int]:
        """The donors' rows whose changes a subject takes over after its last."""
        entry = self._outcome.entry
        time = self._outcome.time
        now = time[last_row]
        point = self._points[last_row]
        taken: list[int] = []
        while len(at_risk := self._pool[(entry[self._pool] <= now) & (now < time[self._pool])]):
            distance = np.minimum((self._points[at_risk] - point) ** 2, _OTHER_LEVEL).sum(axis=1)
            nearest = at_risk[distance == distance.min()]
            donor_rows = self._own_rows[self._units[nearest[self._rng.integers(len(nearest))]]]
            changes = donor_rows[entry[donor_rows] > now]
            if len(changes):
                taken += changes.tolist()
                point = np.where(self._is_varying, self._points[changes[-1]], point)
            now = time[donor_rows[-1]]
        return taken


def _position(values: pd.Series, is_level: bool) -> np.ndarray:
    if is_level:
        return np.sqrt(_OTHER_LEVEL) * pd.factorize(values)[0]
    numbers = values.to_numpy(dtype=float)
    return numbers / numbers.std()
