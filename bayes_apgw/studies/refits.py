"""One estimate under many variants of a model, as one tidy table."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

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
from .runner import Results, run_many
from .variants import quietly_changed

if TYPE_CHECKING:
    from distributed import Client

# The estimate of interest, from any variant's posterior.
type Estimator = Callable[[Posterior], Cells]

_LOO_REFITS = 3
_PERCENTILES = "percentiles"


@dataclass(frozen=True)
class Run:
    """Where and how a study's fits are run; `run_many` describes each."""

    client: "Client | None"
    checkpoint: str | Path | None
    progressbar: bool

    def many[T](
        self,
        function: Callable[[T, int], object],
        tasks: Mapping[str, T],
        random_seed: int | None,
        fingerprint: str,
        description: str = "Fitting",
    ) -> Results:
        return run_many(
            function,
            tasks,
            random_seed=random_seed,
            client=self.client,
            checkpoint=self.checkpoint,
            fingerprint=fingerprint,
            description=description,
            progressbar=self.progressbar,
        )


def fingerprint(*parts: object) -> str:
    """Of arrays, specifications and anything with a stable repr."""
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
    """Of values by draw and cell: their summary, and their percentiles by percentile and cell."""
    return summarise(values, 0.95, weights) | {_PERCENTILES: percentiles(values, weights)}


class Variant(NamedTuple):
    """A model to refit, and what to work out beside the estimate's summary."""

    spec: Specification
    loo: bool = False
    for_average: bool = False


@dataclass(frozen=True)
class Finding:
    """The estimate under one variant.

    Attributes
    ----------
    figures
        Its summary, by statistic and cell; NaN if the fit failed.
    ok, problem
        Whether the fit converged, and if not, why.
    elpd, loo_reliable
        LOO's pointwise values and whether they can be trusted, if LOO was run.
    values, log_evidence
        The estimate by draw and cell, and the model's log evidence, if it is to be averaged with others.
    """

    figures: dict[str, np.ndarray]
    ok: bool
    problem: str
    elpd: np.ndarray | None = None
    loo_reliable: bool = True
    values: np.ndarray | None = None
    log_evidence: float = np.nan


@dataclass(frozen=True)
class Study:
    """A fitted model and the estimate of interest, of which ``base`` is its own."""

    posterior: Posterior
    estimator: Estimator
    base: Cells

    @cached_property
    def base_figures(self) -> dict[str, np.ndarray]:
        return figures(self.base.values)

    def lines(self, variant: str, finding: Finding, **columns: object) -> pd.DataFrame:
        """One variant's figures, and how far they are from the fitted model's."""
        own = dict(finding.figures)
        base = self.base_figures
        distance = largest_gap(own.pop(_PERCENTILES), base[_PERCENTILES])
        with np.errstate(all="ignore"):
            change = own["median"] - base["median"]
            shift = np.where(own["median"] == base["median"], 0.0, change / robust_sd(base, base[_PERCENTILES]))
        names = [str(label) or self.base.label for label in self.base.cell_labels()]
        table = pd.DataFrame({"variant": variant, "estimate": names})
        return table.assign(**own, shift=shift, distance=distance, **columns, ok=finding.ok, problem=finding.problem)

    def table(self, lines: Iterable[pd.DataFrame], under: str) -> pd.DataFrame:
        table = with_time_scale(pd.concat(list(lines), ignore_index=True), self.posterior.spec)
        table.attrs["label"] = self.base.label
        return ShownTable.of(table, f"The {self.base.label_with_unit} under {under}, with 95% intervals")

    def refit(self, variants: Mapping[str, Variant], run: Run) -> dict[str, Finding]:
        settings = self.posterior.settings
        mark = ""
        if run.checkpoint:
            loo = any(variant.loo for variant in variants.values())
            mark = fingerprint(
                settings, loo, _PERCENTILES, self.base.values, *(variant.spec for variant in variants.values())
            )
        results = run.many(
            partial(_refit, self.estimator, self.base.keys, settings), variants, settings.random_seed, mark
        )
        findings = {}
        for name in variants:
            if name in results.failures:
                findings[name] = self.failure(results.failures[name])
            else:
                record = dict(results.values[name])
                summary = {statistic: record.pop(statistic) for statistic in (*STATISTICS, _PERCENTILES)}
                findings[name] = Finding(summary, **record)
        return findings

    def failure(self, problem: str) -> Finding:
        unknown = {name: np.full(values.shape, np.nan) for name, values in self.base_figures.items()}
        return Finding(unknown, ok=False, problem=problem)


def warn_of_failures(findings: Mapping[str, Finding]) -> None:
    bad = [name for name, finding in findings.items() if not finding.ok]
    if bad:
        warn(f"These refits failed or didn't converge: {listing(bad)}. See the column 'problem'.", ConvergenceWarning)


def _refit(
    estimator: Estimator, keys: pd.DataFrame, settings: Settings, variant: Variant, seed: int
) -> dict[str, object]:
    """A `Finding`'s statistics and other fields, as data that a checkpoint can hold."""
    posterior = sample(variant.spec, replace(settings, random_seed=seed))
    # With the fitted model's seed, a new group is the same one in every variant.
    cells = estimator(replace(posterior, settings=settings))
    require_same_cells(keys, cells.keys)
    record = {
        **figures(cells.values),
        "ok": posterior.diagnostics.ok,
        "problem": " ".join(posterior.diagnostics.problems),
    }
    if variant.loo:
        found = leave_one_out(posterior, _LOO_REFITS, progressbar=False, warns=False)
        record |= {"elpd": found.elpd_i.to_numpy(), "loo_reliable": not found.warning}
    if variant.for_average:
        record |= {"values": cells.values, "log_evidence": log_evidence_of(posterior).value}
    return record


def require_same_cells(keys: pd.DataFrame, others: pd.DataFrame) -> None:
    """Two models' figures are matched by position."""
    shared = list(keys.columns.intersection(others.columns))
    if len(keys) != len(others) or not np.array_equal(keys[shared], others[shared]):
        raise DataError("Its estimate is for other rows or times than the fitted model's. Give newdata= and times=.")


def vary_priors(study: Study, sets: Mapping[str, Priors], run: Run) -> pd.DataFrame:
    if not isinstance(sets, Mapping) or not sets:
        raise DataError("Give a dict of named sets of priors, or the result of priors.grid().")
    spec = study.posterior.spec
    variants = {name: Variant(quietly_changed(spec, priors=merged_priors(spec, own))) for name, own in sets.items()}
    findings = study.refit(variants, run)
    warn_of_failures(findings)
    return study.table([study.lines(name, finding) for name, finding in findings.items()], "other priors")
