"""The rows of a study, coded as the arrays that the likelihood needs."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..data.background import Background
from ..data.covariates import level_codes
from ..data.expected import BackgroundTerms, background_terms
from ..data.outcome import Outcome, OutcomeColumns, read_outcome
from ..data.schedules import Schedules
from ..data.table import complete_rows, is_missing, refuse, select
from ..errors import DataError, with_remedy
from .structure import Structure


@dataclass(frozen=True)
class Rows:
    """The rows of a study, coded for the likelihood. The first axis of every array runs over the rows.

    Attributes
    ----------
    frame
        The columns of the user's table that the model reads.
    outcome
        Each row's entry time, event or censoring time, and weight.
    matrices
        The design matrix of each component (such as ``beta``), with shape (rows, coefficients). Where an effect changes
        with time, a row has the values that hold just before it ends.
    codes
        For each component with group effects, the position of each row's group among the levels.
    expected
        Each row's background hazard and its integrals, or None if the model has no background hazard.
    subjects
        A number that identifies each row's subject, or None if the model has no ``subject=``.
    period_matrices
        For each component in which an effect changes with time, its design matrix in each of the periods between the
        times of change (`Structure.cuts`), with shape (rows, periods, coefficients).
    shifted
        Whether these are the rows of an earlier study whose baseline may differ from this study's, so that the
        parameters for that difference (`Structure.shifts`) are added to their linear predictors.
    """

    frame: pd.DataFrame
    outcome: Outcome
    matrices: dict[str, np.ndarray]
    codes: dict[str, np.ndarray]
    expected: BackgroundTerms | None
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
        """A copy of the rows with ``weights`` in place of their present weights."""
        return replace(self, outcome=replace(self.outcome, weights=weights))

    def to_the_power(self, power: float) -> Self:
        """A copy of the rows with each weight multiplied by ``power``, which raises their likelihood to that power."""
        return self.weighted(power * self.outcome.weights)

    def with_outcome(self, outcome: Outcome, schedules: Schedules | None) -> Self:
        """A copy of the rows with another outcome, and with the background hazard recomputed for its times.

        ``schedules`` is each row's background hazard as a function of time, or None for no background hazard.
        """
        expected = None if schedules is None else BackgroundTerms.under(schedules, outcome)
        return replace(self, outcome=outcome, expected=expected)

    def covariate_means(self, component: str) -> np.ndarray:
        """The weighted mean, over the rows, of each column of the design matrix of a component such as ``beta``."""
        return np.average(self.matrices[component], axis=0, weights=self.outcome.weights)

    def subject_numbers(self) -> np.ndarray:
        """The number of each row's subject, counted from 0. In a model without ``subject=``, each row is a subject."""
        if self.subjects is None:
            return np.arange(len(self))
        codes, _ = pd.factorize(self.subjects)
        return codes

    def in_order(self) -> np.ndarray:
        """The positions that sort the rows by subject, and by time within each subject."""
        outcome = self.outcome
        return np.lexsort((outcome.event, outcome.time, outcome.entry, self.subject_numbers()))

    def first_rows(self) -> np.ndarray:
        """The position of each subject's earliest row."""
        if self.subjects is None:
            return np.arange(len(self))
        order = self.in_order()
        _, first = np.unique(self.subject_numbers()[order], return_index=True)
        return order[first]

    def entry_rows(self) -> np.ndarray:
        """The position of the row with which each subject enters the study: its earliest row with a weight above 0.

        Earlier rows of weight 0 only record the covariates before entry. A subject with no weight at all gets its
        earliest row.
        """
        if self.subjects is None:
            return np.arange(len(self))
        order = self.in_order()
        order = order[np.argsort(self.outcome.weights[order] == 0, kind="stable")]
        _, first = np.unique(self.subject_numbers()[order], return_index=True)
        return order[first]

    def changes_within_subject(self, column: str) -> np.ndarray:
        """Whether each row's value of ``column`` differs from the value in its subject's earliest row."""
        codes, _ = pd.factorize(self.frame[column])
        return codes != codes[self.first_rows()][self.subject_numbers()]


def require_rows(rows: Rows | None) -> Rows:
    """Return ``rows``, or raise an error if they are None because the fit was saved without its data."""
    if rows is None:
        raise DataError(
            with_remedy(
                "This fit was saved without its rows, and this needs them.",
                "It still predicts for newdata=; for the rest, load a fit that was saved with its data.",
            )
        )
    return rows


def usable_rows(data: pd.DataFrame, outcome: OutcomeColumns, others: Iterable[str], missing: str) -> pd.DataFrame:
    """The complete rows of ``data``, with only the outcome's columns and the columns named in ``others``.

    ``missing`` says what to do with a row that lacks a value: "raise" an error, or "drop" the row with a warning.
    """
    frame = select(data, [*outcome.names, *others])
    remedy = 'Fill them in, or leave incomplete rows out with missing="drop".'
    needed = _needed_cells(frame, outcome)
    complete = complete_rows(needed, needed.columns, missing, remedy)
    return frame if len(complete) == len(frame) else frame[~incomplete(frame, outcome)]


def incomplete(frame: pd.DataFrame, outcome: OutcomeColumns) -> np.ndarray:
    """Whether each row of ``frame`` lacks a value that the model needs."""
    return np.any([is_missing(values) for _, values in _needed_cells(frame, outcome).items()], axis=0)


def _needed_cells(frame: pd.DataFrame, outcome: OutcomeColumns) -> pd.DataFrame:
    """A version of ``frame`` in which a cell is missing only if that makes its row unusable.

    An interval-censored time needs only one of its two bounds. So the two bounds' columns become one, which is missing
    only where both bounds are missing.
    """
    if outcome.time_upper is None:
        return frame
    needed = frame.drop(columns=outcome.time_upper)
    needed[outcome.time] = np.where(is_missing(frame[outcome.time]) & is_missing(frame[outcome.time_upper]), np.nan, 0)
    return needed


def last_period_times(outcome: Outcome) -> np.ndarray:
    """A time just before each row's follow-up ends, at which to evaluate the formula terms that change with time.

    A row that ends exactly when an effect changes thus gets the effect from before the change.
    """
    return np.nextafter(outcome.last_seen, 0.0)


@dataclass(frozen=True)
class RowCoder:
    """Turns any table into the likelihood's arrays (`Rows`), with one model's formulas, groups and background hazard.

    Attributes
    ----------
    columns
        The names of the outcome's columns, and how to read them.
    other_columns
        The columns that the model reads besides its outcome and covariates, such as those of the groups.
    missing
        What to do with incomplete rows: "raise" or "drop".
    """

    structure: Structure
    columns: OutcomeColumns
    other_columns: list[str]
    background: Background | None
    missing: str

    def rows(self, data: pd.DataFrame) -> Rows:
        """Turn a table, such as an earlier study's, into the likelihood's arrays, just as for the fitted data."""
        frame = usable_rows(data, self.columns, self.structure.covariates + self.other_columns, self.missing)
        outcome, _ = read_outcome(frame, self.columns)
        return self.assemble(frame, outcome, self.matrices(frame, outcome), check_background=False)

    def matrices(self, frame: pd.DataFrame, outcome: Outcome) -> dict[str, np.ndarray]:
        """The design matrix of each component (such as ``beta``) for the rows of ``frame``.

        A term that changes with time has the value that it takes just before the row's follow-up ends.
        """
        times = last_period_times(outcome)
        return {name: design.matrix(frame, times) for name, design in self.structure.designs.items()}

    def assemble(
        self, frame: pd.DataFrame, outcome: Outcome, matrices: dict[str, np.ndarray], check_background: bool
    ) -> Rows:
        """Build the likelihood's arrays from an outcome and design matrices, adding groups, subjects and background.

        ``check_background`` says whether to warn if the background (population) hazard doesn't seem to suit the rows.
        """
        expected = None
        if self.background is not None:
            expected = background_terms(frame, outcome, self.background, check_background)
        codes = {
            name: level_codes(frame[grouping.column], grouping.levels)
            for name, grouping in self.structure.groups.items()
        }
        subject = self.columns.subject
        subjects = None if subject is None else pd.factorize(frame[subject])[0]
        return Rows(frame, outcome, matrices, codes, expected, subjects, self._period_matrices(frame, outcome))

    def _period_matrices(self, frame: pd.DataFrame, outcome: Outcome) -> dict[str, np.ndarray]:
        """The design matrices for each period between the times at which a covariate's effect changes.

        Each component (such as ``beta``) with such an effect has one, with shape (rows, periods, coefficients). It is
        an error if an event's censoring interval spans a time of change.
        """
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
