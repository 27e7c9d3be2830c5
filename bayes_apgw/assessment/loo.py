"""Leave-one-out cross-validation, in batches of bounded size."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from arviz_stats import ELPDDataLOO
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from ..coding.rows import Rows
from ..coding.structure import ROW_DIM
from ..common.progress import progress
from ..common.threads import run_on_all_cores
from ..density.packing import pointwise_log_likelihood
from ..errors import WARNING_FILTERS, AssumptionWarning, ConvergenceWarning, Message, listing, warn
from ..inference.nuts import sample
from ..inference.posterior import Posterior
from ..specification.description import short_name
from ..specification.specification import Specification
from .psis import good_k, log_sum_exp, smoothed

MAX_REFITS = 20
_BATCH_CELLS = 1_500_000
# So that a small study is shared between cores too.
_FEWEST_BATCHES = 4


@dataclass(frozen=True)
class UnitBatch:
    """Some units, which are rows or subjects, under every draw.

    Attributes
    ----------
    positions, owners
        The units' rows, and for each of those its unit's place in the batch.
    log_likelihood, log_weights
        By unit and draw; the weights are smoothed, sum to 1, and leave the unit out.
    """

    units: slice
    positions: np.ndarray
    owners: np.ndarray
    log_likelihood: np.ndarray
    log_weights: np.ndarray
    pareto_k: np.ndarray


class Units:
    """What is left out in turn. A whole-number weight stands for so many copies, of which one is left out."""

    def __init__(self, spec: Specification) -> None:
        self.spec = spec
        weights = spec.rows.outcome.weights
        self.of_row = spec.rows.units()
        _, self.first = np.unique(self.of_row, return_index=True)
        shared_by_unit = np.array_equal(weights, weights[self.first][self.of_row])
        are_counts = spec.rows.outcome.weights_are_counts and shared_by_unit
        self.copies = weights[self.first].astype(int) if are_counts else np.ones(len(self.first), dtype=int)
        self.one_copy: Rows = spec.rows.weighted(np.minimum(weights, 1.0)) if are_counts else spec.rows

    def for_each_batch(
        self, posterior: Posterior, use: Callable[[UnitBatch], None], description: str, progressbar: bool
    ) -> None:
        """``use`` is called from several threads."""
        theta = posterior.flat
        count = len(self.first)
        order = np.argsort(self.of_row, kind="stable")
        starts = np.searchsorted(self.of_row[order], np.arange(count + 1))
        step = max(1, int(_BATCH_CELLS / len(theta) * count / len(order)))
        step = min(step, math.ceil(count / _FEWEST_BATCHES))
        efficiency = _relative_efficiency(posterior)

        def run(first: int) -> None:
            units = slice(first, min(first + step, count))
            positions = order[starts[units.start] : starts[units.stop]]
            terms = pointwise_log_likelihood(self.spec.structure, self.one_copy.take(positions), theta)
            if len(positions) > units.stop - first:
                terms = np.add.reduceat(terms, starts[units] - starts[first], axis=1)
            terms = np.ascontiguousarray(terms.T)
            log_weights, pareto_k = smoothed(-terms, efficiency)
            use(UnitBatch(units, positions, self.of_row[positions] - first, terms, log_weights, pareto_k))

        run_on_all_cores(run, range(0, count, step), description, progressbar)

    def without(self, unit: int) -> Specification:
        weights = self.spec.rows.outcome.weights - np.where(self.of_row == unit, self.one_copy.outcome.weights, 0.0)
        return self.spec.with_rows(self.spec.rows.weighted(weights))


def warn_unless_rows_are_units(spec: Specification) -> None:
    units = Units(spec)
    if len(units.first) < len(units.of_row) or units.copies.max() > 1:
        warn(
            "ArviZ's loo() would leave out one whole row at a time, and here a row is a part of a subject, or "
            "stands for several. Use fit.loo() and compare(), which leave out one subject.",
            AssumptionWarning,
        )


def _relative_efficiency(posterior: Posterior) -> float:
    with WARNING_FILTERS:
        sizes = array_stats.ess(np.moveaxis(posterior.theta[..., :50], -1, 0), method="mean")
    return float(np.nan_to_num(np.mean(sizes) / len(posterior.flat), nan=1.0))


def leave_one_out(posterior: Posterior, max_refits: int, progressbar: bool, warns: bool = True) -> ELPDDataLOO:
    spec = posterior.spec
    units = Units(spec)
    count = len(posterior.flat)
    elpd, fitted, pareto_k = np.empty((3, len(units.first)))

    def score(batch: UnitBatch) -> None:
        elpd[batch.units] = log_sum_exp(batch.log_weights + batch.log_likelihood)
        fitted[batch.units] = log_sum_exp(batch.log_likelihood) - np.log(count)
        pareto_k[batch.units] = batch.pareto_k

    units.for_each_batch(posterior, score, "Leave-one-out", progressbar)

    worst = [unit for unit in np.argsort(-pareto_k)[:max_refits] if pareto_k[unit] > good_k(count)]
    with progress(len(worst), "Refitting", progressbar) as bar:
        for unit in worst:
            refit = sample(units.without(unit), posterior.settings)
            if refit.diagnostics.ok:
                left_out = units.one_copy.take(np.flatnonzero(units.of_row == unit))
                terms = pointwise_log_likelihood(spec.structure, left_out, refit.flat)
                elpd[unit] = logsumexp(terms.sum(axis=1)) - np.log(count)
                pareto_k[unit] = 0.0
            bar.update()

    subject = spec.arguments.subject
    unreliable = pareto_k > good_k(count)
    if unreliable.any() and warns:
        names = spec.rows.frame.index if subject is None else spec.rows.frame[subject]
        warn(
            f"LOO is unreliable for {'rows' if subject is None else 'subjects'} "
            f"{listing(names.take(units.first[unreliable]))} of {short_name(spec)}: "
            f"Pareto k is above {good_k(count):.2f}, and no converged refit replaced it. "
            + Message("Raise max_refits= or draws=.", "Fit again with more draws=."),
            ConvergenceWarning,
        )
    elpd, fitted, pareto_k = (np.repeat(values, units.copies) for values in (elpd, fitted, pareto_k))
    coords = {ROW_DIM if subject is None else "subject": np.arange(len(elpd))}
    return ELPDDataLOO(
        elpd=float(elpd.sum()),
        se=float(np.sqrt(len(elpd) * elpd.var(ddof=min(1, len(elpd) - 1)))),
        p=float((fitted - elpd).sum()),
        n_samples=count,
        n_data_points=len(elpd),
        scale="log",
        warning=bool(unreliable.any()),
        good_k=good_k(count),
        elpd_i=xr.DataArray(elpd, coords),
        pareto_k=xr.DataArray(pareto_k, coords),
    )
