"""The result of every prediction and contrast."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from ..common.cells import Annotations, Cells
from ..common.display import Displayed
from ..common.summaries import summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Estimate(Displayed):
    """Draws of a quantity, for some rows and times.

    Attributes
    ----------
    draws : DataArray
        Over ``chain, draw, row`` and ``time`` or ``q``; there is no ``row`` once standardised.
    label : str
        What the quantity is.
    rows : DataFrame or None
        The covariates of each row.
    notes : tuple of str
        What to bear in mind when reading it.
    """

    def __init__(
        self,
        draws: xr.DataArray,
        label: str,
        rows: pd.DataFrame | None,
        notes: tuple[str, ...],
        reading: Annotations,
    ) -> None:
        self.draws, self.label, self.rows, self.notes, self._reading = draws, label, rows, notes, reading

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """A tidy frame with ``mean, median, sd`` and the equal-tailed interval ``lower, upper``.

        Further columns appear where they apply:

        - ``prob_any_cure``: the probability that the cure proportion is above 0.
        - ``prob_benefit``: in a contrast, the probability that the second level does better than the first.
        - ``prob_infinite``: the probability that the value is infinite.
        - ``prob_undefined``: that it is ``inf - inf``, ``0 / 0`` or the like; the statistics leave those draws out.
        - ``extrapolated``: whether the time, or the estimated time, lies beyond the last follow-up.
        - ``scale``: ``net`` or ``all-cause``, in a model with a background hazard.
        """
        values, reading = self._cells, self._reading
        columns: dict[str, object] = dict(summarise(values, ci_prob))
        if np.isinf(values).any() or (reading.is_time and "time" not in self.draws.dims):
            columns["prob_infinite"] = np.isinf(values).mean(axis=0)
        if np.isnan(values).any():
            columns["prob_undefined"] = np.isnan(values).mean(axis=0)
        columns |= {
            name: np.broadcast_to(extra, self.draws.shape[2:]).ravel() for name, extra in reading.columns.items()
        }
        table = self._keys
        table = table.rename(columns={name: f"{name}_" for name in columns}).assign(**columns)
        table.attrs = {
            "label": self.label,
            "ci_prob": ci_prob,
            "time_scale": reading.time_scale,
            "notes": self.notes,
        }
        return table

    def plot(self, ci_prob: float = 0.95, *, ax: "Axes | None" = None) -> "Axes":
        """Medians with credible bands over time or ``q``, or else one interval for each row."""
        from ..plots.estimate import plot_estimate

        return plot_estimate(Cells(self.draws, self.label, self.rows, self._reading), ci_prob, ax)

    @property
    def _cells(self) -> np.ndarray:
        """By draw and by line of the summary."""
        return self.draws.to_numpy().reshape(self.draws.sizes["chain"] * self.draws.sizes["draw"], -1)

    @property
    def _keys(self) -> pd.DataFrame:
        """The columns that say which line of the summary is which."""
        dims = self.draws.dims[2:]
        grids = np.meshgrid(*(self.draws[dim].to_numpy() for dim in dims), indexing="ij")
        keys = pd.DataFrame(
            {dim: grid.ravel() for dim, grid in zip(dims, grids, strict=True)},
            index=range(self._cells.shape[1]),
        )
        if self.rows is None:
            return keys
        covariates = self.rows.iloc[keys["row"]].reset_index(drop=True).rename(columns={dim: f"{dim}_" for dim in dims})
        return pd.concat([keys[["row"]], covariates, keys.drop(columns="row")], axis=1)

    def _row_labels(self) -> list[str]:
        """Each row in words, by the covariates that tell the rows apart."""
        if self.rows is None:
            return [""]
        shown = self.rows.loc[:, self.rows.nunique() > 1] if len(self.rows) > 1 else self.rows
        if shown.shape[1] == 0:
            return [f"row {k}" * (len(shown) > 1) for k in range(len(shown))]
        records = shown.to_dict("records")
        return [
            ", ".join(f"{k} = {v:.4g}" if isinstance(v, float) else f"{k} = {v}" for k, v in r.items()) for r in records
        ]

    def _cell_labels(self) -> list[str]:
        axis = next((dim for dim in ("time", "q") if dim in self.draws.dims), None)
        points = [""] if axis is None else [f"{axis} = {point:.4g}" for point in self.draws[axis].to_numpy()]
        return [", ".join(filter(None, (row, point))) for row in self._row_labels() for point in points]

    def _display(self) -> list[str | pd.DataFrame]:
        heading = f"{self.label[0].upper()}{self.label[1:]}, with 95% equal-tailed intervals"
        return [
            heading,
            self.summary().drop(columns="row", errors="ignore"),
            *self.notes,
            self._reading.time_scale,
        ]
