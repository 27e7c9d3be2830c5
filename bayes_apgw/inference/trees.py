"""Converting draws to and from the labelled xarray groups that ArviZ reads."""

import numpy as np
import xarray as xr

from ..coding.structure import OBSERVED, ROW_DIM, Structure
from ..common.machine import require_memory
from ..density.packing import outside_log_density, pointwise_log_likelihood
from .posterior import Posterior

_SAMPLE_DIMS = ("chain", "draw")

type _Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]


def _dataset(variables: _Variables, known: dict[str, list[str]]) -> xr.Dataset:
    """A dataset whose dimensions have the labels in ``known``, or are numbered from 0 if they aren't in it."""
    dataset = xr.Dataset(variables)
    return dataset.assign_coords({dim: known.get(str(dim), np.arange(size)) for dim, size in dataset.sizes.items()})


def labelled(structure: Structure, theta: np.ndarray) -> xr.Dataset:
    """Split values with shape (chains, draws, parameters) into the model's named variables.

    ``theta`` may leave out the group effects, and then the result does too.
    """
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
    """Join the model's named variables into parameter vectors, with shape (chains, draws, parameters)."""
    return np.concatenate([np.atleast_3d(posterior[name].to_numpy()) for name in structure.slices], axis=2)


def _by_row(values: dict[str, np.ndarray]) -> xr.Dataset:
    return _dataset({name: ((ROW_DIM,), column.copy()) for name, column in values.items()}, {})


def by_draw_and_row(posterior: Posterior, values: np.ndarray) -> xr.Dataset:
    """Label ``values``, with shape (chains * draws, fitted rows), as the observed variable of an ArviZ group."""
    chains, draws, _ = posterior.theta.shape
    return _dataset({OBSERVED: ((*_SAMPLE_DIMS, ROW_DIM), values.reshape(chains, draws, -1))}, {})


def to_tree(posterior: Posterior) -> xr.DataTree:
    """The draws and the sampler's statistics as an ArviZ tree, with the rows' outcomes if the fit has kept them."""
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
    """Raise a `DataError`, ending with the advice ``way_out``, if a number for each draw and row won't fit in RAM."""
    draws = len(posterior.flat)
    rows = len(posterior.spec.rows)
    require_memory(float(draws) * rows, f"{draws:,} draws for each of {rows:,} rows", way_out)


def log_likelihood_group(posterior: Posterior) -> xr.Dataset:
    """ArviZ's ``log_likelihood`` group: each row's weighted log-likelihood at each draw."""
    require_room_by_row(posterior, "loo(), check() and sensitivity() work in batches, and don't need this group.")
    spec = posterior.spec
    return by_draw_and_row(posterior, pointwise_log_likelihood(spec.structure, spec.rows, posterior.flat))


def log_prior_group(posterior: Posterior) -> xr.Dataset:
    """ArviZ's ``log_prior`` group: the log prior of each parameter other than the group effects, at each draw.

    It also holds the log density of each outside source, such as an earlier study or an opinion. The densities are
    those of the parameters as they are reported, so they include no Jacobian of sampling coordinates.
    """
    spec = posterior.spec
    chains, draws, _ = posterior.theta.shape
    group = labelled(spec.structure, spec.prior.log_density(posterior.flat).reshape(chains, draws, -1))
    for source in spec.outside_sources:
        terms = outside_log_density(spec.structure, source, posterior.flat)
        group[source.label] = (_SAMPLE_DIMS, terms.reshape(chains, draws))
    return group
