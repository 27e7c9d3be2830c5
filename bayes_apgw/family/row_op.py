"""The fused log-likelihood of rows as a PyTensor operation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import literal_unroll
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op, node_rewriter
from pytensor.graph.rewriting.basic import in2out
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from ..kernels.likelihood import row_terms
from ..kernels.native import cache_key
from .formulas import Formulas
from .parameters import Links

TENSORS = Formulas(pt, pt.softplus)
_CACHE_KEY = cache_key(row_terms, __file__)


class RowTerms(Op):
    """From the four links and the four outcome columns to each row's term and its four derivatives.

    Each input is a vector; one whose static length is 1 holds for every row.
    """

    __props__ = ()

    def make_node(self, *columns: Any) -> Apply:
        shape = pt.broadcast_arrays(*columns)[0].type.shape
        return Apply(self, list(columns), [pt.tensor(dtype="float64", shape=shape) for _ in range(5)])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[Any]]) -> None:
        table = np.array(np.broadcast_arrays(*inputs))
        results = row_terms(table[:4], table[4:], 5 * table.shape[1])[1].reshape(5, -1)
        for output, result in zip(outputs, results, strict=True):
            output[0] = result

    def infer_shape(self, *args: Any) -> list[Any]:
        node, shapes = args[-2:]
        varying = (shape for shape, column in zip(shapes, node.inputs, strict=True) if not column.broadcastable[0])
        return [next(varying, (1,))] * 5

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        used = [k for k, cotangent in enumerate(cotangents) if not isinstance(cotangent.type, DisconnectedType)]
        if used == [0]:
            slopes = [cotangents[0] * slope for slope in outputs[1:]]
        else:  # Second derivatives have no kernel.
            links, results = _symbolic(inputs)
            slopes = pt.grad(None, links, known_grads={results[k]: cotangents[k] for k in used})
        return [
            *(s.sum(keepdims=True) if x.broadcastable[0] else s for x, s in zip(inputs, slopes, strict=False)),
            *(grad_not_implemented(self, k, inputs[k], "The times of CensoredAPGW must be data.") for k in range(4, 8)),
        ]


def _symbolic(inputs: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """The links as one variable each, and `RowTerms`' outputs built on them from ordinary operations."""
    columns = [column.copy() for column in pt.broadcast_arrays(*inputs)]
    terms = TENSORS.row_terms(Links(*columns[:4]), *columns[4:])
    return columns[:4], [terms, *pt.grad(terms.sum(), columns[:4])]


@numba_njit
def _spread(target: np.ndarray, column: np.ndarray) -> None:
    if len(column) != 1 and len(column) != len(target):
        raise ValueError("The parameters and the times of an APGW variable differ in length.")
    step = int(len(column) > 1)
    for i in range(len(target)):
        target[i] = column[i * step]


@register_funcify_and_cache_key(RowTerms)
def _on_numba(op: RowTerms, **kwargs: Any) -> tuple[Any, str]:
    external = row_terms.external()

    @numba_njit
    def fused(*columns: Any) -> tuple[np.ndarray, ...]:
        count = 1
        for column in literal_unroll(columns):
            count = count if len(column) == 1 else len(column)
        table, out, k = np.empty((8, count)), np.empty((5, count)), 0
        for values in literal_unroll(columns):
            _spread(table[k], values)
            k += 1  # noqa: SIM113 (literal_unroll can't be enumerated)
        external(out.size, table.ctypes, table[4:].ctypes, out.ctypes)
        return out[0], out[1], out[2], out[3], out[4]

    return fused, _CACHE_KEY


@node_rewriter([RowTerms])
def _unfuse(fgraph: Any, node: Apply) -> list[Any]:
    return _symbolic(node.inputs)[1]


# JAX can't call the kernel, so it gets the same terms from ordinary operations.
optdb.register("bayes_apgw_unfuse", in2out(_unfuse), "jax", position=0.05)


def fused_terms(links: Links, log_time: Any, kind: Any, log_entry: Any, log_upper: Any) -> Any:
    """`Formulas.row_terms` through the kernel, for arguments of any shapes that broadcast."""
    columns = [pt.cast(column, "float64") for column in (*links, log_time, kind, log_entry, log_upper)]
    ndim = max(column.ndim for column in columns)
    if ndim <= 1:
        terms = RowTerms()(*map(pt.atleast_1d, columns))[0]
        return terms if ndim else terms.squeeze()
    columns = pt.broadcast_arrays(*columns)
    return RowTerms()(*(column.ravel() for column in columns))[0].reshape(columns[0].shape)
