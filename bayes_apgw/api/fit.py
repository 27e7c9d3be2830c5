"""`Fit`: a model's posterior, and the questions that can be put to it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats import ELPDDataLOO

from ..assessment.follow_up import FollowUp, assess_follow_up
from ..assessment.loo import MAX_REFITS, leave_one_out, warn_unless_rows_are_units
from ..assessment.prior_conflict import contradicted_defaults
from ..assessment.residuals import Check, check_residuals
from ..assessment.ridge import Ridge, measure_ridge
from ..common.cells import Cells
from ..common.inputs import Columns, Seed, column_list
from ..common.streams import stream
from ..errors import ConvergenceWarning, DataError, warn
from ..estimates import coefficients
from ..estimates.estimate import Estimate, cells_of
from ..inference import trees
from ..inference.diagnostics import Diagnostics
from ..inference.marginal_likelihood import LogEvidence
from ..inference.nuts import log_evidence_of
from ..inference.posterior import Posterior
from ..prediction.ensemble import Ensemble
from ..simulation.replicates import predictive_lifetimes
from ..specification.arguments import Priors
from ..specification.description import data_line, short_name, time_scale_line
from ..specification.specification import Specification
from ..storage.fit_tree import SavedFit, package_versions
from ..studies import power_scaling, refits, tipping
from ..studies.conflict import Conflict, check_conflict
from ..studies.pooling import Pool
from ..studies.refits import Estimator, Run, Study
from ..studies.sensitivity import Sensitivity, analyse
from ..tables.coefficients import coefficient_table, coefficients_for_a_paper
from ..tables.time_dependence import time_dependence
from .any_model import AnyModel, specification_of, table_of, variant_of
from .for_arviz import fit_tree
from .study_predictor import Analyses, StudyPredictor

if TYPE_CHECKING:
    from distributed import Client

    from ..report.report import Destination, ReportOptions


class Fit[M: AnyModel](StudyPredictor):
    """The posterior of a model, made by `Model.fit` or `load`. `Predictor` describes its predictions.

    Attributes
    ----------
    model : Model
        The model that was fitted.
    """

    _kind = "a fit"
    _made_by = "model.fit()"
    model: M

    def __init__(
        self, model: M, posterior: Posterior, versions: dict[str, str] | None = None, warns: bool = True
    ) -> None:
        super().__init__(Ensemble.of_posterior(posterior, warns), model)
        self.model = model
        self._spec = posterior.spec
        self._posterior = posterior
        self._versions = versions or package_versions()
        self._loo: dict[int, ELPDDataLOO] = {}
        self._latest_sensitivity: Sensitivity | None = None

    @cached_property
    def idata(self) -> xr.DataTree:
        """For ArviZ. ``posterior["beta"]`` has the dimension ``beta_coef``, and likewise the other components."""
        return trees.to_tree(self._posterior)

    @property
    def diagnostics(self) -> Diagnostics:
        """The convergence checks; ``diagnostics.ok`` says whether all passed."""
        return self._posterior.diagnostics

    @property
    def random_seed(self) -> int:
        """The seed that repeats this fit, also where none was given."""
        return self._posterior.seed

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Each coefficient's posterior.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.

        Returns
        -------
        DataFrame
            By coefficient, named as ``beta[treatment]``:

            - ``mean``, ``median``, ``sd``: of the posterior.
            - ``lower``, ``upper``: the ends of the interval.
            - ``ess_bulk``, ``ess_tail``: effective sample sizes, for the centre and for the interval.
            - ``r_hat``: how far the chains disagree; at most 1.01 is wanted.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.summary()[["mean", "sd"]].round(1)
        time scale 1      mean   sd
        beta[Intercept]    0.6  0.2
        beta[treatment]   -0.4  0.1
        alpha[Intercept]   0.3  0.1
        nu[Intercept]     -0.7  0.1
        """
        return coefficient_table(self._posterior, ci_prob)

    def table(self, ci_prob: float = 0.95, *, decimals: int | None = None) -> pd.DataFrame:
        """The coefficients as text for a paper, beside the hazard, time and odds ratios that they stand for.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.
        decimals : int, optional
            By default, enough for two digits of each interval's width.

        Returns
        -------
        DataFrame
            By coefficient: its median and interval, the kind of ratio, and that ratio's median and interval, for
            one unit or against the reference level. There is no ratio where none holds for all rows and times, as
            with an interaction, a transformed covariate, or an effect in two components; use `contrast` there.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.table(decimals=1).loc["beta[treatment]"].tolist()
        ['-0.4 (-0.6, -0.1)', 'hazard ratio', '0.7 (0.5, 0.9)']
        """
        return coefficients_for_a_paper(self._posterior, ci_prob, decimals)

    def time_dependence(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """For each term of ``alpha``, ``nu`` or ``cure``: the evidence against proportional hazards or AFT.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.

        Returns
        -------
        DataFrame
            By term:

            - ``mean``, ``median``, ``sd``, ``lower``, ``upper``: the posterior of its coefficient in ``alpha``, if any.
            - ``prob_positive``: the probability that this is above 0.
            - ``prob_rising``: the probability that the term's hazard ratio is higher late in follow-up than early,
              through all the components together. For an effect in ``tau``, likewise of its quantile ratio.
            - ``reading``: what that means for the effect over time, in words.

        Raises
        ------
        DataError
            If none of those components has a covariate.
        """
        return time_dependence(self._posterior, ci_prob)

    def ridge(self) -> Ridge:
        """For a model with both scales: how well the data tell them apart.

        Returns
        -------
        Ridge
            Their correlation, what the data say along the ridge and across it, and a plot.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_ridge").fit(random_seed=1, progressbar=False)
        >>> round(fit.ridge().correlation, 2)
        -0.98
        """
        return measure_ridge(self._posterior)

    def group_effects(self, component: str | None = None) -> Estimate:
        """Each group's departure from the intercept.

        Parameters
        ----------
        component : str, optional
            A key of the model's ``groups``. It is needed if there are several.

        Returns
        -------
        Estimate
            With a row for each group; its ``plot()`` is the caterpillar plot.
        """
        return coefficients.group_effects(self._posterior, component)

    def check(self, by: Columns | None = None, *, progressbar: bool = True) -> Check:
        """Test the fit with leave-one-out residuals that are valid under censoring.

        Parameters
        ----------
        by : str or sequence of str, optional
            Columns to test within, by default the model's covariates. One that isn't in the model shows whether
            it should be.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Check
            The tests, overall and within each level or third, with the residuals and a plot.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.check(by="sex").table.index.tolist()
        ['all', 'sex = 0', 'sex = 1']
        """
        return check_residuals(self._posterior, table_of(self.model), by, progressbar)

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

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.follow_up().table[["horizon", "survival", "unseen"]].round(2)
                       horizon  survival  unseen
        treatment = 0     7.80      0.25    0.07
        treatment = 1     8.33      0.36    0.09
        """
        return assess_follow_up(self._ensemble, table_of(self.model), by)

    def log_evidence(self) -> LogEvidence:
        """The log marginal likelihood, by bridge sampling.

        It depends on the priors, and on the time unit by a constant. With ``borrow`` it is that of both studies, the
        earlier one to its power. A fit that was loaded is sampled again for it, unless it was saved with it.

        Returns
        -------
        LogEvidence
            The ``value``, and its Monte Carlo error ``mcse``.

        Warns
        -----
        ConvergenceWarning
            If the fit didn't converge.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> round(fit.log_evidence().value, 1)
        -381.0
        """
        if not self.diagnostics.ok:
            warn(
                "The fit did not converge, so its evidence and that figure's error are unreliable.", ConvergenceWarning
            )
        evidence = log_evidence_of(self._posterior)
        self._posterior = replace(self._posterior, log_evidence=evidence)
        return evidence

    def loo(self, *, max_refits: int = MAX_REFITS, progressbar: bool = True) -> ELPDDataLOO:
        """Leave-one-out cross-validation, by subject if the model has ``subject``.

        Parameters
        ----------
        max_refits : int, default 20
            So many of the units whose Pareto k is too high are refitted exactly; their k is then shown as 0.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        arviz_stats.ELPDDataLOO
            With these fields. A unit with a whole-number weight counts that many times.

            - ``elpd``, ``se``: the expected log predictive density, where higher is better, and its standard error.
            - ``p``: the effective number of parameters.
            - ``elpd_i``, ``pareto_k``: each unit's term, and how safe its importance sampling was.
            - ``good_k``, ``warning``: the largest safe k, and whether any unit is above it.
            - ``n_samples``, ``n_data_points``: the numbers of draws and of units.

        Warns
        -----
        ConvergenceWarning
            If some unit's k stays too high.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.loo().n_data_points
        284
        """
        if max_refits not in self._loo:
            self._loo[max_refits] = leave_one_out(self._posterior, max_refits, progressbar)
        return self._loo[max_refits]

    def to_arviz(self, estimates: Mapping[str, Estimate] | None = None, *, pointwise: bool = True) -> xr.DataTree:
        """A new tree with all that ArviZ's plots and statistics need. `idata` is left as it is.

        Parameters
        ----------
        estimates : dict, optional
            Predictions and contrasts from this fit, by the name that each is to have as a variable.
        pointwise : bool, default True
            If False, the log-likelihood is summed over the rows and there is no predictive group. That saves memory
            and does for power-scaling, but not for ArviZ's ``loo``.

        Returns
        -------
        DataTree
            The groups of `idata`, with ``prior``, ``log_prior``, ``log_likelihood`` and ``posterior_predictive``;
            only the first if the fit was saved without its rows. Predictions are in ``posterior`` and, except for
            forecasts, in ``prior``. A coefficient whose name is taken gets a trailing underscore: ``alpha_`` always,
            since ArviZ uses that name, and a mixture's ``cure_`` if an estimate is named ``cure``.

        Warns
        -----
        AssumptionWarning
            If a row isn't what `loo` leaves out, so that ArviZ's own ``loo`` would answer another question.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> tree = fit.to_arviz({"cure": fit.cure()})
        >>> tree.posterior["cure_row"].to_numpy().tolist()
        ['treatment = 0', 'treatment = 1']
        """
        if pointwise and self._spec.stored_rows is not None:
            warn_unless_rows_are_units(self._spec)
        return fit_tree(self._posterior, {} if estimates is None else estimates, pointwise)

    def add_log_densities(self) -> xr.DataTree:
        """Put the groups ``log_likelihood`` and ``log_prior`` in `idata`, for ArviZ's functions.

        Returns
        -------
        DataTree
            `idata` itself. The log-likelihood is by row, times its weight; the log prior is by coefficient.

        Warns
        -----
        AssumptionWarning
            If a row isn't what `loo` leaves out, so that ArviZ's own ``loo`` would answer another question.
        """
        warn_unless_rows_are_units(self._spec)
        self.idata["log_likelihood"] = trees.log_likelihood_group(self._posterior)
        self.idata["log_prior"] = trees.log_prior_group(self._posterior)
        return self.idata

    def add_posterior_predictive(self, *, random_seed: Seed = None) -> xr.DataTree:
        """Put the group ``posterior_predictive`` in `idata`.

        Parameters
        ----------
        random_seed : int or Generator, optional
            The same seed gives the same draws, on one machine and set of package versions.

        Returns
        -------
        DataTree
            `idata` itself. The new group has an event time for each draw and row, before censoring; it is ``inf``
            for the cured. The rows of one subject share its lifetime.
        """
        trees.require_room_by_row(self._posterior, "Use replicate() for a few data sets.")
        times = predictive_lifetimes(self._ensemble, stream(random_seed, "predictive"))
        self.idata["posterior_predictive"] = trees.by_draw_and_row(self._posterior, times)
        return self.idata

    def sensitivity(
        self,
        estimate: "Callback[M] | None" = None,
        *,
        client: "Client | None" = None,
        checkpoint: str | Path | None = None,
        progressbar: bool = True,
    ) -> Sensitivity:
        """How far an estimate moves with the priors' scales, with the structure, and when averaged over structures.

        Parameters
        ----------
        estimate : callable, optional
            From a fit to an `Estimate`, such as ``lambda fit: fit.contrast("cure", "treatment", (0, 1))``. By
            default the cure proportion or, if the model rules that out, the restricted mean.
        client : distributed.Client, optional
            A Dask cluster to run the fits on. By default they run here, one after another.
        checkpoint : str or Path, optional
            A file that keeps each finished fit, so that the same call goes on after an interruption.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Sensitivity
            A table of the estimate under each variant, the findings in words, and a plot.

        Warns
        -----
        ConvergenceWarning
            If a variant fails or doesn't converge.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> result = fit.sensitivity(lambda fit: fit.contrast("cure", "treatment", (0, 1)))
        >>> result.table.set_index("variant")["median"].round(2).head(3)
        variant
        as fitted               0.12
        priors twice as wide    0.12
        priors half as wide     0.12
        Name: median, dtype: float64
        """
        study = self._study(estimate)
        elpd = self.loo(progressbar=progressbar).elpd_i.to_numpy()
        self._latest_sensitivity = analyse(study, elpd, self.follow_up(), Run(client, checkpoint, progressbar))
        return self._latest_sensitivity

    def power_scale(
        self,
        estimate: "Callback[M] | None" = None,
        *,
        parts: str | Sequence[str] = ("prior", "likelihood"),
        powers: Sequence[float] = (0.5, 2.0),
        client: "Client | None" = None,
        checkpoint: str | Path | None = None,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """An estimate with the prior or the likelihood raised to some powers.

        Parameters
        ----------
        estimate : callable, optional
            From a fit to an `Estimate`, such as ``lambda fit: fit.contrast("cure", "treatment", (0, 1))``. By
            default the cure proportion or, if the model rules that out, the restricted mean.
        parts : str or sequence of str, default ("prior", "likelihood")
            What to scale: those, one component's prior such as ``"nu"``, or ``"borrowed"``, which
            ``"prior"`` leaves as it is.
        powers : sequence of float, default (0.5, 2)
            Below 1 weakens a part, and above 1 strengthens it.
        client : distributed.Client, optional
            A Dask cluster to run the fits on. By default they run here, one after another.
        checkpoint : str or Path, optional
            A file that keeps each finished fit, so that the same call goes on after an interruption.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        DataFrame
            One line for each part, power and line of the estimate:

            - ``variant``, ``estimate``: which line is which.
            - ``mean``, ``median``, ``sd``, ``lower``, ``upper``: the posterior, with a 95% interval.
            - ``shift``, ``distance``: how far it moved, as in `Sensitivity`.
            - ``ok``, ``problem``: whether the variant converged, and if not, why.
            - ``sensitivity``: ArviZ's ``psense`` for that part; above 0.05 deserves a look.
            - ``pareto_k``, ``method``: how safe it is to reweight the draws, and whether they were reweighted or the
              model was refitted.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.power_scale(parts="prior")[["variant", "estimate", "median"]].round(2)
        time scale 1      variant       estimate  median
        0             prior ^ 0.5  treatment = 0    0.18
        1             prior ^ 0.5  treatment = 1    0.30
        2               prior ^ 2  treatment = 0    0.17
        3               prior ^ 2  treatment = 1    0.29
        """
        run = Run(client, checkpoint, progressbar)
        return power_scaling.power_scale(self._study(estimate), column_list(parts), np.atleast_1d(powers).tolist(), run)

    def vary_priors(
        self,
        priors: Mapping[str, Priors],
        estimate: "Callback[M] | None" = None,
        *,
        client: "Client | None" = None,
        checkpoint: str | Path | None = None,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """An estimate refitted under each of several sets of priors.

        Parameters
        ----------
        priors : mapping
            Sets of priors by name, or a `priors.grid`. Each goes on top of the model's own priors.
        estimate : callable, optional
            From a fit to an `Estimate`, such as ``lambda fit: fit.contrast("cure", "treatment", (0, 1))``. By
            default the cure proportion or, if the model rules that out, the restricted mean.
        client : distributed.Client, optional
            A Dask cluster to run the fits on. By default they run here, one after another.
        checkpoint : str or Path, optional
            A file that keeps each finished fit, so that the same call goes on after an interruption.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        DataFrame
            One line for each set and each line of the estimate:

            - ``variant``, ``estimate``: which line is which.
            - ``mean``, ``median``, ``sd``, ``lower``, ``upper``: the posterior, with a 95% interval.
            - ``shift``, ``distance``: how far it moved, as in `Sensitivity`.
            - ``ok``, ``problem``: whether the variant converged, and if not, why.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> doubt = {"sceptical": {"beta": {"treatment": apgw.priors.sceptical(0.7)}}}
        >>> fit.vary_priors(doubt)[["variant", "estimate", "median"]].round(2)
        time scale 1    variant       estimate  median
        0             sceptical  treatment = 0    0.19
        1             sceptical  treatment = 1    0.28
        """
        return refits.vary_priors(self._study(estimate), priors, Run(client, checkpoint, progressbar))

    def conflict(self, *, progressbar: bool = True) -> Conflict:
        """Whether each outside source agrees with the study. It fits the study alone, and predicts what they say.

        Parameters
        ----------
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Conflict
            A line and a p-value for each source of ``external`` and ``borrow``.

        Raises
        ------
        DataError
            If the model has no outside evidence.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> hopeful = apgw.Opinion(10, (0.5, 0.6), at={"treatment": 0})
        >>> fit = apgw.Model.from_toml("melanoma_beta", external=hopeful).fit(random_seed=1, progressbar=False)
        >>> fit.conflict().table[["observed", "predicted", "conflict"]].round(2)
                 observed  predicted  conflict
        opinion      0.55       0.22      True
        """
        return check_conflict(self._spec, self._posterior.settings, progressbar)

    def tipping_point(
        self, coefficient: str, *, ci_prob: float = 0.95, progressbar: bool = True
    ) -> tipping.TippingPoint:
        """How sceptical the prior of an effect must be for its interval to cover 0.

        Parameters
        ----------
        coefficient : str
            As in `summary`, such as ``"beta[treatment]"``.
        ci_prob : float, default 0.95
            The probability of the equal-tailed interval.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        TippingPoint
            The SD of that normal prior, what it means, and the refits that found it.
        """
        return tipping.tipping_point(self._posterior, coefficient, ci_prob, progressbar)

    def report(
        self,
        path: str | Path,
        *,
        title: str | None = None,
        overwrite: bool = False,
        sensitivity: "Analyses | Literal['latest'] | None" = "latest",
        average: StudyPredictor | None = None,
        estimates: Mapping[str, Estimate] | None = None,
        by: str | None = None,
        discount_rate: float | None = None,
    ) -> None:
        """Write one self-contained HTML page about this fit, which opens with the answers.

        Parameters
        ----------
        path : str or Path
            The file, usually ending in ``.html``.
        title : str, optional
            By default it names the model.
        overwrite : bool, default False
            Replace the file if it exists.
        sensitivity : result, list, dict, "latest" or None, default "latest"
            Results of `sensitivity`, `vary_priors`, `power_scale`, `tipping_point`, `conflict` or `Model.backtest`:
            one, a list, or a dict by heading. By default, the last that `sensitivity` gave for this fit, if any.
        average : ModelAverage, optional
            From `Model.average_structures`, for cure and the lifetime gain. The report fits nothing itself.
        estimates : mapping, optional
            Your own `Estimate` under each of some headings, such as a gain with waning.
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
        from ..report.report import Destination, ReportOptions

        if isinstance(sensitivity, str) and sensitivity == "latest":
            sensitivity = self._latest_sensitivity
        pool = getattr(average, "_pool", None)  # An average is made of fits, so this module can't import its class.
        if average is not None and not isinstance(pool, Pool):
            raise DataError("average= must be a result of model.average_structures().")
        options = ReportOptions(by, discount_rate, estimates or {}, sensitivity, wrappers=())
        self._write_report(options, Destination(path, title, overwrite), pool)

    def _write_report(self, options: "ReportOptions", destination: "Destination", pool: Pool | None = None) -> None:
        from ..report.report import write_fit_report

        write_fit_report(self._posterior, self._versions, pool, options, destination)

    def _saved_form(self) -> SavedFit:
        return SavedFit(self._posterior, self.idata, self._versions)

    def _study(self, estimate: "Callback[M] | None") -> Study:
        estimator = estimator_for(self.model, estimate)
        return Study(self._posterior, estimator, estimator(self._posterior))

    def _display(self) -> list[str | pd.DataFrame]:
        chains, draws = self._ensemble.shape
        heading = f"Posterior of {short_name(self._spec)}: {chains} chains of {draws:,} draws, with 95% intervals"
        spec = self._spec
        sources = [f"The prior includes {source.description}." for source in spec.outside_sources]
        checks = [repr(self.diagnostics), *contradicted_defaults(self._posterior)]
        return [heading, data_line(spec), *sources, time_scale_line(spec), self.summary(), *checks]


# What a user gives a study as ``estimate=``.
type Callback[M: AnyModel] = Callable[[Fit[M]], Estimate]


def posterior_of(fit: Fit) -> Posterior:
    return fit._posterior


def default_quantity(spec: Specification) -> str:
    """The cure proportion or, where the model rules cure out, the restricted mean."""
    return "cure" if spec.structure.allows_cure else "rmst"


def estimator_for[M: AnyModel](model: M, callback: Callback[M] | None) -> Estimator:
    """The callback as a study uses it. Each variant reaches it as a `Fit` that raises no warnings of its own."""
    if callback is None:
        spec = specification_of(model)
        callback = partial(getattr(Fit, default_quantity(spec)), standardize=spec.facts.patterns is None)
    return partial(_call_back, variant_of(model, specification_of(model)), callback)


def _call_back[M: AnyModel](model: M, callback: Callback[M], posterior: Posterior) -> Cells:
    fit = Fit(variant_of(model, posterior.spec), posterior, warns=False)
    result = callback(fit) if callable(callback) else None
    if not isinstance(result, Estimate):
        raise DataError("estimate= must be a function from a fit to an Estimate, such as lambda fit: fit.cure(arms).")
    return cells_of(result)
