"""Comparing fits of the same data, and averaging their predictions."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr

from ..assessment.comparability import require_comparable
from ..common.display import Displayed
from ..data.table import find_column, select
from ..errors import ConvergenceWarning, DataError, listing, warn
from ..estimates.evaluation import Source
from ..estimates.prediction import Engine
from ..estimates.predictor import Predictor
from ..inference.diagnostics import Diagnostics
from ..inference.mle import maximise
from ..inference.nuts import Draws, Settings, sample
from ..specification.description import time_scale_line
from ..specification.specification import Specification
from ..studies.refits import RunOptions, default_estimator, figures, fingerprint, quiet_estimate
from ..studies.runner import run_many
from ..studies.structures import six_structures
from .fit import Fit

if TYPE_CHECKING:
    from .model import Model


def compare(
    fits: Mapping[str, Fit], *, method: str = "stacking", max_refits: int = 20, progressbar: bool = True
) -> pd.DataFrame:
    """ArviZ's comparison of named fits by `Fit.loo`, best first.

    Parameters
    ----------
    fits : mapping
    method : {"stacking", "BB-pseudo-BMA", "pseudo-BMA"}
        How the column ``weight`` is found.
    max_refits, progressbar
        As for `Fit.loo`.

    Raises
    ------
    DataError
        If the fits aren't of the same rows, time unit and full likelihood.
    """
    _require_fits(fits)
    if unconverged := [name for name, fit in fits.items() if not fit.diagnostics.ok]:
        warn(f"{listing(unconverged)} did not converge, so the comparison is unreliable.", ConvergenceWarning)
    results = {name: fit.loo(max_refits=max_refits, progressbar=progressbar) for name, fit in fits.items()}
    return arviz_stats.compare(results, method=method, round_to="none")


def _require_fits(fits: Mapping[str, Fit]) -> None:
    if not (isinstance(fits, Mapping) and len(fits) >= 2 and all(isinstance(fit, Fit) for fit in fits.values())):
        raise DataError('Give a dict of at least two fits by name, as in {"PH": fit, "AFT": other}.')
    require_comparable({name: fit._spec for name, fit in fits.items()})


class ModelAverage(Predictor, Displayed):
    """Predictions averaged over models: each draw comes from one of them, in proportion to its weight.

    Parameters
    ----------
    fits : mapping
        Fits of the same data, by name.
    weights : mapping, optional
        By name. By default, the stacking weights of `compare`. Those are chosen to predict within the follow-up,
        and say little about which model extrapolates best.
    progressbar : bool

    Attributes
    ----------
    weights : Series
    """

    def __init__(
        self, fits: Mapping[str, Fit], weights: Mapping[str, float] | None = None, *, progressbar: bool = True
    ) -> None:
        _require_fits(fits)
        # A contrast would set only one of two spellings.
        names = dict.fromkeys(name for fit in fits.values() for name in fit._spec.structure.columns)
        for fit in fits.values():
            select(fit._spec.rows.frame, [n for n in names if find_column(fit._spec.rows.frame, n) is not None])
        given = compare(fits, progressbar=progressbar)["weight"] if weights is None else pd.Series(weights, dtype=float)
        if set(given.index) != set(fits) or not (np.isfinite(given).all() and given.min() >= 0 and given.sum() > 0):
            raise DataError(f"weights= needs a number of 0 or more for each of {listing(fits)}, and not all 0.")
        self.weights = given[list(fits)] / given.sum()

        chains, draws = np.min([fit._engine.shape for fit in fits.values()], axis=0).tolist()
        seed, total = next(iter(fits.values())).random_seed, chains * draws
        ends = np.round(np.cumsum(self.weights.to_numpy()) * total).astype(int)
        shares = np.split(np.random.default_rng(seed).permutation(total), ends[:-1])
        sources = [
            Source(fit._spec, fit._draws.theta[:chains, :draws].reshape(total, -1)[positions], positions, seed)
            for fit, positions in zip(fits.values(), shares, strict=True)
        ]
        used = ", ".join(f"{name} ({weight:.2f})" for name, weight in self.weights.items() if weight >= 0.005)
        notes = (f"Averaged over {used}.", *{note for fit in fits.values() for note in fit._engine.notes})
        super().__init__(Engine(sources, (chains, draws), notes))

    def _display(self) -> list[str | pd.DataFrame]:
        return ["Model average", self.weights.to_frame("weight")]


@dataclass(frozen=True, repr=False)
class Comparison(Displayed):
    """The result of `Model.compare_structures`.

    Attributes
    ----------
    table : DataFrame
        By structure, best first: LOO, the maximum-likelihood ``loglik``, ``aic`` and ``bic`` (NaN with groups),
        whether that maximum is a regular one (``mle_ok``), the posterior mean cure proportions, and whether the fit
        converged (``ok``).
    fits : dict
        The fits by name, for `ModelAverage` or a closer look.
    failures : dict
        The error of each structure that gave no fit.
    """

    table: pd.DataFrame
    fits: dict[str, Fit]
    failures: dict[str, str]

    def _display(self) -> list[str | pd.DataFrame]:
        scale = time_scale_line(next(iter(self.fits.values()))._spec).partition(";")[0]
        return [
            "Structures by LOO, best first",
            self.table,
            *(f"{k} failed: {v}" for k, v in self.failures.items()),
            scale,
        ]


def _fit_structure(draws: int, spec: Specification, seed: int) -> dict[str, Any]:
    """Plain data, so that a checkpoint can hold it."""
    found = sample(spec, Settings(seed, draws))
    criteria: dict[str, float | bool] = dict.fromkeys(("loglik", "aic", "bic"), np.nan)
    if not spec.structure.groups:
        best = maximise(spec)
        criteria = {name: float(getattr(best, name)) for name in criteria} | {"mle_ok": best.ok}
    stats = {name: values.to_numpy() for name, values in found.stats.items()}
    return {
        "theta": found.theta,
        "stats": stats,
        "checks": asdict(found.diagnostics),
        "seed": seed,
        "criteria": criteria,
    }


def compare_structures(
    model: "Model", effect: str | None, draws: int, seed: int | None, **options: Unpack[RunOptions]
) -> Comparison:
    specs = six_structures(model._spec, model._table, effect)
    mark = fingerprint(Settings(0, draws), *specs.values())
    results = run_many(partial(_fit_structure, draws), specs, random_seed=seed, fingerprint=mark, **options)
    if len(results.values) < 2:
        raise DataError(f"The structures could not be fitted: {listing(set(results.failures.values()), 3)}.")
    fits, lines = {}, {}
    for name, result in results.values.items():
        spec, theta = specs[name], result["theta"]
        coords = {"chain": np.arange(len(theta)), "draw": np.arange(draws)}
        stats = xr.Dataset({key: (tuple(coords), values) for key, values in result["stats"].items()}, coords)
        found = Draws(theta, stats, Diagnostics(**result["checks"]), Settings(result["seed"], draws))
        fits[name] = Fit(type(model)._of(spec, model._table), found)
        estimate = quiet_estimate(spec, theta, result["seed"], default_estimator(spec))
        columns = [f"{estimate.draws.name} {label}".strip() for label in estimate._row_labels()]
        lines[name] = (
            result["criteria"]
            | dict(zip(columns, figures(estimate)["mean"], strict=True))
            | {"ok": found.diagnostics.ok}
        )
    table = compare(fits, progressbar=options.get("progressbar", True))[["elpd", "elpd_diff", "dse", "weight"]]
    return Comparison(table.join(pd.DataFrame.from_dict(lines, orient="index")), fits, results.failures)
