"""The density that NUTS samples, as a PyMC model that calls the compiled kernels.

The data and the priors' parameters are inputs of the model, so its graph depends only on the priors that aren't normal:
their families, and which parameters they are for.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable

from ..family.row_op import TENSORS
from ..kernels.layouts import SAMPLED
from ..kernels.likelihood import regression
from ..kernels.native import Native, cache_key
from ..kernels.transport import backward_input, transport
from ..prior import preliz_bridge
from ..prior.joint import Prior
from ..prior.preliz_bridge import Description
from ..prior.statements import Statements

# The key under which the JSON description of the priors lists those on the median or the cure proportion.
_STATED = "stated"

# A prior's family and parameters as nested dicts, lists, strings and numbers, or any part of that nesting.
type _Nested = Mapping[str, _Nested] | Sequence[_Nested] | str | float


class _EntryPoint(NamedTuple):
    """A compiled Numba function (a kernel), with what a PyTensor graph needs in order to call it."""

    function: Native
    section: int  # Which section of the shared vector of data this compiled function reads.
    cache_key: str
    shortening: int = 0  # How many elements shorter the compiled function's output vector is than its input.


# The compiled functions that the PyTensor graph calls. "transport" maps sampling coordinates to parameters, "backward"
# carries a gradient back through that map, and "regression" is the log-likelihood plus the normal part of the prior.
_ENTRY_POINTS = {
    "transport": _EntryPoint(transport, SAMPLED.transport, cache_key(transport, __file__)),
    "backward": _EntryPoint(transport, SAMPLED.transport, cache_key(transport, __file__), shortening=1),
    "regression": _EntryPoint(regression, SAMPLED.regression, cache_key(regression, __file__)),
}


def link_kernels() -> None:
    """Load the compiled functions that PyTensor graphs call by name. A graph from the disk cache needs them to link."""
    for entry_point in _ENTRY_POINTS.values():
        entry_point.function.external()


class KernelCall(Op):
    """A PyTensor operation that calls the compiled Numba function (kernel) named ``entry_point``.

    The inputs are the vector at which to evaluate it, and one vector of the data for all the kernels. The outputs are a
    scalar and a vector, such as a log density and its gradient.
    """

    __props__ = ("entry_point",)

    def __init__(self, entry_point: str) -> None:
        self.entry_point = entry_point

    def make_node(self, x: TensorVariable, packed: TensorVariable) -> Apply:
        return Apply(self, [x, packed], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[np.ndarray | None]]) -> None:
        entry_point = _ENTRY_POINTS[self.entry_point]
        x, packed = inputs
        start = int(packed[entry_point.section])
        scalar, vector = entry_point.function(x, packed[start:], len(x) - entry_point.shortening)
        scalar_cell, vector_cell = outputs
        scalar_cell[0] = np.array(scalar)
        vector_cell[0] = vector

    def infer_shape(self, node: Apply, shapes: Sequence[tuple]) -> list[tuple]:
        (length,), _ = shapes
        return [(), (length - _ENTRY_POINTS[self.entry_point].shortening,)]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Tell PyTensor that both outputs are differentiable in the first input (the point), but not in the data."""
        return [[True, True], [False, False]]

    def pullback(
        self, inputs: Sequence[TensorVariable], outputs: Sequence[TensorVariable], cotangents: Sequence[TensorVariable]
    ) -> list[TensorVariable]:
        if self.entry_point == "regression":
            return [_regression_pullback(outputs, cotangents), disconnected_type()]
        return [_transport_pullback(inputs, outputs, cotangents), disconnected_type()]


def _regression_pullback(outputs: Sequence[TensorVariable], cotangents: Sequence[TensorVariable]) -> TensorVariable:
    """The chain rule through the compiled log density, whose two ``outputs`` are its value and its gradient."""
    _, gradient = outputs
    by_value, by_gradient = cotangents
    if not isinstance(by_gradient.type, DisconnectedType):
        raise NotImplementedError("The sampled density has no second derivatives; use Model.to_pymc().")
    return by_value * gradient


def _transport_pullback(
    inputs: Sequence[TensorVariable], outputs: Sequence[TensorVariable], cotangents: Sequence[TensorVariable]
) -> TensorVariable:
    """The chain rule through the map from sampling coordinates to parameters, by that map's own compiled code."""
    u, packed = inputs
    by_log_det, by_theta = (
        output.zeros_like() if isinstance(cotangent.type, DisconnectedType) else cotangent
        for output, cotangent in zip(outputs, cotangents, strict=True)
    )
    kernel_input = pt.concatenate(backward_input(u, by_theta, by_log_det[None]))
    _, results = KernelCall("backward")(kernel_input, packed)
    return results[u.shape[0] :]


@register_funcify_and_cache_key(KernelCall)
def _on_numba(op: KernelCall, **kwargs: object) -> tuple[Callable[..., tuple[np.ndarray, np.ndarray]], str]:
    """Numba code for ``op``, which calls one of our compiled functions, and the code's key in PyTensor's disk cache."""
    entry_point = _ENTRY_POINTS[op.entry_point]
    external = entry_point.function.external()
    section = entry_point.section
    shortening = entry_point.shortening

    @numba_njit
    def call(x: np.ndarray, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kernel_data = np.ascontiguousarray(packed)[int(packed[section]) :]
        size = len(x) - shortening
        out = np.empty(size)
        return np.array(external(size, np.ascontiguousarray(x).ctypes, kernel_data.ctypes, out.ctypes)), out

    return call, f"{entry_point.cache_key}_{op.entry_point}"


@dataclass(frozen=True)
class PriorGraph:
    """A model's priors that aren't normal, split into the part that must be compiled and the part that is only data.

    Attributes
    ----------
    families
        JSON text that describes the priors, with each finite number replaced by its position in ``numbers``. Models
        with the same text share one compiled density. It is ``"{}"`` if every prior is normal.
    numbers
        The priors' parameters and other constants, such as the power to which each prior is raised.
    """

    families: str
    numbers: np.ndarray

    @classmethod
    def of(cls, prior: Prior) -> Self:
        numbers: list[float] = []

        def without_numbers(value: _Nested) -> _Nested:
            """The nested ``value``, with each finite number moved to ``numbers`` and replaced by its index."""
            if isinstance(value, Mapping):
                return {key: without_numbers(item) for key, item in value.items()}
            if isinstance(value, str):
                return value
            if isinstance(value, Sequence):
                return [without_numbers(item) for item in value]
            if not np.isfinite(value):
                return value
            numbers.append(value)
            return len(numbers) - 1

        def term(description: Description, position: int) -> _Nested:
            return [preliz_bridge.with_log_masses(description), prior.powers.get(position, 1.0)]

        terms = {str(k): term(description, k) for k, description in prior.non_normal.items()}
        stated = prior.statements
        if stated is not None:
            terms[_STATED] = {
                "terms": {name: term(stated.priors[name], k) for name, k in stated.places.items()},
                "replaced": stated.replaced,
                "positions": {name: str(k) for name, k in stated.positions.items()},
                "offsets": stated.offsets,
                "cure_form": stated.cure_form,
            }
        return cls(json.dumps(without_numbers(terms)), np.array(numbers))


def non_normal_log_prior(families: str, theta: TensorVariable, numbers: TensorVariable) -> TensorVariable:
    """The joint log density, at the parameter vector ``theta``, of the priors that aren't normal.

    ``families`` is JSON text that describes them, and refers to their parameters by position in ``numbers``.
    """
    terms = json.loads(families)
    stated = terms.pop(_STATED, None)

    def log_density(term: list, x: TensorVariable) -> TensorVariable:
        description, _ = term
        return preliz_bridge.log_density(description, x, numbers.__getitem__)

    densities = [(term, log_density(term, theta[int(position)])) for position, term in terms.items()]
    if stated is not None:
        stated_terms = stated["terms"]
        statements = Statements(
            priors=stated_terms,
            replaced=stated["replaced"],
            positions={name: int(position) for name, position in stated["positions"].items()},
            offsets={name: numbers[k] if isinstance(k, int) else k for name, k in stated["offsets"].items()},
            cure_form=stated["cure_form"],
        )
        by_quantity = statements.log_terms(TENSORS, theta, lambda name, x: log_density(stated_terms[name], x))
        densities += [(stated_terms[name], density) for name, density in by_quantity.items()]
    return sum(numbers[power] * density for (_, power), density in densities)


def kernel_terms(size: int | TensorVariable) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
    """Add the sampling coordinates ``u`` and the data vector ``packed`` to the PyMC model that is being built.

    The results are the log Jacobian, the parameter vector, and the log-likelihood plus the normal part of the prior.
    """
    packed = pm.Data("packed", np.zeros(2))
    log_det, theta = KernelCall("transport")(pm.Flat("u", shape=(size,)), packed)
    density, _ = KernelCall("regression")(theta, packed)
    return log_det, theta, density


def sampled_model(size: int | None, families: str) -> pm.Model:
    """The PyMC model of the posterior in sampling coordinates, for ``size`` parameters.

    ``families`` is JSON text that describes the priors that aren't normal. The model's data are placeholders, to be set
    from `LogDensity.data`. If ``size`` is None, the number of parameters is one more placeholder, named ``size``.
    """
    with pm.Model(model=None) as model:
        log_det, theta, density = kernel_terms(pm.Data("size", np.array(1)) if size is None else size)
        density += log_det
        if json.loads(families):
            density += non_normal_log_prior(families, theta, pm.Data("numbers", np.zeros(2)))
        pm.Potential("density", density)
    return model
