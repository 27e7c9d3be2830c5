"""A fit as one tree on which all of ArviZ works."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from ..coding.structure import OBSERVED
from ..common.streams import stream
from ..density.packing import total_log_likelihood
from ..errors import DataError
from ..estimates.estimate import Estimate, cells_of, origin_of
from ..inference import trees
from ..inference.posterior import Posterior
from ..inference.prior_sampling import sample_prior
from ..prediction.ensemble import Ensemble
from ..simulation.replicates import predictive_lifetimes

# ArviZ's power-scaling plots use this name for a dimension.
_TAKEN = "alpha"


def full_tree(posterior: Posterior, estimates: Mapping[str, Estimate], pointwise: bool) -> xr.DataTree:
    spec = posterior.spec
    tree = trees.to_tree(posterior)
    _check(posterior, estimates, tree)
    chains, draws, _ = posterior.theta.shape
    theta = sample_prior(spec, replace(posterior.settings, draws=draws if spec.outside_sources else chains * draws))
    prior = Ensemble.of(spec, theta, posterior.seed, warns=False)

    def without_clashes(coefficients: xr.Dataset) -> xr.Dataset:
        return coefficients.rename({name: f"{name}_" for name in (_TAKEN, *estimates) if name in coefficients})

    after = {name: _labelled(name, estimate) for name, estimate in estimates.items()}
    before = {name: _labelled(name, own) for name, own in _under_the_prior(estimates, prior).items()}
    tree["posterior"] = without_clashes(tree["posterior"].to_dataset()).assign(after)
    tree["prior"] = without_clashes(trees.labelled(spec.structure, theta)).assign(before)
    if spec.stored_rows is None:
        return tree
    tree["log_prior"] = without_clashes(trees.log_prior_group(posterior))
    if not pointwise:
        totals = total_log_likelihood(spec.structure, spec.rows, posterior.flat).reshape(chains, draws)
        tree["log_likelihood"] = xr.Dataset({OBSERVED: (("chain", "draw"), totals)}, posterior.stats.coords)
        return tree
    trees.require_room_by_row(posterior, "Pass pointwise=False, and use this fit's own loo() and plots.")
    tree["log_likelihood"] = trees.log_likelihood_group(posterior)
    times = predictive_lifetimes(spec, posterior.flat, stream(posterior.seed, "predictive"))
    tree["posterior_predictive"] = trees.by_draw_and_row(posterior, times)
    return tree


def _check(posterior: Posterior, estimates: Mapping[str, Estimate], tree: xr.DataTree) -> None:
    if not isinstance(estimates, Mapping) or not all(isinstance(each, Estimate) for each in estimates.values()):
        raise DataError('estimates= must be a dict of predictions by name, as in {"cure": fit.cure()}.')
    for name, estimate in estimates.items():
        if not isinstance(name, str) or name == _TAKEN or name in tree["posterior"].dims or "/" in name:
            raise DataError(f"ArviZ can't take {name!r} as the name of a variable. Choose another in estimates=.")
        origin = origin_of(estimate)
        is_own = origin is not None and np.array_equal(origin.ensemble.parts[0].theta, posterior.flat)
        if not is_own or estimate.draws.shape[:2] != posterior.theta.shape[:2]:
            raise DataError(f"The estimate {name!r} isn't known to be from this fit's draws. Make it from this fit.")


def _under_the_prior(estimates: Mapping[str, Estimate], prior: Ensemble) -> dict[str, Estimate]:
    """A forecast rests on the data, and so has no prior."""
    found = {}
    for name, estimate in estimates.items():
        origin = origin_of(estimate)
        if origin is not None and origin.under is not None and not origin.ensemble.is_forecast:
            found[name] = origin.under(replace(origin.ensemble, parts=prior.parts, shape=prior.shape, warns=False))
    return found


def _labelled(name: str, estimate: Estimate) -> xr.DataArray:
    """Its dimensions are its own, and its rows are named by their covariates. One row or time needs no dimension."""
    draws = estimate.draws
    if "row" in draws.dims:
        labels = [str(label) for label in cells_of(estimate).row_labels()]
        if len(set(labels)) < len(labels):
            labels = [f"row {k}: {label}" for k, label in enumerate(labels)]
        draws = draws.assign_coords(row=labels)
    own = [dim for dim in draws.dims if dim not in ("chain", "draw")]
    draws = draws.squeeze([dim for dim in own if draws.sizes[dim] == 1], drop=True)
    return draws.rename({dim: f"{name}_{dim}" for dim in own if dim in draws.dims})
