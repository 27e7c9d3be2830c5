"""Building the DataTrees that ArviZ reads, from a fit or from a model average's estimates."""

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

# ArviZ's power-scaling plots give this name to a dimension, so no variable in the tree can have it.
_RESERVED_NAME = "alpha"


def fit_tree(posterior: Posterior, estimates: Mapping[str, Estimate], pointwise: bool) -> xr.DataTree:
    """The DataTree that `Fit.to_arviz` returns: a fit's posterior, prior, log densities and predictive draws.

    Each of the user's ``estimates`` is added as a variable. If ``pointwise`` is false, the log-likelihood is summed
    over the rows and there are no predictive draws.
    """
    spec = posterior.spec
    tree = trees.to_tree(posterior)
    ensemble = Ensemble.of_posterior(posterior)
    _check_estimates(estimates, ensemble, "fit", taken=[_RESERVED_NAME, *tree["posterior"].dims])
    chains, draws, _ = posterior.theta.shape
    theta = sample_prior(spec, replace(posterior.settings, draws=draws if spec.outside_sources else chains * draws))
    prior = Ensemble.of(spec, theta, posterior.seed, warns=False, drawn_from="prior")

    def without_clashes(coefficients: xr.Dataset) -> xr.Dataset:
        """The coefficients' draws, with "_" added to any name that one of the user's estimates, or ArviZ, also uses."""
        return coefficients.rename({name: f"{name}_" for name in (_RESERVED_NAME, *estimates) if name in coefficients})

    in_posterior = {name: _as_variable(name, estimate) for name, estimate in estimates.items()}
    in_prior = {name: _as_variable(name, estimate) for name, estimate in _under_the_prior(estimates, prior).items()}
    tree["posterior"] = without_clashes(tree["posterior"].to_dataset()).assign(in_posterior)
    tree["prior"] = without_clashes(trees.labelled(spec.structure, theta)).assign(in_prior)
    if spec.stored_rows is None:
        return tree
    tree["log_prior"] = without_clashes(trees.log_prior_group(posterior))
    if not pointwise:
        summed = total_log_likelihood(spec.structure, spec.rows, posterior.flat).reshape(chains, draws)
        tree["log_likelihood"] = xr.Dataset({OBSERVED: (("chain", "draw"), summed)}, posterior.stats.coords)
        return tree
    trees.require_room_by_row(posterior, "Pass pointwise=False, and use this fit's own loo() and plots.")
    tree["log_likelihood"] = trees.log_likelihood_group(posterior)
    times = predictive_lifetimes(ensemble, stream(posterior.seed, "predictive"))
    tree["posterior_predictive"] = trees.by_draw_and_row(posterior, times)
    return tree


def average_tree(pool: Pool, estimates: Mapping[str, Estimate]) -> xr.DataTree:
    """The DataTree that `ModelAverage.to_arviz` returns for the model average ``pool``.

    It holds the draws of the user's ``estimates``, the number of the model that each draw came from, and the data.
    """
    ensemble = pool.ensemble
    _check_estimates(estimates, ensemble, "average", taken=[_RESERVED_NAME, "chain", "draw", "model"])
    model = np.empty(ensemble.size, dtype=int)
    for number, part in enumerate(ensemble.parts, start=1):
        model[part.positions] = number
    chains, draws = ensemble.shape
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    posterior = xr.Dataset({"model": (tuple(coords), model.reshape(chains, draws))}, coords)
    groups = {
        "posterior": posterior.assign({name: _as_variable(name, estimate) for name, estimate in estimates.items()})
    }
    of_one_fit = trees.to_tree(next(iter(pool.posteriors.values())))
    for name in ("observed_data", "constant_data"):
        if name in of_one_fit:
            groups[name] = of_one_fit[name].to_dataset()
    return xr.DataTree.from_dict(groups)


def _check_estimates(estimates: object, ensemble: Ensemble, kind: str, taken: list[Hashable]) -> None:
    """Raise a `DataError` unless each estimate has a name that ArviZ can use, and was made from the right draws.

    ``ensemble`` holds the posterior draws of the fit or model average that is being exported. ``kind`` is "fit" or
    "average", for the messages. ``taken`` lists the names that are already in use.
    """
    if not is_dict_of_estimates(estimates):
        raise DataError(f'estimates= must be a dict of predictions by name, as in {{"cure": {kind}.cure()}}.')
    for name, estimate in estimates.items():
        if not isinstance(name, str) or name in taken or "/" in name:
            raise DataError(f"ArviZ can't take {name!r} as the name of a variable. Choose another in estimates=.")
        origin = origin_of(estimate)
        if origin is None or not _has_same_draws(origin.ensemble, ensemble):
            raise DataError(
                f"The estimate {name!r} isn't known to be from this {kind}'s draws. Make it from this {kind}."
            )


def _has_same_draws(one: Ensemble, other: Ensemble) -> bool:
    if one.shape != other.shape or len(one.parts) != len(other.parts):
        return False
    return all(np.array_equal(a.theta, b.theta) for a, b in zip(one.parts, other.parts, strict=True))


def _under_the_prior(estimates: Mapping[str, Estimate], prior: Ensemble) -> dict[str, Estimate]:
    """The predictions and contrasts in ``estimates``, recomputed from the draws in ``prior``.

    Estimates from a forecast (in which the hazard drifts after follow-up) are left out, because a forecast depends on
    the data and so has no prior. Estimates of coefficients and group effects are left out too.
    """
    recomputed = {}
    for name, estimate in estimates.items():
        origin = origin_of(estimate)
        if origin is not None and origin.recompute is not None and origin.ensemble.tail_wrapper is None:
            recomputed[name] = origin.recompute(prior.wrapped(origin.ensemble.wrappers))
    return recomputed


def _as_variable(name: str, estimate: Estimate) -> xr.DataArray:
    """An estimate's draws as the variable ``name`` of an ArviZ tree.

    The estimate's dimensions get ``name`` as a prefix, as in ``cure_row``, so that they don't clash with those of other
    estimates. Rows are labelled by their covariates. A dimension with only one row or time is dropped.
    """
    draws = estimate.draws
    if "row" in draws.dims:
        labels = [str(label) for label in cells_of(estimate).row_labels()]
        if len(set(labels)) < len(labels):
            labels = [f"row {k}: {label}" for k, label in enumerate(labels)]
        draws = draws.assign_coords(row=labels)
    cell_dims = [dim for dim in draws.dims if dim not in ("chain", "draw")]
    draws = draws.squeeze([dim for dim in cell_dims if draws.sizes[dim] == 1], drop=True)
    return draws.rename({dim: f"{name}_{dim}" for dim in cell_dims if dim in draws.dims})
