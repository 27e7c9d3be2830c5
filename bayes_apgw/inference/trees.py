"""Draws as the labelled groups that ArviZ reads."""

import numpy as np
import xarray as xr

from ..common.memory import require_memory
from ..density.packing import pointwise_log_likelihood, total_log_likelihood
from ..specification.specification import Specification
from ..specification.structure import OBSERVED, ROW_DIM, Structure
from .nuts import Draws

_SAMPLE_DIMS = ("chain", "draw")


def _dataset(variables: dict[str, tuple[tuple[str, ...], np.ndarray]], known: dict[str, list[str]]) -> xr.Dataset:
    dataset = xr.Dataset(variables)
    return dataset.assign_coords({dim: known.get(str(dim), np.arange(size)) for dim, size in dataset.sizes.items()})


def labelled(structure: Structure, theta: np.ndarray) -> xr.Dataset:
    """Of values by chain, draw and parameter, with or without the group effects."""
    variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
    for name, place in structure.slices.items():
        if place.start < theta.shape[2]:
            dim = structure.dims.get(name)
            values = theta[..., place].copy()
            variables[name] = ((*_SAMPLE_DIMS, dim), values) if dim else (_SAMPLE_DIMS, values[..., 0])
    return _dataset(variables, structure.coords)


def unlabelled(structure: Structure, posterior: xr.Dataset) -> np.ndarray:
    return np.concatenate([np.atleast_3d(posterior[name].to_numpy()) for name in structure.slices], axis=2)


def by_row(values: dict[str, np.ndarray]) -> xr.Dataset:
    """Of arrays by row, or by chain, draw and row."""
    return _dataset({name: ((*_SAMPLE_DIMS, ROW_DIM)[-v.ndim :], v) for name, v in values.items()}, {})


def to_tree(spec: Specification, draws: Draws) -> xr.DataTree:
    groups = {"posterior": labelled(spec.structure, draws.theta), "sample_stats": draws.stats}
    if spec.stored_rows is not None:
        outcome = spec.rows.outcome
        groups["observed_data"] = by_row({OBSERVED: outcome.time.copy()})
        # ArviZ looks for the event flag under the observed variable's name.
        others = {"entry": outcome.entry, "upper": outcome.upper, "weights": outcome.weights}
        groups["constant_data"] = by_row(
            {OBSERVED: outcome.event.astype(np.int8)} | {k: v.copy() for k, v in others.items()}
        )
    return xr.DataTree.from_dict(groups)


def require_room_by_row(spec: Specification, draws: Draws, way_out: str) -> None:
    count = len(draws.flat)
    require_memory(float(count) * len(spec.rows), f"{count:,} draws for each of {len(spec.rows):,} rows", way_out)


def log_likelihood_group(spec: Specification, draws: Draws) -> xr.Dataset:
    require_room_by_row(spec, draws, "loo(), check() and sensitivity() work in batches, and don't need this group.")
    values = pointwise_log_likelihood(spec.structure, spec.rows, draws.flat)
    return by_row({OBSERVED: values.reshape(*draws.theta.shape[:2], -1)})


def log_prior_group(spec: Specification, draws: Draws) -> xr.Dataset:
    """Of the reported top-level parameters, so without any Jacobian, and with any borrowed study."""
    shape = draws.theta.shape[:2]
    group = labelled(spec.structure, spec.prior.log_density(draws.flat).reshape(*shape, -1))
    if spec.borrowed is not None:
        group["borrowed"] = (
            _SAMPLE_DIMS,
            total_log_likelihood(spec.structure, spec.borrowed, draws.flat).reshape(shape),
        )
    return group
