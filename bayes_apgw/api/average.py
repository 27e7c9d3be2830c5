"""Predictions averaged over models."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from ..assessment.follow_up import FollowUp, assess_follow_up
from ..assessment.residuals import Check, check_average
from ..common.cells import Cells
from ..common.display import ShownTable
from ..common.inputs import Columns
from ..data.table import require_one_spelling
from ..errors import ConvergenceWarning, DataError, listing, paragraph, warn
from ..estimates.estimate import Estimate
from ..inference.nuts import log_evidence_of
from ..inference.posterior import Settings
from ..storage.fit_file import SavedAverage
from ..studies import pool_tables
from ..studies.cure_structures import cure_structures, priors_without_a_place
from ..studies.many_models import sample_each
from ..studies.pooling import Pool, Weighting, evidence_weights
from ..studies.refits import Run
from .any_model import AnyModel, specification_of, table_of, variant_of
from .comparison import compare, require_fits
from .fit import Callback, Fit, estimator_for, posterior_of
from .for_arviz import average_tree
from .study_predictor import StudyPredictor

if TYPE_CHECKING:
    from ..report.report import Destination, ReportOptions


class ModelAverage(StudyPredictor):
    """Predictions averaged over models: each draw comes from one of them, in proportion to its weight.

    `Model.average_structures` makes the one that suits questions of cure. `Predictor` describes the predictions.

    Parameters
    ----------
    fits : mapping
        Fits of the same data, by name.
    weights : mapping, optional
        By name. By default, the stacking weights of `compare`. Those are chosen to predict within the follow-up,
        and say little about which model extrapolates best.
    progressbar : bool, default True
        Show progress while the default weights are found.

    Attributes
    ----------
    fits : dict
        By name.
    weights : Series
        By name; they sum to 1.

    Warns
    -----
    ConvergenceWarning
        If a fit that has some weight didn't converge.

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
        # The library itself passes a finished `Weighting`, for fits that are known to be comparable.
        weighting = weights if isinstance(weights, Weighting) else _checked_weighting(fits, weights, progressbar)
        pool = Pool({name: posterior_of(fit) for name, fit in fits.items()}, weighting)
        widest = next(fit for fit in fits.values() if posterior_of(fit).spec is pool.ensemble.spec)
        super().__init__(pool.ensemble, widest.model)
        self._pool = pool
        self.fits = dict(fits)
        self.weights = pool.weights.copy()
        for name in pool.unconverged:
            finding = f"{name!r}, with weight {pool.weights[name]:.2g}, did not converge."
            warn(paragraph([finding, *fits[name].diagnostics.problems]), ConvergenceWarning)

    @property
    def table(self) -> pd.DataFrame:
        """By model: its ``weight``, and whether it converged (``ok``).

        Weights from the evidence come after the ``prior_weight``, the ``log_evidence`` and its error ``mcse``.
        """
        return pool_tables.weights_table(self._pool)

    def summary(self, estimate: Callback | None = None, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """An estimate under each model, and averaged.

        Parameters
        ----------
        estimate : callable, optional
            From a fit to an `Estimate`, such as ``lambda fit: fit.contrast("cure", "treatment", (0, 1))``. By
            default the cure proportion or, if the model rules that out, the restricted mean.
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.

        Returns
        -------
        DataFrame
            One line for each model and each line of the estimate, and then those of the average:

            - ``model``, ``estimate``: which line is which.
            - ``weight``: the model's.
            - ``mean``, ``median``, ``sd``, ``lower``, ``upper``: the posterior. The average uses all of every
              model's draws, so it agrees with the predictions within Monte Carlo error.
            - ``prob_any_cure``: for cure, the probability that it is above 0.
        """
        table = pool_tables.by_model(self._pool, self._estimates(estimate), ci_prob)
        return ShownTable.of(table, f"Under each model and averaged, with {100 * ci_prob:g}% intervals")

    def vary_weights(self, estimate: Callback | None = None, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """The averaged estimate if each model in turn had been thought ten times as likely beforehand.

        Parameters
        ----------
        estimate : callable, optional
            From a fit to an `Estimate`, such as ``lambda fit: fit.contrast("cure", "treatment", (0, 1))``. By
            default the cure proportion or, if the model rules that out, the restricted mean.
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.

        Returns
        -------
        DataFrame
            One line for each variant and each line of the estimate:

            - ``variant``, ``estimate``: which line is which. The first variant has the weights as they are.
            - ``mean``, ``median``, ``sd``, ``lower``, ``upper``: the posterior.
            - ``prob_any_cure``: for cure, the probability that it is above 0.
        """
        table = pool_tables.by_prior_weights(self._pool, self._estimates(estimate), ci_prob)
        return ShownTable.of(table, f"The average under other weights, with {100 * ci_prob:g}% intervals")

    def follow_up(self, by: Columns | None = None) -> FollowUp:
        """Whether follow-up is long enough to speak of cure.

        Parameters
        ----------
        by : str or sequence of str, optional
            Columns of the data to split by; a number with many values is cut into thirds. By default, the model's
            covariates, if those make few groups.

        Returns
        -------
        FollowUp
            A table by group, with the data's own bound on cure, and a verdict.
        """
        return assess_follow_up(self._ensemble, table_of(self._model), by)

    def check(self, by: Columns | None = None, *, progressbar: bool = True) -> Check:
        """Test the average with leave-one-out residuals that are valid under censoring, as `Fit.check` tests a fit.

        Each residual comes from the weighted mixture of the models' predictions without that subject. Weights from
        the evidence are worked out without the subject too; other weights stay as they are.

        Parameters
        ----------
        by : str or sequence of str, optional
            Columns to test within, by default the models' covariates.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Check
            The tests, overall and within each level or third, with the residuals and a plot.
        """
        pool = self._pool
        posteriors = list(pool.posteriors.values())
        follow_data = pool.weighting.kind == "evidence"
        return check_average(posteriors, pool.weights.to_numpy(), follow_data, table_of(self._model), by, progressbar)

    def to_arviz(self, estimates: Mapping[str, Estimate] | None = None) -> xr.DataTree:
        """A tree of this average's estimates, for ArviZ's summaries and plots.

        The models have different coefficients, so the tree has none. For those, and for LOO and power-scaling, ask
        one of the `fits`.

        Parameters
        ----------
        estimates : dict, optional
            Predictions and contrasts from this average or its forecast, by the name that each is to have as a variable.

        Returns
        -------
        DataTree
            The group ``posterior`` has the estimates, and the variable ``model``: the position of each draw's model
            among the `fits`, counted from 1. The groups of the data are there too, unless it was saved without them.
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
        if estimate is None:
            return pool_tables.default_estimates(self._pool)
        estimator = estimator_for(self._model, estimate)
        return {name: estimator(posterior) for name, posterior in self._pool.with_one_seed().items()}

    def _display(self) -> list[str | pd.DataFrame]:
        return pool_tables.describe(self._pool)


def _checked_weighting(fits: Mapping[str, Fit], weights: Mapping[str, float] | None, progressbar: bool) -> Weighting:
    """The user's weights, or else the stacking weights, after checking that the fits can be averaged."""
    require_fits(fits)
    specs = [posterior_of(fit).spec for fit in fits.values()]
    columns = [column for spec in specs for column in spec.structure.columns]
    for spec in specs:  # A contrast would set only one of two spellings.
        require_one_spelling(spec.rows.frame, columns)
    if weights is None:
        weights = compare(fits, progressbar=progressbar)["weight"].to_dict()
    return Weighting("fixed", _shares("weights", weights, list(fits)))


def _shares(argument: str, weights: Mapping[str, float], names: list[str]) -> pd.Series:
    error = DataError(f"{argument}= needs a number of 0 or more for each of {listing(names)}, and not all 0.")
    try:
        given = pd.Series(weights, dtype=float)
    except (TypeError, ValueError):
        raise error from None
    if set(given.index) != set(names) or not (np.isfinite(given).all() and given.min() >= 0 and given.sum() > 0):
        raise error
    return given[names] / given.sum()


def average_structures(
    model: AnyModel, prior_weights: Mapping[str, float] | None, settings: Settings, seed: int | None, run: Run
) -> ModelAverage:
    spec = specification_of(model)
    candidates = cure_structures(spec)
    if prior_weights is None:
        prior_weights = {name: candidate.prior_weight for name, candidate in candidates.items()}
    before = _shares("prior_weights", prior_weights, list(candidates))
    specs = {name: candidate.spec for name, candidate in candidates.items()}
    posteriors, failures = sample_each(specs, settings, seed, run, evidence=True)
    if failures:
        reasons = " ".join(f"{name}: {error}" for name, error in failures.items())
        raise DataError(f"An average without all its structures would mislead, and some failed. {reasons}")
    data = table_of(model)
    fits = {name: Fit(variant_of(model, posterior.spec, data), posterior) for name, posterior in posteriors.items()}
    log_evidence = np.array([log_evidence_of(posterior).value for posterior in posteriors.values()])
    after = pd.Series(evidence_weights(before.to_numpy(), log_evidence), before.index)
    return ModelAverage(fits, Weighting("evidence", after, before, priors_without_a_place(spec, specs)))
