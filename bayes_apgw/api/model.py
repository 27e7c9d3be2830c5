"""`Model`: data and assumptions, before any sampling."""

import copy
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import pandas as pd

from ..assessment.prior_conflict import contradicted_defaults
from ..assessment.strata import stratify
from ..common.display import Displayed
from ..common.inputs import Columns, Level, Seed, TableLike, whole_seed
from ..data.conventions import check_conventions
from ..data.life_table import LifeTable
from ..data.piecewise_hazard import PiecewiseHazard
from ..data.reference_levels import References
from ..data.table import as_frame
from ..density.pymc_model import build_pymc_model
from ..errors import AssumptionWarning, ConvergenceWarning, DataError, paragraph, require_known, warn
from ..inference.mle import maximise
from ..inference.nuts import sample
from ..inference.posterior import Settings
from ..outside.external import External
from ..outside.source import Borrowed
from ..specification.arguments import ARGUMENT_NAMES, Arguments, Priors
from ..specification.description import describe
from ..specification.specification import Specification, specify
from ..storage.model_file import example_data, read_model_file
from ..studies.backtest import Backtest, backtest
from ..studies.calibration import Calibration, calibrate
from ..studies.refits import Run
from ..studies.variants import without_shifts
from .any_model import table_of
from .average import ModelAverage, average_structures
from .comparison import Comparison, compare_structures
from .fit import Callback, Fit, estimator_for
from .maximum_likelihood import MaximumLikelihood
from .prior_sample import PriorSample

if TYPE_CHECKING:
    import pymc as pm
    from distributed import Client

_log = logging.getLogger("bayes_apgw")


class Model(Displayed):
    """An APGW survival regression. It is checked when built, and immutable; print it to see every assumption.

    Parameters
    ----------
    data : DataFrame
        From pandas or Polars. Column names match whatever their letter case.
    time : str
        The column of times: numbers, timedeltas, or dates with ``origin``.
    event : str, optional
        The column that marks events, as 0/1, booleans or yes/no. Without it, every row is an event.
    tau, beta : str, optional
        Formulas (right-hand sides) for log phi, the accelerated-failure-time scale, and log lam, the
        proportional-hazards one. A scale that is left out isn't estimated; with neither, ``tau="1"``. In a
        formula, ``after(t)`` is 0 up to time t and then 1, so ``treatment:after(1)`` is an effect that changes.
    alpha, nu : str, default "1"
        Formulas for the shapes log gamma and log(kappa + 1).
    priors : mapping, optional
        By component: one PreliZ distribution for all its coefficients, or a dict by coefficient. Each applies to
        the coefficient as reported. The SD of a grouping is under ``"beta_sd"`` and the like. A prior under
        ``"median"`` or ``"cure_proportion"`` is on that quantity, for a subject whose terms are all 0.
    fixed : mapping, optional
        Parameters held at a value, under either name: ``{"kappa": 1}`` is the Weibull.
    time_scale : float or "auto", default "auto"
        Without a ``tau`` component phi is ``1 / time_scale``; with one, it centres the default prior. ``"auto"``
        is the median event time, which makes results independent of the unit. The paper's models have 1.
    entry : str, optional
        The column of times at which rows came under observation.
    time_upper : str, optional
        The event lies in ``(time, time_upper]``: equal is exact, empty or ``inf`` is right-censored, and a
        ``time`` that is empty or 0 is left-censored.
    weights : str, optional
        The column of how many times each row counts.
    event_value : scalar or list, optional
        The values of ``event`` that mean an event; all others are censored.
    missing : {"raise", "drop"}, default "raise"
        ``"drop"`` leaves out incomplete rows, and says how many.
    background : str, PiecewiseHazard or LifeTable, optional
        A known population hazard, over which the APGW is the excess. A string names a column of rates at exit.
    cure : str, optional
        A formula for the logit of a mixture cure fraction. The rest then have ``kappa >= 0``.
    groups : mapping, optional
        Normal varying intercepts by component: ``{"beta": "centre"}`` is a shared frailty.
    subject : str, optional
        The column of ids, where a subject has several start-stop rows.
    origin : str, optional
        The column of the date at which time starts, if the times are dates.
    time_unit : str, optional
        ``"days"``, ``"weeks"``, ``"months"``, ``"years"``, ``"hours"``, ``"minutes"`` or ``"seconds"``: the unit
        to count dates and timedeltas in, or that plain times already have.
    date_format : str, optional
        For dates written as text other than YYYY-MM-DD, such as ``"%d/%m/%Y"``.
    left_censor_zeros : float, optional
        Read an event at time 0 as having happened by this time.
    borrow : priors.PowerPrior or priors.CommensuratePrior, optional
        An earlier study, as prior information.
    reference : mapping, optional
        By column: the level that its others are compared with, or its levels in order. The column becomes a factor.
    resolution : float, optional
        The unit to which times were rounded down, such as 1 for completed months. Each event is then an interval.
    joint_entry : bool, optional
        With ``entry`` and a frailty in ``groups``: whether a group was seen only because all of it reached entry.
    smr : float, optional
        A standardised mortality ratio, which multiplies the background hazard.
    external : SurvivorCounts, Opinion, or a list of them, optional
        Evidence about survival from outside the study, such as a registry's counts.

    Raises
    ------
    DataError
        If the data or the arguments can't be used. The message names the column, the rows and the way out.

    Warns
    -----
    DataWarning
        If rows are dropped, a level has no events, or the cohort doesn't suit its background.
    AssumptionWarning
        If small groups enter late, and ``joint_entry`` isn't given.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> model = apgw.Model(apgw.datasets.melanoma(), time="time", event="event", beta="treatment", time_unit="years")
    >>> print(model)
    APGW model M(beta)
      S(t) = exp(-H(t))
      H(t) = lam (kappa + 1) / kappa ((1 + (phi t)^gamma / (kappa + 1))^kappa - 1)
      phi = 1.8159
      log lam = x'beta, with x from 'treatment'
      log gamma = x'alpha, with x from '1'
      log(kappa + 1) = x'nu, with x from '1'
    Time scale: 0.55068 years (the median event time); phi = 1 / time scale
    Data: 284 rows, 196 events, 88 right-censored; follow-up to 9.644
    Priors
      beta[Intercept]  ~ Normal(0, 2.5) at the covariates' means, default
      beta[treatment]  ~ Normal(0, 2.5), default
      alpha[Intercept] ~ Normal(0, 1), default
      nu[Intercept]    ~ Normal(0.35, 1), default
    """

    __slots__ = ("_data", "_spec")
    _spec: Specification
    _data: pd.DataFrame | None

    def __init__(
        self,
        data: TableLike | Specification,
        *,
        time: str,
        event: str | None = None,
        tau: str | None = None,
        beta: str | None = None,
        alpha: str = "1",
        nu: str = "1",
        priors: Priors | None = None,
        fixed: Mapping[str, float] | None = None,
        time_scale: float | Literal["auto"] = "auto",
        entry: str | None = None,
        time_upper: str | None = None,
        weights: str | None = None,
        event_value: Level | Sequence[Level] | None = None,
        missing: Literal["raise", "drop"] = "raise",
        background: str | PiecewiseHazard | LifeTable | None = None,
        cure: str | None = None,
        groups: Mapping[str, str] | None = None,
        subject: str | None = None,
        origin: str | None = None,
        time_unit: str | None = None,
        date_format: str | None = None,
        left_censor_zeros: float | None = None,
        borrow: Borrowed | None = None,
        reference: References | None = None,
        resolution: float | None = None,
        joint_entry: bool | None = None,
        smr: float | None = None,
        external: External | Sequence[External] | None = None,
    ) -> None:
        if isinstance(data, Specification):  # `load` passes a saved model, which was checked before it was fitted.
            self._spec = data
            self._data = None
            return
        arguments = Arguments(
            time=time,
            event=event,
            tau=tau,
            beta=beta,
            alpha=alpha,
            nu=nu,
            priors=priors,
            fixed=fixed,
            time_scale=time_scale,
            entry=entry,
            time_upper=time_upper,
            weights=weights,
            event_value=event_value,
            missing=missing,
            background=background,
            cure=cure,
            groups=groups,
            subject=subject,
            origin=origin,
            time_unit=time_unit,
            date_format=date_format,
            left_censor_zeros=left_censor_zeros,
            borrow=borrow,
            reference=reference,
            resolution=resolution,
            joint_entry=joint_entry,
            smr=smr,
            external=external,
        )
        table = as_frame(data).copy()
        spec = specify(table, copy.deepcopy(arguments))
        check_conventions(table, arguments, spec.structure.columns)
        self._spec = spec
        self._data = table

    @classmethod
    def from_toml(cls, source: str | Path, data: TableLike | None = None, **changes: Any) -> Self:
        """The model in a TOML file whose keys are this class's arguments.

        Parameters
        ----------
        source : str or Path
            The file, or the name of a shipped model such as ``"melanoma_beta"``.
        data : DataFrame, optional
            It is needed unless the file names an example ``dataset``.
        **changes
            Arguments of `Model` that override the file's.

        Returns
        -------
        Model

        Raises
        ------
        DataError
            If the file can't be read, or has an unknown key.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> apgw.Model.from_toml("melanoma_beta", time_scale=2).time_scale
        2.0
        """
        arguments, dataset = read_model_file(source)
        arguments = arguments | changes
        require_known("argument", arguments, ARGUMENT_NAMES, required=["time"])
        if data is None and dataset is None:
            raise DataError(f"{source} names no example dataset, so it needs the data.")
        return cls(example_data(str(dataset)) if data is None else data, **arguments)

    def update(self, data: TableLike | None = None, **changes: Any) -> Self:
        """A new model with other arguments or data. Default priors and an automatic time scale adapt afresh.

        Parameters
        ----------
        data : DataFrame, optional
            By default, this model's.
        **changes
            Arguments of `Model`. ``None`` takes one away.

        Returns
        -------
        Model
            This one stays as it is.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> model = apgw.Model.from_toml("melanoma_beta")
        >>> print(str(model.update(alpha="treatment")).splitlines()[0])
        APGW model M(beta, alpha)
        """
        require_known("argument", changes, ARGUMENT_NAMES)
        if data is None:
            data = self._spec.rows.frame if self._data is None else self._data
        arguments = {name: getattr(self._spec.arguments, name) for name in ARGUMENT_NAMES}
        return type(self)(data, **arguments | changes)

    @property
    def time_scale(self) -> float:
        """The time scale in use, in the unit of the times."""
        return self._spec.structure.time_scale

    def fit(
        self,
        draws: int = 1000,
        *,
        tune: int = 400,
        chains: int = 4,
        target_accept: float | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
        cores: int | None = None,
    ) -> Fit[Self]:
        """Sample the posterior with NUTS, and check it.

        Parameters
        ----------
        draws : int, default 1000
            Kept in each chain. If 2,000 or more in all prove too few, the chains are run for longer and thinned.
        tune : int, default 400
            Warm-up draws in each chain.
        chains : int, default 4
            Independent runs, which are compared to judge convergence.
        target_accept : float, optional
            By default it suits the posterior's shape. After divergences, sampling is repeated with a higher one.
        random_seed : int or Generator, optional
            The same seed gives the same draws, on one machine and set of package versions.
        progressbar : bool, default True
            Show the sampler's progress.
        cores : int, optional
            How many chains run at once. By default, as many as this process has cores. The draws don't depend on it.

        Returns
        -------
        Fit
            The posterior, which predicts, checks, plots and saves.

        Warns
        -----
        ConvergenceWarning
            If a check fails; see `Fit.diagnostics`.
        AssumptionWarning
            If the data contradict a default prior.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> model = apgw.Model.from_toml("melanoma_beta")
        >>> fit = model.fit(random_seed=1, progressbar=False)
        >>> fit.diagnostics.ok
        True
        """
        settings = Settings(whole_seed(random_seed), draws, tune, chains, target_accept)
        if not (cores is None or (isinstance(cores, Integral) and cores >= 1)):
            raise DataError(f"cores= must be a whole number of at least 1, not {cores!r}.")
        posterior = sample(self._spec, settings, progressbar, announce=_log.warning, cores=cores)
        if not posterior.diagnostics.ok:
            warn(paragraph(posterior.diagnostics.problems), ConvergenceWarning)
        for conflict in contradicted_defaults(posterior):
            warn(conflict, AssumptionWarning)
        return Fit(self, posterior)

    def mle(self, *, draws: int = 4000, random_seed: Seed = 0) -> MaximumLikelihood:
        """The maximum of the likelihood, from several starts. Priors and outside evidence play no part.

        Parameters
        ----------
        draws : int, default 4000
            The number of draws from the estimates' normal approximation, which the result's predictions use.
        random_seed : int or Generator, default 0
            The seed of those draws. The maximum itself doesn't depend on it.

        Returns
        -------
        MaximumLikelihood
            Estimates, standard errors, the log-likelihood, AIC and BIC. It predicts and plots as a fit does.

        Raises
        ------
        DataError
            If the model has ``groups``, or the likelihood has no maximum.

        Warns
        -----
        ConvergenceWarning
            If the maximum is on a boundary or a ridge.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> model = apgw.Model.from_toml("melanoma_beta")
        >>> round(model.mle().loglik, 1)
        -368.8
        """
        settings = Settings(whole_seed(random_seed), draws, chains=1)
        spec = replace(without_shifts(self._spec), outside_sources=())
        result = MaximumLikelihood(self, spec, maximise(spec), settings)
        if result.problems:
            warn(paragraph(result.problems), ConvergenceWarning)
        return result

    def to_pymc(self) -> "pm.Model":
        """An ordinary PyMC model, to sample or extend by hand.

        Returns
        -------
        pymc.Model
            With the same posterior, a variable for each component that is estimated, and ``time`` observed.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> model = apgw.Model.from_toml("melanoma_beta")
        >>> [variable.name for variable in model.to_pymc().free_RVs]
        ['beta', 'alpha', 'nu']
        """
        return build_pymc_model(self._spec)

    def sample_prior(self, draws: int = 4000, *, random_seed: Seed = None) -> PriorSample[Self]:
        """Draws from the prior: see what the priors imply before fitting.

        Parameters
        ----------
        draws : int, default 4000
            How many.
        random_seed : int or Generator, optional
            The same seed gives the same draws, on one machine and set of package versions.

        Returns
        -------
        PriorSample
            It predicts, plots and simulates as a fit does.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> model = apgw.Model.from_toml("melanoma_beta")
        >>> model.sample_prior(random_seed=1).cure().summary()["prob_any_cure"].round(1).tolist()
        [0.4, 0.4]
        """
        return PriorSample(self, Settings(whole_seed(random_seed), draws, chains=1))

    def average_structures(
        self,
        *,
        prior_weights: Mapping[str, float] | None = None,
        draws: int = 1000,
        tune: int = 400,
        chains: int = 4,
        target_accept: float | None = None,
        random_seed: Seed = None,
        client: "Client | None" = None,
        checkpoint: str | Path | None = None,
        progressbar: bool = True,
    ) -> ModelAverage:
        """Fit the ways this model could have cure or none, and weight them by their marginal likelihoods.

        One structure's interval for cure often misses the truth, and this average's rarely does. Each structure keeps
        the covariates, entry, weights, background, groups and outside evidence, and the priors that it has a place for.

        Parameters
        ----------
        prior_weights : mapping, optional
            By the name of each structure, as in the result's ``table``. By default they are equal.
        draws, tune, chains : int, default 1000, 400 and 4
            As for `fit`.
        target_accept : float, optional
            As for `fit`.
        random_seed : int or Generator, optional
            The same seed gives the same draws, on one machine and set of package versions.
        client : distributed.Client, optional
            A Dask cluster to run the fits on. By default they run here, one after another.
        checkpoint : str or Path, optional
            A file that keeps each finished fit, so that the same call goes on after an interruption.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        ModelAverage
            It predicts, contrasts, plots, forecasts, saves and reports as a fit does. Print it to see each
            structure's weight and cure proportion, and how the answer moves with the prior weights.

        Raises
        ------
        DataError
            If the model can't be put in these structures, as when kappa is fixed below 0.

        Warns
        -----
        ConvergenceWarning
            If a structure that has some weight didn't converge.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> model = apgw.Model.from_toml("melanoma_beta")
        >>> average = model.average_structures(random_seed=1, progressbar=False)
        >>> average.table[["prior_weight", "weight"]].round(1)
                              prior_weight  weight
        APGW                           0.3     0.4
        mixture                        0.3     0.0
        mixture, both scales           0.3     0.6
        """
        seed = None if random_seed is None else whole_seed(random_seed)
        settings = Settings(0, draws, tune, chains, target_accept)
        return average_structures(self, prior_weights, settings, seed, Run(client, checkpoint, progressbar))

    def backtest(
        self,
        reach: float | Sequence[float] = (2.5, 5),
        *,
        by: Columns | None = None,
        draws: int = 1000,
        tune: int = 400,
        chains: int = 4,
        target_accept: float | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> Backtest:
        """Cut these data short, refit, and see whether the fit and its forecast hold what happened later.

        Parameters
        ----------
        reach : float or sequence of float, default (2.5, 5)
            How many times the shortened follow-up to predict. One that leaves under 40 events at 8 distinct times
            is skipped, with a note.
        by : str or sequence of str, optional
            Columns of the data to split by; a number with many values is cut into thirds. By default, the model's
            covariates, if those make few groups.
        draws, tune, chains : int, default 1000, 400 and 4
            As for `fit`.
        target_accept : float, optional
            As for `fit`.
        random_seed : int or Generator, optional
            The same seed gives the same draws, on one machine and set of package versions.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Backtest
            Predicted beside observed survival, with a plot.

        Raises
        ------
        DataError
            If the study is too small, or has late entry, intervals, several rows for a subject, weights that aren't
            counts, or a background given only at exit.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> model = apgw.Model.from_toml("melanoma_beta")
        >>> result = model.backtest(2.5, by=[], random_seed=1)
        >>> result.table[["predictor", "observed", "median", "covered"]].round(2)
          predictor  observed  median  covered
        0       fit       0.3    0.29     True
        1  forecast       0.3    0.20     True
        """
        settings = Settings(whole_seed(random_seed), draws, tune, chains, target_accept)
        return backtest(self._spec, stratify(self._spec, table_of(self), by), reach, settings, progressbar)

    def compare_structures(
        self,
        effect: str | None = None,
        *,
        draws: int = 1000,
        random_seed: Seed = None,
        client: "Client | None" = None,
        checkpoint: str | Path | None = None,
        progressbar: bool = True,
    ) -> Comparison:
        """Fit the paper's six structures, and tabulate LOO beside AIC, BIC and cure.

        Parameters
        ----------
        effect : str, optional
            The formula that goes into ``beta`` or ``tau``, alone or with ``alpha`` or ``nu``. By default, this
            model's first with covariates. Its other arguments carry over.
        draws : int, default 1000
            Kept in each of four chains.
        random_seed : int or Generator, optional
            The same seed gives the same draws, on one machine and set of package versions.
        client : distributed.Client, optional
            A Dask cluster to run the fits on. By default they run here, one after another.
        checkpoint : str or Path, optional
            A file that keeps each finished fit, so that the same call goes on after an interruption.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Comparison
            The table, and the six fits.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> model = apgw.Model.from_toml("melanoma_beta")
        >>> model.compare_structures(random_seed=1).table["aic"].sort_index().round(1)
        M(beta)           745.6
        M(beta, alpha)    745.3
        M(beta, nu)       746.5
        M(tau)            744.0
        M(tau, alpha)     745.8
        M(tau, nu)        743.2
        Name: aic, dtype: float64
        """
        seed = None if random_seed is None else whole_seed(random_seed)
        return compare_structures(self, effect, draws, seed, Run(client, checkpoint, progressbar))

    def calibrate(
        self,
        replicates: int = 300,
        *,
        truth: Mapping[str, float] | None = None,
        estimate: Callback[Self] | None = None,
        draws: int = 500,
        random_seed: Seed = None,
        client: "Client | None" = None,
        checkpoint: str | Path | None = None,
        progressbar: bool = True,
    ) -> Calibration:
        """Simulate and fit this study many times, with its covariates, entry, censoring and priors.

        Parameters
        ----------
        replicates : int, default 300
            The number of simulated studies.
        truth : mapping, optional
            A value for every coefficient, by name, for a study of bias and coverage. Without it each replicate's
            truth is drawn from the prior, which is simulation-based calibration.
        estimate : callable, optional
            From a fit to an `Estimate`, such as ``lambda fit: fit.contrast("cure", "treatment", (0, 1))``. By
            default the cure proportion or, if the model rules that out, the restricted mean.
        draws : int, default 500
            Kept in each of a replicate's two chains.
        random_seed : int or Generator, optional
            The same seed gives the same draws, on one machine and set of package versions.
        client : distributed.Client, optional
            A Dask cluster to run the fits on. By default they run here, one after another.
        checkpoint : str or Path, optional
            A file that keeps each finished fit, so that the same call goes on after an interruption.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Calibration
            Coverage, bias and tests for each coefficient and for the estimate, with a plot.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> model = apgw.Model.from_toml("melanoma_beta")
        >>> truth = model.mle().params
        >>> model.calibrate(3, truth=truth, random_seed=1).table.columns.tolist()
        ['coverage', 'interval_coverage', 'coverage_p', 'bias', 'rmse']
        """
        seed = None if random_seed is None else whole_seed(random_seed)
        settings = Settings(0, draws, chains=2)
        run = Run(client, checkpoint, progressbar)
        return calibrate(self._spec, replicates, truth, estimator_for(self, estimate), settings, seed, run)

    def _display(self) -> list[str | pd.DataFrame]:
        return [describe(self._spec)]
