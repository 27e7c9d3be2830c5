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

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
    >>> estimate = fit.survival(times=[1, 5])
    >>> estimate.draws.dims
    ('chain', 'draw', 'row', 'time')
    """

    def __init__(
        self,
        draws: xr.DataArray,
        label: str,
        rows: pd.DataFrame | None,
        notes: tuple[str, ...],
        annotations: Annotations,
    ) -> None:
        self.draws = draws
        self.label = label
        self.rows = rows
        self.notes = notes
        self._annotations = annotations

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """The posterior of each row and time, as a tidy table.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the equal-tailed interval.

        Returns
        -------
        DataFrame
            One line for each row and time. Columns appear where they apply:

            - ``row``, the covariates, and ``time`` or ``q``: which line is which. A covariate that has the name of
              another column gets a trailing underscore.
            - ``mean``, ``median``, ``sd``: of the posterior.
            - ``lower``, ``upper``: the ends of the interval.
            - ``prob_infinite``: the probability that the value is infinite.
            - ``prob_undefined``: that it is ``inf - inf``, ``0 / 0`` or the like; the statistics leave those draws out,
              and are NaN if those are over half.
            - ``prob_benefit``: in a contrast, the probability that the second level does better than the first.
            - ``prob_harm``, ``prob_tie``: that it does worse, and exactly as well, as when neither is cured. They
              appear in contrasts of cure, and wherever some draws tie.
            - ``prob_any_cure``: the probability that the cure proportion is above 0.
            - ``extrapolated``: whether the time, or the estimated time, lies beyond the follow-up of the row's group;
              or whether the value depends on a time before enough of that group had entered.
            - ``scale``: ``net``, ``all-cause`` or ``crude``, in a model with a background hazard.

            Its ``attrs`` hold ``label``, ``ci_prob``, ``time_scale`` and ``notes``.
        """
        cells = cells_of(self)
        values = cells.values
        columns = summarise(values, ci_prob)
        may_never_come = self._annotations.is_time and cells.axis != "time"
        if may_never_come or np.isinf(values).any():
            columns["prob_infinite"] = np.isinf(values).mean(axis=0)
        if np.isnan(values).any():
            columns["prob_undefined"] = np.isnan(values).mean(axis=0)
        columns |= {name: cells.column(name) for name in self._annotations.columns}
        table = cells.keys.rename(columns={name: f"{name}_" for name in columns}).assign(**columns)
        table.attrs = {
            "label": self.label,
            "ci_prob": ci_prob,
            "time_scale": self._annotations.time_scale,
            "notes": self.notes,
        }
        return table

    def plot(self, ci_prob: float = 0.95, *, ax: "Axes | None" = None) -> "Axes":
        """Medians with credible bands over time or ``q``, or else one interval for each row.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the bands or intervals.
        ax : matplotlib Axes, optional
            Where to draw, perhaps over an earlier plot. By default, in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from ..plots.estimate import plot_estimate

        return plot_estimate(cells_of(self), ci_prob, ax)

    def _display(self) -> list[str | pd.DataFrame]:
        heading = f"{self.label[0].upper()}{self.label[1:]}, with 95% equal-tailed intervals"
        table = self.summary().drop(columns="row", errors="ignore")
        return [heading, table, *self.notes, self._annotations.time_scale]


def cells_of(estimate: Estimate) -> Cells:
    return Cells(estimate.draws, estimate.label, estimate.rows, estimate._annotations)  # noqa: SLF001
