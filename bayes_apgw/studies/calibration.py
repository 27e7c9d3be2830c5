"""Simulation-based calibration (Talts et al. 2018), and studies of bias and coverage at given true coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ..common.display import Displayed
from ..common.streams import unnamed_stream
from ..common.summaries import summarise
from ..density.packing import net_cumulative_hazards, outside_log_density, total_log_likelihood
from ..errors import DataError, listing, require_known
from ..inference.nuts import sample
from ..inference.posterior import Settings, unsampled
from ..inference.prior_draws import prior_draws, with_group_effects
from ..outside.counts import Binomial
from ..outside.source import OutsideSource
from ..prediction.ensemble import Ensemble
from ..simulation.replicates import Replicator
from ..specification.specification import Specification
from .refits import Estimator, fingerprint
from .runner import Run, run_tasks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The significance level of the calibration tests taken together. Calibration also fails if the number of simulated
# studies that gave no fit is more than this share of the number that gave one.
_LEVEL = 0.01
_LOG_LIKELIHOOD = "log-likelihood"


@dataclass(frozen=True, repr=False)
class Calibration(Displayed):
    """The result of `Model.calibrate`: how well fits to simulated studies recover the true values.

    Attributes
    ----------
    table : DataFrame
        One line for each quantity that was checked:

        - ``coverage``: the share of replicates in which the true value's rank among the draws is in the central 95%.
          Ties, as at a cure proportion of 0, are broken at random, so it should be 0.95.
        - ``interval_coverage``: the share in which the reported 95% interval, including its ends, holds the true value.
          Ties can only raise it.
        - ``coverage_p``: the p-value of a test that ``coverage`` is 0.95.
        - ``uniform_p``: the p-value of a Kolmogorov-Smirnov test that the ranks are uniform. It is left out if
          ``truth`` was given.
        - ``bias``, ``rmse``: the bias and the root mean squared error of the posterior median.
    ranks : DataFrame
        The share of draws below the true value, with a line for each replicate and a column for each quantity.
    unconverged : int
        The number of replicates that failed a convergence check. They are kept, since dropping them would bias the
        ranks.
    failures : dict
        The error of each replicate that gave no fit.
    """

    table: pd.DataFrame
    ranks: pd.DataFrame
    unconverged: int
    failures: dict[str, str]

    @property
    def ok(self) -> bool:
        """Whether calibration passed: no test rejects at 0.01 after Bonferroni's adjustment, and few fits failed.

        The fits that failed may number at most 1% of those that succeeded.
        """
        p_values = self.table.filter(items=["coverage_p", "uniform_p"]).to_numpy()
        return bool(p_values.min() * p_values.size > _LEVEL and len(self.failures) <= _LEVEL * len(self.ranks))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot how far the true values' ranks among the draws are from uniform, for each quantity, with a 95% band.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from ..plots.uniformity import plot_ranks

        return plot_ranks(self.ranks, ax)

    def _display(self) -> list[str | pd.DataFrame]:
        verdict = "Calibrated within sampling error" if self.ok else "NOT calibrated"
        counts = (
            f"{len(self.ranks)} replicates, of which {self.unconverged} failed a convergence check; "
            f"{len(self.failures)} more gave no fit."
        )
        return [verdict, self.table, counts]


class _Replicate(TypedDict):
    """The results of one simulated study, as a dict so that a checkpoint can hold them. The keys must not change.

    Attributes
    ----------
    rank, error, covered
        The share of draws below the true value, the posterior median minus the true value, and whether the 95% interval
        holds the true value. Each has shape (quantities,).
    ok
        Whether the fit converged.
    """

    rank: np.ndarray
    error: np.ndarray
    covered: np.ndarray
    ok: bool


def calibrate(
    spec: Specification,
    replicates: int,
    truth: Mapping[str, float] | None,
    estimator: Estimator,
    settings: Settings,
    random_seed: int | None,
    run: Run,
) -> Calibration:
    """Run `Model.calibrate`: simulate and fit the study many times, and compare each fit with its true values.

    ``truth`` has the true value of each coefficient. If it is None, each simulated study draws its own from the prior.
    ``estimator`` computes an estimate that is checked as well as the coefficients.
    """
    not_simulated = [source for source in spec.outside_sources if not _is_replicated(source)]
    if not_simulated and truth is None:
        raise DataError(
            f"This prior includes {not_simulated[0].description}, so it can't be drawn from directly. "
            "Give truth=, or calibrate the model without that evidence."
        )
    if spec.arguments.joint_entry:
        raise DataError(
            "With joint_entry=, which groups are seen depends on their frailties, so they can't be simulated."
        )
    if spec.rows.outcome.interval.any() and (spec.facts.varying or spec.structure.cuts):
        raise DataError(
            "A simulated interval could run across a change in the covariates, so these can't be calibrated."
        )
    if not (isinstance(replicates, int) and replicates >= 2):
        raise DataError(f"replicates= must be a whole number of at least 2, not {replicates!r}.")
    fixed = None if truth is None else _true_coefficients(spec, truth)
    # Compute the estimate of interest from just two prior draws. This gives its labels, and values that tell a
    # checkpoint file which estimate the run is for.
    probe = estimator(unsampled(spec, prior_draws(spec, 2, unnamed_stream(0)), seed=0))
    cell_names = [f"{probe.label} [{label}]" if label else probe.label for label in probe.cell_labels()]

    results = run_tasks(
        partial(_replicate, spec, Replicator(spec), fixed, estimator, settings),
        dict.fromkeys(map(str, range(replicates))),
        random_seed,
        run,
        fingerprint(spec, fixed, settings, probe.values),
        description="Calibrating",
    )
    fitted_replicates: list[_Replicate] = list(results.values.values())
    if len(fitted_replicates) < 2:
        raise DataError(f"The replicates could not be fitted: {listing(set(results.failures.values()), 3)}.")
    names = [*spec.structure.labels, *cell_names, _LOG_LIKELIHOOD]
    table = pd.DataFrame(_columns(fitted_replicates), names)
    ranks = pd.DataFrame([replicate["rank"] for replicate in fitted_replicates], columns=names)
    # With a given truth, drop the checks that ranks are uniform: that holds only for a truth drawn from the prior.
    if truth is not None:
        table = table.drop(index=_LOG_LIKELIHOOD, columns="uniform_p")
        ranks = ranks.drop(columns=_LOG_LIKELIHOOD)
    return Calibration(table, ranks, sum(not replicate["ok"] for replicate in fitted_replicates), results.failures)


@np.errstate(all="ignore")
def _columns(fitted_replicates: list[_Replicate]) -> dict[str, ArrayLike]:
    """The columns of `Calibration.table` (coverage, bias and so on), from the simulated studies that were fitted."""
    ranks = np.array([replicate["rank"] for replicate in fitted_replicates])
    errors = np.array([replicate["error"] for replicate in fitted_replicates])
    central = np.abs(ranks - 0.5) < 0.475
    return {
        "coverage": central.mean(axis=0),
        "interval_coverage": np.mean([replicate["covered"] for replicate in fitted_replicates], axis=0),
        "coverage_p": [stats.binomtest(int(hits), len(ranks), 0.95).pvalue for hits in central.sum(axis=0)],
        "uniform_p": stats.kstest(ranks, "uniform").pvalue,
        "bias": errors.mean(axis=0),
        "rmse": np.sqrt((errors**2).mean(axis=0)),
    }


def _true_coefficients(spec: Specification, truth: Mapping[str, float]) -> np.ndarray:
    """The true coefficients of a simulation, as an array in the model's order.

    ``truth`` must name every coefficient, and nothing else.
    """
    labels = spec.structure.labels
    given = dict(truth)
    require_known("coefficient in truth=", given, labels)
    absent = [label for label in labels if label not in given]
    if absent:
        raise DataError(f"truth= needs a value for {listing(absent)}.")
    return np.array([given[label] for label in labels], dtype=float)


def _is_replicated(source: OutsideSource) -> bool:
    """Whether calibration simulates an outside source (information from beyond the study) afresh along with the study.

    Only survivor counts with a weight of 1 are, because they are ordinary data like the study's own.
    """
    is_counts = source.spans is not None and isinstance(source.spans.known, Binomial)
    return is_counts and bool(np.all(source.rows.outcome.weights == 1))


def _with_new_counts(
    source: OutsideSource, spec: Specification, theta: np.ndarray, rng: np.random.Generator
) -> OutsideSource:
    """The outside source with new survivor counts, simulated at the parameter vector ``theta``.

    A source that is anything but survivor counts with a weight of 1 is returned unchanged.
    """
    spans = source.spans
    if spans is None or not isinstance(spans.known, Binomial) or not _is_replicated(source):
        return source
    (cumulative_hazards,) = spans.cumulative_hazards(net_cumulative_hazards(spec.structure, source.rows, theta[None]))
    counts = Binomial(spans.known.at_risk, spans.known.replicated(cumulative_hazards, rng))
    return replace(source, spans=replace(spans, known=counts))


def _replicate(
    spec: Specification,
    replicator: Replicator,
    fixed: np.ndarray | None,
    estimator: Estimator,
    settings: Settings,
    _: None,
    seed: int,
) -> _Replicate:
    """Simulate one study, fit it, and compare the posterior with the true values.

    ``fixed`` has the true coefficients, or is None to draw them from the prior. The unnamed argument is the task that
    `run_many` passes, which is empty.
    """
    rng = unnamed_stream(seed)
    (theta,) = prior_draws(spec, 1, rng) if fixed is None else with_group_effects(spec.structure, fixed[None], rng)
    rows, _owner = replicator.rows(replicator.outcome(Ensemble.of(spec, theta[None, None], seed), rng))
    sources = tuple(_with_new_counts(source, spec, theta, rng) for source in spec.outside_sources)
    posterior = sample(replace(spec.with_rows(rows), outside_sources=sources), replace(settings, random_seed=seed))

    # The true parameter vector is put before the draws, so that its estimate is computed in exactly the same way.
    truth_and_draws = np.vstack([theta, posterior.flat])
    cells = estimator(unsampled(posterior.spec, truth_and_draws, seed))
    # The log-likelihood is ranked too. It depends on the parameters and the data together, so it can reveal errors that
    # no single coefficient shows.
    log_likelihood = total_log_likelihood(spec.structure, rows, truth_and_draws)
    for source in filter(_is_replicated, sources):
        log_likelihood += outside_log_density(spec.structure, source, truth_and_draws)
    values = np.column_stack([truth_and_draws[:, : spec.prior.size], cells.values, log_likelihood])
    true = values[0]
    drawn = values[1:]
    ties = (drawn == true) | (np.isnan(drawn) & np.isnan(true))
    rank = ((drawn < true).sum(axis=0) + rng.random(len(true)) * (ties.sum(axis=0) + 1)) / len(truth_and_draws)
    summary = summarise(drawn, 0.95)
    with np.errstate(invalid="ignore"):
        error = np.where(summary["median"] == true, 0.0, summary["median"] - true)
    covered = (summary["lower"] <= true) & (true <= summary["upper"])
    return _Replicate(rank=rank, error=error, covered=covered, ok=posterior.diagnostics.ok)
