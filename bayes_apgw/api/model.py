"""`Model`: the data and the assumptions of a regression, before any sampling."""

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
from ..common.inputs import Columns, Level, Seed, TableLike, integer_seed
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
from ..studies.cure_average import Sampling
from ..studies.runner import Run
from ..studies.variants import without_shifts
from ..wrappers.forecasting import require_forecastable
from ..wrappers.plateau import checked_curable
from .any_model import table_of
from .average import ModelAverage, average_structures
from .comparison import Comparison, compare_structures
from .fit import Callback, Fit, estimator_for
from .maximum_likelihood import MaximumLikelihood
from .prior_sample import PriorSample
from .study_predictor import WrappedPredictor

if TYPE_CHECKING:
    import pymc as pm
    from distributed import Client

_log = logging.getLogger("bayes_apgw")


class Model(Displayed):
    """A survival regression with the APGW distribution: the data, the formulas and the priors, ready to be fitted.

    A model is checked when it is built, and can't be changed afterwards. Print it to see all its assumptions.

    Parameters
    ----------
    data : DataFrame
        The study's data, as a pandas or Polars table. Column names are matched without regard to letter case.
    time : str
        The column of event or censoring times. It may hold numbers or timedeltas, or dates if ``origin`` is given.
    event : str, optional
        The column that marks events, as 0/1, booleans or yes/no. Without it, every row is an event.
    tau, beta : str, optional
        The formulas (right-hand sides only) for the two scale parameters. ``tau`` is log phi, the
        accelerated-failure-time scale, and ``beta`` is log lam, the proportional-hazards scale. A scale without a
        formula isn't estimated. If neither has one, the default is ``tau="1"``. In a formula, ``after(t)`` is 0 up to
        time t and 1 after it, so ``treatment:after(1)`` lets the treatment's effect change at time 1.
    alpha, nu : str, default "1"
        The formulas for the two shape parameters. ``alpha`` is log gamma, and ``nu`` is log(kappa + 1).
    priors : mapping, optional
        Priors that replace the defaults. Each key is a component, such as ``"beta"``. Its value is one PreliZ
        distribution for all the component's coefficients, or a dict of distributions by coefficient. Each prior applies
        to the coefficient as it is reported. The standard deviation of a component's group effects has a key such as
        ``"beta_sd"``. The keys ``"median"`` and ``"cure_proportion"`` put a prior on that quantity, for a subject whose
        terms are all 0.
    fixed : mapping, optional
        The parameters to hold at a fixed value. Use either a parameter's own name, such as ``"kappa"``, or its
        component's, such as ``"nu"``. For example, ``{"kappa": 1}`` gives the Weibull distribution.
    time_scale : float or "auto", default "auto"
        A typical survival time. If the model has no ``tau`` component, phi is ``1 / time_scale``. If it has one, the
        default prior is centred on that value of phi. ``"auto"`` uses the median event time, which makes the results
        independent of the unit of time. The models in Burke, Jones and Noufaily's paper have a time scale of 1.
    entry : str, optional
        The column of times at which rows came under observation, for delayed entry (left truncation).
    time_upper : str, optional
        The column of upper limits for interval censoring: the event lies in ``(time, time_upper]``. Equal limits mean
        an exact time. An upper limit that is empty or ``inf`` means right-censoring, and a ``time`` that is empty or 0
        means left-censoring.
    weights : str, optional
        The column of weights, which say how many times each row counts.
    event_value : scalar or list, optional
        The values of ``event`` that mean an event; all others are censored.
    missing : {"raise", "drop"}, default "raise"
        What to do about rows with missing values. ``"drop"`` leaves them out, and says how many there were.
    background : str, PiecewiseHazard or LifeTable, optional
        A known population hazard, for relative survival. The APGW then models the excess hazard. A string names a
        column with each row's population hazard at the end of its follow-up.
    cure : str, optional
        The formula for the logit of the cure fraction ``p``, which makes this a mixture cure model. The uncured then
        follow an APGW distribution with ``kappa >= 0``. See also ``mixture``.
    groups : mapping, optional
        Normally distributed random intercepts. Each key is a component, and its value is the column that names the
        groups. For example, ``{"beta": "centre"}`` is a frailty that is shared within each centre.
    subject : str, optional
        The column that identifies subjects, if a subject may have several start-stop rows.
    origin : str, optional
        The column of the date at which time starts, if the times are dates.
    time_unit : str, optional
        The unit in which to count dates and timedeltas, or the unit that numeric times already have. It is one of
        ``"days"``, ``"weeks"``, ``"months"``, ``"years"``, ``"hours"``, ``"minutes"`` and ``"seconds"``.
    date_format : str, optional
        The format of dates that are written as text, such as ``"%d/%m/%Y"``. It isn't needed for YYYY-MM-DD.
    left_censor_zeros : float, optional
        Treat an event that is recorded at time 0 as left-censored: it happened at some time up to this one.
    borrow : priors.PowerPrior or priors.CommensuratePrior, optional
        An earlier study to use as prior information.
    reference : mapping, optional
        The reference levels of factors. Each key is a column, which is then treated as a factor. Its value is the level
        that the others are compared with, or a list of all the levels in order.
    resolution : float, optional
        The unit to which times were rounded down, such as 1 for completed months. Each event is then treated as
        interval-censored.
    joint_entry : bool, optional
        Whether a group is in the data only because all its subjects survived to their entry times, as with twins who
        are recruited only if both are alive. It applies to a model with ``entry`` and a frailty in ``groups``.
    smr : float, optional
        A standardised mortality ratio, which multiplies the background hazard.
    external : SurvivorCounts, Opinion, or a list of them, optional
        Evidence about survival from outside the study, such as a registry's counts.
    mixture : bool, default True
        With ``cure``, False chooses non-mixture cure (the promotion-time model). Survival is then ``p ** F(t)``, where
        ``F`` is the APGW's distribution function, and ``cure`` is the formula for ``-log(-log p)``. A positive
        coefficient still means more cure, and ``exp(-coefficient)`` is a hazard ratio.

    Raises
    ------
    DataError
        If the data or the arguments can't be used. The message names the column and the rows, and says what to do.

    Warns
    -----
    DataWarning
        If rows are dropped, a level has no events, or the background hazard doesn't suit the cohort.
    AssumptionWarning
        If subjects in small groups have delayed entry, and ``joint_entry`` isn't given.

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
        mixture: bool = True,
    ) -> None:
        # In place of a table, `load` passes a saved model's `Specification`, which needs no checks because it had them
        # before it was fitted.
        if isinstance(data, Specification):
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
            mixture=mixture,
        )
        table = as_frame(data).copy()
        spec = specify(table, copy.deepcopy(arguments))
        check_conventions(table, arguments, spec.structure.columns)
        self._spec = spec
        self._data = table

    @classmethod
    def from_toml(cls, source: str | Path, data: TableLike | None = None, **changes: Any) -> Self:
        """Build a model from a TOML file whose keys are the arguments of `Model`.

        Parameters
        ----------
        source : str or Path
            The file, or the name of an example model that comes with the package, such as ``"melanoma_beta"``.
        data : DataFrame, optional
            The study's data. This is needed unless the file names an example ``dataset``.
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
        """Build a new model like this one, but with some other arguments or other data.

        The default priors, and the typical survival time that ``time_scale="auto"`` chooses, are worked out again for
        the new model.

        Parameters
        ----------
        data : DataFrame, optional
            The new model's data. The default is this model's data.
        **changes
            The arguments of `Model` to change. Pass ``None`` to remove an optional argument.

        Returns
        -------
        Model
            The new model. This model is not changed.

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
        if changes.get("cure", "") is None:  # Taking the cure component away takes the choice of its form too.
            arguments["mixture"] = True
        return type(self)(data, **arguments | changes)

    @property
    def time_scale(self) -> float:
        """The model's ``time_scale``: a typical survival time, in its unit of time. By default, the median event time.

        In a model without ``tau``, times are divided by it. With ``tau``, it centres the default prior of ``tau``.
        """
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
        """Sample the posterior with the No-U-Turn Sampler (NUTS), and check that the chains converged.

        Parameters
        ----------
        draws : int, default 1000
            The number of draws to keep from each chain. If the chains keep 2,000 or more between them but the effective
            sample size is too small, they are run for longer and thinned.
        tune : int, default 400
            The number of warm-up draws in each chain.
        chains : int, default 4
            The number of independent chains, which are compared to judge convergence.
        target_accept : float, optional
            The acceptance rate for which the step size is tuned. The default depends on the posterior's shape. If there
            are divergences, sampling is repeated with a higher rate.
        random_seed : int or Generator, optional
            The same seed gives the same draws, as long as the machine and the package versions are the same.
        progressbar : bool, default True
            Show the sampler's progress.
        cores : int, optional
            The number of chains that run at once. The default is the number of cores that this process can use. The
            draws don't depend on it.

        Returns
        -------
        Fit
            The posterior, with methods to predict, check, plot and save.

        Warns
        -----
        ConvergenceWarning
            If a convergence check fails; see `Fit.diagnostics`.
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
        settings = Settings(integer_seed(random_seed), draws, tune, chains, target_accept)
        if not (cores is None or (isinstance(cores, Integral) and cores >= 1)):
            raise DataError(f"cores= must be a whole number of at least 1, not {cores!r}.")
        posterior = sample(self._spec, settings, progressbar, announce=_log.warning, cores=cores)
        if not posterior.diagnostics.ok:
            warn(paragraph(posterior.diagnostics.problems), ConvergenceWarning)
        for conflict in contradicted_defaults(posterior):
            warn(conflict, AssumptionWarning)
        return Fit(self, posterior)

    def mle(self, *, draws: int = 4000, random_seed: Seed = 0) -> MaximumLikelihood:
        """Fit the model by maximum likelihood, from several starting points. Priors and outside evidence are ignored.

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
        settings = Settings(integer_seed(random_seed), draws, chains=1)
        spec = replace(without_shifts(self._spec), outside_sources=())
        result = MaximumLikelihood(self, spec, maximise(spec), settings)
        if result.problems:
            warn(paragraph(result.problems), ConvergenceWarning)
        return result

    def to_pymc(self) -> "pm.Model":
        """Build this model as an ordinary PyMC model, which you can sample or extend yourself.

        Returns
        -------
        pymc.Model
            A model with the same posterior. It has a variable for each component that is estimated, and the observed
            variable ``time``.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> model = apgw.Model.from_toml("melanoma_beta")
        >>> [variable.name for variable in model.to_pymc().free_RVs]
        ['beta', 'alpha', 'nu']
        """
        return build_pymc_model(self._spec)

    def sample_prior(self, draws: int = 4000, *, random_seed: Seed = None) -> PriorSample[Self]:
        """Draw from the prior, to see what the priors imply about survival before fitting.

        Parameters
        ----------
        draws : int, default 4000
            The number of draws.
        random_seed : int or Generator, optional
            The same seed gives the same draws, as long as the machine and the package versions are the same.

        Returns
        -------
        PriorSample
            The prior draws, which predict, plot and simulate as a fit does.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> model = apgw.Model.from_toml("melanoma_beta")
        >>> model.sample_prior(40_000, random_seed=1).cure().summary()["prob_any_cure"].round(2).tolist()
        [0.36, 0.36]
        """
        return PriorSample(self, Settings(integer_seed(random_seed), draws, chains=1))

    def forecast(
        self,
        curable: bool | float | None = None,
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
    ) -> WrappedPredictor:
        """Forecast survival and cure beyond follow-up. This is the recommended way to look ahead.

        The call fits the structures of `average_structures`, and then makes that average's forecast. Within follow-up
        the forecast is the average. Beyond it, each draw either goes on as fitted, with any cure, or has a hazard that
        drifts at random and never ends. The data decide how many draws do which, together with ``curable``. Survival,
        mean lifetime and cure all come from those same curves.

        Parameters
        ----------
        curable : bool or float, optional
            True if cure is known to occur in this disease, and False if it isn't. A number is the probability, before
            the data are seen, that the curve goes on as fitted: 1 keeps every fitted tail, and 0 keeps none. If you
            don't know, leave it out.
        prior_weights : mapping, optional
            The prior probability of each structure, as in `average_structures`.
        draws, tune, chains : int, default 1000, 400 and 4
            The numbers of kept draws and of warm-up draws in each chain, and the number of chains, as in `fit`.
        target_accept : float, optional
            The acceptance rate for which the step size is tuned, as in `fit`.
        random_seed : int or Generator, optional
            The same seed gives the same draws, as long as the machine and the package versions are the same.
        client : distributed.Client, optional
            A Dask cluster to run the fits on. By default they run in this process.
        checkpoint : str or Path, optional
            A file in which each finished fit is kept. After an interruption, the same call resumes from that file.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        WrappedPredictor
            The forecast, which predicts, contrasts, plots, wanes, saves and reports as a fit does. Print it to see what
            it assumes, and how its answer moves with ``curable``. Its attribute ``fitted`` is the average, so
            ``.fitted.forecast(curable=True)`` gives another forecast without fitting again.

        Raises
        ------
        DataError
            If few subjects were at risk until late in follow-up, as when the time variable is age. Also if the
            structures can't be built from this model, as when kappa is fixed below 0.

        Warns
        -----
        ConvergenceWarning
            If a structure that carries some of the weight didn't converge.
        AssumptionWarning
            If the hazard is still rising steeply when follow-up ends, if an arm was followed for much less time than
            the study, or for the reasons in `average_structures`.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> data = apgw.datasets.melanoma()
        >>> model = apgw.Model(data, time="time", event="event", beta="treatment")
        >>> forecast = model.forecast(curable=True, random_seed=1, progressbar=False)
        >>> forecast.survival(times=20).summary()[["treatment", "median"]].round(1)
           treatment  median
        0          0     0.2
        1          1     0.3
        """
        # These two checks would come later anyway. Here they spare the user a wait for the fits.
        curable = checked_curable(curable)
        require_forecastable([self._spec])
        seed = None if random_seed is None else integer_seed(random_seed)
        sampling = Sampling(Settings(0, draws, tune, chains, target_accept), seed, Run(client, checkpoint, progressbar))
        return average_structures(self, prior_weights, sampling).forecast(curable)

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
        """Fit several structures that allow for cure in different ways, and weight them by their marginal likelihoods.

        A structure is a version of this model, such as a mixture cure model. Each structure keeps this model's
        covariates, entry times, weights, background hazard, groups and outside evidence. It also keeps the priors of
        those parameters that it has.

        The average takes the fitted tails to go on for ever, and so it sees a cure in most short trials. For cure, and
        for any time beyond follow-up, use `forecast`.

        Parameters
        ----------
        prior_weights : mapping, optional
            The prior probability of each structure, under the name that it has in the result's ``table``. By default
            the structures are equally likely. "APGW", "mixture" and "mixture, both scales" must be named. Any other
            structure that isn't named is left out.
        draws, tune, chains : int, default 1000, 400 and 4
            The numbers of kept draws and of warm-up draws in each chain, and the number of chains, as in `fit`.
        target_accept : float, optional
            The acceptance rate for which the step size is tuned, as in `fit`.
        random_seed : int or Generator, optional
            The same seed gives the same draws, as long as the machine and the package versions are the same.
        client : distributed.Client, optional
            A Dask cluster to run the fits on. By default they run in this process, one after another.
        checkpoint : str or Path, optional
            A file in which each finished fit is kept. After an interruption, the same call resumes from that file.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        ModelAverage
            The average, which predicts, contrasts, plots, forecasts, saves and reports as a fit does. Print it to see
            each structure's weight and cure proportion, and how the answer changes with the prior weights.

        Raises
        ------
        DataError
            If these structures can't be built from the model, as when kappa is fixed below 0.

        Warns
        -----
        ConvergenceWarning
            If a structure that carries some of the weight didn't converge.
        AssumptionWarning
            If the data contradict a default prior of such a structure, or if your prior for an effect doesn't hold in
            the average.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> model = apgw.Model.from_toml("melanoma_beta")
        >>> average = model.average_structures(random_seed=1, progressbar=False)
        >>> list(average.fits)[:3]
        ['APGW', 'mixture', 'mixture, both scales']
        """
        seed = None if random_seed is None else integer_seed(random_seed)
        settings = Settings(0, draws, tune, chains, target_accept)
        return average_structures(self, prior_weights, Sampling(settings, seed, Run(client, checkpoint, progressbar)))

    def backtest(
        self,
        reach: float | Sequence[float] = (2.5, 5),
        *,
        curable: bool | float | None = None,
        by: Columns | None = None,
        draws: int = 1000,
        tune: int = 400,
        chains: int = 4,
        target_accept: float | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> Backtest:
        """Test extrapolation: cut the follow-up short, refit, and compare the predictions with what happened later.

        Two predictions are tested: that of `forecast`, and that of this model as it is stated.

        Parameters
        ----------
        reach : float or sequence of float, default (2.5, 5)
            How far to extrapolate: the time that is predicted, as a multiple of the time at which follow-up is cut. A
            reach is skipped, with a note, if its cut leaves fewer than 40 events or fewer than 8 distinct event times.
        curable : bool or float, optional
            What the forecast is told about cure in this disease, as in `forecast`.
        by : str or sequence of str, optional
            The columns of the data that split the rows into strata. A numeric column with many values is cut into
            thirds. The default is the model's covariates, if they have few combinations of values.
        draws, tune, chains : int, default 1000, 400 and 4
            The numbers of kept draws and of warm-up draws in each chain, and the number of chains, as in `fit`.
        target_accept : float, optional
            The acceptance rate for which the step size is tuned, as in `fit`.
        random_seed : int or Generator, optional
            The same seed gives the same draws, as long as the machine and the package versions are the same.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Backtest
            A table of the predicted and the observed survival, and a plot.

        Raises
        ------
        DataError
            If the study is too small, or has delayed entry, interval censoring, several rows for a subject, weights
            that aren't counts, or a background hazard that is given only at each row's exit time.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> model = apgw.Model.from_toml("melanoma_beta")
        >>> result = model.backtest(2.5, by=[], random_seed=1)
        >>> result.table[["predictor", "observed", "covered"]].round(2)
          predictor  observed  covered
        0       fit       0.3     True
        1  forecast       0.3     True
        """
        settings = Settings(integer_seed(random_seed), draws, tune, chains, target_accept)
        strata = stratify(self._spec, table_of(self), by)
        return backtest(self._spec, strata, reach, checked_curable(curable), settings, progressbar)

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
        """Fit six structures, which differ in the parameters that the covariates act on, and compare them in a table.

        The structures are those in Burke, Jones and Noufaily's paper. The table has each one's leave-one-out score,
        AIC, BIC and cure proportions.

        Parameters
        ----------
        effect : str, optional
            The formula of the covariates. It goes into ``beta`` or ``tau``, either alone or also into ``alpha`` or
            ``nu``. The default is the first of this model's formulas that has covariates. The model's other arguments
            are kept.
        draws : int, default 1000
            The number of draws to keep from each of a fit's four chains.
        random_seed : int or Generator, optional
            The same seed gives the same draws, as long as the machine and the package versions are the same.
        client : distributed.Client, optional
            A Dask cluster to run the fits on. By default they run in this process, one after another.
        checkpoint : str or Path, optional
            A file in which each finished fit is kept. After an interruption, the same call resumes from that file.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Comparison
            The table that compares the structures, and the six fits.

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
        seed = None if random_seed is None else integer_seed(random_seed)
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
        """Check the calibration of this model's estimates, by simulating and fitting many studies like this one.

        The simulated studies have this model's covariates, entry times, censoring and priors.

        Parameters
        ----------
        replicates : int, default 300
            The number of simulated studies.
        truth : mapping, optional
            The true value of every coefficient, by name, for a study of bias and coverage. Without it, each simulated
            study's true values are drawn from the prior, which is simulation-based calibration.
        estimate : callable, optional
            A function that takes a fit and returns the `Estimate` of interest, such as
            ``lambda fit: fit.contrast("cure", "treatment", (0, 1))``. The default is the cure proportion or, if the
            model rules out cure, the restricted mean survival time.
        draws : int, default 500
            The number of draws to keep from each of the two chains of a simulated study's fit.
        random_seed : int or Generator, optional
            The same seed gives the same draws, as long as the machine and the package versions are the same.
        client : distributed.Client, optional
            A Dask cluster to run the fits on. By default they run in this process, one after another.
        checkpoint : str or Path, optional
            A file in which each finished fit is kept. After an interruption, the same call resumes from that file.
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
        seed = None if random_seed is None else integer_seed(random_seed)
        settings = Settings(0, draws, chains=2)
        run = Run(client, checkpoint, progressbar)
        return calibrate(self._spec, replicates, truth, estimator_for(self, estimate), settings, seed, run)

    def _display(self) -> list[str | pd.DataFrame]:
        return [describe(self._spec)]
