"""Running nutpie's NUTS on a compiled log density. No other file of the library imports nutpie.

This file relies on parts of nutpie that its manual doesn't describe: the fields of `CompiledPyMCModel`, the signatures
and return codes of its two C callbacks, the options in `ONE_STEP_OPTIONS`, and the layout of the raw trace. That is
why pyproject.toml allows only one minor version of nutpie. tests/inference/test_nutpie_bridge.py checks each part.

nutpie's own `compile_pymc_model` builds callbacks for one model, which takes seconds in every process. The callbacks
here are the same for every model, so Numba can cache them on disk. They never call Python, so chains run side by side.
"""

import math
from functools import cache, partial
from typing import Any, NamedTuple

import numba
import numpy as np
import nutpie
import pyarrow as pa
import xarray as xr
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.typing import Context, Signature
from numba.extending import intrinsic
from nutpie.compile_pymc import CompiledPyMCModel

from ..common.threads import wait_for
from ..errors import WARNING_FILTERS, DataError
from ..kernels.native import Intrinsic, Native, Pointer, c_function

type NutpieModel = CompiledPyMCModel

# nutpie's options for one step per draw, along the exact Hamiltonian trajectory of a normal density. A quarter of an
# orbit (pi / 2) would end at an independent draw. The step is a little longer, to make up for rejected steps.
ONE_STEP_OPTIONS = {"exact_normal_trajectory": True, "max_step_size": 1.75, "maxdepth": 1}

# The sample statistics that a fit keeps: nutpie's name for each, and the name that PyMC and ArviZ use.
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
# The statistics that flag a faulty draw. Thinning must not hide a fault, so a kept draw is flagged if any of the draws
# that it stands for was.
_FAULTS = ("diverging", "reached_max_treedepth")

# The codes that our C callbacks return to nutpie, which treats a positive one as a divergence and carries on.
_SUCCESS = 0
_GRADIENT_NOT_FINITE = 3
_DENSITY_NOT_FINITE = 4

_DOUBLES = numba.types.CPointer(numba.float64)
_ADDRESSES = numba.types.CPointer(numba.uintp)
_DENSITY_SIGNATURE = numba.int64(numba.uint64, _DOUBLES, _DOUBLES, _DOUBLES, _ADDRESSES)
_RECORD_SIGNATURE = numba.int64(numba.uint64, numba.uint64, _DOUBLES, _DOUBLES, _ADDRESSES)


class Trace(NamedTuple):
    """The draws that one run of NUTS kept after warm-up, and the sampler's statistics for each.

    ``u`` holds the draws in sampling coordinates, with shape (chains, draws, parameters).
    """

    u: np.ndarray
    stats: xr.Dataset


@intrinsic
def _call_entry_point(
    typing_context: Context,
    address: numba.types.Integer,
    size: numba.types.Integer,
    x: numba.types.CPointer,
    packed_address: numba.types.Integer,
    out: numba.types.CPointer,
) -> Intrinsic:
    """Call, from Numba code, the compiled log density at ``address``, with its data vector at ``packed_address``.

    The call returns the log density at ``x``, which has ``size`` elements, and writes the gradient to ``out``.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        address, size, x, packed_address, out = arguments
        prototype = ir.FunctionType(ir.DoubleType(), [size.type, x.type, x.type, out.type])
        function = builder.inttoptr(address, prototype.as_pointer())
        return builder.call(function, [size, x, builder.inttoptr(packed_address, x.type), out])

    return numba.float64(numba.uintp, numba.int64, _DOUBLES, numba.uintp, _DOUBLES), generate


def _density_callback(size: int, u: Pointer, gradient: Pointer, log_density: Pointer, addresses: Pointer) -> int:
    """The function that nutpie calls to get the log density and its gradient at the point ``u``.

    ``addresses`` holds the address of the density's C function, and then that of the data vector which it reads.
    """
    log_density[0] = _call_entry_point(addresses[0], size, u, addresses[1], gradient)
    for k in range(size):
        if not math.isfinite(gradient[k]):
            return _GRADIENT_NOT_FINITE
    return _SUCCESS if math.isfinite(log_density[0]) else _DENSITY_NOT_FINITE


def _record_callback(size: int, recorded_size: int, u: Pointer, recorded: Pointer, addresses: Pointer) -> int:
    """The function that nutpie calls with each draw ``u``, to get the values for its trace: the draw itself."""
    for k in range(size):
        recorded[k] = u[k]
    return _SUCCESS


@cache
def _callbacks() -> tuple[CFunc, CFunc]:
    return c_function(_density_callback, _DENSITY_SIGNATURE), c_function(_record_callback, _RECORD_SIGNATURE)


def _initial_point(size: int, seed: int) -> np.ndarray:
    """A chain's starting point, uniform within 1 of the origin. nutpie derives ``seed`` from the fit's own seed."""
    # `common.streams.stream` isn't needed, because nutpie made this seed and a user never chooses it.
    (child,) = np.random.SeedSequence(seed).spawn(1)
    return np.random.default_rng(child).uniform(-1, 1, size)


def nutpie_model(density: Native, packed: np.ndarray, size: int) -> NutpieModel:
    """A model that nutpie can sample, of one vector ``u`` with ``size`` elements.

    ``density`` returns the log density and writes its gradient, and ``packed`` is the data that it takes.
    """
    with WARNING_FILTERS:
        density_callback, record_callback = _callbacks()
    packed = np.ascontiguousarray(packed, dtype=float)
    return CompiledPyMCModel(
        compiled_logp_func=density_callback,
        compiled_expand_func=record_callback,
        initial_point_func=partial(_initial_point, size),
        user_data=np.array([density.address, packed.ctypes.data], dtype=np.uintp),
        # `logp_func` and `shared_data` keep the function and the data alive for as long as nutpie has their addresses.
        logp_func=density,
        shared_data={"packed": packed},
        shared_var_keys={},
        expand_func=None,
        n_expanded=size,
        shape_info=(["u"], [slice(0, size)], [(size,)]),
        dims={},
        _n_dim=size,
        _shapes={"u": (size,)},
        _coords={},
    )


def run_nuts(
    model: NutpieModel,
    *,
    draws: int,
    thinning: int,
    tune: int,
    chains: int,
    cores: int,
    seed: int,
    target_accept: float,
    in_single_steps: bool,
    progressbar: bool,
) -> Trace:
    """Run NUTS once. Each chain makes ``draws * thinning`` draws after warm-up, of which ``draws`` are kept.

    If ``in_single_steps`` is true, each draw takes one step in place of a whole trajectory.
    """
    # A blocking call would answer Ctrl-C with a partial trace. Waiting for a background run lets the interrupt through.
    sampler = nutpie.sample(
        model,
        draws=draws * thinning,
        tune=tune,
        chains=chains,
        seed=seed,
        cores=min(cores, chains),
        target_accept=target_accept,
        progress_bar=progressbar,
        return_raw_trace=True,
        blocking=False,
        **(ONE_STEP_OPTIONS if in_single_steps else {}),
    )
    try:
        raw = wait_for(sampler.wait)
    except RuntimeError as error:
        # nutpie has no error type for a failure to find a starting point, so its message has to be read.
        if "initializ" not in str(error).lower():
            raise
        raise DataError(
            "The posterior density is 0 or overflows wherever sampling could start. Check that the priors, "
            "fixed= and time_scale= suit the unit of the times."
        ) from error
    except BaseException:
        sampler.cancel()
        raise
    trace = _read_trace(raw, draws, thinning)
    if in_single_steps:  # nutpie flags every one-step draw as at the maximum tree depth, which is no fault here.
        trace.stats["reached_max_treedepth"][:] = False
    return trace


def _read_trace(raw: Any, draws: int, thinning: int) -> Trace:
    """Convert nutpie's raw trace: drop the warm-up, and keep one draw in ``thinning``, which leaves ``draws`` a chain.

    nutpie's own conversion to ArviZ takes as long as the sampling of a small fit.
    """
    draw_batches, stat_batches = (list(map(pa.record_batch, batches)) for batches in raw.get_arrow_trace())

    def column(batches: list[pa.RecordBatch], name: str) -> np.ndarray:
        """One variable's values after warm-up, with shape (chains, draws, thinning, elements of the variable)."""
        chains = []
        for batch in batches:
            values = batch.column(name)[-draws * thinning :]
            if pa.types.is_nested(values.type):
                values = values.flatten()
            chains.append(values.to_numpy(zero_copy_only=False).reshape(draws, thinning, -1))
        return np.array(chains)

    stats = {}
    for nutpie_name, name in _STATS.items():
        values = column(stat_batches, nutpie_name)[..., 0]
        stats[name] = (("chain", "draw"), values.any(axis=2) if name in _FAULTS else values[:, :, 0])
    coords = {"chain": np.arange(len(draw_batches)), "draw": np.arange(draws)}
    return Trace(np.ascontiguousarray(column(draw_batches, "u")[:, :, 0]), xr.Dataset(stats, coords))
