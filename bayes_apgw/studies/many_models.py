"""Sampling several models in one run, which may be on a cluster or resume from a checkpoint."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple, TypedDict

import numpy as np
import xarray as xr

from ..errors import DataError, listing
from ..inference.diagnostics import Diagnostics
from ..inference.marginal_likelihood import LogEvidence
from ..inference.nuts import log_evidence_of, sample
from ..inference.posterior import Posterior, Settings
from ..specification.specification import Specification
from .refits import fingerprint
from .runner import Run, run_tasks


class Sampled(NamedTuple):
    """The result of fitting several models, by name: the posteriors (at least two), and the errors of any failures."""

    posteriors: dict[str, Posterior]
    failures: dict[str, str]


class _Record(TypedDict, total=False):
    """A posterior as plain data that a checkpoint can hold. Checkpoint files use these keys, so they must not change.

    ``theta`` is the draws, ``stats`` the sampler's statistics, and ``checks`` the fields of the `Diagnostics`.
    """

    theta: np.ndarray
    stats: dict[str, np.ndarray]
    checks: dict[str, Any]
    seed: int
    log_evidence: dict[str, float]


def sample_each(
    specs: Mapping[str, Specification],
    settings: Mapping[str, Settings],
    random_seed: int | None,
    run: Run,
    evidence: bool = False,
) -> Sampled:
    """Sample the posterior of each model in ``specs``, and raise a `DataError` unless at least two succeed.

    Each model gets its own seed, made from ``random_seed`` and its name, in place of the one in its ``settings``. If
    ``evidence`` is true, each model's log marginal likelihood is computed too.
    """
    run_fingerprint = fingerprint(*dict.fromkeys(settings.values()), *specs.values())
    if evidence:
        run_fingerprint = fingerprint(run_fingerprint, "with evidence")
    tasks = {name: (spec, settings[name]) for name, spec in specs.items()}
    results = run_tasks(partial(_sample_to_record, evidence), tasks, random_seed, run, run_fingerprint, overlap=True)
    if len(results.values) < 2:
        raise DataError(f"The structures could not be fitted: {listing(set(results.failures.values()), 3)}.")
    posteriors = {
        name: _posterior_from_record(specs[name], record, settings[name]) for name, record in results.values.items()
    }
    return Sampled(posteriors, results.failures)


def _sample_to_record(evidence: bool, task: tuple[Specification, Settings], seed: int) -> _Record:
    """Sample one model, and return its posterior as plain data. With ``evidence``, add its log marginal likelihood."""
    spec, settings = task
    posterior = sample(spec, replace(settings, random_seed=seed))
    stats = {str(name): values.to_numpy() for name, values in posterior.stats.items()}
    record = _Record(theta=posterior.theta, stats=stats, checks=asdict(posterior.diagnostics), seed=seed)
    if evidence:
        record["log_evidence"] = asdict(log_evidence_of(posterior))
    return record


def _posterior_from_record(spec: Specification, record: _Record, settings: Settings) -> Posterior:
    """Rebuild a `Posterior` from ``record``, the dict of its draws and diagnostics that a checkpoint file holds."""
    chains, draws, _ = record["theta"].shape
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    stats = xr.Dataset({name: (tuple(coords), values) for name, values in record["stats"].items()}, coords)
    evidence = LogEvidence(**record["log_evidence"]) if "log_evidence" in record else None
    settings = replace(settings, random_seed=record["seed"])
    return Posterior(spec, record["theta"], stats, Diagnostics(**record["checks"]), settings, log_evidence=evidence)
