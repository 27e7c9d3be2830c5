"""`Estimate`: the result of every prediction and contrast."""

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
    """Where an estimate came from, so that the same estimate can be made from other draws, such as the prior's.

    Attributes
    ----------
    ensemble
        The draws that the estimate was computed from.
    recompute
        A function that makes the same prediction or contrast from other draws. It is None for an estimate of
        coefficients or group effects.
    """

    ensemble: Ensemble
    recompute: "Callable[[Ensemble], Estimate] | None"


class Estimate(Displayed):
    """The draws of a prediction, a contrast or a coefficient, with methods to summarise, tabulate and plot them.

    Attributes
    ----------
    draws : DataArray
        The value in each draw. The dimensions are ``chain``, ``draw`` and ``row``, and then ``time`` or ``q`` if the
        quantity has either. There is no ``row`` if the rows were averaged into one standardised result.
    label : str
        The name of the quantity, in words.
    rows : DataFrame or None
        The covariates of each predicted row, or None if ``draws`` has no ``row`` dimension.
    notes : tuple of str
        Remarks and caveats to bear in mind when reading the estimate.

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
        """Pickle an estimate without the means to recompute it, which hold the fit's draws and the patients' rows."""
        return vars(self) | {"_origin": None}

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Summarise the draws in a tidy table, with their mean, median, standard deviation and interval.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the equal-tailed interval.

        Returns
        -------
        DataFrame
            A table with one line for each row and time. Each of these columns appears only where it applies:

            - ``row``, the covariates, and ``time`` or ``q``: the row and the point that the line describes. A covariate
              that has the name of another column gets a trailing underscore.
            - ``mean``, ``median``, ``sd``: the mean, median and standard deviation of the draws.
            - ``lower``, ``upper``: the ends of the interval.
            - ``prob_infinite``: the probability that the value is infinite.
            - ``prob_undefined``: the probability that the value is undefined, as ``inf - inf`` and ``0 / 0`` are. The
              statistics leave out the undefined draws, and are NaN if over half of the draws are undefined.
            - ``prob_benefit``: in a contrast, the probability that the second level does better than the first.
            - ``prob_harm``, ``prob_tie``: the probabilities that the second level does worse, and that it does exactly
              as well, as when neither level has any cure. These columns appear in contrasts of cure, and wherever some
              draws tie.
            - ``prob_any_cure``: the probability that the cure proportion is above 0.
            - ``extrapolated``: whether the time asked for, or an estimated time such as a median, lies beyond the
              follow-up of subjects like this row (its follow-up group, such as its arm). It is also true if the value
              depends on a time before enough of those subjects had entered the study.
            - ``scale``: in a model with a background hazard, whether the value is ``net``, ``all-cause`` or ``crude``.

            The table's ``attrs`` hold ``label``, ``ci_prob``, ``time_scale`` and ``notes``.
        """
        cells = cells_of(self)
        values = cells.values
        columns = summarise(values, ci_prob)
        may_be_infinite = self._annotations.is_time and cells.axis != "time"
        if may_be_infinite or np.isinf(values).any():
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
        """A table of the medians and intervals as text, laid out for a paper.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.
        decimals : int, optional
            The number of decimal places. The default shows a typical interval's width to two significant digits.
        labels : dict, optional
            The text to show for each level of a covariate, as in `plot`.

        Returns
        -------
        DataFrame
            A table with a line for each row, and a column for each time or ``q``. Use its ``to_clipboard()`` to paste
            it into Word or Excel, and its ``to_latex(escape=True)`` for LaTeX. Its ``attrs`` hold a ``caption`` and the
            ``notes``.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.survival(times=5).table(labels={0: "Observation", 1: "Interferon"})
        Survival, median (95% CrI)
                               5 years
        Observation  0.26 (0.19, 0.33)
        Interferon   0.39 (0.31, 0.47)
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
        """Every draw of the estimate, as a tidy table.

        Returns
        -------
        DataFrame
            A table with one line for each draw, row and time. The columns are ``chain``, ``draw``, ``row``, the
            covariates, ``time`` or ``q``, and ``value``. A covariate that has the name of another column gets a
            trailing underscore.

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
        """Plot the estimate's medians, with credible bands over time or ``q``, or else with an interval for each row.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the bands or intervals.
        labels, colors : dict, optional
            The legend text and the colour to use for each level of a covariate, as in ``labels={"Control": "RT"}``. A
            key may also be a tuple of levels, or a default label such as ``"sex = 0"``.
        ax : matplotlib Axes, optional
            The axes to draw on, which may already hold a plot. By default a new figure is made.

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
    """An estimate's draws, label, rows and details of display as plain data, for plots and tables to read."""
    return Cells(estimate.draws, estimate.label, estimate.rows, estimate._annotations)  # noqa: SLF001


def origin_of(estimate: Estimate) -> Origin | None:
    """The draws that an estimate came from and the way to recompute it, or None if the estimate was unpickled."""
    return estimate._origin  # noqa: SLF001
