"""The result of every prediction and contrast."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeGuard

import numpy as np
import pandas as pd
import xarray as xr

from ..common.cells import Annotations, Cells
from ..common.display import Displayed, ShownTable, capitalised
from ..common.interval_text import interval_heading, interval_texts
from ..common.labels import ByLevel, Colour, Styling, renamed
from ..common.machine import require_memory
from ..common.summaries import summarise
from ..prediction.ensemble import Ensemble

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Origin(NamedTuple):
    """The draws that an estimate is from and, for a prediction, how to make it ``under`` others."""

    ensemble: Ensemble
    under: "Callable[[Ensemble], Estimate] | None"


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
        origin: Origin | None = None,
    ) -> None:
        self.draws = draws
        self.label = label
        self.rows = rows
        self.notes = notes
        self._annotations = annotations
        self._origin = origin

    def __getstate__(self) -> dict[str, object]:
        """A pickled estimate leaves its fit, and the patients' rows, behind."""
        return vars(self) | {"_origin": None}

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

    def table(
        self, ci_prob: float = 0.95, *, decimals: int | None = None, labels: ByLevel[str] | None = None
    ) -> pd.DataFrame:
        """Medians and intervals as text, laid out for a paper.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.
        decimals : int, optional
            By default, enough for two digits of a typical interval's width.
        labels : dict, optional
            The text for each level, as in `plot`.

        Returns
        -------
        DataFrame
            A line for each row, and a column for each time or ``q``. Its ``to_clipboard()`` pastes into Word or
            Excel, and ``to_latex(escape=True)`` writes LaTeX. Its ``attrs`` hold a ``caption`` and the ``notes``.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.survival(times=5).table(labels={0: "Observation", 1: "Interferon"})
        Survival, median (95% CrI)
                               5 years
        Observation  0.26 (0.19, 0.33)
        Interferon   0.39 (0.32, 0.47)
        """
        cells = cells_of(self)
        lines = renamed(cells.row_labels(), labels)
        texts = np.reshape(interval_texts(cells.values, ci_prob, decimals), (len(lines), -1))
        columns = [cells.label_with_unit] if cells.axis is None else cells.point_labels()
        table = pd.DataFrame(texts, lines, columns)
        heading = interval_heading(ci_prob, [self._annotations.interval_kind])
        table.attrs = {"caption": f"{cells.label_with_unit}, {heading}", "notes": self.notes}
        return ShownTable.of(table, capitalised(table.attrs["caption"]))

    def to_frame(self) -> pd.DataFrame:
        """Every draw, as a tidy table.

        Returns
        -------
        DataFrame
            One line for each draw, row and time: ``chain``, ``draw``, ``row``, the covariates, ``time`` or ``q``,
            and ``value``. A covariate that has the name of another column gets a trailing underscore.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> list(fit.survival(times=[1, 5]).to_frame())
        ['chain', 'draw', 'row', 'treatment', 'time', 'value']
        """
        cells = cells_of(self)
        keys = cells.keys.rename(columns={name: f"{name}_" for name in ("chain", "draw", "value")})
        lines = self.draws.size
        require_memory(float(lines) * (keys.shape[1] + 3), f"{lines:,} lines", "Use the array in draws instead.")
        draws = pd.MultiIndex.from_product([self.draws["chain"].to_numpy(), self.draws["draw"].to_numpy()])
        table = draws.to_frame(index=False, name=["chain", "draw"]).merge(keys, how="cross")
        return table.assign(value=cells.values.ravel())

    def plot(
        self,
        ci_prob: float = 0.95,
        *,
        labels: ByLevel[str] | None = None,
        colors: ByLevel[Colour] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Medians with credible bands over time or ``q``, or else one interval for each row.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the bands or intervals.
        labels, colors : dict, optional
            The text and the colour of each level, as in ``{"Control": "RT"}``. A key may also be a tuple of levels,
            or a default label such as ``"sex = 0"``.
        ax : matplotlib Axes, optional
            Where to draw, perhaps over an earlier plot. By default, in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from ..plots.estimate import plot_estimate

        return plot_estimate(cells_of(self), ci_prob, Styling(labels, colors), ax)

    def _display(self) -> list[str | pd.DataFrame]:
        heading = f"{capitalised(cells_of(self).label_with_unit)}, with 95% equal-tailed intervals"
        table = self.summary().drop(columns="row", errors="ignore")
        warned = self._annotations.warned
        notes = [note for note in self.notes if note not in warned]
        if warned:
            notes.append("Caution: this estimate raised a warning. Its .notes have the text.")
        return [heading, table, *notes, self._annotations.time_scale]


def is_dict_of_estimates(given: object) -> TypeGuard[Mapping[object, Estimate]]:
    return isinstance(given, Mapping) and all(isinstance(each, Estimate) for each in given.values())


def cells_of(estimate: Estimate) -> Cells:
    return Cells(estimate.draws, estimate.label, estimate.rows, estimate._annotations)  # noqa: SLF001


def origin_of(estimate: Estimate) -> Origin | None:
    return estimate._origin  # noqa: SLF001
