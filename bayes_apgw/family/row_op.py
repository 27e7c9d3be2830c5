"""The fused log-likelihood of rows as a PyTensor operation."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from numba import literal_unroll
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, FunctionGraph, Op, node_rewriter
from pytensor.graph.rewriting.basic import in2out
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorLike, TensorVariable

from ..kernels.layouts import RowLinks, RowOutcome
from ..kernels.native import cache_key
from ..kernels.rows import RESULTS_PER_ROW, row_terms
from .formulas import Formulas
from .parameters import Links

TENSORS = Formulas(pt, pt.softplus)
_CACHE_KEY = cache_key(row_terms, __file__)
_LINK_COUNT = len(RowLinks._fields)
_INPUT_COUNT = _LINK_COUNT + len(RowOutcome._fields)

type _Shape = tuple[TensorVariable | int, ...]


class RowTerms(Op):
    """From `RowLinks` and then a `RowOutcome` to each row's term and its derivative by each link.

    Each input is a vector; one whose static length is 1 holds for every row.
    """

    __props__ = ()

    def make_node(self, *columns: TensorVariable) -> Apply:
        shape = pt.broadcast_arrays(*columns)[0].type.shape
        return Apply(self, list(columns), [pt.tensor(dtype="float64", shape=shape) for _ in range(RESULTS_PER_ROW)])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[np.ndarray | None]]) -> None:
        table = np.array(np.broadcast_arrays(*inputs))
        _, rows = table.shape
        _, results = row_terms(table[:_LINK_COUNT], table[_LINK_COUNT:], RESULTS_PER_ROW * rows)
        for cell, result in zip(outputs, results.reshape(RESULTS_PER_ROW, -1), strict=True):
            cell[0] = result

    def infer_shape(self, node: Apply, shapes: Sequence[_Shape]) -> list[_Shape]:
        return [_common_shape(node, shapes)] * RESULTS_PER_ROW

    def pullback(
        self, inputs: Sequence[TensorVariable], outputs: Sequence[TensorVariable], cotangents: Sequence[TensorVariable]
    ) -> list[TensorVariable]:
        by_links = [
            slope.sum(keepdims=True) if link.broadcastable[0] else slope
            for link, slope in zip(inputs[:_LINK_COUNT], _slopes_by_row(inputs, outputs, cotangents), strict=True)
        ]
        by_outcome = [
            grad_not_implemented(self, k, inputs[k], "The times of CensoredAPGW must be data.")
            for k in range(_LINK_COUNT, _INPUT_COUNT)
        ]
        return by_links + by_outcome


def _common_shape(node: Apply, shapes: Sequence[_Shape]) -> _Shape:
    for shape, column in zip(shapes, node.inputs, strict=True):
        if not column.broadcastable[0]:
            return shape
    return (1,)


def _slopes_by_row(
    inputs: Sequence[TensorVariable], outputs: Sequence[TensorVariable], cotangents: Sequence[TensorVariable]
) -> list[TensorVariable]:
    """The pullback to each link, before any sum over the rows that share it."""
    _, *slopes = outputs
    by_terms, *by_slopes = cotangents
    if not any(map(_is_used, by_slopes)):
        return [by_terms * slope for slope in slopes]
    # Second derivatives have no kernel.
    links, results = _symbolic(inputs)
    known = {result: cotangent for result, cotangent in zip(results, cotangents, strict=True) if _is_used(cotangent)}
    return pt.grad(None, links, known_grads=known)


def _is_used(cotangent: TensorVariable) -> bool:
    return not isinstance(cotangent.type, DisconnectedType)


def _symbolic(inputs: Sequence[TensorVariable]) -> tuple[list[TensorVariable], list[TensorVariable]]:
    """The links as one variable each, and `RowTerms`' outputs built on them from ordinary operations."""
    columns = [column.copy() for column in pt.broadcast_arrays(*inputs)]
    links = columns[:_LINK_COUNT]
    outcome = RowOutcome(*columns[_LINK_COUNT:])
    terms = TENSORS.row_terms(Links.among(RowLinks(*links)._asdict()), **outcome._asdict())
    return links, [terms, *pt.grad(terms.sum(), links)]


@numba_njit
def _spread(target: np.ndarray, column: np.ndarray) -> None:
    if len(column) != 1 and len(column) != len(target):
        raise ValueError("The parameters and the times of an APGW variable differ in length.")
    step = 1 if len(column) > 1 else 0
    for i in range(len(target)):
        target[i] = column[i * step]


@register_funcify_and_cache_key(RowTerms)
def _on_numba(op: RowTerms, **kwargs: object) -> tuple[Callable[..., tuple[np.ndarray, ...]], str]:
    external = row_terms.external()

    @numba_njit
    def fused(*columns: np.ndarray) -> tuple[np.ndarray, ...]:
        rows = 1
        for column in literal_unroll(columns):
            if len(column) != 1:
                rows = len(column)
        table = np.empty((_INPUT_COUNT, rows))
        out = np.empty((RESULTS_PER_ROW, rows))
        k = 0
        for values in literal_unroll(columns):
            _spread(table[k], values)
            k += 1  # noqa: SIM113 (literal_unroll can't be enumerated)
        external(out.size, table.ctypes, table[_LINK_COUNT:].ctypes, out.ctypes)
        # Numba can't build a tuple in a loop.
        return out[0], out[1], out[2], out[3], out[4]

    return fused, _CACHE_KEY


@node_rewriter([RowTerms])
def _unfuse(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable]:
    _, outputs = _symbolic(node.inputs)
    return outputs


# JAX can't call the kernel, so it gets the same terms from ordinary operations.
optdb.register("bayes_apgw_unfuse", in2out(_unfuse), "jax", position=0.05)


def fused_terms(
    links: Links, log_time: TensorLike, kind: TensorLike, log_entry: TensorLike, log_upper: TensorLike
) -> TensorVariable:
    """`Formulas.row_terms` through the kernel, for arguments of any shapes that broadcast."""
    outcome = RowOutcome(log_time=log_time, kind=kind, log_entry=log_entry, log_upper=log_upper)
    columns = [pt.cast(column, "float64") for column in (*RowLinks(**links._asdict()), *outcome)]
    ndim = max(column.ndim for column in columns)
    if ndim <= 1:
        terms, *_ = RowTerms()(*map(pt.atleast_1d, columns))
        return terms.squeeze() if ndim == 0 else terms
    columns = pt.broadcast_arrays(*columns)
    terms, *_ = RowTerms()(*(column.ravel() for column in columns))
    return terms.reshape(columns[0].shape)
