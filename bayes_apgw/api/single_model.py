"""What draws from one model can do, whether they come from its prior or from its posterior."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..assessment import overlays
from ..common.inputs import Columns, Seed, TableLike
from ..common.labels import ByLevel, Colour, Styling
from ..common.streams import stream
from ..prediction.ensemble import Ensemble
from ..simulation.new_study import simulate_from
from ..simulation.replicates import replicate_table
from .specified import Specified
from .with_data import WithData

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SingleModel[M: Specified](WithData):
    """The methods that `Fit` and `PriorSample` share."""

    def __init__(self, model: M, ensemble: Ensemble) -> None:
        super().__init__(ensemble, model)
        self.model = model
        self._spec = ensemble.spec
        (self._draws,) = ensemble.parts

    def replicate(self, replicates: int = 200, *, random_seed: Seed = None) -> pd.DataFrame:
        """Predictive data sets with the study's own covariates, entry and censoring.

        Parameters
        ----------
        replicates : int, default 200
            How many; each is from another draw.
        random_seed : int or Generator, optional
            The same seed gives the same draws, on one machine and set of package versions.

        Returns
        -------
        DataFrame
            The data sets, one under another:

            - ``replicate``: the number of the data set.
            - ``row``: the position of the fitted row. One with a whole-number weight appears that many times.
              A subject with several rows has one lifetime, under its first row's position, with a line for each
              period of its covariates.
            - ``entry``, ``time``, ``time_upper``: at risk from ``entry``, with the event in ``(time, time_upper]``.
            - ``event``: 0 if right-censored, and otherwise 1.
            - The covariates, and any subject column.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.replicate(10, random_seed=1).shape
        (2840, 7)
        """
        return replicate_table(self._spec, self._draws.theta, replicates, stream(random_seed, "replicates"))

    def simulate(
        self,
        newdata: TableLike | None = None,
        *,
        censoring: float | None = None,
        follow_up: float | None = None,
        entry: str | None = None,
        random_seed: Seed = None,
    ) -> pd.DataFrame:
        """A new study from one random draw.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates of its subjects. By default the fitted ones; a row with a whole-number weight becomes
            that many subjects. A value may be a `CovariatePath`.
        censoring : float, optional
            The expected share of censored rows, reached by adding exponential drop-out.
        follow_up : float, optional
            The time at which everyone still at risk is censored. Without ``censoring`` it defaults to the fitted
            study's.
        entry : str, optional
            A column of entry times. Lifetimes are drawn given survival to them.
        random_seed : int or Generator, optional
            The same seed gives the same draws, on one machine and set of package versions.

        Returns
        -------
        DataFrame
            The covariates; ``time``, to the event or to censoring; and ``event``, 1 for an event and 0 if censored.
            Where covariates change, a subject has a row for each period, with its ``subject`` number and ``start``.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> study = fit.simulate({"treatment": [0, 1] * 200}, follow_up=3, random_seed=1)
        >>> list(study.columns)
        ['treatment', 'time', 'event']
        """
        rng = stream(random_seed, "new study")
        if follow_up is None:
            follow_up = self._spec.facts.follow_up if censoring is None else np.inf
        theta = self._draws.theta[rng.integers(self._ensemble.size)]
        return simulate_from(self._spec, theta, newdata, censoring, follow_up, entry, rng)

    def plot_predictive(
        self,
        by: Columns | None = None,
        *,
        replicates: int = 200,
        ci_prob: float = 0.95,
        random_seed: Seed = None,
        labels: ByLevel[str] | None = None,
        colors: ByLevel[Colour] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The data's Kaplan-Meier curves within the band of those from `replicate`.

        Parameters
        ----------
        by : str or sequence of str, optional
            Columns of the data to split by; a number with many values is cut into thirds. By default, the model's
            covariates, if those make few groups.
        replicates : int, default 200
            The number of data sets behind the band.
        ci_prob : float, default 0.95
            The share of them that the band holds at each time.
        random_seed : int or Generator, optional
            By default it follows from the fit's, so the picture is the same each time.
        labels, colors : dict, optional
            The text and the colour of each level, as in ``{"Control": "RT"}``. A key may also be a tuple of levels,
            or a default label such as ``"sex = 0"``.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        rng = stream(self._draws.seed if random_seed is None else random_seed, "replicates")
        return overlays.plot_predictive(
            self._draws, self._strata(by), replicates, ci_prob, rng, Styling(labels, colors), ax
        )
