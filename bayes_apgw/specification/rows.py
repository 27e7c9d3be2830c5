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
from ..data.table import complete_rows, select
from ..errors import DataError
from .structure import Structure


@dataclass(frozen=True)
class Rows:
    """``frame`` has the columns that the model reads; ``matrices`` and ``codes`` are by component."""

    frame: pd.DataFrame
    outcome: Outcome
    matrices: dict[str, np.ndarray]
    codes: dict[str, np.ndarray]
    expected: Expected | None

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, index: np.ndarray) -> "Rows":
        return Rows(
            self.frame.iloc[index],
            self.outcome.take(index),
            {name: matrix[index] for name, matrix in self.matrices.items()},
            {name: codes[index] for name, codes in self.codes.items()},
            None if self.expected is None else self.expected.take(index),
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

    def units(self, subject: str | None) -> np.ndarray:
        """For each row, the number of its subject; without subjects each row is its own."""
        if subject is None:
            return np.arange(len(self))
        codes, _ = pd.factorize(self.frame[subject])
        return codes

    def first_rows(self, subject: str | None) -> np.ndarray:
        """The position of each subject's earliest row."""
        order = np.argsort(self.outcome.entry, kind="stable")
        _, first = np.unique(self.units(subject)[order], return_index=True)
        return order[first]


def require_rows(rows: Rows | None) -> Rows:
    if rows is None:
        raise DataError(
            "This fit was saved without its rows, and this needs them. It still predicts for newdata=; "
            "for the rest, load a fit that was saved with its data."
        )
    return rows


def usable_rows(data: pd.DataFrame, outcome: OutcomeColumns, others: Iterable[str], missing: str) -> pd.DataFrame:
    """The outcome's columns and the others, for the complete rows."""
    others = list(others)
    frame = select(data, outcome.names + others)
    remedy = 'Fill them in, or leave incomplete rows out with missing="drop".'
    return complete_rows(frame, dict.fromkeys(outcome.required + others), missing, remedy)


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
        matrices = {name: design.matrix(frame) for name, design in self.structure.designs.items()}
        return self.assemble(frame, outcome, matrices, check_background=False)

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
        return Rows(frame, outcome, matrices, codes, expected)
