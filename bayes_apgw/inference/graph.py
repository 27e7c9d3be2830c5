"""The sampled density as a PyMC model, compiled once for each number of parameters and set of prior families."""

import gc
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from ..kernels.likelihood import regression
from ..kernels.native import cache_key
from ..kernels.transport import transport
from ..specification import preliz_bridge
from ..specification.prior import Prior

_CACHE_SIZE = 16
# Each with its section of the packed data.
_ENTRY_POINTS = {"transport": (transport, 0), "regression": (regression, 1)}
_CACHE_KEYS = {name: cache_key(entry_point, __file__) for name, (entry_point, _) in _ENTRY_POINTS.items()}


class KernelCall(Op):
    """An entry point, from a vector and its own section of packed data to a scalar and a vector of ``size``."""

    __props__ = ("entry_point", "size")

    def __init__(self, entry_point: str, size: int) -> None:
        self.entry_point, self.size = entry_point, size

    def make_node(self, x: Any, packed: Any) -> Apply:
        return Apply(self, [x, packed], [pt.dscalar(), pt.tensor(dtype="float64", shape=(self.size,))])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[Any]]) -> None:
        (entry_point, section), (x, packed) = _ENTRY_POINTS[self.entry_point], inputs
        value, outputs[1][0] = entry_point(x, packed[int(packed[section]) :], self.size)
        outputs[0][0] = np.array(value)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True], [False, False]]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if self.entry_point == "regression":
            if not isinstance(cotangents[1].type, DisconnectedType):
                raise NotImplementedError("The sampled density has no second derivatives; use Model.to_pymc().")
            return [cotangents[0] * outputs[1], disconnected_type()]
        by_log_det, by_theta = (
            output.zeros_like() if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs, cotangents, strict=True)
        )
        stacked = pt.concatenate([inputs[0], by_theta, by_log_det[None]])
        return [
            KernelCall("transport", 2 * self.size)(stacked, inputs[1])[1][self.size :],
            disconnected_type(),
        ]


@register_funcify_and_cache_key(KernelCall)
def _on_numba(op: KernelCall, **kwargs: Any) -> tuple[Any, str]:
    (entry_point, section), size = _ENTRY_POINTS[op.entry_point], op.size
    external = entry_point.external()

    @numba_njit
    def call(x: np.ndarray, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own, out = np.ascontiguousarray(packed)[int(packed[section]) :], np.empty(size)
        return np.array(external(size, np.ascontiguousarray(x).ctypes, own.ctypes, out.ctypes)), out

    return call, f"{_CACHE_KEYS[op.entry_point]}_{size}"


@dataclass(frozen=True)
class PriorGraph:
    """The priors that aren't normal, split into their families, which need compiling, and their numbers."""

    families: str
    numbers: np.ndarray

    @classmethod
    def of(cls, prior: Prior) -> "PriorGraph":
        numbers: list[float] = []

        def hollow(value: Any) -> Any:
            """The description with each finite number replaced by its position."""
            if isinstance(value, dict):
                return {key: hollow(item) for key, item in value.items()}
            if isinstance(value, list):
                return list(map(hollow, value))
            if isinstance(value, str) or not np.isfinite(value):
                return value
            numbers.append(value)
            return len(numbers) - 1

        terms = {k: [description, prior.powers.get(k, 1.0)] for k, description in prior.non_normal.items()}
        return cls(json.dumps(hollow(terms)), np.array(numbers))


def _log_prior(families: str, theta: Any, numbers: Any) -> Any:
    return sum(
        numbers[power] * pm.logp(preliz_bridge.to_pymc(description, numbers.__getitem__), theta[int(position)])
        for position, (description, power) in json.loads(families).items()
    )


@lru_cache(maxsize=_CACHE_SIZE)
def compiled_prior(families: str) -> Callable[[np.ndarray, np.ndarray], list[np.ndarray]]:
    """From the parameters and the priors' numbers to the log density and its gradient."""
    theta, numbers = pt.dvector("theta"), pt.dvector("numbers")
    value = _log_prior(families, theta, numbers)
    with pm.Model(model=None):
        return pm.compile([theta, numbers], [value, pt.grad(value, theta)])


def kernel_terms(size: int) -> tuple[Any, Any, Any]:
    """The log Jacobian, the parameters and their log density, in the model that is being built.

    Both kernels' data share one variable, because nutpie compiles more in every process for each variable.
    """
    packed = pm.Data("packed", np.zeros(2))
    log_det, theta = KernelCall("transport", size)(pm.Flat("u", shape=size), packed)
    return log_det, theta, KernelCall("regression", size)(theta, packed)[0]


def sampled_model(size: int, families: str) -> pm.Model:
    """Its data are placeholders: set ``packed`` and, with families, ``numbers``."""
    with pm.Model(model=None) as model:
        log_det, theta, density = kernel_terms(size)
        density += log_det
        if json.loads(families):
            density += _log_prior(families, theta, pm.Data("numbers", np.zeros(2)))
        pm.Potential("density", density)
    return model


@lru_cache(maxsize=_CACHE_SIZE)
def compiled_model(size: int, families: str) -> Any:
    # Compiling makes millions of objects that stay alive, and the collector would scan them again and again.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return nutpie.compile_pymc_model(sampled_model(size, families))
    finally:
        if collecting:
            gc.enable()
