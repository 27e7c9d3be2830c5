"""The result of `Model.mle`, a maximum likelihood fit, which predicts from its estimates' normal approximation."""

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
    """A model's maximum likelihood estimates and their standard errors, from `Model.mle`.

    It predicts, plots and simulates as a `Fit` does, using draws from the normal approximation to the estimates'
    distribution. If there are any ``problems``, that approximation fails, and those methods raise a `DataError`.

    Attributes
    ----------
    loglik, aic, bic : float
        The maximised log-likelihood, the AIC and the BIC. The BIC's sample size is the weighted number of subjects.
    params, se : Series
        The estimates and their standard errors, indexed by names such as ``beta[treatment]``. A standard error is
        ``inf`` where the likelihood is flat, and NaN for a parameter at a bound.
    covariance : DataFrame
        The estimates' covariance matrix, which is the inverse of the observed information.
    problems : tuple of str
        The reasons why the maximum is not regular, such as that it lies on a boundary or a ridge. The tuple is empty if
        the maximum is regular.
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
        # The base class's __init__ is not called, because it needs the draws from the normal approximation at once.
        # They are made on first use instead, so that a maximum on a boundary or a ridge, which has no valid draws, can
        # still report its estimates.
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
        """The draws to predict from, which come from the normal approximation to the maximum likelihood estimates.

        This raises a `DataError` if the approximation fails, as it does for a maximum on a boundary or a ridge.
        """
        if self.problems:
            finding = "The normal approximation fails at this maximum, so it gives no predictions."
            raise DataError(paragraph([finding, *self.problems]))
        seed = self._settings.random_seed
        theta = normal_draws(self._spec.structure, self._maximum, self._settings.draws, stream(seed, "maximum"))
        return Ensemble.of(self._spec, theta[None], seed, (_NOTE,), drawn_from="normal approximation")

    @property
    def ok(self) -> bool:
        """Whether the likelihood's maximum is regular, so that ``problems`` is empty and predictions can be made.

        A maximum on a boundary or a ridge, for example, is not regular.
        """
        return not self.problems

    def summary(self) -> pd.DataFrame:
        """A table of the maximum likelihood estimates and their standard errors.

        Returns
        -------
        DataFrame
            A table with a line for each coefficient. ``estimate`` is its value at the maximum, and ``se`` is its
            standard error from the observed information.
        """
        return pd.DataFrame({"estimate": self.params, "se": self.se})

    def _display(self) -> list[str | pd.DataFrame]:
        heading = f"Maximum likelihood for {short_name(self._spec)}\n{time_scale_line(self._spec)}"
        figures = f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        return ["\n".join([heading, figures, self.summary().round(4).to_string(), *self.problems])]
