"""Simulation-based calibration (Talts et al. 2018), and coverage at a known truth."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
from scipy import stats

from ..common.display import Displayed
from ..common.summaries import summarise
from ..density.packing import total_log_likelihood
from ..errors import DataError, listing, unknown_name
from ..inference.nuts import Settings, sample
from ..simulation.replicates import Replicator
from ..specification.prior_draws import prior_draws, with_group_effects
from ..specification.specification import Specification
from .refits import Estimator, RunOptions, default_estimator, fingerprint, quiet_estimate
from .runner import run_many

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVEL = 0.01
_LOG_LIKELIHOOD = "log-likelihood"


@dataclass(frozen=True, repr=False)
class Calibration(Displayed):
    """The result of `Model.calibrate`.

    Attributes
    ----------
    table : DataFrame
        By quantity. ``coverage`` is the share of true values whose rank is in the central 95%; ties, as at a cure
        proportion of 0, are broken at random, so it should be 0.95. ``interval_coverage`` is that of the closed
        intervals as reported, which ties can only raise. ``coverage_p`` tests ``coverage``, and ``uniform_p`` the
        ranks (Kolmogorov-Smirnov). ``bias`` and ``rmse`` are of the posterior median.
    ranks : DataFrame
        By replicate and quantity: the share of draws below the true value.
    unconverged : int
        Replicates that failed a convergence check. They are kept, since dropping them would bias the ranks.
    failures : dict
        The error of each replicate that gave no fit.
    """

    table: pd.DataFrame
    ranks: pd.DataFrame
    unconverged: int
    failures: dict[str, str]

    @property
    def ok(self) -> bool:
        """Whether no test rejects at 0.01 after Bonferroni's adjustment, and under 1% of fits failed."""
        p_values = self.table.filter(like="_p").to_numpy()
        return bool(p_values.min() * p_values.size > _LEVEL and len(self.failures) <= _LEVEL * len(self.ranks))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """How far each quantity's ranks are from uniform, with a 95% band."""
        from ..plots.uniformity import plot_ranks

        return plot_ranks(self.ranks, ax)

    def _display(self) -> list[str | pd.DataFrame]:
        verdict = "Calibrated within sampling error" if self.ok else "NOT calibrated"
        counts = (
            f"{len(self.ranks)} replicates, of which {self.unconverged} failed a convergence check; "
            f"{len(self.failures)} more gave no fit."
        )
        return [verdict, self.table, counts]


def calibrate(
    spec: Specification,
    replicates: int,
    truth: Mapping[str, float] | None,
    estimator: Estimator | None,
    settings: Settings,
    random_seed: int | None,
    **options: Unpack[RunOptions],
) -> Calibration:
    if spec.borrowed is not None and truth is None:
        raise DataError(
            "A power prior can't be drawn from directly. Give truth=, or calibrate the model without borrow=."
        )
    if not (isinstance(replicates, int) and replicates >= 2):
        raise DataError(f"replicates= must be a whole number of at least 2, not {replicates!r}.")
    fixed = None if truth is None else _truth(spec, truth)
    estimator = default_estimator(spec) if estimator is None else estimator
    probe = quiet_estimate(spec, prior_draws(spec, 2, np.random.default_rng(0))[None], 0, estimator)
    cells = [f"{probe.label}{f' [{label}]' * bool(label)}" for label in probe._cell_labels()]
    names = [*spec.structure.labels, *cells, _LOG_LIKELIHOOD]

    results = run_many(
        partial(_replicate, spec, Replicator(spec), fixed, estimator, settings),
        dict.fromkeys(map(str, range(replicates))),
        random_seed=random_seed,
        fingerprint=fingerprint(spec, fixed, settings, probe._cells),
        description="Calibrating",
        **options,
    )
    if len(results.values) < 2:
        raise DataError(f"The replicates could not be fitted: {listing(set(results.failures.values()), 3)}.")
    ranks, errors, covered = (
        np.array([r[key] for r in results.values.values()]) for key in ("rank", "error", "covered")
    )
    central = np.abs(ranks - 0.5) < 0.475
    with np.errstate(all="ignore"):
        columns = {
            "coverage": central.mean(axis=0),
            "interval_coverage": covered.mean(axis=0),
            "coverage_p": [stats.binomtest(int(hits), len(ranks), 0.95).pvalue for hits in central.sum(axis=0)],
            "uniform_p": stats.kstest(ranks, "uniform").pvalue,
            "bias": errors.mean(axis=0),
            "rmse": np.sqrt((errors**2).mean(axis=0)),
        }
    table, by_replicate = pd.DataFrame(columns, names), pd.DataFrame(ranks, columns=names)
    if truth is not None:  # Ranks are uniform only when the truth is drawn from the prior.
        table, by_replicate = (
            table.drop(index=_LOG_LIKELIHOOD, columns="uniform_p"),
            by_replicate.drop(columns=_LOG_LIKELIHOOD),
        )
    return Calibration(table, by_replicate, sum(not r["ok"] for r in results.values.values()), results.failures)


def _truth(spec: Specification, truth: Mapping[str, float]) -> np.ndarray:
    labels, given = spec.structure.labels, dict(truth)
    for name in given.keys() - set(labels):
        raise unknown_name("coefficient in truth=", name, labels)
    if absent := [label for label in labels if label not in given]:
        raise DataError(f"truth= needs a value for {listing(absent)}.")
    return np.array([given[label] for label in labels], dtype=float)


def _replicate(
    spec: Specification,
    replicator: Replicator,
    fixed: np.ndarray | None,
    estimator: Estimator,
    settings: Settings,
    _: None,
    seed: int,
) -> dict[str, Any]:
    rng, structure = np.random.default_rng(seed), spec.structure
    theta = prior_draws(spec, 1, rng)[0] if fixed is None else with_group_effects(structure, fixed[None], rng)[0]
    rows = replicator.rows.with_outcome(replicator.outcome(theta, rng), replicator.schedules)
    simulated = spec.with_rows(rows)
    draws = sample(simulated, replace(settings, random_seed=seed))

    # The log-likelihood depends on parameters and data together, so it catches what single coefficients miss.
    both = np.vstack([theta, draws.flat])
    cells = quiet_estimate(simulated, both[None], seed, estimator)._cells
    values = np.column_stack([both[:, : spec.prior.size], cells, total_log_likelihood(structure, rows, both)])
    true, posterior = values[0], values[1:]
    ties = (posterior == true) | (np.isnan(posterior) & np.isnan(true))
    rank = ((posterior < true).sum(axis=0) + rng.random(len(true)) * (ties.sum(axis=0) + 1)) / len(both)
    summary = summarise(posterior, 0.95)
    with np.errstate(invalid="ignore"):
        error = np.where(summary["median"] == true, 0.0, summary["median"] - true)
    return {
        "rank": rank,
        "error": error,
        "covered": (summary["lower"] <= true) & (true <= summary["upper"]),
        "ok": draws.diagnostics.ok,
    }
