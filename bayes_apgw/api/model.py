"""`Model`: data and assumptions, before any sampling."""

import copy
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, Unpack

import numpy as np
import pandas as pd

from ..common.display import Displayed
from ..data.background import LifeTable, PiecewiseHazard
from ..data.table import as_frame
from ..density.pymc_model import build_pymc_model
from ..errors import ConvergenceWarning, DataError, warn
from ..inference.mle import MaximumLikelihood, maximise
from ..inference.nuts import Settings, sample, whole_seed
from ..specification.arguments import Arguments, PowerPrior
from ..specification.description import describe
from ..specification.specification import Specification, kept_rows, specify
from ..storage.fit_file import read_fit
from ..storage.model_file import example_data, read_model_file
from ..storage.records import ARGUMENT_NAMES, require_known
from ..studies.calibration import Calibration, calibrate
from ..studies.refits import Estimator, RunOptions
from .comparison import Comparison, compare_structures
from .fit import Fit
from .prior_sample import PriorSample

if TYPE_CHECKING:
    import pymc as pm

type Seed = int | np.random.Generator | None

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
        proportional-hazards one. A scale that is left out isn't estimated; with neither, ``tau="1"``.
    alpha, nu : str
        Formulas for the shapes log gamma and log(kappa + 1).
    priors : mapping, optional
        By component: one PreliZ distribution for all its coefficients, or a dict by coefficient. Each applies to
        the coefficient as reported. The SD of a grouping is under ``"beta_sd"`` and the like.
    fixed : mapping, optional
        Parameters held at a value, under either name: ``{"kappa": 1}`` is the Weibull.
    time_scale : float or "auto"
        Without a ``tau`` component phi is ``1 / time_scale``; with one, it centres the default prior. ``"auto"``
        is the median event time, which makes results independent of the unit. The paper's models have 1.
    entry : str, optional
        The column of times at which rows came under observation.
    time_upper : str, optional
        The event lies in ``(time, time_upper]``: equal is exact, empty or ``inf`` is right-censored, and a
        ``time`` of 0 is left-censored.
    weights : str, optional
        The column of how many times each row counts.
    event_value : scalar or list, optional
        The values of ``event`` that mean an event; all others are censored.
    missing : {"raise", "drop"}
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
    borrow : priors.PowerPrior, optional
        An earlier study, as prior information.

    Raises
    ------
    DataError
        If the data or the arguments can't be used. The message names the column, the rows and the way out.
    """

    __slots__ = ("_data", "_spec")
    _data: pd.DataFrame | None
    _spec: Specification

    def __init__(
        self,
        data: Any,
        *,
        time: str,
        event: str | None = None,
        tau: str | None = None,
        beta: str | None = None,
        alpha: str = "1",
        nu: str = "1",
        priors: Mapping[str, Any] | None = None,
        fixed: Mapping[str, float] | None = None,
        time_scale: float | Literal["auto"] = "auto",
        entry: str | None = None,
        time_upper: str | None = None,
        weights: str | None = None,
        event_value: Any = None,
        missing: Literal["raise", "drop"] = "raise",
        background: str | PiecewiseHazard | LifeTable | None = None,
        cure: str | None = None,
        groups: Mapping[str, str] | None = None,
        subject: str | None = None,
        origin: str | None = None,
        time_unit: str | None = None,
        date_format: str | None = None,
        left_censor_zeros: float | None = None,
        borrow: PowerPrior | None = None,
    ) -> None:
        given = locals()
        arguments = Arguments(**copy.deepcopy({name: given[name] for name in ARGUMENT_NAMES}))
        self._data = as_frame(data).copy()
        self._spec = specify(self._data, arguments)

    @classmethod
    def from_toml(cls, source: str | Path, data: Any = None, **changes: Any) -> Self:
        """The model in a TOML file whose keys are this class's arguments, or a shipped one such as ``"melanoma_beta"``.

        ``data`` is needed unless the file names an example ``dataset``. ``changes`` override the file.
        """
        arguments, dataset = read_model_file(source)
        require_known("argument", arguments | changes, ARGUMENT_NAMES, required=["time"])
        if data is None and dataset is None:
            raise DataError(f"{source} names no example dataset, so it needs the data.")
        return cls(example_data(str(dataset)) if data is None else data, **arguments | changes)

    @classmethod
    def _of(cls, spec: Specification, data: pd.DataFrame | None = None) -> Self:
        model = cls.__new__(cls)
        model._spec, model._data = spec, data
        return model

    def update(self, data: Any = None, **changes: Any) -> Self:
        """A new model with other arguments or data. Default priors and an automatic time scale adapt afresh."""
        require_known("argument", changes, ARGUMENT_NAMES)
        if data is None:
            data = self._spec.rows.frame if self._data is None else self._data
        return type(self)(data, **{name: getattr(self._spec.arguments, name) for name in ARGUMENT_NAMES} | changes)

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
    ) -> Fit:
        """Sample the posterior with NUTS, and check it.

        Parameters
        ----------
        draws, tune : int
            Kept and warm-up draws in each chain.
        chains : int
        target_accept : float, optional
            By default it suits the posterior's shape. After divergences, sampling is repeated with a higher one.
        random_seed : int or Generator, optional
            The same seed gives the same draws, on one machine and set of package versions.
        progressbar : bool

        Warns
        -----
        ConvergenceWarning
            If a check fails; see `Fit.diagnostics`.
        """
        settings = Settings(whole_seed(random_seed), draws, tune, chains, target_accept)
        fit = Fit(self, sample(self._spec, settings, progressbar, announce=_log.warning))
        if not fit.diagnostics.ok:
            warn(" ".join(fit.diagnostics.problems), ConvergenceWarning)
        return fit

    def mle(self) -> MaximumLikelihood:
        """The maximum of the likelihood, from several starts. Priors and ``borrow`` play no part.

        Warns
        -----
        ConvergenceWarning
            If the maximum is on a boundary or a ridge.
        """
        result = maximise(self._spec)
        if result.problems:
            warn(" ".join(result.problems), ConvergenceWarning)
        return result

    def to_pymc(self) -> "pm.Model":
        """An ordinary PyMC model over ``tau``, ``beta``, ``alpha`` and ``nu``, to sample or extend by hand."""
        return build_pymc_model(self._spec)

    def sample_prior(self, draws: int = 4000, *, random_seed: Seed = None) -> PriorSample:
        """Draws from the prior, which predict as a fit does: see what the priors imply before fitting."""
        return PriorSample(self, Settings(whole_seed(random_seed), draws, chains=1))

    def compare_structures(
        self,
        effect: str | None = None,
        *,
        draws: int = 1000,
        random_seed: Seed = None,
        **options: Unpack[RunOptions],
    ) -> Comparison:
        """Fit the paper's six structures, and tabulate LOO beside AIC, BIC and cure.

        Parameters
        ----------
        effect : str, optional
            The formula that goes into ``beta`` or ``tau``, alone or with ``alpha`` or ``nu``. By default, this
            model's first with covariates. Its other arguments carry over.
        draws, random_seed
            As for `fit`.
        **options
            ``client``, ``checkpoint`` and ``progressbar``, as for `run_many`.
        """
        return compare_structures(
            self, effect, draws, None if random_seed is None else whole_seed(random_seed), **options
        )

    def calibrate(
        self,
        replicates: int = 300,
        *,
        truth: Mapping[str, float] | None = None,
        estimate: Estimator | None = None,
        draws: int = 500,
        random_seed: Seed = None,
        **options: Unpack[RunOptions],
    ) -> Calibration:
        """Simulate and fit this study many times, with its covariates, entry, censoring and priors.

        Parameters
        ----------
        replicates : int
        truth : mapping, optional
            A value for every coefficient, by name, for a study of bias and coverage. Without it each replicate's
            truth is drawn from the prior, which is simulation-based calibration.
        estimate : callable, optional
            From a fit to an `Estimate` that is checked too, as in `Fit.sensitivity`. By default, cure.
        draws, random_seed
            As for `fit`; each replicate has two chains.
        **options
            ``client``, ``checkpoint`` and ``progressbar``, as for `run_many`.
        """
        seed = None if random_seed is None else whole_seed(random_seed)
        return calibrate(self._spec, replicates, truth, estimate, Settings(0, draws, chains=2), seed, **options)

    @property
    def _table(self) -> pd.DataFrame:
        """The fitted rows with all their columns, also those that the model doesn't read."""
        return self._spec.rows.frame if self._data is None else kept_rows(self._spec, self._data)

    def _display(self) -> list[str | pd.DataFrame]:
        return [describe(self._spec)]


def load(path: str | Path) -> Fit:
    """A fit that `Fit.save` wrote. Nothing in the file is run as code.

    Raises
    ------
    DataError
        If the file is damaged, foreign, or from a newer version.
    """
    saved = read_fit(path)
    fit = Fit(Model._of(saved.spec), saved.draws, saved.tree, saved.versions)
    if not fit.diagnostics.ok:
        warn(f"This fit did not converge. {' '.join(fit.diagnostics.problems)}", ConvergenceWarning)
    return fit
