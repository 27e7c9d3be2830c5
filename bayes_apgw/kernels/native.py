"""How kernels are compiled, cached and handed their data.

Each entry point is one C function, ``double f(long n, double *x, double *packed, double *out)``, cached on
disk. PyTensor graphs call it by name. A graph that called it as Numba code would copy its instructions and
optimise them again, which costs seconds for each new model.
"""

import ctypes
import hashlib
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import ArrayLike

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
SOURCE_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]

_INTERNAL = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Fused multiply-add only: reordering would undo the range reductions and series.
kernel = numba.njit(fastmath={"contract"}, **_INTERNAL)
inlined = numba.njit(fastmath={"contract"}, forceinline=True, **_INTERNAL)
reduction = numba.njit(fastmath={"contract", "reassoc"}, **_INTERNAL)

_CACHE_LINE = 64
_POINTER = numba.types.CPointer(numba.float64)
_SIGNATURE = numba.float64(numba.int64, _POINTER, _POINTER, _POINTER)
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, *[ctypes.c_void_p] * 3)


class Native:
    """Decorates an entry point, which is compiled on first use."""

    def __init__(self, function: Callable[..., float]) -> None:
        self.symbol = f"bayes_apgw_{function.__name__}_{SOURCE_DIGEST}"
        # Numba watches only the file of a cached function, not the files of those it calls. It names the
        # cache after the function, so a change to any kernel has to change this name.
        function.__qualname__ = self.symbol
        self._function = function

    @cached_property
    def _compiled(self) -> Any:
        return numba.cfunc(_SIGNATURE, cache=True, error_model="numpy")(self._function)

    @cached_property
    def _callable(self) -> Any:
        return _PROTOTYPE(self._compiled.address)

    def __call__(self, x: np.ndarray, packed: np.ndarray, size: int) -> tuple[float, np.ndarray]:
        """Its scalar result and its vector of ``size`` results. Other threads run meanwhile."""
        x = np.ascontiguousarray(x, dtype=float)
        packed = np.ascontiguousarray(packed, dtype=float)
        out = np.empty(size)
        return self._callable(size, x.ctypes.data, packed.ctypes.data, out.ctypes.data), out

    def external(self) -> Any:
        """The entry point as Numba code can call it, and stay cacheable."""
        llvmlite.binding.add_symbol(self.symbol, self._compiled.address)
        return numba.types.ExternalFunction(self.symbol, _SIGNATURE)


def cache_key(entry_point: Native, caller_file: str) -> str:
    """For PyTensor's disk cache: changes with the kernels and with the code that calls them.

    Call it on import: later, the file may no longer be the code that is running.
    """
    return hashlib.sha256(entry_point.symbol.encode() + Path(caller_file).read_bytes()).hexdigest()


def pack(sections: Sequence[ArrayLike]) -> np.ndarray:
    """Arrays of any shape end to end in one vector, behind the positions where each starts and ends."""
    flat = [np.ravel(values) for values in sections]
    edges = len(flat) + 1 + np.cumsum([0, *map(len, flat)])
    return np.concatenate([edges, *flat], dtype=float)


@inlined
def section(packed: Any, index: int) -> np.ndarray:
    """One array, flattened, from a pointer to the result of `pack`."""
    return numba.carray(packed, int(packed[index + 1]))[int(packed[index]) :]


@intrinsic
def _prefetch(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = builder.inttoptr(arguments[0], ir.IntType(8).as_pointer())
        options = [ir.IntType(32)(option) for option in (0, 2, 1)]  # To be read, into the second cache, as data.
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in (pointer, *options)])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind), [pointer, *options])

    return numba.void(numba.uintp), generate


@inlined
def prefetch_quarter(values: np.ndarray, quarter: int) -> None:
    """Have the processor load part of an array while it computes. It stalls if asked for much at once."""
    size = values.nbytes // 4
    for offset in range(quarter * size, (quarter + 1) * size, _CACHE_LINE):
        _prefetch(values.ctypes.data + numba.uintp(offset))
