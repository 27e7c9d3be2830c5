"""Comparing fits of the same data."""

import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import arviz_stats
import numpy as np
import pandas as pd
from arviz_stats import ELPDDataLOO

from ..assessment.comparability import require_comparable
from ..assessment.loo import MAX_REFITS
from ..common.display import Displayed, ShownTable
from ..errors import WARNING_FILTERS, ConvergenceWarning, DataError, listing, warn
from ..inference.mle import maximise
from ..inference.posterior import Settings
from ..specification.description import time_scale_text
from ..specification.specification import Specification
from ..studies.many_models import sample_each
from ..studies.runner import Run
from ..studies.structures import six_structures
from .any_model import AnyModel, specification_of, table_of, variant_of
from .fit import Fit, estimator_for, posterior_of


def compare(
    fits: Mapping[str, Fit], *, method: str = "stacking", max_refits: int = MAX_REFITS, progressbar: bool = True
) -> pd.DataFrame:
    """Compare fits of the same data by leave-one-out cross-validation (`Fit.loo`), in ArviZ's comparison table.

    Parameters
    ----------
    fits : mapping
        Two or more fits of the same rows, by name.
    method : {"stacking", "BB-pseudo-BMA", "pseudo-BMA"}, default "stacking"
        The method that computes the column ``weight``.
    max_refits : int, default 20
        The limit on the number of exact refits for each fit, as in `Fit.loo`.
    progressbar : bool, default True
        Show progress, if the work takes over a second.

    Returns
    -------
    DataFrame
        A table with a line for each fit, indexed by name, with the best first:

        - ``rank``: 0 for the best.
        - ``elpd``, ``se``: the expected log predictive density, and its standard error.
        - ``elpd_diff``, ``dse``: the difference from the best fit's ``elpd``, and that difference's standard error.
        - ``p_worse``: the probability that the fit predicts worse than the best, by a normal approximation.
        - ``diag_diff``, ``diag_elpd``: ArviZ's remarks on how far to trust the difference and the score.
        - ``p``: the effective number of parameters.
        - ``weight``: the fit's share in the combination that predicts best.

    Raises
    ------
    DataError
        If the fits differ in their rows, their unit of time or their ``subject``, or if their likelihoods leave out
        different terms, as happens when only some have a background hazard that is a column of rates.

    Warns
    -----
    ConvergenceWarning
        If a fit didn't converge.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> models = {"PH": apgw.Model.from_toml("melanoma_beta"), "AFT": apgw.Model.from_toml("melanoma_tau")}
    >>> fits = {name: model.fit(random_seed=1, progressbar=False) for name, model in models.items()}
    >>> apgw.compare(fits).index.tolist()
    ['AFT', 'PH']
    """
    require_fits(fits)
    unconverged = [name for name, fit in fits.items() if not fit.diagnostics.ok]
    if unconverged:
        warn(f"{listing(unconverged)} did not converge, so the comparison is unreliable.", ConvergenceWarning)
    results = {name: fit.loo(max_refits=max_refits, progressbar=progressbar) for name, fit in fits.items()}
    if method == "stacking":
        table = arviz_stats.compare(results, method="pseudo-BMA", round_to="none")
        table["weight"] = _stacking_weights(results)
    else:
        table = arviz_stats.compare(results, method=method, round_to="none")
    return ShownTable.of(table, "Fits by LOO, best first")


def _stacking_weights(results: Mapping[str, ELPDDataLOO]) -> pd.Series:
    """ArviZ's stacking weights for the fits with these leave-one-out results.

    ArviZ takes exp(elpd) of each row, which underflows to 0 if the row has a large weight. So each row's best elpd is
    first subtracted from every fit's value for that row, which doesn't change the stacking weights.
    """
    best = np.max([result.elpd_i.to_numpy() for result in results.values()], axis=0)
    shifted = {name: copy.copy(result) for name, result in results.items()}
    for result in shifted.values():
        result.elpd_i = result.elpd_i - best
        result.elpd = float(result.elpd_i.sum())
    # `compare` has already called ArviZ on the same results, so any warnings here would be repeats.
    with WARNING_FILTERS, warnings.catch_warnings(action="ignore"):
        return arviz_stats.compare(shifted, method="stacking", round_to="none")["weight"]


def require_fits(fits: Mapping[str, Fit]) -> None:
    """Raise a `DataError` unless ``fits`` is a mapping of at least two fits that can be compared with each other."""
    if not (isinstance(fits, Mapping) and len(fits) >= 2 and all(isinstance(fit, Fit) for fit in fits.values())):
        raise DataError('Give a dict of at least two fits by name, as in {"PH": fit, "AFT": other}.')
    require_comparable({name: posterior_of(fit).spec for name, fit in fits.items()})


@dataclass(frozen=True, repr=False)
class Comparison(Displayed):
    """The fits of several structures of a model and a table that compares them, from `Model.compare_structures`.

    The structures differ in which of the distribution's parameters the covariates act on.

    Attributes
    ----------
    table : DataFrame
        A table with a line for each structure, with the best first:

        - ``elpd``, ``elpd_diff``, ``dse``, ``weight``: the leave-one-out comparison, as `compare` describes it.
        - ``loglik``, ``aic``, ``bic``: the maximised log-likelihood, the AIC and the BIC. They are NaN if the model has
          groups, or its likelihood has no maximum.
        - ``mle_ok``: whether that maximum is regular, which means that it is not on a boundary or a ridge.
        - Columns with the posterior means of the cure proportions or, if the model rules out cure, of the restricted
          mean survival times.
        - ``ok``: whether the fit converged.
    fits : dict
        The fit of each structure, by name. Examine them one by one, or pass them to `ModelAverage`.
    failures : dict
        The error message of each structure that could not be fitted, by name.
    """

    table: pd.DataFrame
    fits: dict[str, Fit]
    failures: dict[str, str]

    def _display(self) -> list[str | pd.DataFrame]:
        failures = [f"{name} failed: {error}" for name, error in self.failures.items()]
        spec = posterior_of(next(iter(self.fits.values()))).spec
        return ["Structures by LOO, best first", self.table, *failures, time_scale_text(spec)]


def compare_structures(model: AnyModel, effect: str | None, draws: int, seed: int | None, run: Run) -> Comparison:
    """Fit six versions of a model, whose covariates act on different parameters of the distribution, and compare them.

    ``effect`` is the covariates' formula, or None to take it from the model. ``draws`` is the number for each chain,
    and ``run`` holds any Dask cluster, checkpoint file and progress bar.
    """
    data = table_of(model)
    structures = six_structures(specification_of(model), data, effect)
    posteriors, failures = sample_each(structures, dict.fromkeys(structures, Settings(0, draws)), seed, run)
    fits = {}
    lines = {}
    for name, posterior in posteriors.items():
        fit = Fit(variant_of(model, posterior.spec, data), posterior)
        cells = estimator_for(fit.model, None)(posterior)
        columns = [f"{cells.draws.name} {label}".strip() for label in cells.row_labels()]
        means = dict(zip(columns, cells.values.mean(axis=0), strict=True))
        lines[name] = _information_criteria(posterior.spec) | means | {"ok": fit.diagnostics.ok}
        fits[name] = fit
    by_loo = compare(fits, progressbar=run.progressbar)[["elpd", "elpd_diff", "dse", "weight"]]
    return Comparison(by_loo.join(pd.DataFrame.from_dict(lines, orient="index")), fits, failures)


def _information_criteria(spec: Specification) -> dict[str, float | bool]:
    """A model's maximised log-likelihood, AIC and BIC, which are NaN if it has random effects or no maximum.

    Without random effects, the result also has ``mle_ok``: whether there is a maximum that is on no boundary or ridge.
    """
    unknown: dict[str, float | bool] = {"loglik": np.nan, "aic": np.nan, "bic": np.nan}
    if spec.structure.groups:
        return unknown
    try:
        best = maximise(spec)
    except DataError:  # The likelihood has no maximum, though the posterior is proper.
        return unknown | {"mle_ok": False}
    return {"loglik": float(best.loglik), "aic": float(best.aic), "bic": float(best.bic), "mle_ok": not best.problems}
