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
from .refits import Run, fingerprint


class Sampled(NamedTuple):
    """The posteriors, of which there are at least two, and the error of each model that gave none."""

    posteriors: dict[str, Posterior]
    failures: dict[str, str]


class _Record(TypedDict, total=False):
    """A posterior as data that a checkpoint can hold."""

    theta: np.ndarray
    stats: dict[str, np.ndarray]
    checks: dict[str, Any]
    seed: int
    log_evidence: dict[str, float]


def sample_each(
    specs: Mapping[str, Specification], settings: Settings, random_seed: int | None, run: Run, evidence: bool = False
) -> Sampled:
    """Each gets a seed of its own in place of that in ``settings``."""
    mark = fingerprint(settings, *specs.values())
    if evidence:
        mark = fingerprint(mark, "with evidence")
    results = run.many(partial(_sample_plainly, settings, evidence), specs, random_seed, mark)
    if len(results.values) < 2:
        raise DataError(f"The structures could not be fitted: {listing(set(results.failures.values()), 3)}.")
    posteriors = {name: _restored(specs[name], record, settings) for name, record in results.values.items()}
    return Sampled(posteriors, results.failures)


def _sample_plainly(settings: Settings, evidence: bool, spec: Specification, seed: int) -> _Record:
    posterior = sample(spec, replace(settings, random_seed=seed))
    stats = {str(name): values.to_numpy() for name, values in posterior.stats.items()}
    record = _Record(theta=posterior.theta, stats=stats, checks=asdict(posterior.diagnostics), seed=seed)
    if evidence:
        record["log_evidence"] = asdict(log_evidence_of(posterior))
    return record


def _restored(spec: Specification, record: _Record, settings: Settings) -> Posterior:
    chains, draws, _ = record["theta"].shape
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    stats = xr.Dataset({name: (tuple(coords), values) for name, values in record["stats"].items()}, coords)
    evidence = LogEvidence(**record["log_evidence"]) if "log_evidence" in record else None
    settings = replace(settings, random_seed=record["seed"])
    return Posterior(spec, record["theta"], stats, Diagnostics(**record["checks"]), settings, log_evidence=evidence)
