"""Refits variants of a model, and tabulates how one estimate changes between them.

A variant is a model of the same data that differs from the fitted one in some way, such as in its priors, its formulas
or the weight of an earlier study.
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..assessment.loo import leave_one_out
from ..common.cells import Cells
from ..common.display import ShownTable
from ..common.summaries import STATISTICS, summarise
from ..density.packing import pack_posterior
from ..errors import ConvergenceWarning, DataError, listing, warn
from ..inference.nuts import log_evidence_of, sample
from ..inference.posterior import Posterior, Settings
from ..specification.arguments import Priors
from ..specification.description import with_time_scale
from ..specification.specification import Specification, merged_priors
from .distances import largest_gap, percentiles, robust_sd
from .runner import Run, run_tasks
from .variants import quietly_changed

# A function that computes the estimate of interest from a posterior: the fitted model's, or a changed model's.
type Estimator = Callable[[Posterior], Cells]

# When a changed model is scored by leave-one-out cross-validation, at most this many subjects with unreliable
# importance weights are scored by a refit without them.
_LOO_REFITS = 3
# The key of an estimate's percentiles in the dict that the function `figures` returns, beside its summary statistics.
_PERCENTILES = "percentiles"


def fingerprint(*parts: object) -> str:
    """A hash of ``parts``, as text, which tells whether two runs or two models have the same inputs.

    Each part is a specification, an array, or any object whose repr is the same in every Python process.
    """
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, Specification):
            digest.update(repr((part.prior.own, part.prior.powers)).encode())
            if part.prior.statements is not None:
                digest.update(repr(part.prior.statements).encode())
            digest.update(pack_posterior(part).tobytes())
        elif isinstance(part, np.ndarray):
            digest.update(part.tobytes())
        else:
            digest.update(repr(part).encode())
    return digest.hexdigest()


def figures(values: np.ndarray, weights: np.ndarray | None = None) -> dict[str, np.ndarray]:
    """An estimate's summary statistics (with a 95% interval) and its percentiles, by name.

    ``values`` are the estimate's draws, with shape (draws, cells), where a cell is one line of its summary. ``weights``
    are the draws' weights. Each statistic has shape (cells,), and the percentiles have shape (percentiles, cells).
    """
    return summarise(values, 0.95, weights) | {_PERCENTILES: percentiles(values, weights)}


class Variant(NamedTuple):
    """A variant to refit, and what to compute from its fit besides the estimate's summary.

    A variant is a model of the same data that differs from the fitted one in some way, such as in its priors, its
    formulas or the weight of an earlier study.

    Attributes
    ----------
    spec
        The variant's full definition.
    loo
        Whether to run leave-one-out cross-validation.
    for_average
        Whether to keep the estimate's draws and compute the log marginal likelihood, for averaging with other variants.
    settings
        The sampler's settings, if they aren't those of the original fit.
    """

    spec: Specification
    loo: bool = False
    for_average: bool = False
    settings: Settings | None = None


@dataclass(frozen=True)
class VariantEstimate:
    """The estimate of interest under one variant of the fitted model, such as one with other priors or formulas.

    Checkpoint files hold every field but ``figures`` by its name, so those names must not change.

    Attributes
    ----------
    figures
        The estimate's summary statistics and percentiles, from the function `figures`. They are NaN if the fit failed.
    ok, problem
        Whether the fit converged, and if not, why.
    elpd, loo_reliable
        Each subject's leave-one-out log predictive density, or None if LOO wasn't run, and whether those can be
        trusted.
    values, log_evidence, theta
        The estimate's draws, with a column for each row and time; the variant's log marginal likelihood; and the draws
        of its parameters. They are set only for a variant that is to be averaged with others.
    """

    figures: dict[str, np.ndarray]
    ok: bool
    problem: str
    elpd: np.ndarray | None = None
    loo_reliable: bool = True
    values: np.ndarray | None = None
    log_evidence: float = np.nan
    theta: np.ndarray | None = None


@dataclass(frozen=True)
class OriginalEstimate:
    """The estimate of interest under the model as it was fitted, for comparison with changed versions of that model.

    Attributes
    ----------
    posterior
        The fitted model's posterior.
    estimator
        The function that computes the estimate from any posterior.
    base
        The estimate from the fitted model's posterior.
    """

    posterior: Posterior
    estimator: Estimator
    base: Cells

    @cached_property
    def base_figures(self) -> dict[str, np.ndarray]:
        """The summary statistics and percentiles of the estimate of interest, under the model as it was fitted."""
        return figures(self.base.values)

    def lines(self, variant: str, estimate: VariantEstimate, **columns: object) -> pd.DataFrame:
        """Table lines that summarise the ``estimate`` under a changed model, and how far it is from the fitted model's.

        There is one line for each row and time of the estimate. ``variant`` is the changed model's name, and
        ``columns`` are extra columns to add.
        """
        statistics = dict(estimate.figures)
        base = self.base_figures
        distance = largest_gap(statistics.pop(_PERCENTILES), base[_PERCENTILES])
        with np.errstate(all="ignore"):
            change = statistics["median"] - base["median"]
            shift = np.where(statistics["median"] == base["median"], 0.0, change / robust_sd(base, base[_PERCENTILES]))
        names = [str(label) or self.base.label for label in self.base.cell_labels()]
        table = pd.DataFrame({"variant": variant, "estimate": names})
        return table.assign(
            **statistics, shift=shift, distance=distance, **columns, ok=estimate.ok, problem=estimate.problem
        )

    def table(self, lines: Iterable[pd.DataFrame], under: str) -> pd.DataFrame:
        """Join ``lines``, the summaries of an estimate under several changed models, into one table with a title.

        ``under`` says in the title what was varied, such as "other priors".
        """
        table = with_time_scale(pd.concat(list(lines), ignore_index=True), self.posterior.spec)
        table.attrs["label"] = self.base.label
        return ShownTable.of(table, f"The {self.base.label_with_unit} under {under}, with 95% intervals")

    def refit(self, variants: Mapping[str, Variant], run: Run) -> dict[str, VariantEstimate]:
        """Fit each changed model in ``variants``, and return the estimate of interest under each, by the same name.

        The sampler's settings are those of the original fit. A model whose fit raises an error gets an estimate of NaN,
        with the error as its ``problem``.
        """
        settings = self.posterior.settings
        run_fingerprint = ""
        if run.checkpoint:
            loo = any(variant.loo for variant in variants.values())
            run_fingerprint = fingerprint(
                settings, loo, _PERCENTILES, self.base.values, *(variant.spec for variant in variants.values())
            )
        function = partial(_refit, self.estimator, self.base.keys, settings)
        results = run_tasks(function, variants, settings.random_seed, run, run_fingerprint)
        estimates = {}
        for name in variants:
            if name in results.failures:
                estimates[name] = self.failure(results.failures[name])
            else:
                record = dict(results.values[name])
                summary = {statistic: record.pop(statistic) for statistic in (*STATISTICS, _PERCENTILES)}
                estimates[name] = VariantEstimate(summary, **record)
        return estimates

    def failure(self, problem: str) -> VariantEstimate:
        """The stand-in for the estimate of a changed model that could not be fitted.

        Every figure is NaN, and ``problem`` says why.
        """
        unknown = {name: np.full(values.shape, np.nan) for name, values in self.base_figures.items()}
        return VariantEstimate(unknown, ok=False, problem=problem)


def warn_of_failures(estimates: Mapping[str, VariantEstimate]) -> None:
    failed = [name for name, estimate in estimates.items() if not estimate.ok]
    if failed:
        warn(
            f"These refits failed or didn't converge: {listing(failed)}. See the column 'problem'.", ConvergenceWarning
        )


def _refit(
    estimator: Estimator, keys: pd.DataFrame, settings: Settings, variant: Variant, seed: int
) -> dict[str, object]:
    """Fit a changed model, ``variant``, and return its estimate's summary as a flat dict that a checkpoint can hold.

    The dict has the contents of a `VariantEstimate`. ``keys`` lists the rows and times of the original fit's estimate,
    and the changed model's estimate must be for the same ones.
    """
    posterior = sample(variant.spec, replace(variant.settings or settings, random_seed=seed))
    # Predict with the original fit's seed, which is in `settings`, so that every refitted model uses the same random
    # numbers for the effect of a new group (such as a new centre).
    cells = estimator(replace(posterior, settings=settings))
    require_same_cells(keys, cells.keys)
    record = {
        **figures(cells.values),
        "ok": posterior.diagnostics.ok,
        "problem": " ".join(posterior.diagnostics.problems),
    }
    if variant.loo:
        loo = leave_one_out(posterior, _LOO_REFITS, progressbar=False, warns=False)
        record |= {"elpd": loo.elpd_i.to_numpy(), "loo_reliable": not loo.warning}
    if variant.for_average:
        record |= {"values": cells.values, "log_evidence": log_evidence_of(posterior).value, "theta": posterior.flat}
    return record


def require_same_cells(keys: pd.DataFrame, others: pd.DataFrame) -> None:
    """Raise a `DataError` unless two estimates are for the same rows and times, in the same order.

    Each argument lists one estimate's rows and times (its `Cells.keys`). The order matters because the estimates are
    compared by position.
    """
    shared = list(keys.columns.intersection(others.columns))
    if len(keys) != len(others) or not np.array_equal(keys[shared], others[shared]):
        raise DataError("Its estimate is for other rows or times than the fitted model's. Give newdata= and times=.")


def vary_priors(original: OriginalEstimate, sets: Mapping[str, Priors], run: Run) -> pd.DataFrame:
    """The table of `Fit.vary_priors`: the estimate after a refit with each named set of priors.

    ``original`` has the fit, and the function that computes the estimate from a posterior.
    """
    if not isinstance(sets, Mapping) or not sets:
        raise DataError("Give a dict of named sets of priors, or the result of priors.grid().")
    spec = original.posterior.spec
    variants = {
        name: Variant(quietly_changed(spec, priors=merged_priors(spec, priors))) for name, priors in sets.items()
    }
    estimates = original.refit(variants, run)
    warn_of_failures(estimates)
    return original.table([original.lines(name, estimate) for name, estimate in estimates.items()], "other priors")
