"""`Fit`: a model's posterior, with methods that summarise it, check it and test its sensitivity."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats import ELPDDataLOO

from ..assessment.follow_up import FollowUp, assess_follow_up
from ..assessment.loo import MAX_REFITS, leave_one_out, warn_unless_rows_are_subjects
from ..assessment.prior_conflict import contradicted_defaults
from ..assessment.residuals import Check, check_residuals
from ..assessment.ridge import Ridge, measure_ridge
from ..common.cells import Cells
from ..common.inputs import Columns, Seed, column_list
from ..common.streams import stream
from ..errors import ConvergenceWarning, DataError, warn
from ..estimates import coefficients
from ..estimates.estimate import Estimate, cells_of, origin_of
from ..estimates.predictor import ensemble_of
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
from ..studies.refits import Estimator, OriginalEstimate
from ..studies.runner import Run
from ..studies.sensitivity import Sensitivity, analyse
from ..tables.coefficients import coefficient_table, coefficients_for_a_paper
from ..tables.time_dependence import time_dependence
from .any_model import AnyModel, specification_of, table_of, variant_of
from .for_arviz import fit_tree
from .study_predictor import Analyses, StudyPredictor, WrappedPredictor

if TYPE_CHECKING:
    from distributed import Client

    from ..report.report import Destination, ReportOptions


class Fit[M: AnyModel](StudyPredictor):
    """The posterior of a model, made by `Model.fit` or `load`. `Predictor` describes its prediction methods.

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
        """The fit's posterior draws as a DataTree, which is the form that ArviZ reads.

        The coefficients of each linear predictor form one variable. For example, ``posterior["beta"]`` has the
        dimension ``beta_coef``.
        """
        return trees.to_tree(self._posterior)

    @property
    def diagnostics(self) -> Diagnostics:
        """The convergence checks of this fit's chains; ``diagnostics.ok`` says whether all passed."""
        return self._posterior.diagnostics

    @property
    def random_seed(self) -> int:
        """The seed that reproduces this fit. If no seed was given to `Model.fit`, this is the one that was chosen."""
        return self._posterior.seed

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """A table of each coefficient's posterior summary and convergence statistics.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.

        Returns
        -------
        DataFrame
            A table with a line for each coefficient, indexed by names such as ``beta[treatment]``:

            - ``mean``, ``median``, ``sd``: the posterior mean, median and standard deviation.
            - ``lower``, ``upper``: the ends of the interval.
            - ``ess_bulk``, ``ess_tail``: the effective sample sizes for the posterior's centre and for its tails.
            - ``r_hat``: a measure of how far the chains disagree. It should be at most 1.01.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.summary()[["mean"]].round(2)
        time scale 1      mean
        beta[Intercept]   0.58
        beta[treatment]  -0.36
        alpha[Intercept]  0.35
        nu[Intercept]    -0.71
        """
        return coefficient_table(self._posterior, ci_prob)

    def table(self, ci_prob: float = 0.95, *, decimals: int | None = None) -> pd.DataFrame:
        """A table of the coefficients as text for a paper, with the hazard, time or odds ratios that they stand for.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.
        decimals : int, optional
            The number of decimal places. The default shows each interval's width to two significant digits.

        Returns
        -------
        DataFrame
            A table with a line for each coefficient. The columns are its median and interval, the kind of ratio, and
            that ratio's median and interval. A ratio is for an increase of one unit, or for a level against the
            reference level. It is left empty if no single ratio holds for all rows and times, as with an interaction, a
            transformed covariate, or a covariate that is in two components. Use `contrast` in those cases.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(10_000, random_seed=1, progressbar=False)
        >>> fit.table(decimals=2).loc["beta[treatment]"].tolist()
        ['-0.36 (-0.64, -0.08)', 'hazard ratio', '0.70 (0.53, 0.93)']
        """
        return coefficients_for_a_paper(self._posterior, ci_prob, decimals)

    def time_dependence(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Assess whether each covariate's effect changes with time.

        An effect that changes goes against proportional hazards, or against an accelerated failure time (AFT) model.
        Only the terms in the formulas of the shapes ``alpha`` and ``nu``, or of the cure fraction, are assessed.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.

        Returns
        -------
        DataFrame
            A table with a line for each term:

            - ``mean``, ``median``, ``sd``, ``lower``, ``upper``: the posterior summary and interval of the term's
              coefficient in ``alpha``, if it has one.
            - ``prob_positive``: the probability that this coefficient is above 0.
            - ``prob_rising``: the probability that the term's hazard ratio is higher late in follow-up than early,
              counting its effects in all the components. For an effect in ``tau``, the ratio of survival time quantiles
              takes the place of the hazard ratio.
            - ``reading``: a phrase that says whether the effect changes with time, and how.

        Raises
        ------
        DataError
            If none of ``alpha``, ``nu`` and ``cure`` has a covariate.
        """
        return time_dependence(self._posterior, ci_prob)

    def ridge(self) -> Ridge:
        """Measure how well the data tell ``tau`` from ``beta``, in a model that estimates both of these scales.

        ``tau`` is the accelerated-failure-time scale, and ``beta`` is the proportional-hazards scale. The data may fix
        one combination of the two but not each of them. The posterior then lies along a ridge.

        Returns
        -------
        Ridge
            The two scales' posterior correlation, the share of the prior's spread that remains along the ridge and
            across it, and a plot.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_ridge").fit(random_seed=1, progressbar=False)
        >>> round(fit.ridge().correlation, 2)
        -0.98
        """
        return measure_ridge(self._posterior)

    def group_effects(self, component: str | None = None) -> Estimate:
        """The random effect of each group, such as a centre: its departure from a linear predictor's intercept.

        Parameters
        ----------
        component : str, optional
            The component whose group effects are wanted, which is a key of the model's ``groups``. It is needed only if
            several components have groups.

        Returns
        -------
        Estimate
            The effects, with a row for each group. The estimate's ``plot()`` draws a caterpillar plot.
        """
        return coefficients.group_effects(self._posterior, component)

    def check(self, by: Columns | None = None, *, progressbar: bool = True) -> Check:
        """Test how well the model fits the data, with leave-one-out residuals that are valid under censoring.

        Parameters
        ----------
        by : str or sequence of str, optional
            The columns within whose levels the residuals are also tested. The default is the model's covariates. Name a
            column that isn't in the model to see whether it should be.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Check
            The residuals, their tests and a plot. There is a test for all the rows together, and one for each level of
            each column in ``by``. A numeric column with many values is cut into thirds.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.check(by="sex").table.index.tolist()
        ['all', 'sex = 0', 'sex = 1']
        """
        return check_residuals(self._posterior, table_of(self.model), by, progressbar)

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
        """The log marginal likelihood of this fit's model, estimated by bridge sampling.

        The value depends on the priors, and a change in the unit of time shifts it by a constant. If the model borrows
        from an earlier study, it is the marginal likelihood of both studies, with the earlier study's likelihood raised
        to its power. A loaded fit must be sampled again to compute it, unless it was computed before the fit was saved.

        Returns
        -------
        LogEvidence
            The log marginal likelihood as ``value``, and its Monte Carlo standard error as ``mcse``.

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
        """Estimate how well the model predicts new data, by leave-one-out cross-validation with importance sampling.

        The unit that is left out is a subject if the model has ``subject``, and otherwise a row.

        Parameters
        ----------
        max_refits : int, default 20
            The limit on the number of exact refits. A refit replaces importance sampling for a unit whose Pareto k is
            too high, and that unit's k is then shown as 0.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        arviz_stats.ELPDDataLOO
            ArviZ's result, in which a unit with a whole-number weight counts that many times. It has these fields:

            - ``elpd``, ``se``: the expected log predictive density, where higher is better, and its standard error.
            - ``p``: the effective number of parameters.
            - ``elpd_i``, ``pareto_k``: each unit's contribution to ``elpd``, and its Pareto k. A high k means that
              importance sampling is unreliable for that unit.
            - ``good_k``, ``warning``: the largest safe k, and whether any unit is above it.
            - ``n_samples``, ``n_data_points``: the numbers of draws and of units.

        Warns
        -----
        ConvergenceWarning
            If some unit's Pareto k is still too high after the refits.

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
        """Make a new DataTree with everything that ArviZ's plots and statistics need. `idata` is not changed.

        Parameters
        ----------
        estimates : dict, optional
            Predictions and contrasts from this fit. Each key becomes a variable's name in the tree.
        pointwise : bool, default True
            If False, the log-likelihood is summed over the rows, and there is no ``posterior_predictive`` group. That
            saves memory and is enough for power-scaling, but not for ArviZ's ``loo``.

        Returns
        -------
        DataTree
            A tree with the groups of `idata`, and also ``prior``, ``log_prior``, ``log_likelihood`` and
            ``posterior_predictive``. If the fit was saved without its rows, only ``prior`` is added. The predictions
            are in ``posterior`` and, except for forecasts, also in ``prior``. A component whose name is already in use
            gets a trailing underscore. So ``alpha`` is always ``alpha_``, because ArviZ uses that name, and a mixture's
            ``cure`` is ``cure_`` if an estimate is named ``cure``.

        Warns
        -----
        AssumptionWarning
            If a subject has several rows, or a weighted row stands for several subjects. ArviZ's own ``loo`` would then
            leave out one row at a time, whereas `loo` leaves out one subject.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> tree = fit.to_arviz({"cure": fit.cure()})
        >>> tree.posterior["cure_row"].to_numpy().tolist()
        ['treatment = 0', 'treatment = 1']
        """
        if pointwise and self._spec.stored_rows is not None:
            warn_unless_rows_are_subjects(self._spec)
        return fit_tree(self._posterior, {} if estimates is None else estimates, pointwise)

    def add_log_densities(self) -> xr.DataTree:
        """Add the groups ``log_likelihood`` and ``log_prior`` to `idata`, for the ArviZ functions that need them.

        Returns
        -------
        DataTree
            `idata` itself. The log-likelihood has a value for each row, multiplied by the row's weight. The log prior
            has a value for each coefficient.

        Warns
        -----
        AssumptionWarning
            If a subject has several rows, or a weighted row stands for several subjects. ArviZ's own ``loo`` would then
            leave out one row at a time, whereas `loo` leaves out one subject.
        """
        warn_unless_rows_are_subjects(self._spec)
        self.idata["log_likelihood"] = trees.log_likelihood_group(self._posterior)
        self.idata["log_prior"] = trees.log_prior_group(self._posterior)
        return self.idata

    def add_posterior_predictive(self, *, random_seed: Seed = None) -> xr.DataTree:
        """Simulate an event time for each draw and fitted row, and add them to `idata` as ``posterior_predictive``.

        Parameters
        ----------
        random_seed : int or Generator, optional
            The same seed gives the same draws, as long as the machine and the package versions are the same.

        Returns
        -------
        DataTree
            `idata` itself. The times in the new group are not censored, and a cured subject's time is ``inf``. All the
            rows of one subject have the same time.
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
        """Show how far an estimate changes with wider or narrower priors, and with other structures of the model.

        A structure is a choice of which parameters the model has, and which covariates act on each. The estimate is
        also averaged over structures. If it reaches beyond follow-up, it is also forecast from that average with each
        choice of ``curable=``. Each changed model is called a variant.

        Parameters
        ----------
        estimate : callable, optional
            A function that takes a fit and returns the `Estimate` of interest, such as
            ``lambda fit: fit.contrast("cure", "treatment", (0, 1))``. The default is the cure proportion or, if the
            model rules out cure, the restricted mean survival time.
        client : distributed.Client, optional
            A Dask cluster to run the fits on. By default they run in this process, one after another.
        checkpoint : str or Path, optional
            A file in which each finished fit is kept. After an interruption, the same call resumes from that file.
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
        asked = _asked_of(self.model, _default_callback(self._spec) if estimate is None else estimate, self._posterior)
        original = OriginalEstimate(self._posterior, estimator_for(self.model, estimate), cells_of(asked))
        elpd = self.loo(progressbar=progressbar).elpd_i.to_numpy()
        run = Run(client, checkpoint, progressbar)
        self._latest_sensitivity = analyse(original, origin_of(asked), elpd, self.follow_up(), run)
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
        """Show how far an estimate changes when the prior or the likelihood is raised to a power.

        Parameters
        ----------
        estimate : callable, optional
            A function that takes a fit and returns the `Estimate` of interest, such as
            ``lambda fit: fit.contrast("cure", "treatment", (0, 1))``. The default is the cure proportion or, if the
            model rules out cure, the restricted mean survival time.
        parts : str or sequence of str, default ("prior", "likelihood")
            The parts of the posterior to raise to a power, one at a time. A part is ``"prior"``, ``"likelihood"``, one
            component's prior such as ``"nu"``, or ``"borrowed"`` for an earlier study. ``"prior"`` doesn't include the
            earlier study.
        powers : sequence of float, default (0.5, 2)
            The powers to try. A power below 1 weakens a part, and a power above 1 strengthens it.
        client : distributed.Client, optional
            A Dask cluster to run the fits on. By default they run in this process, one after another.
        checkpoint : str or Path, optional
            A file in which each finished fit is kept. After an interruption, the same call resumes from that file.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        DataFrame
            A table with the lines of the estimate's summary under each part and power:

            - ``variant``: the part and its power, such as ``prior ^ 0.5``.
            - ``estimate``: the row and time of the estimate that the line describes.
            - ``mean``, ``median``, ``sd``, ``lower``, ``upper``: the estimate's posterior summary, with a 95% interval.
            - ``shift``, ``distance``: how far the estimate moved from this fit's. `Sensitivity` defines both.
            - ``ok``, ``problem``: whether the variant's fit converged and, if it didn't, why.
            - ``sensitivity``: the estimate's sensitivity to that part, as ArviZ's ``psense`` measures it. A value above
              0.05 deserves attention.
            - ``pareto_k``, ``method``: the Pareto k, which is high if reweighting this fit's draws is unreliable, and
              whether the draws were reweighted or the model was refitted.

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
        return power_scaling.power_scale(
            self._original_estimate(estimate), column_list(parts), np.atleast_1d(powers).tolist(), run
        )

    def vary_priors(
        self,
        priors: Mapping[str, Priors],
        estimate: "Callback[M] | None" = None,
        *,
        client: "Client | None" = None,
        checkpoint: str | Path | None = None,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Refit the model under each of several sets of priors, and show how far an estimate changes.

        Parameters
        ----------
        priors : mapping
            The sets of priors to try, by name, or the result of `priors.grid`. Each set replaces only the priors that
            it mentions, and the model keeps its others.
        estimate : callable, optional
            A function that takes a fit and returns the `Estimate` of interest, such as
            ``lambda fit: fit.contrast("cure", "treatment", (0, 1))``. The default is the cure proportion or, if the
            model rules out cure, the restricted mean survival time.
        client : distributed.Client, optional
            A Dask cluster to run the fits on. By default they run in this process, one after another.
        checkpoint : str or Path, optional
            A file in which each finished fit is kept. After an interruption, the same call resumes from that file.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        DataFrame
            A table with the lines of the estimate's summary under each set of priors:

            - ``variant``: the name of the set of priors.
            - ``estimate``: the row and time of the estimate that the line describes.
            - ``mean``, ``median``, ``sd``, ``lower``, ``upper``: the estimate's posterior summary, with a 95% interval.
            - ``shift``, ``distance``: how far the estimate moved from this fit's. `Sensitivity` defines both.
            - ``ok``, ``problem``: whether the variant's fit converged and, if it didn't, why.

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
        return refits.vary_priors(self._original_estimate(estimate), priors, Run(client, checkpoint, progressbar))

    def conflict(self, *, progressbar: bool = True) -> Conflict:
        """Test whether each source of outside evidence agrees with the study's own data.

        A source is an earlier study, survivor counts or an expert's opinion. The model is refitted to the study alone,
        and that fit's predictions are compared with what each source says.

        Parameters
        ----------
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Conflict
            A table with a line and a p-value for each source that was given in ``external`` or ``borrow``.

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
        """Find how sceptical an effect's prior must be for its credible interval to include 0.

        The priors that are tried are normal with mean 0, so a smaller standard deviation is more sceptical.

        Parameters
        ----------
        coefficient : str
            The effect's name as `summary` shows it, such as ``"beta[treatment]"``.
        ci_prob : float, default 0.95
            The probability of the equal-tailed interval.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        TippingPoint
            The prior's standard deviation at which the interval just reaches 0, an explanation in words, and a table of
            the refits that were made to find it.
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
        """Write a report on this fit as one self-contained HTML page, which starts with the main results.

        Parameters
        ----------
        path : str or Path
            The file to write. Its name usually ends in ``.html``.
        title : str, optional
            The page's heading. The default names the model.
        overwrite : bool, default False
            Replace the file if it exists.
        sensitivity : result, list, dict, "latest" or None, default "latest"
            The results of `sensitivity`, `vary_priors`, `power_scale`, `tipping_point`, `conflict` or `Model.backtest`
            to include. Give one result, a list, or a dict whose keys are headings. The default is the latest result of
            `sensitivity` for this fit, if there is one.
        average : WrappedPredictor or ModelAverage, optional
            A result of `Model.forecast`, to use for cure, later survival and the gain in mean lifetime. Given a result
            of `Model.average_structures`, the report uses its forecast. The report fits no structures itself.
        estimates : mapping, optional
            Extra estimates to show, such as a gain in survival with waning. Each key is a heading, and each value is an
            `Estimate`.
        by : str, optional
            The treatment's column. Each of its levels is compared with the first, which is the reference. By default,
            that is done for the first three covariates that have two levels.
        discount_rate : float, optional
            The discount rate, per unit of the model's time as in `mean`, for the gain in mean lifetime. That gain is
            reported for a model whose background hazard is a table. The default is 3.5% a year, or no discounting if
            the model has no ``time_unit``.

        Raises
        ------
        DataError
            If the file already exists, or its folder doesn't exist.
        """
        from ..report.report import AverageBeside, Destination, ReportOptions, write_fit_report

        if isinstance(sensitivity, str) and sensitivity == "latest":
            sensitivity = self._latest_sensitivity
        options = ReportOptions(by, discount_rate, estimates or {}, sensitivity, wrappers=())
        beside = None
        if average is not None:
            # Only a `ModelAverage` has ``_pool``, which holds its posteriors and weights. That class imports this
            # module, so it can't be imported here for an isinstance check.
            pool = getattr(average.fitted if isinstance(average, WrappedPredictor) else average, "_pool", None)
            if not isinstance(pool, Pool):
                raise DataError("average= must be a result of model.forecast() or model.average_structures().")
            beside = AverageBeside(pool, ensemble_of(average).wrappers)
        write_fit_report(self._posterior, self._versions, beside, options, Destination(path, title, overwrite))

    def _write_report(self, options: "ReportOptions", destination: "Destination") -> None:
        from ..report.report import write_fit_report

        write_fit_report(self._posterior, self._versions, None, options, destination)

    def _saved_form(self) -> SavedFit:
        return SavedFit(self._posterior, self.idata, self._versions)

    def _original_estimate(self, estimate: "Callback[M] | None") -> OriginalEstimate:
        """What a sensitivity analysis compares its refits with: this fit's posterior, and an estimate from it.

        ``estimate`` is the user's function from a fit to an `Estimate`, or None for the default. The result also holds
        a function that makes the same estimate from a refit's posterior.
        """
        estimator = estimator_for(self.model, estimate)
        return OriginalEstimate(self._posterior, estimator, estimator(self._posterior))

    def _display(self) -> list[str | pd.DataFrame]:
        chains, draws = self._ensemble.shape
        heading = f"Posterior of {short_name(self._spec)}: {chains} chains of {draws:,} draws, with 95% intervals"
        spec = self._spec
        sources = [f"The prior includes {source.description}." for source in spec.outside_sources]
        checks = [repr(self.diagnostics), *contradicted_defaults(self._posterior)]
        return [heading, data_line(spec), *sources, time_scale_line(spec), self.summary(), *checks]


# The function that a user passes as ``estimate=``, as to a sensitivity analysis, to say what to estimate from each fit.
type Callback[M: AnyModel] = Callable[[Fit[M]], Estimate]


def posterior_of(fit: Fit) -> Posterior:
    return fit._posterior


def default_quantity(spec: Specification) -> str:
    """The quantity to estimate if the user chose none: "cure", or "rmst" (restricted mean) if the model has no cure."""
    return "cure" if spec.structure.allows_cure else "rmst"


def estimator_for[M: AnyModel](model: M, callback: Callback[M] | None) -> Estimator:
    """Turn the user's function from a `Fit` to an estimate into a function of a bare posterior, to apply to refits.

    The user's function ``callback`` receives each refit of ``model`` as a `Fit` whose predictions raise no warnings. If
    it is None, the cure proportion is estimated or, if the model rules out cure, the restricted mean.
    """
    spec = specification_of(model)
    return partial(_cells_asked_of, variant_of(model, spec), _default_callback(spec) if callback is None else callback)


def _default_callback(spec: Specification) -> Callback[Any]:
    return partial(getattr(Fit, default_quantity(spec)), standardize=spec.facts.patterns is None)


def _asked_of[M: AnyModel](model: M, callback: Callback[M], posterior: Posterior) -> Estimate:
    """Make a `Fit` whose predictions raise no warnings from a ``posterior``, and apply the user's ``callback``."""
    fit = Fit(variant_of(model, posterior.spec), posterior, warns=False)
    result = callback(fit) if callable(callback) else None
    if not isinstance(result, Estimate):
        raise DataError("estimate= must be a function from a fit to an Estimate, such as lambda fit: fit.cure(arms).")
    return result


def _cells_asked_of[M: AnyModel](model: M, callback: Callback[M], posterior: Posterior) -> Cells:
    """The user's estimate from a refit's ``posterior``, as plain data."""
    return cells_of(_asked_of(model, callback, posterior))
