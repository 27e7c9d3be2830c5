"""Predictions averaged over models."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ..assessment.follow_up import FollowUp, assess_follow_up
from ..common.cells import Cells
from ..common.display import ShownTable
from ..common.inputs import Columns
from ..data.table import require_one_spelling
from ..errors import ConvergenceWarning, DataError, listing, warn
from ..estimates.estimate import Estimate
from ..inference.nuts import log_evidence_of
from ..inference.posterior import Settings
from ..storage.fit_file import SavedAverage, write_average
from ..studies import pool_tables
from ..studies.cure_structures import cure_structures, priors_without_a_place
from ..studies.many_models import sample_each
from ..studies.pooling import Pool, evidence_weights
from ..studies.refits import Run
from .averaged import Averaged
from .comparison import compare, require_fits
from .fit import Analyses, Callback, Fit, estimator_for, posterior_of, saved_form
from .forecast import Forecast
from .specified import Specified, from_specification, specification_of, table_of


class ModelAverage(Averaged):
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

    def __init__(
        self, fits: Mapping[str, Fit], weights: Mapping[str, float] | None = None, *, progressbar: bool = True
    ) -> None:
        require_fits(fits)
        specs = [posterior_of(fit).spec for fit in fits.values()]
        columns = [column for spec in specs for column in spec.structure.columns]
        for spec in specs:  # A contrast would set only one of two spellings.
            require_one_spelling(spec.rows.frame, columns)
        if weights is None:
            weights = compare(fits, progressbar=progressbar)["weight"].to_dict()
        self._assemble(fits, _shares("weights", weights, list(fits)), prior_weights=None, notes=())

    def _assemble(
        self, fits: Mapping[str, Fit], weights: pd.Series, prior_weights: pd.Series | None, notes: tuple[str, ...]
    ) -> None:
        pool = Pool({name: posterior_of(fit) for name, fit in fits.items()}, weights, prior_weights, notes)
        widest = next(fit for fit in fits.values() if posterior_of(fit).spec is pool.ensemble.spec)
        super().__init__(pool, widest.model)
        self.fits = dict(fits)
        self.weights = weights.copy()
        for name in pool.unconverged:
            problems = " ".join(fits[name].diagnostics.problems)
            warn(f"{name!r}, with weight {weights[name]:.2g}, did not converge. {problems}", ConvergenceWarning)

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
        return assess_follow_up(self._ensemble, table_of(self._data_from), by)

    def forecast(self) -> Forecast:
        """Predictions whose intervals allow for the hazard to drift after follow-up ends.

        Within each group's follow-up they are the average's own. Beyond it each draw follows a damped trend with
        random drift in the log hazard, or in the log excess hazard if there is a background.

        Returns
        -------
        Forecast
            A `Predictor` of every quantity and contrast but those of cure.

        Raises
        ------
        DataError
            If few were at risk until late in follow-up, as when time is age.

        Warns
        -----
        AssumptionWarning
            If the hazard is still rising steeply, as with wear-out, which a forecast would damp.
        """
        return Forecast(self._ensemble, self._data_from)

    def save(self, path: str | Path, *, include_data: bool = True, overwrite: bool = False) -> None:
        """Write one netCDF file with every fit and the weights, which `load` opens.

        Parameters
        ----------
        path : str or Path
            The file, usually ending in ``.nc``.
        include_data : bool, default True
            If False the file has no patient rows. It still predicts, but can't standardise or plot over the data.
        overwrite : bool, default False
            Replace the file if it exists.

        Raises
        ------
        DataError
            If the file exists, or its folder doesn't.
        """
        pool = self._pool
        saved = SavedAverage(
            fits={name: saved_form(fit) for name, fit in self.fits.items()},
            weights=pool.weights.to_dict(),
            prior_weights=None if pool.prior_weights is None else pool.prior_weights.to_dict(),
            notes=pool.notes,
        )
        write_average(saved, path, include_data, overwrite)

    def report(
        self,
        path: str | Path,
        *,
        title: str | None = None,
        overwrite: bool = False,
        estimates: Mapping[str, Estimate] | None = None,
        sensitivity: Analyses | None = None,
        by: str | None = None,
        discount_rate: float | None = None,
    ) -> None:
        """Write one self-contained HTML page about this average and its models.

        Parameters
        ----------
        path : str or Path
            The file, usually ending in ``.html``.
        title : str, optional
            The page's heading.
        overwrite : bool, default False
            Replace the file if it exists.
        estimates : mapping, optional
            Your own `Estimate` under each of some headings, such as a gain with waning.
        sensitivity : result, list or dict, optional
            Analyses to include, as for `Fit.report`.
        by : str, optional
            The treatment's column. Each of its levels is set against the first, the reference. By default, that is
            done for the first three covariates that have two levels.
        discount_rate : float, optional
            For the lifetime gain of a model with a background table, per unit of its time, as in `mean`. By default
            3.5% a year, or none if the model has no ``time_unit``.

        Raises
        ------
        DataError
            If the file exists, or its folder doesn't.
        """
        from ..report.report import Destination, ReportOptions, write_average_report

        versions = saved_form(next(iter(self.fits.values()))).versions
        options = ReportOptions(by, discount_rate, estimates or {}, sensitivity)
        write_average_report(self._pool, versions, options, Destination(path, title, overwrite))

    def _estimates(self, estimate: Callback | None) -> dict[str, Cells]:
        if estimate is None:
            return pool_tables.default_estimates(self._pool)
        estimator = estimator_for(self._data_from, estimate)
        return {name: estimator(posterior) for name, posterior in self._pool.with_one_seed().items()}

    def _display(self) -> list[str | pd.DataFrame]:
        return pool_tables.describe(self._pool)


def assembled(
    fits: Mapping[str, Fit], weights: pd.Series, prior_weights: pd.Series | None, notes: tuple[str, ...]
) -> ModelAverage:
    """Of fits that are known to be comparable."""
    average = object.__new__(ModelAverage)
    average._assemble(fits, weights, prior_weights, notes)
    return average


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
    model: Specified, prior_weights: Mapping[str, float] | None, settings: Settings, seed: int | None, run: Run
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
    fits = {
        name: Fit(from_specification(type(model), posterior.spec, data), posterior)
        for name, posterior in posteriors.items()
    }
    log_evidence = np.array([log_evidence_of(posterior).value for posterior in posteriors.values()])
    after = pd.Series(evidence_weights(before.to_numpy(), log_evidence), before.index)
    return assembled(fits, after, before, priors_without_a_place(spec, specs))
