"""`PriorSample`: draws from a model's prior, which show what the prior implies about survival."""

import pandas as pd

from ..common.inputs import TableLike
from ..common.summaries import STATISTICS
from ..estimates.estimate import cells_of
from ..inference.posterior import Settings
from ..inference.prior_sampling import sample_prior
from ..prediction.ensemble import Ensemble
from ..specification.description import time_scale_line
from .any_model import AnyModel, specification_of
from .study_predictor import StudyPredictor


class PriorSample[M: AnyModel](StudyPredictor):
    """Draws from a model's prior, made by `Model.sample_prior`. It predicts, plots and simulates as a `Fit` does.

    Attributes
    ----------
    model : Model
        The model whose prior was sampled.
    """

    _kind = "a prior sample"
    _made_by = "model.sample_prior()"
    model: M

    def __init__(self, model: M, settings: Settings) -> None:
        spec = specification_of(model)
        theta = sample_prior(spec, settings)
        ensemble = Ensemble.of(
            spec, theta, settings.random_seed, ("Under the prior.",), warns=False, drawn_from="prior"
        )
        super().__init__(ensemble, model)
        self.model = model
        self._spec = spec

    def summary(self, ci_prob: float = 0.95, *, newdata: TableLike | None = None) -> pd.DataFrame:
        """Summarise what the prior implies about the median survival time, survival and the cure proportion.

        Survival is given at two times: the model's ``time_scale`` (by default the median event time), and the last time
        at which anyone was observed.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.
        newdata : DataFrame or dict, optional
            The covariates to summarise for. By default there is one row for each combination of covariate values in the
            model's data or, if there are many combinations, one standardised average over all its rows.

        Returns
        -------
        DataFrame
            A table with one line for each quantity and row:

            - ``quantity``, ``covariates``: the quantity and the row that the line describes.
            - ``mean``, ``median``, ``sd``, ``lower``, ``upper``: the quantity's summary and interval under the prior.
            - ``prob_infinite``: the probability that the median is infinite, because half or more never have the event.
            - ``prob_any_cure``: the probability that the cure proportion is above 0. That is P(kappa < 0), or 1 in a
              mixture cure model.
        """
        spec = self._spec
        standardize = newdata is None and spec.facts.patterns is None
        estimates = {"median survival time": self.quantile(newdata, standardize=standardize)}
        for time in (spec.structure.time_scale, spec.facts.follow_up):
            estimates[f"survival at {time:.3g}"] = self.survival(newdata, time, standardize=standardize)
        estimates["cure proportion"] = self.cure(newdata, standardize=standardize)
        parts = []
        for name, estimate in estimates.items():
            covariates = [label or "all" for label in cells_of(estimate).row_labels()]
            parts.append(estimate.summary(ci_prob).assign(quantity=name, covariates=covariates))
        columns = ["quantity", "covariates", *STATISTICS, "prob_infinite", "prob_any_cure"]
        return pd.concat(parts, ignore_index=True)[columns]

    def _display(self) -> list[str | pd.DataFrame]:
        table = self.summary().drop(columns=["mean", "sd"])
        return ["What the priors imply, with 95% intervals", table, time_scale_line(self._spec)]
