"""`ModelAverage`: predictions that are averaged over several models."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from ..assessment.follow_up import FollowUp, assess_follow_up
from ..assessment.residuals import Check, check_average
from ..common.cells import Cells
from ..common.display import ShownTable
from ..common.inputs import Columns
from ..data.table import require_one_spelling
from ..errors import ConvergenceWarning, paragraph, warn
from ..estimates.estimate import Estimate
from ..storage.fit_file import SavedAverage
from ..studies import pool_tables
from ..studies.cure_average import Sampling, average_of
from ..studies.cure_structures import cure_structures
from ..studies.pooling import Pool, Weighting, normalised_weights
from .any_model import AnyModel, specification_of, table_of, variant_of
from .comparison import compare, require_fits
from .fit import Callback, Fit, estimator_for, posterior_of
from .for_arviz import average_tree
from .study_predictor import StudyPredictor

if TYPE_CHECKING:
    from ..report.report import Destination, ReportOptions


class ModelAverage(StudyPredictor):
    """Predictions averaged over several models. Each model supplies a share of the draws that equals its weight.

    `Model.average_structures` makes an average for you, and `Model.forecast` forecasts from that. `Predictor` describes
    the prediction methods.

    Parameters
    ----------
    fits : mapping
        The fits to average, by name. They must all be of the same data.
    weights : mapping, optional
        The weight of each fit, by name. The default is the stacking weights from `compare`. Those are chosen to predict
        well within the follow-up, and say little about which model extrapolates best.
    progressbar : bool, default True
        Show progress while the default weights are computed.

    Attributes
    ----------
    fits : dict
        The fits that are averaged, by name.
    weights : Series
        The weight of each fit, indexed by name. The weights sum to 1.

    Warns
    -----
    ConvergenceWarning
        If a fit that carries some of the weight didn't converge.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> models = {"PH": apgw.Model.from_toml("melanoma_beta"), "AFT": apgw.Model.from_toml("melanoma_tau")}
    >>> fits = {name: model.fit(random_seed=1, progressbar=False) for name, model in models.items()}
    >>> average = apgw.ModelAverage(fits, {"PH": 1, "AFT": 1})
    >>> average.survival(times=5).summary()[["treatment", "median"]].round(2)
       treatment  median
    0          0    0.28
    1          1    0.36
    """

    _kind = "an average"
    _made_by = "model.average_structures()"
    fits: dict[str, Fit]
    weights: pd.Series

    def __init__(
        self,
        fits: Mapping[str, Fit],
        weights: Mapping[str, float] | Weighting | None = None,
        *,
        progressbar: bool = True,
    ) -> None:
        # The user gives a mapping of weights or None, and the fits and weights are then checked. Only the library
        # passes a `Weighting`, for fits that are already known to be comparable.
        weighting = weights if isinstance(weights, Weighting) else _checked_weighting(fits, weights, progressbar)
        pool = Pool({name: posterior_of(fit) for name, fit in fits.items()}, weighting)
        with_most_columns = next(fit for fit in fits.values() if posterior_of(fit).spec is pool.ensemble.spec)
        super().__init__(pool.ensemble, with_most_columns.model)
        self._pool = pool
        self.fits = dict(fits)
        self.weights = pool.weights.copy()
        for name in pool.unconverged:
            finding = f"{name!r}, with weight {pool.weights[name]:.2g}, did not converge."
            warn(paragraph([finding, *fits[name].diagnostics.problems]), ConvergenceWarning)

    @property
    def table(self) -> pd.DataFrame:
        """A table with a line for each model in this average: its ``weight``, and whether its fit converged (``ok``).

        If the weights come from marginal likelihoods, the table starts with each model's ``prior_weight``, its log
        marginal likelihood ``log_evidence``, and that figure's Monte Carlo error ``mcse``.
        """
        return pool_tables.weights_table(self._pool)

    def summary(self, estimate: Callback | None = None, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """Summarise an estimate under each model separately, and then averaged over the models.

        Parameters
        ----------
        estimate : callable, optional
            A function that takes a fit and returns the `Estimate` of interest, such as
            ``lambda fit: fit.contrast("cure", "treatment", (0, 1))``. The default is the cure proportion or, if the
            model rules out cure, the restricted mean survival time.
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.

        Returns
        -------
        DataFrame
            A table with the lines of the estimate's summary under each model in turn, and then under the average:

            - ``model``, ``estimate``: the model's name, and the row and time of the estimate that the line describes.
            - ``weight``: the model's weight in the average.
            - ``mean``, ``median``, ``sd``, ``lower``, ``upper``: the estimate's posterior summary and interval. The
              averaged lines use all the draws of every model, whereas the prediction methods use a share of each
              model's draws, so the two agree only within Monte Carlo error.
            - ``prob_any_cure``: in an estimate about cure, the probability that the cure proportion is above 0.
        """
        table = pool_tables.by_model(self._pool, self._estimates(estimate), ci_prob)
        return ShownTable.of(table, f"Under each model and averaged, with {100 * ci_prob:g}% intervals")

    def vary_weights(self, estimate: Callback | None = None, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """Show how an averaged estimate changes if each model in turn is taken to be ten times as likely a priori.

        Parameters
        ----------
        estimate : callable, optional
            A function that takes a fit and returns the `Estimate` of interest, such as
            ``lambda fit: fit.contrast("cure", "treatment", (0, 1))``. The default is the cure proportion or, if the
            model rules out cure, the restricted mean survival time.
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.

        Returns
        -------
        DataFrame
            A table with the lines of the averaged estimate's summary under each set of weights:

            - ``variant``: the set of weights. The first set is the average's own.
            - ``estimate``: the row and time of the estimate that the line describes.
            - ``mean``, ``median``, ``sd``, ``lower``, ``upper``: the estimate's posterior summary and interval.
            - ``prob_any_cure``: in an estimate about cure, the probability that the cure proportion is above 0.
        """
        table = pool_tables.by_prior_weights(self._pool, self._estimates(estimate), ci_prob)
        return ShownTable.of(table, f"The average under other weights, with {100 * ci_prob:g}% intervals")

    def follow_up(self, by: Columns | None = None) -> FollowUp:
        """Assess whether the study's follow-up is long enough to support conclusions about cure.

        Parameters
        ----------
        by : str or sequence of str, optional
            The columns of the data that split the rows into strata. A numeric column with many values is cut into
            thirds. The default is the model's covariates, if they have few combinations of values.

        Returns
        -------
        FollowUp
            A verdict, and a table with a line for each stratum. The table includes the upper bound that the data put on
            the cure proportion, whatever the model.
        """
        return assess_follow_up(self._ensemble, table_of(self._model), by)

    def check(self, by: Columns | None = None, *, progressbar: bool = True) -> Check:
        """Test how well the average fits the data, with leave-one-out residuals that are valid under censoring.

        This is `Fit.check` for an average. A subject's residual comes from the weighted mixture of the models'
        predictions, each made without that subject. Weights that come from marginal likelihoods are also recomputed
        without the subject. Other weights stay as they are.

        Parameters
        ----------
        by : str or sequence of str, optional
            The columns within whose levels the residuals are also tested. The default is the models' covariates.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Check
            The residuals, their tests and a plot. There is a test for all the rows together, and one for each level of
            each column in ``by``. A numeric column with many values is cut into thirds.
        """
        pool = self._pool
        posteriors = list(pool.posteriors.values())
        from_evidence = pool.weighting.kind == "evidence"
        return check_average(posteriors, pool.weights.to_numpy(), from_evidence, table_of(self._model), by, progressbar)

    def to_arviz(self, estimates: Mapping[str, Estimate] | None = None) -> xr.DataTree:
        """Put estimates from this average into a DataTree, for ArviZ's summaries and plots.

        The tree has no coefficients, because they differ between the models. For coefficients, leave-one-out
        cross-validation or power-scaling, use one of the `fits`.

        Parameters
        ----------
        estimates : dict, optional
            Predictions and contrasts from this average or its forecast. Each key becomes a variable's name in the tree.

        Returns
        -------
        DataTree
            A tree whose group ``posterior`` has the estimates and the variable ``model``. That variable is the position
            of each draw's model among the `fits`, counted from 1. The groups that hold the data are there too, unless
            the average was saved without its data.
        """
        return average_tree(self._pool, {} if estimates is None else estimates)

    def _saved_form(self) -> SavedAverage:
        weighting = self._pool.weighting
        return SavedAverage(
            fits={name: fit._saved_form() for name, fit in self.fits.items()},
            kind=weighting.kind,
            weights=weighting.weights.to_dict(),
            prior_weights=None if weighting.prior_weights is None else weighting.prior_weights.to_dict(),
            notes=weighting.notes,
        )

    def _write_report(self, options: "ReportOptions", destination: "Destination") -> None:
        from ..report.report import write_average_report

        write_average_report(self._pool, next(iter(self.fits.values()))._versions, options, destination)

    def _where_to_find(self, name: str, owner: type[StudyPredictor]) -> str:
        if owner is Fit:
            return f"That belongs to one model, so ask one of its fits, as in .fits[{next(iter(self.fits))!r}].{name}."
        return super()._where_to_find(name, owner)

    def _estimates(self, estimate: Callback | None) -> dict[str, Cells]:
        """An estimate under each model of this average, as plain data keyed by the model's name.

        ``estimate`` is the user's function from a fit to an `Estimate`. If it is None, the cure proportion is estimated
        or, if every model rules out cure, the restricted mean.
        """
        if estimate is None:
            return pool_tables.default_estimates(self._pool)
        estimator = estimator_for(self._model, estimate)
        return {name: estimator(posterior) for name, posterior in self._pool.with_one_seed().items()}

    def _display(self) -> list[str | pd.DataFrame]:
        return pool_tables.describe(self._pool)


def _checked_weighting(fits: Mapping[str, Fit], weights: Mapping[str, float] | None, progressbar: bool) -> Weighting:
    """Check that the fits can be averaged, and return their weights: the user's, or else the stacking weights."""
    require_fits(fits)
    specs = [posterior_of(fit).spec for fit in fits.values()]
    columns = [column for spec in specs for column in spec.structure.columns]
    # Refuse models that spell one column differently, such as "Age" and "age". A contrast would set only one of the
    # spellings, and so would miss some of the models.
    for spec in specs:
        require_one_spelling(spec.rows.frame, columns)
    if weights is None:
        weights = compare(fits, progressbar=progressbar)["weight"].to_dict()
    return Weighting("fixed", normalised_weights("weights", weights, list(fits)))


def average_structures(model: AnyModel, prior_weights: Mapping[str, float] | None, sampling: Sampling) -> ModelAverage:
    """Fit versions of a model that allow for cure in different ways, and average them by posterior probability.

    ``prior_weights`` are the versions' prior probabilities by name, or None for the defaults.
    """
    spec = specification_of(model)
    pool = average_of(spec, cure_structures(spec), prior_weights, sampling)
    data = table_of(model)
    fits = {name: Fit(variant_of(model, each.spec, data), each) for name, each in pool.posteriors.items()}
    return ModelAverage(fits, pool.weighting)
