"""What a cost-effectiveness model takes from a survival analysis."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..common.display import Displayed
from ..common.summaries import summarise
from ..errors import DataError
from ..storage.csv_file import write_csv
from ..storage.workbook import write_workbook
from ..tables.cycles import CycleTable
from ..tables.results_table import with_differences


class Cycles(Displayed):
    """The result of `StudyPredictor.cycles`. A draw's number means the same draw in every arm and table.

    Attributes
    ----------
    coefficients : DataFrame
        By ``draw``: the regression's coefficients. In an average, ``model`` is the position of the draw's model
        among its fits, counted from 1.
    parameters : DataFrame or None
        By ``arm`` and ``draw``: ``phi``, ``lam``, ``gamma``, ``kappa`` and the share ``mixture_cure``. They give the
        fitted net curve, before any background, drift or waning. It is None if an arm averages several curves.
    notes : tuple of str
        What to bear in mind when using it.
    """

    def __init__(self, table: CycleTable) -> None:
        self._table = table
        self.coefficients = table.coefficients
        self.parameters = table.parameters
        self.notes = table.notes

    def to_frame(self) -> pd.DataFrame:
        """One line for each arm, draw and cycle.

        Returns
        -------
        DataFrame
            ``arm``, as text, and ``draw`` and ``cycle``, counted from 1; the cycle's ``start`` and ``end``;
            ``survival`` to its end; and ``transition``, the chance of the event in it for someone who starts it.
        """
        edges = self._table.edges
        draws = self.coefficients.index.to_numpy()
        cycles = np.tile(np.arange(1, len(edges)), len(draws))
        keys = {"draw": draws.repeat(len(edges) - 1), "cycle": cycles, "start": edges[cycles - 1], "end": edges[cycles]}
        by_arm = [
            {"arm": arm.label, **keys, "survival": arm.survival[:, 1:].ravel(), "transition": arm.transitions.ravel()}
            for arm in self._table.arms
        ]
        return pd.concat(map(pd.DataFrame, by_arm), ignore_index=True)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write an Excel workbook with everything, or `to_frame` as CSV.

        Parameters
        ----------
        path : str or Path
            It ends in ``.xlsx``, which needs the package openpyxl, or in ``.csv``.
        overwrite : bool, default False
            Replace the file if it exists.

        Raises
        ------
        DataError
            If the file exists, its folder doesn't, or its name has another ending.
        """
        path = Path(path)
        if path.suffix.lower() == ".xlsx":
            write_workbook(self._table, path, overwrite)
        elif path.suffix.lower() == ".csv":
            write_csv(self.to_frame(), path, overwrite)
        else:
            raise DataError(f"{path.name} must end in .xlsx or .csv.")

    def _display(self) -> list[str | pd.DataFrame]:
        table = self._table
        first, *others = table.arms
        names = [arm.label for arm in table.arms] + [f"{arm.label} minus {first.label}" for arm in others]
        means = summarise(with_differences(np.column_stack([arm.mean for arm in table.arms])), 0.95)
        discounted = ", discounted" if table.discount_rate else ""
        return [
            f"Cycles: {table.facts['Cycles']}. Survival is {table.facts['Survival']}.",
            f"Restricted mean{discounted}, over {len(table.coefficients):,} draws, with 95% intervals",
            pd.DataFrame(means, pd.Index(names, dtype=object)),
            *table.notes,
        ]
