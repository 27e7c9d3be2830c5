"""Compiling the log densities of `graph` to C functions that are cached on disk.

The data, the number of parameters and the priors' parameters are all arguments of these functions. So one function
serves every model with the same prior families. A process that finds it in the cache builds no PyTensor graph at all.
"""

import hashlib
import math
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba.extending import overload
from pytensor.graph import graph_replace
from pytensor.tensor import TensorVariable

from ..common.collector import paused_collector
from ..errors import WARNING_FILTERS
from ..kernels.native import Native, Pointer, pack, section
from .graph import PriorGraph, link_kernels, non_normal_log_prior, sampled_model
from .nutpie_bridge import NutpieModel, nutpie_model

# A hash of the whole library's source, for the disk cache of compiled densities, which are built by code from several
# folders. It is taken on import, because later the files on disk may differ from the code that is running.
_LIBRARY_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
).hexdigest()

# The names of the two log densities that can be compiled. _POSTERIOR is the whole density that NUTS samples, and _PRIOR
# is that of the priors that aren't normal.
_POSTERIOR = "posterior"
_PRIOR = "prior"


def for_nutpie(size: int, families: str, data: dict[str, np.ndarray]) -> NutpieModel:
    """The log posterior density of a model with ``size`` parameters, compiled and ready for nutpie to sample.

    ``families`` is JSON text that describes the priors that aren't normal. ``data`` holds the model's data and the
    priors' parameters, from `LogDensity.data`.
    """
    packed = pack([data["packed"], data.get("numbers", [])])
    return nutpie_model(_loaded(_POSTERIOR, families, packed, size), packed, size)


def compiled_prior(prior: PriorGraph, size: int) -> tuple[Native, np.ndarray]:
    """A C function for the log density of the priors that aren't normal, and the vector of constants that it reads.

    The function takes a parameter vector with ``size`` elements, and also gives the gradient.
    """
    packed = pack([[], prior.numbers])
    return _loaded(_PRIOR, prior.families, packed, size), packed


def _loaded(density: str, families: str, packed: np.ndarray, size: int) -> Native:
    """The C function for a log density, after one trial call, so that later calls from any thread compile nothing.

    ``density`` is "posterior" or "prior", and ``families`` describes the priors that aren't normal. The trial call uses
    the data vector ``packed`` and ``size`` parameters.
    """
    with WARNING_FILTERS, paused_collector():
        function = _entry_point(density, families)
        # Make a trial call, since some priors use SciPy functions that are looked up through Python on the first call.
        function(np.zeros(size), packed, size)
    return function


@cache
def _entry_point(density: str, families: str) -> Native:
    """The C function for the log ``density`` ("posterior" or "prior"). It returns NaN where evaluation raises an error.

    ``families`` describes the priors that aren't normal. The function's data vector has two sections: the data for the
    likelihood and the sampling coordinates, and the parameters of those priors.
    """

    def log_density(size: int, x: Pointer, packed: Pointer, out: Pointer) -> float:
        try:
            value, gradient = _evaluate(
                density, families, section(packed, 0), section(packed, 1), numba.carray(x, size)
            )
        except Exception:  # A C function can't raise, and by default would return 0, which is a valid log density.
            for k in range(size):
                out[k] = math.nan
            return math.nan
        for k in range(size):
            out[k] = gradient[k]
        return value.item()

    link_kernels()
    return Native(log_density, _digest(density, families))


def _digest(density: str, families: str) -> str:
    """A hash of all that decides a compiled density, except Numba's version and the processor, which Numba checks.

    ``density`` is "posterior" or "prior", and ``families`` describes the priors that aren't normal.
    """
    versions = (_LIBRARY_DIGEST, pm.__version__, pytensor.__version__)
    options = (pytensor.config.floatX, pytensor.config.numba__fastmath)
    return hashlib.sha256(repr((density, families, versions, options)).encode()).hexdigest()[:24]


def _evaluate(
    density: str, families: str, packed: np.ndarray, numbers: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A placeholder for the log density and its gradient at ``x``. Numba replaces it by `_compile_graph`'s result."""
    raise NotImplementedError


@overload(_evaluate, prefer_literal=True, strict=False)
def _compile_graph(
    density: numba.types.StringLiteral,
    families: numba.types.StringLiteral,
    packed: numba.types.Array,
    numbers: numba.types.Array,
    x: numba.types.Array,
) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
    """Build a log density's PyTensor graph, and return Numba code for its value and gradient.

    Numba calls this function when it compiles a call to `_evaluate`, and so only if the disk cache has no entry.
    """
    inputs, value = _graph(density.literal_value, families.literal_value)
    with pm.Model(model=None):  # PyMC reads options from the current model, which could otherwise be a user's.
        function = pm.compile(inputs, [value, pt.grad(value, inputs[-1])], mode="NUMBA", on_unused_input="ignore")
    compiled = function.vm.jit_fn
    return lambda density, families, packed, numbers, x: compiled(packed, numbers, x)


def _graph(density: str, families: str) -> tuple[list[TensorVariable], TensorVariable]:
    """The PyTensor inputs and value of the log ``density``, which is "posterior" or "prior".

    ``families`` describes the priors that aren't normal. The inputs are the model's data as one vector, the parameters
    of those priors, and the point at which to evaluate.
    """
    packed = pt.dvector("packed")
    numbers = pt.dvector("numbers")
    if density == _PRIOR:
        theta = pt.dvector("theta")
        return [packed, numbers, theta], non_normal_log_prior(families, theta, numbers)
    model = sampled_model(None, families)
    (u,) = model.value_vars
    inputs = {model[data.name]: data for data in (packed, numbers) if data.name in model.named_vars}
    return [packed, numbers, u], graph_replace(model.logp(), inputs | {model["size"]: u.shape[0].astype("int32")})
