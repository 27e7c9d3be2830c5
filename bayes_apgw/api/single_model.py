"""What draws from one model can do, whether they come from its prior or from its posterior."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..assessment.strata import stratify
from ..common.display import Displayed
from ..estimates.evaluation import Source
from ..estimates.prediction import Engine
from ..estimates.predictor import Predictor
from ..simulation.new_study import simulate_from
from ..simulation.replicates import replicate_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .model import Model, Seed

type By = str | Sequence[str] | None


class ModelDraws(Predictor, Displayed):
    """The methods that `Fit` and `PriorSample` share.

    In the plots, ``by`` names columns of the data to split by; a number with many values is cut into thirds. By
    default the rows split by the model's covariates, if those make few groups. Fitted curves are standardised over
    each group's rows and, like the data's own, include any background hazard. Where the last 0.1% of rows would more
    than double the time axis, it stops before them and says so.
    """

    def __init__(self, model: "Model", engine: Engine) -> None:
        super().__init__(engine)
        self.model = model

    def replicate(self, replicates: int = 200, *, random_seed: "Seed" = None) -> pd.DataFrame:
        """Predictive data sets with the study's own covariates, entry and censoring, each from another draw.

        The long table has ``replicate``, ``row``, ``entry``, ``time``, ``time_upper``, ``event``, the covariates
        and any subject column.
        """
        return replicate_table(self.model._spec, self._source.theta, replicates, np.random.default_rng(random_seed))

    def simulate(
        self,
        newdata: Any = None,
        *,
        censoring: float | None = None,
        follow_up: float | None = None,
        entry: str | None = None,
        random_seed: "Seed" = None,
    ) -> pd.DataFrame:
        """A new study from one random draw: ``newdata``, or the fitted covariates, with ``time`` and ``event``.

        The options are those of `simulate`. Without ``censoring``, ``follow_up`` defaults to the fitted study's. A
        fitted row with a whole-number weight becomes that many subjects.
        """
        spec, theta, rng = self.model._spec, self._source.theta, np.random.default_rng(random_seed)
        if follow_up is None:
            follow_up = spec.facts.follow_up if censoring is None else np.inf
        return simulate_from(spec, theta[rng.integers(len(theta))], newdata, censoring, follow_up, entry, rng)

    def plot_survival(
        self,
        by: By = None,
        *,
        until: float | None = None,
        at_risk: bool = True,
        ci_prob: float = 0.95,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Survival with credible bands over the Kaplan-Meier curves (Turnbull's, for intervals), and numbers at risk.

        ``until`` extends the time axis; what lies beyond the follow-up is marked.
        """
        from ..assessment.overlays import plot_survival

        return plot_survival(self._source, self._strata(by), until, at_risk, ci_prob, ax)

    def plot_hazard(
        self, by: By = None, *, bins: int | None = None, ci_prob: float = 0.95, ax: "Axes | None" = None
    ) -> "Axes":
        """The hazard with credible bands, over the data's event rates in bins."""
        from ..assessment.overlays import plot_hazard

        return plot_hazard(self._source, self._strata(by), bins, ci_prob, ax)

    def plot_predictive(
        self,
        by: By = None,
        *,
        replicates: int = 200,
        ci_prob: float = 0.95,
        random_seed: "Seed" = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The data's Kaplan-Meier curves within the band of those from `replicate`. Its default seed is fixed."""
        from ..assessment.overlays import plot_predictive

        rng = np.random.default_rng([self._source.seed, 1] if random_seed is None else random_seed)
        return plot_predictive(self._source, self._strata(by), replicates, ci_prob, rng, ax)

    @property
    def _source(self) -> Source:
        return self._engine.sources[0]

    def _strata(self, by: By) -> dict[str, np.ndarray]:
        return stratify(self.model._spec, self.model._table, by)
