"""A PyTensor operation that computes each row's APGW log-likelihood and its gradient in one call of a Numba kernel."""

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

# The APGW's formulas for PyTensor variables.
TENSORS = Formulas(pt, pt.softplus)
_CACHE_KEY = cache_key(row_terms, __file__)
_LINK_COUNT = len(RowLinks._fields)
_INPUT_COUNT = _LINK_COUNT + len(RowOutcome._fields)

type _Shape = tuple[TensorVariable | int, ...]


class RowTerms(Op):
    """The PyTensor operation that computes each row's log-likelihood and its derivatives.

    The inputs are the fields of `RowLinks` (tau, beta, alpha, nu), followed by those of `RowOutcome` (log time, kind of
    outcome, log entry time, log upper time). Each is a vector with a value for every row, or with a static length of 1
    if all rows share the value. The five outputs are the rows' log-likelihoods and their derivatives with respect to
    tau, beta, alpha and nu.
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
        """The gradient with respect to each input, given the gradients with respect to the outputs (``cotangents``).

        This operation computes each row's log-likelihood. Only its inputs tau, beta, alpha and nu have a gradient. The
        inputs that describe the outcome must be data.
        """
        link_gradients = [
            slope.sum(keepdims=True) if link.broadcastable[0] else slope
            for link, slope in zip(inputs[:_LINK_COUNT], _slopes_by_row(inputs, outputs, cotangents), strict=True)
        ]
        outcome_gradients = [
            grad_not_implemented(self, k, inputs[k], "The times of CensoredAPGW must be data.")
            for k in range(_LINK_COUNT, _INPUT_COUNT)
        ]
        return link_gradients + outcome_gradients


def _common_shape(node: Apply, shapes: Sequence[_Shape]) -> _Shape:
    """The broadcast shape of ``node``'s inputs: that of the first one whose static length isn't 1, or else (1,)."""
    for shape, column in zip(shapes, node.inputs, strict=True):
        if not column.broadcastable[0]:
            return shape
    return (1,)


def _slopes_by_row(
    inputs: Sequence[TensorVariable], outputs: Sequence[TensorVariable], cotangents: Sequence[TensorVariable]
) -> list[TensorVariable]:
    """The gradient with respect to each of tau, beta, alpha and nu, with a separate value for every row.

    ``cotangents`` are the gradients with respect to the ``outputs`` of `RowTerms`, which are the rows' log-likelihoods
    and their four derivatives. If all rows share a parameter, the caller must still sum over the rows.
    """
    _, *slopes = outputs
    term_cotangent, *slope_cotangents = cotangents
    if not any(map(_is_used, slope_cotangents)):
        return [term_cotangent * slope for slope in slopes]
    # The compiled likelihood gives no second derivatives, so they come from differentiating the PyTensor formulas.
    links, results = _symbolic(inputs)
    known = {result: cotangent for result, cotangent in zip(results, cotangents, strict=True) if _is_used(cotangent)}
    return pt.grad(None, links, known_grads=known)


def _is_used(cotangent: TensorVariable) -> bool:
    """Whether the function being differentiated depends on the output that this cotangent (gradient) belongs to."""
    return not isinstance(cotangent.type, DisconnectedType)


def _symbolic(inputs: Sequence[TensorVariable]) -> tuple[list[TensorVariable], list[TensorVariable]]:
    """Rebuild the rows' log-likelihoods and their derivatives from ordinary PyTensor operations, without Numba.

    ``inputs`` are those of the operation `RowTerms`. The result is a pair of lists: tau, beta, alpha and nu, each
    broadcast to a distinct variable with a value for every row, and the outputs as functions of those variables.
    """
    columns = [column.copy() for column in pt.broadcast_arrays(*inputs)]
    links = columns[:_LINK_COUNT]
    outcome = RowOutcome(*columns[_LINK_COUNT:])
    terms = TENSORS.row_terms(Links.among(RowLinks(*links)._asdict()), **outcome._asdict())
    return links, [terms, *pt.grad(terms.sum(), links)]


@numba_njit
def _broadcast_into(target: np.ndarray, column: np.ndarray) -> None:
    """Copy ``column`` into ``target``, repeating its value if it has only one."""
    if len(column) != 1 and len(column) != len(target):
        raise ValueError("The parameters and the times of an APGW variable differ in length.")
    step = 1 if len(column) > 1 else 0
    for i in range(len(target)):
        target[i] = column[i * step]


@register_funcify_and_cache_key(RowTerms)
def _on_numba(op: RowTerms, **kwargs: object) -> tuple[Callable[..., tuple[np.ndarray, ...]], str]:
    """The function that computes rows' log-likelihoods (`RowTerms`) in PyTensor's Numba backend, and its cache key."""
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
            _broadcast_into(table[k], values)
            k += 1  # noqa: SIM113 (literal_unroll can't be enumerated)
        external(out.size, table.ctypes, table[_LINK_COUNT:].ctypes, out.ctypes)
        # The results are listed one by one, because Numba can't build a tuple in a loop.
        return out[0], out[1], out[2], out[3], out[4]

    return fused, _CACHE_KEY


@node_rewriter([RowTerms])
def _unfuse(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable]:
    """A graph rewrite that replaces the compiled row log-likelihood (`RowTerms`) by ordinary PyTensor operations."""
    _, outputs = _symbolic(node.inputs)
    return outputs


# JAX can't call the Numba kernel, so graphs that are compiled for JAX use ordinary PyTensor operations instead.
optdb.register("bayes_apgw_unfuse", in2out(_unfuse), "jax", position=0.05)


def fused_terms(
    links: Links, log_time: TensorLike, kind: TensorLike, log_entry: TensorLike, log_upper: TensorLike
) -> TensorVariable:
    """Each row's log-likelihood as a PyTensor variable, computed together with its gradient by the Numba kernel.

    ``links`` holds tau, beta, alpha and nu. ``kind`` is `EXACT`, `RIGHT_CENSORED` or `INTERVAL`, and an interval runs
    from ``log_time`` to ``log_upper``. The arguments may have any shapes that broadcast together.
    """
    outcome = RowOutcome(log_time=log_time, kind=kind, log_entry=log_entry, log_upper=log_upper)
    columns = [pt.cast(column, "float64") for column in (*RowLinks(**links._asdict()), *outcome)]
    ndim = max(column.ndim for column in columns)
    if ndim <= 1:
        terms, *_ = RowTerms()(*map(pt.atleast_1d, columns))
        return terms.squeeze() if ndim == 0 else terms
    columns = pt.broadcast_arrays(*columns)
    terms, *_ = RowTerms()(*(column.ravel() for column in columns))
    return terms.reshape(columns[0].shape)
