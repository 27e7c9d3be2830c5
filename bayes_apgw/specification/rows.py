"""The rows of a study as the likelihood needs them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..data.background import Schedules
from ..data.covariates import level_codes
from ..data.expected import Expected, read_expected
from ..data.outcome import Outcome
from .arguments import Arguments
from .structure import Structure


@dataclass(frozen=True)
class Rows:
    """``frame`` has the columns that the model reads; ``matrices`` and ``codes`` are by component."""

    frame: pd.DataFrame
    outcome: Outcome
    matrices: dict[str, np.ndarray]
    codes: dict[str, np.ndarray]
    expected: Expected | None

    @classmethod
    def build(
        cls,
        frame: pd.DataFrame,
        outcome: Outcome,
        structure: Structure,
        arguments: Arguments,
        matrices: dict[str, np.ndarray] | None = None,
    ) -> Self:
        """``matrices`` are given for the rows on which the designs were just fitted, and only those are checked."""
        fresh, expected = matrices is not None, None
        if matrices is None:
            matrices = {name: design.matrix(frame) for name, design in structure.designs.items()}
        if arguments.background is not None:
            expected = read_expected(frame, outcome, arguments.background, arguments, check=fresh)
        codes = {name: level_codes(frame[g.column], g.levels) for name, g in structure.groups.items()}
        return cls(frame, outcome, matrices, codes, expected)

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, index: np.ndarray) -> Self:
        return type(self)(
            self.frame.iloc[index],
            self.outcome.take(index),
            {name: matrix[index] for name, matrix in self.matrices.items()},
            {name: codes[index] for name, codes in self.codes.items()},
            None if self.expected is None else self.expected.take(index),
        )

    def weighted(self, weights: np.ndarray) -> Self:
        return replace(self, outcome=replace(self.outcome, weights=weights))

    def with_outcome(self, outcome: Outcome, schedules: Schedules | None) -> Self:
        return replace(
            self, outcome=outcome, expected=None if schedules is None else Expected.under(schedules, outcome)
        )

    def covariate_means(self, component: str) -> np.ndarray:
        return np.average(self.matrices[component], axis=0, weights=self.outcome.weights)

    def units(self, subject: str | None) -> np.ndarray:
        """For each row, the number of its subject; without subjects each row is its own."""
        return np.arange(len(self)) if subject is None else pd.factorize(self.frame[subject])[0]

    def first_rows(self, subject: str | None) -> np.ndarray:
        """The position of each subject's earliest row."""
        order = np.argsort(self.outcome.entry, kind="stable")
        return order[np.unique(self.units(subject)[order], return_index=True)[1]]
