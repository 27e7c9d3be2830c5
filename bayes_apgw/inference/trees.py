"""Draws as the labelled groups that ArviZ reads."""

import numpy as np
import xarray as xr

from ..coding.structure import OBSERVED, ROW_DIM, Structure
from ..common.machine import require_memory
from ..density.packing import outside_log_density, pointwise_log_likelihood
from .posterior import Posterior

_SAMPLE_DIMS = ("chain", "draw")

type _Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]


def _dataset(variables: _Variables, known: dict[str, list[str]]) -> xr.Dataset:
    dataset = xr.Dataset(variables)
    return dataset.assign_coords({dim: known.get(str(dim), np.arange(size)) for dim, size in dataset.sizes.items()})


def labelled(structure: Structure, theta: np.ndarray) -> xr.Dataset:
    """Of values by chain, draw and parameter, with or without the group effects."""
    variables: _Variables = {}
    for name, place in structure.slices.items():
        if place.start >= theta.shape[-1]:
            continue
        values = theta[..., place].copy()
        if name in structure.dims:
            variables[name] = ((*_SAMPLE_DIMS, structure.dims[name]), values)
        else:
            variables[name] = (_SAMPLE_DIMS, values[..., 0])
    return _dataset(variables, structure.coords)


def unlabelled(structure: Structure, posterior: xr.Dataset) -> np.ndarray:
    return np.concatenate([np.atleast_3d(posterior[name].to_numpy()) for name in structure.slices], axis=2)


def _by_row(values: dict[str, np.ndarray]) -> xr.Dataset:
    return _dataset({name: ((ROW_DIM,), column.copy()) for name, column in values.items()}, {})


def by_draw_and_row(posterior: Posterior, values: np.ndarray) -> xr.Dataset:
    """Of the observed variable's values by draw and fitted row."""
    chains, draws, _ = posterior.theta.shape
    return _dataset({OBSERVED: ((*_SAMPLE_DIMS, ROW_DIM), values.reshape(chains, draws, -1))}, {})


def to_tree(posterior: Posterior) -> xr.DataTree:
    spec = posterior.spec
    groups = {"posterior": labelled(spec.structure, posterior.theta), "sample_stats": posterior.stats}
    if spec.stored_rows is not None:
        outcome = spec.rows.outcome
        groups["observed_data"] = _by_row({OBSERVED: outcome.time})
        groups["constant_data"] = _by_row(
            {
                # ArviZ looks for the event flag under the observed variable's name.
                OBSERVED: outcome.event.astype(np.int8),
                "entry": outcome.entry,
                "upper": outcome.upper,
                "weights": outcome.weights,
            }
        )
    return xr.DataTree.from_dict(groups)


def require_room_by_row(posterior: Posterior, way_out: str) -> None:
    draws = len(posterior.flat)
    rows = len(posterior.spec.rows)
    require_memory(float(draws) * rows, f"{draws:,} draws for each of {rows:,} rows", way_out)


def log_likelihood_group(posterior: Posterior) -> xr.Dataset:
    require_room_by_row(posterior, "loo(), check() and sensitivity() work in batches, and don't need this group.")
    spec = posterior.spec
    return by_draw_and_row(posterior, pointwise_log_likelihood(spec.structure, spec.rows, posterior.flat))


def log_prior_group(posterior: Posterior) -> xr.Dataset:
    """Of the reported top-level parameters, so without any Jacobian, and with the outside evidence."""
    spec = posterior.spec
    chains, draws, _ = posterior.theta.shape
    group = labelled(spec.structure, spec.prior.log_density(posterior.flat).reshape(chains, draws, -1))
    for source in spec.outside_sources:
        terms = outside_log_density(spec.structure, source, posterior.flat)
        group[source.label] = (_SAMPLE_DIMS, terms.reshape(chains, draws))
    return group
