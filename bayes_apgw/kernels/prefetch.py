"""Loading the next rows from memory while the processor computes."""

import numba
import numpy as np
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from .native import Intrinsic, inlined

_CACHE_LINE = 64
# The options of LLVM's prefetch.
_FOR_READING = 0
_INTO_SECOND_CACHE = 2
_AS_DATA = 1


@intrinsic
def _prefetch(typing_context: Context, address: numba.types.Integer) -> Intrinsic:
    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]) -> None:
        pointer = builder.inttoptr(arguments[0], ir.IntType(8).as_pointer())
        options = [ir.IntType(32)(option) for option in (_FOR_READING, _INTO_SECOND_CACHE, _AS_DATA)]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in (pointer, *options)])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind), [pointer, *options])

    return numba.void(numba.uintp), generate


@inlined
def prefetch_quarter(values: np.ndarray, quarter: int) -> None:
    """Have the processor load part of an array. It stalls if asked for much at once."""
    size = values.nbytes // 4
    for offset in range(quarter * size, (quarter + 1) * size, _CACHE_LINE):
        _prefetch(values.ctypes.data + numba.uintp(offset))
