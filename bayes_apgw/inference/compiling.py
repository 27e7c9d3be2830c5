"""The two ways to hand the PyMC model to nutpie, which give the same draws.

Called through Python, it starts at once: one function, cached on disk, serves every number of parameters. nutpie's
own compilation runs up to twice as fast on small data, but takes seconds, in every process and for every size.
"""

import json
from collections import Counter
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from numba.core.dispatcher import Dispatcher
from nutpie.compiled_pyfunc import from_pyfunc
from nutpie.sample import CompiledModel
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph import graph_replace
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.linker import NumbaLinker

from ..common.collector import paused_collector
from ..common.threads import HeldThreadState
from ..errors import WARNING_FILTERS
from .graph import sampled_model

_CACHE_SIZE = 48
_DATA = ("packed", "numbers")
# By then, calling through Python has lost about the time that compiling takes.
_DRAWS_WORTH_COMPILING = 50_000

# By number of parameters, warm-up included.
_draws_so_far: Counter[int] = Counter()


def for_nutpie(size: int, families: str, data: dict[str, np.ndarray], chains: int, length: int) -> CompiledModel:
    """For so many chains of this length, warm-up included."""
    # Two compilations of another prior could round differently, and then a seed would not fix the draws.
    if not json.loads(families):
        _draws_so_far[size] += chains * length
        if _draws_so_far[size] > _DRAWS_WORTH_COMPILING:
            return _compiled_by_nutpie(size, families).with_data(**data)
    return _through_python(size, families, data, length)


def _initial_point(size: int, seed: int) -> np.ndarray:
    (stream,) = np.random.SeedSequence(seed).spawn(1)
    return np.random.default_rng(stream).uniform(-1, 1, size)


@lru_cache(maxsize=_CACHE_SIZE)
def _compiled_by_nutpie(size: int, families: str) -> CompiledModel:
    with WARNING_FILTERS, paused_collector():
        compiled = nutpie.compile_pymc_model(sampled_model(size, families))
    return replace(compiled, initial_point_func=partial(_initial_point, size))


def _through_python(size: int, families: str, data: dict[str, np.ndarray], length: int) -> CompiledModel:
    density = partial(_density_and_gradient(families), *(data[name] for name in _DATA if name in data))
    with WARNING_FILTERS:  # Numba loads or compiles it on the first call.
        density(np.zeros(size))
    return from_pyfunc(
        ndim=size,
        make_logp_fn=lambda: density,
        make_expand_fn=lambda *_: _Recorder(length),
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(size,)],
        expanded_names=["u"],
        make_initial_point_fn=partial(_initial_point, size),
    )


class _Recorder:
    """What nutpie calls with each draw of one chain, in that chain's thread."""

    def __init__(self, length: int) -> None:
        self._remaining = length
        self._state: HeldThreadState | None = None

    def __call__(self, u: np.ndarray) -> dict[str, np.ndarray]:
        self._state = self._state or HeldThreadState()
        self._remaining -= 1
        if self._remaining == 0:
            self._state.release()
        return {"u": u}


class _ThreadedLinker(NumbaLinker):
    """Its functions let other threads run, so that chains can share the cores."""

    def jit_compile(self, fn_and_cache: tuple[Dispatcher, str | None]) -> Dispatcher:
        function, key = fn_and_cache
        return numba_njit(function.py_func, final_function=True, cache=key is not None, nogil=True)


@lru_cache(maxsize=_CACHE_SIZE)
def _density_and_gradient(families: str) -> Dispatcher:
    """A function of the model's data, in the order of `_DATA`, and of the coordinates."""
    with WARNING_FILTERS:
        model = sampled_model(None, families)
        (u,) = model.value_vars
        inputs = {model[name]: pt.dvector(name) for name in _DATA if name in model.named_vars}
        value = graph_replace(model.logp(), inputs | {model["size"]: u.shape[0].astype("int32")})
        mode = Mode(_ThreadedLinker(), get_mode("NUMBA").provided_optimizer)
        with model:
            return pm.compile([*inputs.values(), u], [value, pt.grad(value, u)], mode=mode).vm.jit_fn
