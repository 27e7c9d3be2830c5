"""Prefetching: the processor loads the next block of rows from memory while it computes the current block."""

import numba
import numpy as np
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from .native import Intrinsic, inlined

# The number of bytes that the processor loads into its cache at a time.
_CACHE_LINE = 64
# The options of LLVM's prefetch instruction: load for reading, into the second-level cache, as data and not code.
_FOR_READING = 0
_INTO_SECOND_CACHE = 2
_AS_DATA = 1


@intrinsic
def _prefetch(typing_context: Context, address: numba.types.Integer) -> Intrinsic:
    """Ask the processor to start loading the memory at ``address`` into its cache, without waiting for it."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]) -> None:
        pointer = builder.inttoptr(arguments[0], ir.IntType(8).as_pointer())
        options = [ir.IntType(32)(option) for option in (_FOR_READING, _INTO_SECOND_CACHE, _AS_DATA)]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in (pointer, *options)])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind), [pointer, *options])

    return numba.void(numba.uintp), generate


@inlined
def prefetch_quarter(values: np.ndarray, quarter: int) -> None:
    """Ask the processor to load one quarter of ``values`` into its cache. ``quarter`` is 0, 1, 2 or 3.

    An array is loaded in quarters because the processor stalls if it is asked for much at once.
    """
    size = values.nbytes // 4
    for offset in range(quarter * size, (quarter + 1) * size, _CACHE_LINE):
        _prefetch(values.ctypes.data + numba.uintp(offset))
