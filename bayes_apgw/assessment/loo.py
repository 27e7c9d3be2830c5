"""Leave-one-out cross-validation, in batches of bounded size."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from arviz_stats import ELPDDataLOO
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from ..common.progress import progress
from ..density.packing import pointwise_log_likelihood
from ..errors import WARNING_FILTERS, ConvergenceWarning, Message, listing, warn
from ..inference.nuts import sample
from ..inference.posterior import Posterior
from ..specification.description import short_name
from ..specification.rows import Rows
from ..specification.specification import Specification
from ..specification.structure import ROW_DIM

MAX_REFITS = 20
_BATCH_CELLS = 4_000_000
# A term that varies less than this over the draws has no tail to smooth.
_CONSTANT = 1e-9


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

    def batches(self, posterior: Posterior, description: str, progressbar: bool) -> Iterator[UnitBatch]:
        theta = posterior.flat
        count = len(self.first)
        order = np.argsort(self.of_row, kind="stable")
        starts = np.searchsorted(self.of_row[order], np.arange(count + 1))
        step = max(1, int(_BATCH_CELLS / len(theta) * count / len(order)))
        efficiency = _relative_efficiency(posterior)
        with progress(count, description, progressbar) as bar:
            for first in range(0, count, step):
                units = slice(first, min(first + step, count))
                positions = order[starts[units.start] : starts[units.stop]]
                terms = pointwise_log_likelihood(self.spec.structure, self.one_copy.take(positions), theta)
                terms = np.ascontiguousarray(np.add.reduceat(terms, starts[units] - starts[first], axis=1).T)
                log_weights, pareto_k = smoothed(-terms, efficiency)
                yield UnitBatch(units, positions, self.of_row[positions] - first, terms, log_weights, pareto_k)
                bar.update(len(terms))

    def without(self, unit: int) -> Specification:
        weights = self.spec.rows.outcome.weights - np.where(self.of_row == unit, self.one_copy.outcome.weights, 0.0)
        return self.spec.with_rows(self.spec.rows.weighted(weights))


def _relative_efficiency(posterior: Posterior) -> float:
    with WARNING_FILTERS:
        sizes = array_stats.ess(np.moveaxis(posterior.theta[..., :50], -1, 0), method="mean")
    return float(np.nan_to_num(np.mean(sizes) / len(posterior.flat), nan=1.0))


def smoothed(log_ratios: np.ndarray, efficiency: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Pareto-smoothed, normalised log weights and Pareto's k, for each row of importance ratios."""
    log_weights = np.full(log_ratios.shape, -np.log(log_ratios.shape[1]))
    pareto_k = np.zeros(len(log_ratios))
    finite = np.isfinite(log_ratios).all(axis=1)
    pareto_k[~finite] = np.inf
    varying = np.flatnonzero(finite)[np.ptp(log_ratios[finite], axis=1) > _CONSTANT]
    if varying.size:
        with np.errstate(all="ignore"):
            found, pareto_k[varying] = array_stats.psislw(-log_ratios[varying], r_eff=efficiency)
        log_weights[varying] = found - logsumexp(found, axis=1, keepdims=True)
    return log_weights, np.nan_to_num(pareto_k, nan=np.inf, posinf=np.inf)


def good_k(draws: int) -> float:
    """The largest Pareto k at which so many draws give reliable importance weights (Vehtari et al. 2024)."""
    return min(1 - 1 / np.log10(draws), 0.7)


def leave_one_out(posterior: Posterior, max_refits: int, progressbar: bool, warns: bool = True) -> ELPDDataLOO:
    spec = posterior.spec
    units = Units(spec)
    count = len(posterior.flat)
    elpd, fitted, pareto_k = np.empty((3, len(units.first)))
    for batch in units.batches(posterior, "Leave-one-out", progressbar):
        elpd[batch.units] = logsumexp(batch.log_weights + batch.log_likelihood, axis=1)
        fitted[batch.units] = logsumexp(batch.log_likelihood, axis=1) - np.log(count)
        pareto_k[batch.units] = batch.pareto_k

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
