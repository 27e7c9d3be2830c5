"""Sampling several models in one run, which may be on a cluster or resume from a checkpoint."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..errors import DataError, listing
from ..inference.diagnostics import Diagnostics
from ..inference.nuts import sample
from ..inference.posterior import Posterior, Settings
from ..specification.specification import Specification
from .refits import Run, fingerprint


def sample_each(
    specs: Mapping[str, Specification], draws: int, random_seed: int | None, run: Run
) -> tuple[dict[str, Posterior], dict[str, str]]:
    """The posteriors, of which there are at least two, and the error of each model that gave none."""
    settings = Settings(0, draws)
    results = run.many(partial(_sample_plainly, settings), specs, random_seed, fingerprint(settings, *specs.values()))
    if len(results.values) < 2:
        raise DataError(f"The structures could not be fitted: {listing(set(results.failures.values()), 3)}.")
    return {name: _restored(specs[name], record) for name, record in results.values.items()}, results.failures


def _sample_plainly(settings: Settings, spec: Specification, seed: int) -> dict[str, object]:
    """A posterior as data that a checkpoint can hold."""
    posterior = sample(spec, replace(settings, random_seed=seed))
    return {
        "theta": posterior.theta,
        "stats": {name: values.to_numpy() for name, values in posterior.stats.items()},
        "checks": asdict(posterior.diagnostics),
        "seed": seed,
    }


def _restored(spec: Specification, record: dict[str, Any]) -> Posterior:
    chains, draws, _ = record["theta"].shape
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    stats = xr.Dataset({name: (tuple(coords), values) for name, values in record["stats"].items()}, coords)
    return Posterior(spec, record["theta"], stats, Diagnostics(**record["checks"]), Settings(record["seed"], draws))
