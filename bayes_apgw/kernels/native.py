"""How kernels are compiled, cached and handed their data.

Each entry point is one C function, ``double f(long n, double *x, double *packed, double *out)``, cached on
disk. PyTensor graphs call it by name. A graph that called it as Numba code would copy its instructions and
optimise them again, which costs seconds for each new model.
"""

import ctypes
import hashlib
import threading
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import cast

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.typing import Context, Signature
from numba.extending import intrinsic
from numpy.typing import ArrayLike

# To doubles, inside a kernel.
type Pointer = numba.types.CPointer
# What a Numba intrinsic returns: its signature, and the function that writes its instructions.
type Intrinsic = tuple[Signature, Callable[..., ir.Value | None]]

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
SOURCE_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]

_INTERNAL = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Fused multiply-add only: reordering would undo the range reductions and series.
kernel = numba.njit(fastmath={"contract"}, **_INTERNAL)
inlined = numba.njit(fastmath={"contract"}, forceinline=True, **_INTERNAL)
# For the steps of a hot loop. Numba inlines these itself, and so counts no references to their arrays in every block.
step = numba.njit(fastmath={"contract"}, inline="always", **_INTERNAL)
reduction = numba.njit(fastmath={"contract", "reassoc"}, **_INTERNAL)

_COMPILING = threading.Lock()
_POINTER = numba.types.CPointer(numba.float64)
_SIGNATURE = numba.float64(numba.int64, _POINTER, _POINTER, _POINTER)
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


class Native:
    """Decorates an entry point, which is compiled on first use."""

    def __init__(self, function: Callable[..., float]) -> None:
        self.symbol = f"bayes_apgw_{function.__name__}_{SOURCE_DIGEST}"
        # Numba watches only the file of a cached function, not the files of those it calls. It names the
        # cache after the function, so a change to any kernel has to change this name.
        function.__qualname__ = self.symbol
        self._function = function

    @cached_property
    def _compiled(self) -> CFunc:
        try:
            return numba.cfunc(_SIGNATURE, cache=True, error_model="numpy")(self._function)
        except (RuntimeError, OSError):  # There is no folder that Numba can write its cache in.
            return numba.cfunc(_SIGNATURE, error_model="numpy")(self._function)

    @cached_property
    def _callable(self) -> Callable[[int, int, int, int], float]:
        return _PROTOTYPE(self._address)

    @property
    def _address(self) -> int:
        # A second thread's copy would replace the first's, and free code that is in use.
        with _COMPILING:
            return cast(int, self._compiled.address)

    def __call__(self, x: np.ndarray, packed: np.ndarray, size: int) -> tuple[float, np.ndarray]:
        """Its scalar result and its vector of ``size`` results. Other threads run meanwhile."""
        x = np.ascontiguousarray(x, dtype=float)
        packed = np.ascontiguousarray(packed, dtype=float)
        out = np.empty(size)
        return self._callable(size, x.ctypes.data, packed.ctypes.data, out.ctypes.data), out

    def each(self, xs: np.ndarray, packed: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The results for each row of ``xs``. Finding an array's address can cost more than the kernel does."""
        xs = np.ascontiguousarray(xs, dtype=float)
        packed = np.ascontiguousarray(packed, dtype=float)
        outs = np.empty((len(xs), size))
        function = self._callable
        data = packed.ctypes.data
        values = [function(size, x, data, out) for x, out in zip(_addresses(xs), _addresses(outs), strict=True)]
        return np.array(values), outs

    def bound(self, inputs: int, packed: np.ndarray, size: int) -> "BoundCall":
        return BoundCall(self._callable, inputs, packed, size)

    def external(self) -> numba.types.ExternalFunction:
        """The entry point as Numba code can call it, and stay cacheable."""
        llvmlite.binding.add_symbol(self.symbol, self._address)
        return numba.types.ExternalFunction(self.symbol, _SIGNATURE)


class BoundCall:
    """An entry point with its data, for many calls from one thread: fill ``x``, call, and read ``out``."""

    def __init__(self, function: Callable[..., float], inputs: int, packed: np.ndarray, size: int) -> None:
        self.x = np.zeros(inputs)
        self.out = np.empty(size)
        self._packed = np.ascontiguousarray(packed, dtype=float)
        self._call = partial(function, size, self.x.ctypes.data, self._packed.ctypes.data, self.out.ctypes.data)

    def __call__(self) -> float:
        return self._call()


def _addresses(matrix: np.ndarray) -> list[int]:
    """Of its rows."""
    return (matrix.ctypes.data + matrix.strides[0] * np.arange(len(matrix))).tolist()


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
def section(packed: Pointer, index: int) -> np.ndarray:
    """One array, flattened, from a pointer to the result of `pack`."""
    start = int(packed[index])
    end = int(packed[index + 1])
    return numba.carray(packed, end)[start:]


@intrinsic
def _advanced(typing_context: Context, pointer: numba.types.CPointer, count: numba.types.Integer) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, numba.intp), generate


@inlined
def nested(packed: Pointer, index: int) -> Pointer:
    """A section that is itself the result of `pack`."""
    return _advanced(packed, int(packed[index]))


@inlined
def record_count(records: np.ndarray, layout: tuple[int, ...]) -> int:
    """For a section that holds one record after another, each with the fields of ``layout``."""
    return len(records) // len(layout)


@inlined
def record(records: np.ndarray, layout: tuple[int, ...], index: int) -> np.ndarray:
    """The section from one of its records on, to be indexed by the fields of ``layout``."""
    return records[index * len(layout) :]
