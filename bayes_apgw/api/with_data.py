"""Predictions that can be drawn over the data that they came from."""

from typing import TYPE_CHECKING

from ..assessment import overlays
from ..assessment.strata import Strata, stratify
from ..common.display import Displayed
from ..common.inputs import Columns
from ..estimates.ensemble import Ensemble
from ..estimates.predictor import Predictor
from .specified import Specified, table_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class WithData(Predictor, Displayed):
    """The plots that fits, priors, averages and forecasts share.

    Their curves are standardised over each group's rows and, like the data's own, include any background hazard.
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
        return overlays.plot_survival(self._ensemble, self._strata(by), until, at_risk, ci_prob, ax)

    def plot_hazard(
        self, by: Columns | None = None, *, bins: int | None = None, ci_prob: float = 0.95, ax: "Axes | None" = None
    ) -> "Axes":
        """The hazard with credible bands, over the data's event rates in bins.

        Parameters
        ----------
        by : str or sequence of str, optional
            Columns of the data to split by; a number with many values is cut into thirds. By default, the model's
            covariates, if those make few groups.
        bins : int, optional
            How many, with about equal numbers of events. By default it grows with the events, up to 15.
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        return overlays.plot_hazard(self._ensemble, self._strata(by), bins, ci_prob, ax)

    def _strata(self, by: Columns | None) -> Strata:
        return stratify(self._ensemble.spec, table_of(self._data_from), by)
