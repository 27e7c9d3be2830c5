"""`Fit`: a model's posterior, and the questions that can be put to it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats import ELPDDataLOO

from ..assessment.follow_up import FollowUp, assess_follow_up
from ..assessment.loo import leave_one_out
from ..assessment.residuals import Check, check_residuals
from ..data.table import complete_rows, select
from ..estimates import coefficients
from ..estimates.estimate import Estimate
from ..estimates.prediction import Engine
from ..inference import trees
from ..inference.diagnostics import Diagnostics
from ..inference.nuts import Draws
from ..simulation.replicates import predictive_lifetimes
from ..specification.description import data_line, short_name, time_scale_line
from ..specification.structure import OBSERVED
from ..storage.fit_file import Saved, package_versions, write_fit
from ..studies import power_scaling, refits, sensitivity, tipping
from ..studies.refits import Estimator, RunOptions, Study
from .single_model import By, ModelDraws

if TYPE_CHECKING:
    from .model import Model, Seed


class Fit(ModelDraws):
    """The posterior of a model, made by `Model.fit` or `load`. `Predictor` describes its predictions.

    Attributes
    ----------
    model : Model
    idata : DataTree
        For ArviZ. ``posterior["beta"]`` has the dimension ``beta_coef``, and likewise the other components.
    """

    def __init__(
        self,
        model: "Model",
        draws: Draws,
        idata: xr.DataTree | None = None,
        versions: dict[str, str] | None = None,
    ) -> None:
        notes = () if draws.diagnostics.ok else ("The fit did not converge; see its diagnostics.",)
        super().__init__(model, Engine.of(model._spec, draws.theta, draws.settings.random_seed, notes=notes))
        self.idata = trees.to_tree(model._spec, draws) if idata is None else idata
        self._spec, self._draws, self._versions = model._spec, draws, versions or package_versions()
        self._loo: dict[int, ELPDDataLOO] = {}
        self._sensitivity: sensitivity.Sensitivity | None = None

    @property
    def diagnostics(self) -> Diagnostics:
        """The convergence checks; ``diagnostics.ok`` says whether all passed."""
        return self._draws.diagnostics

    @property
    def random_seed(self) -> int:
        """The seed that repeats this fit, also where none was given."""
        return self._draws.settings.random_seed

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Each coefficient's posterior, with an equal-tailed interval, effective sample sizes and R-hat."""
        return coefficients.coefficient_table(self._spec, self._draws, ci_prob)

    def time_dependence(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Each covariate's coefficient in ``alpha``, read as evidence against proportional hazards or AFT."""
        return coefficients.time_dependence(self._spec, self._draws, ci_prob)

    def ridge(self) -> coefficients.Ridge:
        """For a model with both scales: their correlation, what the data say along and across it, and a plot."""
        return coefficients.measure_ridge(self._spec, self._draws)

    def group_effects(self, component: str | None = None) -> Estimate:
        """Each group's departure from the intercept; ``.plot()`` is the caterpillar plot."""
        return coefficients.group_effects(self._engine, component)

    def check(self, by: By = None, *, progressbar: bool = True) -> Check:
        """Test the fit with leave-one-out residuals that are valid under censoring.

        The tests are overall and within each column of ``by``, which by default are the model's covariates. A
        column that isn't in the model shows whether it should be.
        """
        columns = self._spec.structure.covariates if by is None else [by] if isinstance(by, str) else list(by)
        table = complete_rows(select(self.model._table, columns), columns, "raise", "Choose another column for by=.")
        return check_residuals(self._spec, self._draws, table, progressbar)

    def follow_up(self, by: By = None) -> FollowUp:
        """Whether follow-up is long enough to speak of cure."""
        return assess_follow_up(self._source, self._strata(by))

    def loo(self, *, max_refits: int = 20, progressbar: bool = True) -> ELPDDataLOO:
        """ArviZ's leave-one-out result, by subject if the model has ``subject``.

        Up to ``max_refits`` units whose Pareto k is too high are refitted exactly; their k is then shown as 0.
        """
        if max_refits not in self._loo:
            self._loo[max_refits] = leave_one_out(self._spec, self._draws, max_refits, progressbar)
        return self._loo[max_refits]

    def add_log_densities(self) -> xr.DataTree:
        """Put the groups ``log_likelihood`` and ``log_prior`` in `idata`, for ArviZ's functions, and return it."""
        self.idata["log_likelihood"] = trees.log_likelihood_group(self._spec, self._draws)
        self.idata["log_prior"] = trees.log_prior_group(self._spec, self._draws)
        return self.idata

    def add_posterior_predictive(self, *, random_seed: "Seed" = None) -> xr.DataTree:
        """Put event times before censoring (``inf`` for the cured) in `idata`, and return it."""
        trees.require_room_by_row(self._spec, self._draws, "Use replicate() for a few data sets.")
        times = predictive_lifetimes(self._spec, self._draws.flat, np.random.default_rng(random_seed))
        self.idata["posterior_predictive"] = trees.by_row({OBSERVED: times.reshape(*self._engine.shape, -1)})
        return self.idata

    def sensitivity(self, estimate: Estimator | None = None, **options: Unpack[RunOptions]) -> sensitivity.Sensitivity:
        """How far an estimate moves with the priors' scales and with the model's structure.

        Parameters
        ----------
        estimate : callable, optional
            From a `Predictor` to an `Estimate`, such as ``lambda fit: fit.contrast("cure", "treatment", (0, 1))``.
            By default the cure proportion or, if the model rules that out, the restricted mean.
        **options
            ``client``, ``checkpoint`` and ``progressbar``, as for `run_many`.
        """
        study = self._study(estimate)
        elpd = self.loo(progressbar=options.get("progressbar", True)).elpd_i.to_numpy()
        self._sensitivity = sensitivity.analyse(study, elpd, self.follow_up(), **options)
        return self._sensitivity

    def power_scale(
        self,
        estimate: Estimator | None = None,
        *,
        parts: str | Sequence[str] = ("prior", "likelihood"),
        powers: Sequence[float] = (0.5, 2.0),
        **options: Unpack[RunOptions],
    ) -> pd.DataFrame:
        """An estimate with the prior or the likelihood raised to some powers.

        ``parts`` are ``"prior"``, ``"likelihood"``, or one component's prior, such as ``"nu"``. Draws are reweighted
        where Pareto k allows, and the model is refitted where it doesn't. ``sensitivity`` is ArviZ's ``psense``;
        above 0.05 deserves a look. The other arguments are as for `sensitivity`.
        """
        parts = [parts] if isinstance(parts, str) else parts
        return power_scaling.power_scale(self._study(estimate), parts, np.atleast_1d(powers).tolist(), **options)

    def vary_priors(
        self,
        priors: Mapping[str, Mapping[str, Any]],
        estimate: Estimator | None = None,
        **options: Unpack[RunOptions],
    ) -> pd.DataFrame:
        """An estimate refitted under each named set of priors, or each of a `priors.grid`.

        Each set goes on top of the model's own priors. The other arguments are as for `sensitivity`.
        """
        return refits.vary_priors(self._study(estimate), priors, **options)

    def tipping_point(self, coefficient: str, *, ci_prob: float = 0.95) -> tipping.TippingPoint:
        """How sceptical the prior of an effect, such as ``"beta[treatment]"``, must be for its interval to cover 0."""
        return tipping.tipping_point(self._spec, self._draws, coefficient, ci_prob)

    def save(self, path: str | Path, *, include_data: bool = True, overwrite: bool = False) -> None:
        """Write one netCDF file, which `load` and ArviZ open. An interrupted save leaves any earlier file whole.

        With ``include_data=False`` the file has no patient rows. It still predicts, but can't check or refit.
        """
        write_fit(Saved(self._spec, self._draws, self.idata, self._versions), path, include_data, overwrite)

    def report(self, path: str | Path, *, title: str | None = None, overwrite: bool = False) -> None:
        """Write one self-contained HTML page about this fit, with the latest `sensitivity` if it was run."""
        from ..report.sections import write_report

        write_report(self, path, title, overwrite)

    def _study(self, estimate: Estimator | None) -> Study:
        return Study.of(self._spec, self._draws, estimate)

    def _display(self) -> list[str | pd.DataFrame]:
        chains, draws = self._engine.shape
        heading = f"Posterior of {short_name(self._spec)}: {chains} chains of {draws:,} draws, with 95% intervals"
        return [
            heading,
            data_line(self._spec),
            time_scale_line(self._spec),
            self.summary(),
            repr(self.diagnostics),
        ]
