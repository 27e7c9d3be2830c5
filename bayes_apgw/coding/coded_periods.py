"""Design matrices for the rows that we predict or simulate for, whose covariates may change over time."""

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
    """The design matrices of some rows in each period, a stretch of time in which a row's covariates are constant.

    Attributes
    ----------
    starts
        The time at which each period starts, with shape (periods, rows). A row that has fewer periods than another is
        padded with periods that start at infinity.
    matrices
        Each component's design matrix, with shape (periods, rows, coefficients).
    codes
        For each component (such as ``beta``) whose group effects apply, the position of the row's group among the
        levels, with shape (periods, rows).
    """

    structure: Structure
    starts: np.ndarray
    matrices: dict[str, np.ndarray]
    codes: dict[str, np.ndarray]

    def predictors(self, theta: np.ndarray, rows: slice = slice(None)) -> list[dict[str, np.ndarray]]:
        """The linear predictors of the chosen ``rows``, with one dict for each period of constant covariates.

        ``theta`` has shape (draws, parameters). Each dict maps a component, such as ``beta``, to its linear predictor,
        with shape (draws, rows), or (draws, 1) if the component has neither covariates nor group effects.
        """
        return [
            self.structure.predictors(
                theta,
                {name: matrices[period, rows] for name, matrices in self.matrices.items()},
                {name: codes[period, rows] for name, codes in self.codes.items()},
            )
            for period in range(len(self.starts))
        ]


def code_periods(structure: Structure, frame: pd.DataFrame, group_levels: Mapping[str, list[Level]]) -> CodedPeriods:
    """Split each row of ``frame`` at the times when a covariate or an effect changes, and build the design matrices.

    ``group_levels`` gives the levels of the groups for each component (such as ``beta``) whose group effects are to be
    added. The group effects of any other component are left out.
    """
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
    """Raise an error if a column of ``frame`` that predicts cure changes over time: cure is settled at time 0."""
    for column in path_columns(frame):
        if "cure" in structure.components_with(column) and len(periods_of(frame[[column]], ()).owner) > len(frame):
            raise DataError(
                f"Who is cured is settled at time 0, so {column!r}, which is in cure=, can't follow a path."
            )
