"""The rows of a study as the likelihood needs them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..data.background import Background
from ..data.covariates import level_codes
from ..data.expected import Expected, read_expected
from ..data.outcome import Outcome, OutcomeColumns, read_outcome
from ..data.schedules import Schedules
from ..data.table import complete_rows, is_missing, refuse, select
from ..errors import DataError
from .structure import Structure


@dataclass(frozen=True)
class Rows:
    """Everything here is by row.

    Attributes
    ----------
    frame
        The columns that the model reads.
    matrices, codes
        By component. Where an effect changes with time, a row has the values of the period in which it ends.
    subjects
        A number for each subject, if the model has them.
    period_matrices
        For the components in which an effect changes with time: by row, period and coefficient.
    shifted
        Whether `Structure.shifts` apply to them all, as they do to an earlier study whose baseline may differ.
    """

    frame: pd.DataFrame
    outcome: Outcome
    matrices: dict[str, np.ndarray]
    codes: dict[str, np.ndarray]
    expected: Expected | None
    subjects: np.ndarray | None
    period_matrices: dict[str, np.ndarray]
    shifted: bool = False

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, index: np.ndarray) -> "Rows":
        return Rows(
            self.frame.iloc[index],
            self.outcome.take(index),
            {name: matrix[index] for name, matrix in self.matrices.items()},
            {name: codes[index] for name, codes in self.codes.items()},
            None if self.expected is None else self.expected.take(index),
            None if self.subjects is None else self.subjects[index],
            {name: matrices[index] for name, matrices in self.period_matrices.items()},
            self.shifted,
        )

    def weighted(self, weights: np.ndarray) -> Self:
        return replace(self, outcome=replace(self.outcome, weights=weights))

    def to_the_power(self, power: float) -> Self:
        """Rows whose likelihood is that of these, raised to a power."""
        return self.weighted(power * self.outcome.weights)

    def with_outcome(self, outcome: Outcome, schedules: Schedules | None) -> Self:
        expected = None if schedules is None else Expected.under(schedules, outcome)
        return replace(self, outcome=outcome, expected=expected)

    def covariate_means(self, component: str) -> np.ndarray:
        return np.average(self.matrices[component], axis=0, weights=self.outcome.weights)

    def units(self) -> np.ndarray:
        """For each row, the number of its subject, counted from 0; without subjects each row is its own."""
        if self.subjects is None:
            return np.arange(len(self))
        codes, _ = pd.factorize(self.subjects)
        return codes

    def in_order(self) -> np.ndarray:
        """The positions, subject by subject, and by time within each."""
        outcome = self.outcome
        return np.lexsort((outcome.event, outcome.time, outcome.entry, self.units()))

    def first_rows(self) -> np.ndarray:
        """The position of each subject's earliest row."""
        if self.subjects is None:
            return np.arange(len(self))
        order = self.in_order()
        _, first = np.unique(self.units()[order], return_index=True)
        return order[first]

    def entry_rows(self) -> np.ndarray:
        """The position of each subject's earliest row with any weight. Those before it only tell its history."""
        if self.subjects is None:
            return np.arange(len(self))
        order = self.in_order()
        order = order[np.argsort(self.outcome.weights[order] == 0, kind="stable")]
        _, first = np.unique(self.units()[order], return_index=True)
        return order[first]

    def changes_within_subject(self, column: str) -> np.ndarray:
        """Whether a row's value differs from that in its subject's first."""
        codes, _ = pd.factorize(self.frame[column])
        return codes != codes[self.first_rows()][self.units()]


def require_rows(rows: Rows | None) -> Rows:
    if rows is None:
        raise DataError(
            "This fit was saved without its rows, and this needs them. It still predicts for newdata=; "
            "for the rest, load a fit that was saved with its data."
        )
    return rows


def usable_rows(data: pd.DataFrame, outcome: OutcomeColumns, others: Iterable[str], missing: str) -> pd.DataFrame:
    """The outcome's columns and the others, for the complete rows."""
    frame = select(data, [*outcome.names, *others])
    remedy = 'Fill them in, or leave incomplete rows out with missing="drop".'
    needed = _needed_cells(frame, outcome)
    complete = complete_rows(needed, needed.columns, missing, remedy)
    return frame if len(complete) == len(frame) else frame[~incomplete(frame, outcome)]


def incomplete(frame: pd.DataFrame, outcome: OutcomeColumns) -> np.ndarray:
    return np.any([is_missing(values) for _, values in _needed_cells(frame, outcome).items()], axis=0)


def _needed_cells(frame: pd.DataFrame, outcome: OutcomeColumns) -> pd.DataFrame:
    """Of an interval's two bounds, either may be missing."""
    if outcome.time_upper is None:
        return frame
    needed = frame.drop(columns=outcome.time_upper)
    needed[outcome.time] = np.where(is_missing(frame[outcome.time]) & is_missing(frame[outcome.time_upper]), np.nan, 0)
    return needed


def last_period_times(outcome: Outcome) -> np.ndarray:
    """A time just before each row ends."""
    return np.nextafter(outcome.last_seen, 0.0)


@dataclass(frozen=True)
class RowCoder:
    """Turns tables into the rows of one model."""

    structure: Structure
    columns: OutcomeColumns
    other_columns: list[str]
    background: Background | None
    missing: str

    def rows(self, data: pd.DataFrame) -> Rows:
        """Another table's rows, coded as the fitted ones were."""
        frame = usable_rows(data, self.columns, self.structure.covariates + self.other_columns, self.missing)
        outcome, _ = read_outcome(frame, self.columns)
        return self.assemble(frame, outcome, self.matrices(frame, outcome), check_background=False)

    def matrices(self, frame: pd.DataFrame, outcome: Outcome) -> dict[str, np.ndarray]:
        times = last_period_times(outcome)
        return {name: design.matrix(frame, times) for name, design in self.structure.designs.items()}

    def assemble(
        self, frame: pd.DataFrame, outcome: Outcome, matrices: dict[str, np.ndarray], check_background: bool
    ) -> Rows:
        expected = None
        if self.background is not None:
            expected = read_expected(frame, outcome, self.background, check_background)
        codes = {
            name: level_codes(frame[grouping.column], grouping.levels)
            for name, grouping in self.structure.groups.items()
        }
        subject = self.columns.subject
        subjects = None if subject is None else pd.factorize(frame[subject])[0]
        return Rows(frame, outcome, matrices, codes, expected, subjects, self._period_matrices(frame, outcome))

    def _period_matrices(self, frame: pd.DataFrame, outcome: Outcome) -> dict[str, np.ndarray]:
        cuts = self.structure.cuts
        for cut in cuts:
            straddles = (outcome.time < cut) & (cut < outcome.last_seen)
            problem = f"starts an interval that runs across the change at after({cut:g})"
            refuse(frame[self.columns.time], straddles, problem, "Put the change at a time when everyone was seen.")
        return {
            name: np.stack([design.matrix(frame, start) for start in (0.0, *cuts)], axis=1)
            for name, design in self.structure.designs.items()
            if design.cuts
        }
