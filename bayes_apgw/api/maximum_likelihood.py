"""The result of `Model.mle`, which predicts from the normal approximation of its estimates."""

from functools import cached_property

import pandas as pd

from ..common.streams import stream
from ..errors import DataError, paragraph
from ..inference.mle import Maximum
from ..inference.normal_approximation import normal_draws
from ..inference.posterior import Settings
from ..prediction.ensemble import Ensemble
from ..specification.description import short_name, time_scale_line
from ..specification.specification import Specification
from .any_model import AnyModel
from .study_predictor import StudyPredictor

_NOTE = (
    "By maximum likelihood, from draws of the estimates' normal approximation. The intervals are approximate "
    "confidence intervals, and no prior or outside evidence plays a part."
)


class MaximumLikelihood(StudyPredictor):
    """The result of `Model.mle`.

    It predicts, plots and simulates as a `Fit` does, from draws of the normal approximation to the estimates'
    distribution. It refuses to if there are ``problems``, since that approximation then fails.

    Attributes
    ----------
    loglik, aic, bic : float
        The maximised log-likelihood and the two criteria. The BIC counts subjects, by their weights.
    params, se : Series
        The estimates and their standard errors, indexed like ``beta[treatment]``. A standard error is ``inf`` where
        the likelihood is flat, and NaN for a parameter at a bound.
    covariance : DataFrame
        The inverse of the observed information.
    problems : tuple of str
        Why the maximum is not a regular one: a boundary or a ridge. Empty if it is.
    model : Model
        The model whose likelihood was maximised.
    """

    _kind = "a maximum likelihood fit"
    _made_by = "model.mle()"
    loglik: float
    aic: float
    bic: float
    params: pd.Series
    se: pd.Series
    covariance: pd.DataFrame
    problems: tuple[str, ...]

    def __init__(self, model: AnyModel, spec: Specification, maximum: Maximum, settings: Settings) -> None:
        # The base class would want the ensemble at once, and an irregular maximum has estimates but no ensemble.
        self.model = self._model = model
        self._spec = spec
        self._maximum = maximum
        self._settings = settings
        self.loglik = maximum.loglik
        self.aic = maximum.aic
        self.bic = maximum.bic
        self.params = maximum.params.copy()
        self.se = maximum.se
        self.covariance = maximum.covariance.copy()
        self.problems = maximum.problems

    @cached_property
    def _ensemble(self) -> Ensemble:  # type: ignore[override]
        if self.problems:
            finding = "The normal approximation fails at this maximum, so it gives no predictions."
            raise DataError(paragraph([finding, *self.problems]))
        seed = self._settings.random_seed
        theta = normal_draws(self._spec.structure, self._maximum, self._settings.draws, stream(seed, "maximum"))
        return Ensemble.of(self._spec, theta[None], seed, (_NOTE,), drawn_from="normal approximation")

    @property
    def ok(self) -> bool:
        """Whether there are no problems."""
        return not self.problems

    def summary(self) -> pd.DataFrame:
        """The estimates beside their standard errors.

        Returns
        -------
        DataFrame
            By coefficient: ``estimate``, at the maximum, and ``se``, from the observed information.
        """
        return pd.DataFrame({"estimate": self.params, "se": self.se})

    def _display(self) -> list[str | pd.DataFrame]:
        heading = f"Maximum likelihood for {short_name(self._spec)}\n{time_scale_line(self._spec)}"
        figures = f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        return ["\n".join([heading, figures, self.summary().round(4).to_string(), *self.problems])]
