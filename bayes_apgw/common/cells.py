"""An estimate as plain data, for the plots, studies and report that read it. A cell is one line of its summary."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from .display import time_text
from .inputs import Level
from .labels import Label, Part, parts_of


@dataclass(frozen=True)
class Annotations:
    """What is known of an estimate beyond its values.

    Attributes
    ----------
    follow_up, row_follow_ups
        The time beyond which every row is an extrapolation, and that of each row.
    time_label, time_unit, time_scale
        The name of a time axis, its unit, and the model's time scale in words.
    is_time, about_cure
        Whether the values are times, and whether they depend on the cure proportion.
    null
        The value that means no effect, in a contrast.
    sort
        Whether a plot should order the rows by their medians.
    unit
        That of the values, if they have one.
    levels
        The fitted ones, of each covariate that has few.
    compared
        In a contrast, the reference level and the other.
    discounting, title
        If it is discounted: at what rate, in words, and the label with those words.
    warned
        The notes that were raised as warnings.
    columns
        Further columns of the summary; each broadcasts to the cells.
    """

    follow_up: float = np.inf
    row_follow_ups: np.ndarray = field(default_factory=lambda: np.empty(0))
    time_label: str = "time"
    time_unit: str | None = None
    time_scale: str = ""
    is_time: bool = False
    about_cure: bool = False
    null: float | None = None
    sort: bool = False
    unit: str | None = None
    levels: dict[str, list[Level]] = field(default_factory=dict)
    compared: tuple[Part, Part] | None = None
    discounting: str = ""
    title: str = ""
    warned: tuple[str, ...] = ()
    columns: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Cells:
    """The first three fields are those of an `Estimate`."""

    draws: xr.DataArray
    label: str
    rows: pd.DataFrame | None
    annotations: Annotations

    @property
    def values(self) -> np.ndarray:
        """By draw and cell."""
        count = self.draws.sizes["chain"] * self.draws.sizes["draw"]
        return self.draws.to_numpy().reshape(count, -1)

    @property
    def axis(self) -> str | None:
        """``"time"`` or ``"q"``, if the estimate has such a dimension."""
        return next((dim for dim in ("time", "q") if dim in self.draws.dims), None)

    @property
    def keys(self) -> pd.DataFrame:
        """The columns that say which cell is which."""
        dims = [dim for dim in self.draws.dims if dim not in ("chain", "draw")]
        grids = np.meshgrid(*(self.draws[dim].to_numpy() for dim in dims), indexing="ij")
        columns = {dim: grid.ravel() for dim, grid in zip(dims, grids, strict=True)}
        keys = pd.DataFrame(columns, index=range(self.values.shape[1]))
        if self.rows is None:
            return keys
        covariates = self.rows.iloc[keys["row"]].reset_index(drop=True)
        covariates = covariates.rename(columns={dim: f"{dim}_" for dim in dims})
        return pd.concat([keys[["row"]], covariates, keys.drop(columns="row")], axis=1)

    def column(self, name: str, default: float = 0.0) -> np.ndarray:
        """One of the annotations' columns, by cell."""
        values = self.annotations.columns.get(name, default)
        _, _, *cell_shape = self.draws.shape
        return np.broadcast_to(values, cell_shape).ravel()

    @property
    def label_with_unit(self) -> str:
        label = self.annotations.title or self.label
        return f"{label} ({self.annotations.unit})" if self.annotations.unit else label

    def row_labels(self) -> list[str]:
        """Each row in words, by the covariates that tell the rows apart."""
        if self.rows is None or self.rows.shape == (1, 0):
            return [""]
        shown = self.rows if len(self.rows) == 1 else self.rows.loc[:, self.rows.nunique() > 1]
        if shown.columns.empty:
            return [f"row {k}" for k in range(len(shown))]
        levels = self.annotations.levels
        return [
            Label.of(Part.of(str(column), value, levels.get(str(column), ())) for column, value in record.items())
            for record in shown.to_dict("records")
        ]

    def point_labels(self) -> list[str]:
        """The times, with their unit, or the values of ``q``."""
        points = self.draws[self.axis].to_numpy()
        if self.axis == "time":
            return [time_text(point, self.annotations.time_unit) for point in points]
        return [f"{self.axis} = {point:g}" for point in points]

    def cell_labels(self) -> list[str]:
        if self.axis is None:
            return self.row_labels()
        # A time is no level, so it has no value by which it could be renamed.
        points = [Part(self.axis, None, f"{self.axis} = {point:.4g}") for point in self.draws[self.axis].to_numpy()]
        return [Label.of([*_as_parts(row), point]) for row in self.row_labels() for point in points]


def _as_parts(row: str) -> tuple[Part, ...]:
    if not row:
        return ()
    return parts_of(row) or (Part("row", None, row),)
