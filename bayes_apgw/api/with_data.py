"""Predictions that can be drawn over the data that they came from."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from ..assessment import overlays
from ..assessment.strata import Strata, stratify
from ..common.display import Displayed
from ..common.inputs import Columns, Level, TableLike
from ..common.labels import ByLevel, Colour, Styling
from ..estimates.predictor import Predictor
from ..prediction.ensemble import Ensemble
from ..prediction.target import GroupMode
from ..tables.cycles import tabulate_cycles
from ..wrappers.waning import waning
from .cycles import Cycles
from .specified import Specified, table_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class WithData(Predictor, Displayed):
    """What fits, priors, averages and forecasts share.

    Plotted curves are standardised over each group's rows and, like the data's own, include any background hazard.
    Where the last 0.1% of rows would more than double the time axis, it stops before them and says so.
    """

    def __init__(self, ensemble: Ensemble, data_from: Specified) -> None:
        super().__init__(ensemble)
        self._data_from = data_from

    def plot_survival(
        self,
        by: Columns | None = None,
        *,
        until: float | None = None,
        at_risk: bool = True,
        ci_prob: float = 0.95,
        labels: ByLevel[str] | None = None,
        colors: ByLevel[Colour] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Survival with credible bands over the Kaplan-Meier curves, or Turnbull's for intervals.

        Parameters
        ----------
        by : str or sequence of str, optional
            Columns of the data to split by; a number with many values is cut into thirds. By default, the model's
            covariates, if those make few groups.
        until : float, optional
            The end of the time axis. What lies beyond the data is marked. A forecast is shown to 2.5 times the
            follow-up by default.
        at_risk : bool, default True
            Show the numbers at risk under the axis.
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.
        labels, colors : dict, optional
            The text and the colour of each level, as in ``{"Control": "RT"}``. A key may also be a tuple of levels,
            or a default label such as ``"sex = 0"``.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> ax = fit.plot_survival(until=15)
        >>> ax.figure.savefig("survival.png")
        """
        return overlays.plot_survival(
            self._ensemble, self._strata(by), until, at_risk, ci_prob, Styling(labels, colors), ax
        )

    def plot_hazard(
        self,
        by: Columns | None = None,
        *,
        until: float | None = None,
        bins: int | None = None,
        ci_prob: float = 0.95,
        labels: ByLevel[str] | None = None,
        colors: ByLevel[Colour] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The hazard with credible bands, over the data's event rates in bins.

        Parameters
        ----------
        by : str or sequence of str, optional
            Columns of the data to split by; a number with many values is cut into thirds. By default, the model's
            covariates, if those make few groups.
        until : float, optional
            The end of the time axis. What lies beyond the data is marked.
        bins : int, optional
            How many, with about equal numbers of events. By default it grows with the events, up to 15.
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.
        labels, colors : dict, optional
            The text and the colour of each level, as in ``{"Control": "RT"}``. A key may also be a tuple of levels,
            or a default label such as ``"sex = 0"``.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        return overlays.plot_hazard(self._ensemble, self._strata(by), until, bins, ci_prob, Styling(labels, colors), ax)

    def waning(self, variable: str, reference: Level, *, start: float, end: float | None = None) -> "Waned":
        """Predictions in which the effect of a covariate, such as the treatment, wears off.

        Between two times each row's log hazard moves linearly to that of the same row at the reference level. With a
        background, that is the excess hazard. Averages over rows are taken afterwards.

        Parameters
        ----------
        variable : str
            A covariate of the model.
        reference : str or number
            Its value without the treatment.
        start : float
            The time up to which the effect is whole, in the model's unit.
        end : float, optional
            The time from which there is none. By default the effect ends at once, at ``start``.

        Returns
        -------
        Waned
            A `Predictor` of every quantity and contrast.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> waned = fit.waning("treatment", 0, start=2, end=4)
        >>> ratio = waned.contrast("hazard", "treatment", (0, 1), "ratio", times=[2, 3, 4])
        >>> ratio.summary()["median"].round(1).tolist()
        [0.7, 0.8, 1.0]
        """
        return Waned(waning(self._ensemble, variable, reference, start, end), self._data_from)

    def cycles(
        self,
        by: str | None = None,
        levels: Sequence[Level] | None = None,
        newdata: TableLike | None = None,
        *,
        length: float,
        until: float,
        discount_rate: float = 0.0,
        all_cause: bool | None = None,
        group: GroupMode | None = None,
        draws: int = 1000,
        progressbar: bool = True,
    ) -> Cycles:
        """Survival and transition probabilities for a cost-effectiveness model, by arm, draw and cycle.

        Parameters
        ----------
        by : str, optional
            The covariate whose levels are the arms. Everyone is given each in turn. Without it there is one arm.
        levels : sequence, optional
            The arms, if not all of its levels.
        newdata : DataFrame or dict, optional
            The population to average over. By default, the fitted rows.
        length : float
            Of a cycle, in the model's unit: a month is ``1 / 12`` if times are in years.
        until : float
            The time horizon, which must be a whole number of cycles.
        discount_rate : float, default 0
            For the mean that is given as a check: 3.5% a year is ``log(1.035)`` if times are in years.
        all_cause : bool, optional
            Include the background hazard. Unlike in other predictions, that is the default if there is one.
        group : {"known", "new", "average"}, optional
            With ``groups=``: for each row's own group, for a new one, or averaged over groups.
        draws : int, default 1000
            At most so many are kept, evenly spaced.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Cycles
            Its `Cycles.save` writes a workbook or a CSV file.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> table = fit.cycles("treatment", length=0.5, until=5).to_frame()
        >>> list(table), len(table)
        (['arm', 'draw', 'cycle', 'start', 'end', 'survival', 'transition'], 20000)
        """
        table = tabulate_cycles(
            self._ensemble,
            by,
            levels,
            newdata,
            length=length,
            until=until,
            discount_rate=discount_rate,
            all_cause=all_cause,
            group=group,
            draws=draws,
            progressbar=progressbar,
        )
        return Cycles(table)

    def _strata(self, by: Columns | None) -> Strata:
        return stratify(self._ensemble.spec, table_of(self._data_from), by)


class Waned(WithData):
    """The result of `WithData.waning`. It predicts, contrasts and plots as a fit does.

    To allow for drift as well, make the forecast first: ``fit.forecast().waning(...)``.
    """

    def _display(self) -> list[str | pd.DataFrame]:
        return ["Predictions with waning", *self._ensemble.notes]
