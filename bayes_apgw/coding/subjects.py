"""The rows of each subject joined into one lifetime, with the values over time of each covariate that changes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..common.streams import unnamed_stream
from ..data.covariate_path import CovariatePath
from ..data.outcome import Outcome
from .rows import Rows
from .structure import Structure

# After a subject leaves the study, its time-varying covariates follow those of a similar subject, its "donor". To keep
# the search fast, donors come from a random sample of at most this many subjects.
_MOST_DONORS = 2000
# The squared distance, in SDs, between two levels of a factor when similar subjects are matched. It also caps the
# squared distance in a numeric covariate, so that no numeric difference counts for more than a different level.
_DISTANCE_BETWEEN_LEVELS = 100.0


@dataclass(frozen=True)
class Subjects:
    """The subjects of a study, each as a single lifetime however many rows it has.

    Attributes
    ----------
    first
        The position of the row with which each subject enters the study, with shape (subjects,).
    frame
        The table's rows at ``first``. `find_subjects` puts a `CovariatePath` (the values over time) in the cells of
        each covariate that changes.
    outcome
        Each subject's outcome, from its entry into the study to the end of its last row.
    """

    first: np.ndarray
    frame: pd.DataFrame
    outcome: Outcome

    def __len__(self) -> int:
        return len(self.first)

    def take(self, index: np.ndarray) -> Self:
        return type(self)(self.first[index], self.frame.iloc[index], self.outcome.take(index))


def subjects_as_they_enter(rows: Rows) -> Subjects:
    """Join each subject's rows into one lifetime, which keeps the covariates that the subject had at entry."""
    first = rows.entry_rows()
    order = rows.in_order()
    last = order[np.append(np.diff(rows.subject_numbers()[order]) != 0, True)]
    outcome = replace(rows.outcome.take(first), time=rows.outcome.time[last], upper=rows.outcome.upper[last])
    return Subjects(first, rows.frame.iloc[first], outcome)


def find_subjects(rows: Rows, structure: Structure, varying: list[str]) -> Subjects:
    """Join each subject's rows into one lifetime, with a path of values over time for each ``varying`` column.

    A path is observed only until its subject leaves the study. If its last value were carried forward, those who died
    early would be the ones whose covariates never changed. So the path continues with the changes of a donor: the most
    similar subject who is still being followed. When that donor leaves, another takes over.
    """
    subjects = subjects_as_they_enter(rows)
    if not varying:
        return subjects
    order = rows.in_order()
    rows_by_subject = np.split(order, np.flatnonzero(np.diff(rows.subject_numbers()[order])) + 1)
    donors = _Donors(rows, structure, varying, rows_by_subject)
    entries = rows.outcome.entry
    values = {column: rows.frame[column].tolist() for column in varying}
    paths: dict[str, list[CovariatePath]] = {column: [] for column in varying}
    for subject_rows in rows_by_subject:
        later = [*subject_rows[1:], *donors.continuation(subject_rows[-1])]
        for column, cells in values.items():
            paths[column].append(
                CovariatePath({0: cells[subject_rows[0]]} | {entries[row]: cells[row] for row in later})
            )
    frame = subjects.frame.copy()
    for column in varying:
        frame[column] = np.array(paths[column], dtype=object)
    return replace(subjects, frame=frame)


class _Donors:
    """Finds donors: subjects whose covariate changes are borrowed for a similar subject who has left the study.

    Similarity is squared distance between standardised covariates, and ties are broken at random with a fixed seed.
    ``varying`` names the columns that change over time, and ``rows_by_subject`` has the positions of each subject's
    rows, in time order.
    """

    def __init__(self, rows: Rows, structure: Structure, varying: list[str], rows_by_subject: list[np.ndarray]) -> None:
        self._rng = unnamed_stream(0)
        self._outcome = rows.outcome
        self._rows_by_subject = rows_by_subject
        self._subject_of_row = rows.subject_numbers()
        columns = list(dict.fromkeys(structure.covariates + varying))
        self._is_varying = np.isin(columns, varying)
        is_discrete = [
            column in structure.factor_levels or column not in structure.covariates or rows.frame[column].nunique() <= 2
            for column in columns
        ]
        self._points = np.column_stack(
            [_coordinate(rows.frame[column], discrete) for column, discrete in zip(columns, is_discrete, strict=True)]
        )
        chosen = self._rng.permutation(len(rows_by_subject))[:_MOST_DONORS]
        pool = np.concatenate([rows_by_subject[subject] for subject in chosen])
        self._pool = pool[rows.outcome.weights[pool] > 0]

    def continuation(self, last_row: int) -> list[int]:
        """The positions, in time order, of the rows that supply a subject's covariates after it has left the study.

        The rows are those of the most similar subject who is still at risk, then of another when that one leaves, until
        nobody is at risk. ``last_row`` is the position of the subject's own last row.
        """
        entry = self._outcome.entry
        time = self._outcome.time
        now = time[last_row]
        point = self._points[last_row]
        donated_rows: list[int] = []
        while len(at_risk := self._pool[(entry[self._pool] <= now) & (now < time[self._pool])]):
            distance = np.minimum((self._points[at_risk] - point) ** 2, _DISTANCE_BETWEEN_LEVELS).sum(axis=1)
            nearest = at_risk[distance == distance.min()]
            donor_rows = self._rows_by_subject[self._subject_of_row[nearest[self._rng.integers(len(nearest))]]]
            changes = donor_rows[entry[donor_rows] > now]
            if len(changes):
                donated_rows += changes.tolist()
                point = np.where(self._is_varying, self._points[changes[-1]], point)
            now = time[donor_rows[-1]]
        return donated_rows


def _coordinate(values: pd.Series, is_discrete: bool) -> np.ndarray:
    """One covariate as numbers for measuring how similar subjects are.

    A numeric covariate is divided by its SD. The levels of a discrete one are placed far apart.
    """
    if is_discrete:
        return np.sqrt(_DISTANCE_BETWEEN_LEVELS) * pd.factorize(values)[0]
    numbers = values.to_numpy(dtype=float)
    return numbers / numbers.std()
