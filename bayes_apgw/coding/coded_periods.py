"""Rows to predict or simulate for, coded period by period."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..common.inputs import Level
from ..data.covariate_path import path_columns, periods_of
from ..data.covariates import level_codes
from ..errors import DataError
from .structure import Structure

_UNFITTED_GROUP = 'For a group that was not fitted, pass group="new".'


@dataclass(frozen=True)
class CodedPeriods:
    """The arrays are by period and row. A row that has fewer periods than another starts the rest at inf."""

    structure: Structure
    starts: np.ndarray
    matrices: dict[str, np.ndarray]
    codes: dict[str, np.ndarray]

    def predictors(self, theta: np.ndarray, rows: slice = slice(None)) -> list[dict[str, np.ndarray]]:
        """`Structure.predictors` for each period."""
        return [
            self.structure.predictors(
                theta,
                {name: matrices[period, rows] for name, matrices in self.matrices.items()},
                {name: codes[period, rows] for name, codes in self.codes.items()},
            )
            for period in range(len(self.starts))
        ]


def code_periods(structure: Structure, frame: pd.DataFrame, group_levels: Mapping[str, list[Level]]) -> CodedPeriods:
    """``group_levels`` are by component, for the groups whose own effects count."""
    _refuse_changing_cure(structure, frame)
    periods = periods_of(frame, structure.cuts)
    index, starts = periods.by_row()
    matrices = {name: design.matrix(periods.frame, periods.start)[index] for name, design in structure.designs.items()}
    codes = {
        name: level_codes(periods.frame[structure.groups[name].column], levels, _UNFITTED_GROUP)[index]
        for name, levels in group_levels.items()
    }
    return CodedPeriods(structure, starts, matrices, codes)


def _refuse_changing_cure(structure: Structure, frame: pd.DataFrame) -> None:
    for column in path_columns(frame):
        if "cure" in structure.components_with(column) and len(periods_of(frame[[column]], ()).owner) > len(frame):
            raise DataError(
                f"Who is cured is settled at time 0, so {column!r}, which is in cure=, can't follow a path."
            )
