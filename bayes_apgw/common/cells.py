"""An estimate (a predicted quantity's draws) as plain data, for the plots, studies and report that read it.

A cell is one line of an estimate's summary: one predicted row, at one time or one quantile's probability ``q`` if the
estimate has those.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from .display import time_text
from .inputs import Level
from .labels import Label, Part, parts_of
from .summaries import IntervalKind


@dataclass(frozen=True)
class Annotations:
    """The facts about an estimate, other than its draws, that are needed to label, print and plot it.

    Attributes
    ----------
    follow_up
        The latest horizon (end of follow-up) of any row. Beyond this time, every row is an extrapolation.
    row_follow_ups
        The end of follow-up for each predicted row.
    time_label, time_unit
        The label for a time axis, and the unit of the model's times if it is known.
    time_scale
        A line of text that states the model's time scale (the reference time by which times are divided).
    interval_kind
        What the estimate's intervals are called: "credible" or "confidence".
    is_time
        Whether the values are themselves times, as a median survival time is.
    about_cure
        Whether the values depend on the cure proportion.
    null
        The value that means no effect: 0 for a difference and 1 for a ratio. None if the estimate is not an effect.
    sort
        Whether a plot should order the rows by their medians.
    unit
        The unit of the values, if they have one.
    levels
        The fitted levels of each factor, and of each other covariate that takes few values.
    compared
        The two levels that a contrast compares, with the reference level first. None for other estimates.
    discounting
        The discount rate in words, or empty text if the estimate is not discounted.
    title
        The estimate's label with the discount rate in words, or empty text if the estimate is not discounted.
    warned
        The sentences printed with the estimate that were also raised as warnings.
    columns
        Extra columns for the summary, such as ``extrapolated``. Each broadcasts to the shape of one draw.
    """

    follow_up: float = np.inf
    row_follow_ups: np.ndarray = field(default_factory=lambda: np.empty(0))
    time_label: str = "time"
    time_unit: str | None = None
    time_scale: str = ""
    interval_kind: IntervalKind = "credible"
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
    """The contents of an `Estimate`, such as predicted survival, as plain data.

    A cell is one estimated number: one predicted row, at one time or one quantile's probability ``q`` if there is one.

    Attributes
    ----------
    draws
        The estimate's draws. The dimensions are chain and draw, then any of row and either time or ``q``.
    label
        The name of the estimated quantity, in words.
    rows
        The covariates of each predicted row, or None if the draws have no row dimension.
    """

    draws: xr.DataArray
    label: str
    rows: pd.DataFrame | None
    annotations: Annotations

    @property
    def values(self) -> np.ndarray:
        """The estimate's draws from all chains as one array, with shape (draws, cells).

        A cell is one estimated number, such as one row's survival at one time.
        """
        count = self.draws.sizes["chain"] * self.draws.sizes["draw"]
        return self.draws.to_numpy().reshape(count, -1)

    @property
    def axis(self) -> str | None:
        """The dimension along which the estimate is a curve: "time", "q" (a quantile's probability), or None."""
        return next((dim for dim in ("time", "q") if dim in self.draws.dims), None)

    @property
    def keys(self) -> pd.DataFrame:
        """A table that says what each of the estimate's numbers is for, with one line for each number.

        The columns are the predicted row's position and covariates, and the time or quantile's probability ``q``, as
        far as the estimate has those.
        """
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
        """An extra column of the estimate's summary table, such as "extrapolated", with a value for each line.

        If the estimate has no such column, every value is ``default``.
        """
        values = self.annotations.columns.get(name, default)
        _, _, *cell_shape = self.draws.shape
        return np.broadcast_to(values, cell_shape).ravel()

    @property
    def label_with_unit(self) -> str:
        label = self.annotations.title or self.label
        return f"{label} ({self.annotations.unit})" if self.annotations.unit else label

    def row_labels(self) -> list[str]:
        """A label for each predicted row, such as ``sex = F``, made from the covariates that differ between the rows.

        A single row is labelled with all its covariates. An estimate without rows has one empty label.
        """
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
        """A label for each time or quantile at which the estimate was computed, such as "5 years" or "q = 0.5"."""
        points = self.draws[self.axis].to_numpy()
        if self.axis == "time":
            return [time_text(point, self.annotations.time_unit) for point in points]
        return [f"{self.axis} = {point:g}" for point in points]

    def cell_labels(self) -> list[str]:
        """A label for each of the estimate's numbers, such as ``sex = F, time = 5``.

        It names the predicted row, and then the time or the quantile's probability ``q`` if the estimate has one.
        """
        if self.axis is None:
            return self.row_labels()
        # The labels' parts for times (or quantiles) get the value None. Otherwise a user's labels={1: "Treated"}, meant
        # for a covariate's level, would also rename time 1.
        points = [Part(self.axis, None, f"{self.axis} = {point:.4g}") for point in self.draws[self.axis].to_numpy()]
        return [Label.of([*_as_parts(row), point]) for row in self.row_labels() for point in points]


def _as_parts(row: str) -> tuple[Part, ...]:
    """Split a predicted row's label, such as ``treat = Control, sex = F``, into one part for each covariate.

    A plain string counts as one part, and an empty one has none.
    """
    if not row:
        return ()
    return parts_of(row) or (Part("row", None, row),)
