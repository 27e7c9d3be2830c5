"""`Cycles`: the survival and transition probabilities that a cost-effectiveness model needs."""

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
    """Survival and transition probabilities for a cost-effectiveness model, from `StudyPredictor.cycles`.

    Draws are numbered, and a number refers to the same draw in every arm and every table.

    Attributes
    ----------
    coefficients : DataFrame
        The regression coefficients, indexed by ``draw``. For a model average, the column ``model`` is the position of
        the draw's model among the average's fits, counted from 1.
    parameters : DataFrame or None
        The parameters of the fitted net curve, before any background hazard, forecast drift or waning, indexed by
        ``arm`` and ``draw``. The columns are ``phi``, ``lam``, ``gamma``, ``kappa`` and ``mixture_cure``, which is a
        mixture model's cure fraction. For a non-mixture cure model that column is empty, and ``non_mixture_cure`` has
        the fraction. The attribute is None if any arm is an average of several curves, or has covariates that change
        over time.
    notes : tuple of str
        Remarks and caveats to bear in mind when using the probabilities.
    """

    def __init__(self, table: CycleTable) -> None:
        self._table = table
        self.coefficients = table.coefficients
        self.parameters = table.parameters
        self.notes = table.notes

    def to_frame(self) -> pd.DataFrame:
        """The survival and transition probabilities as a tidy table, with one line for each arm, draw and cycle.

        Returns
        -------
        DataFrame
            A table with these columns:

            - ``arm``: the arm's level, as text.
            - ``draw``, ``cycle``: the numbers of the draw and the cycle, counted from 1.
            - ``start``, ``end``: the times at which the cycle starts and ends.
            - ``survival``: the probability of being event-free at the end of the cycle.
            - ``transition``: the probability of the event during the cycle, for someone who starts it event-free.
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
        """Write all the tables to an Excel workbook, or write the table from `to_frame` to a CSV file.

        Parameters
        ----------
        path : str or Path
            The file to write. Its name must end in ``.xlsx``, which needs the package openpyxl, or in ``.csv``.
        overwrite : bool, default False
            Replace the file if it exists.

        Raises
        ------
        DataError
            If the file already exists, its folder doesn't exist, or its name has another ending.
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
