"""A fit as one tree on which all of ArviZ works, and an average's estimates as a tree."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from ..coding.structure import OBSERVED
from ..common.streams import stream
from ..density.packing import total_log_likelihood
from ..errors import DataError
from ..estimates.estimate import Estimate, cells_of, is_dict_of_estimates, origin_of
from ..inference import trees
from ..inference.posterior import Posterior
from ..inference.prior_sampling import sample_prior
from ..prediction.ensemble import Ensemble
from ..simulation.replicates import predictive_lifetimes
from ..studies.pooling import Pool

# ArviZ's power-scaling plots use this name for a dimension.
_TAKEN = "alpha"


def fit_tree(posterior: Posterior, estimates: Mapping[str, Estimate], pointwise: bool) -> xr.DataTree:
    spec = posterior.spec
    tree = trees.to_tree(posterior)
    own = Ensemble.of_posterior(posterior)
    _check_estimates(estimates, own, "fit", taken=[_TAKEN, *tree["posterior"].dims])
    chains, draws, _ = posterior.theta.shape
    theta = sample_prior(spec, replace(posterior.settings, draws=draws if spec.outside_sources else chains * draws))
    prior = Ensemble.of(spec, theta, posterior.seed, warns=False, drawn_from="prior")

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
    times = predictive_lifetimes(own, stream(posterior.seed, "predictive"))
    tree["posterior_predictive"] = trees.by_draw_and_row(posterior, times)
    return tree


def average_tree(pool: Pool, estimates: Mapping[str, Estimate]) -> xr.DataTree:
    ensemble = pool.ensemble
    _check_estimates(estimates, ensemble, "average", taken=[_TAKEN, "chain", "draw", "model"])
    model = np.empty(ensemble.size, dtype=int)
    for number, part in enumerate(ensemble.parts, start=1):
        model[part.positions] = number
    chains, draws = ensemble.shape
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    posterior = xr.Dataset({"model": (tuple(coords), model.reshape(chains, draws))}, coords)
    groups = {"posterior": posterior.assign({name: _labelled(name, estimate) for name, estimate in estimates.items()})}
    of_one_fit = trees.to_tree(next(iter(pool.posteriors.values())))
    for name in ("observed_data", "constant_data"):
        if name in of_one_fit:
            groups[name] = of_one_fit[name].to_dataset()
    return xr.DataTree.from_dict(groups)


def _check_estimates(estimates: object, own: Ensemble, kind: str, taken: list[Hashable]) -> None:
    """Refuse estimates that aren't from the ``own`` draws of this fit or average, and names that ArviZ can't take."""
    if not is_dict_of_estimates(estimates):
        raise DataError(f'estimates= must be a dict of predictions by name, as in {{"cure": {kind}.cure()}}.')
    for name, estimate in estimates.items():
        if not isinstance(name, str) or name in taken or "/" in name:
            raise DataError(f"ArviZ can't take {name!r} as the name of a variable. Choose another in estimates=.")
        origin = origin_of(estimate)
        if origin is None or not _has_same_draws(origin.ensemble, own):
            raise DataError(
                f"The estimate {name!r} isn't known to be from this {kind}'s draws. Make it from this {kind}."
            )


def _has_same_draws(one: Ensemble, other: Ensemble) -> bool:
    if one.shape != other.shape or len(one.parts) != len(other.parts):
        return False
    return all(np.array_equal(a.theta, b.theta) for a, b in zip(one.parts, other.parts, strict=True))


def _under_the_prior(estimates: Mapping[str, Estimate], prior: Ensemble) -> dict[str, Estimate]:
    """A forecast rests on the data, and so has no prior."""
    found = {}
    for name, estimate in estimates.items():
        origin = origin_of(estimate)
        if origin is not None and origin.under is not None and origin.ensemble.tail_wrapper is None:
            found[name] = origin.under(prior.wrapped(origin.ensemble.wrappers))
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
