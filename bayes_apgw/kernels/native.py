"""How the kernels (the numerical loops written for Numba) are compiled, cached and handed their data.

An entry point is a kernel that Python and PyTensor can call. Each is one C function, cached on disk:
``double f(long n, double *x, double *packed, double *out)``. It reads the input vector ``x`` and the data ``packed``,
writes ``n`` results to ``out``, and returns one more number. PyTensor graphs call it by name. A graph that called it as
Numba code would copy its instructions and optimise them again, which costs seconds for each new model.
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

# A C pointer to an array of doubles, as a kernel receives it.
type Pointer = numba.types.CPointer
# What a Numba intrinsic returns: its signature, and the function that writes its instructions.
type Intrinsic = tuple[Signature, Callable[..., ir.Value | None]]

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
# A hash of the source files of all the Numba loops. It is part of each compiled C function's name, so a stale one is
# never loaded from the disk cache.
SOURCE_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]

# Numba's options for functions that only other compiled functions call. Division by zero gives inf or NaN, as in NumPy.
_INTERNAL = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# The usual decorator of a kernel (a loop that Numba compiles). The compiler may fuse a multiplication with an addition,
# but may not reorder arithmetic, because the accuracy of our own exp and log depends on its order.
kernel = numba.njit(fastmath={"contract"}, **_INTERNAL)
# The decorator of a small Numba function, whose body the compiler (LLVM) copies into its callers.
inlined = numba.njit(fastmath={"contract"}, forceinline=True, **_INTERNAL)
# The decorator of a function that is one step of an inner loop. Numba itself copies its body into the caller, which
# saves updating the reference counts of its arrays at every call.
step = numba.njit(fastmath={"contract"}, inline="always", **_INTERNAL)
# The decorator of a Numba function that adds up many terms. The compiler may reorder the sum, and so can vectorise it.
reduction = numba.njit(fastmath={"contract", "reassoc"}, **_INTERNAL)

# The lock that is held while a C function is compiled or loaded from the disk cache. It is re-entrant because one such
# function may need another.
_COMPILING = threading.RLock()
_POINTER = numba.types.CPointer(numba.float64)
_SIGNATURE = numba.float64(numba.int64, _POINTER, _POINTER, _POINTER)
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


def c_function(function: Callable[..., float], signature: Signature) -> CFunc:
    """Compile a Python function to a C function, or load it from Numba's disk cache if it is there."""
    try:
        return numba.cfunc(signature, cache=True, error_model="numpy")(function)
    except (RuntimeError, OSError):  # There is no folder that Numba can write its cache in.
        return numba.cfunc(signature, error_model="numpy")(function)


class Native:
    """A decorator that makes a function an entry point: a C function that is compiled, or loaded, on first use.

    ``digest`` names the function's entry in the disk cache. It must change whenever any code that the function calls
    does. The default is a hash of every source file in `kernels`.
    """

    def __init__(self, function: Callable[..., float], digest: str = SOURCE_DIGEST) -> None:
        self.symbol = f"bayes_apgw_{function.__name__}_{digest}"
        # Numba watches only the file of a cached function, not the files of those it calls. It names the cache after
        # the function, so this name includes a hash of all those files.
        function.__qualname__ = self.symbol
        self._function = function

    @cached_property
    def _compiled(self) -> CFunc:
        return c_function(self._function, _SIGNATURE)

    @cached_property
    def _callable(self) -> Callable[[int, int, int, int], float]:
        return _PROTOTYPE(self.address)

    @property
    def address(self) -> int:
        """The memory address of the compiled C function, which stays valid as long as this `Native` object lives."""
        # Without the lock, two threads could each compile a copy of the C function. The second would free the first
        # while it is in use.
        with _COMPILING:
            return cast(int, self._compiled.address)

    def __call__(self, x: np.ndarray, packed: np.ndarray, size: int) -> tuple[float, np.ndarray]:
        """Call the compiled C function on the input ``x`` and the data ``packed``.

        Returns its scalar result and its vector of ``size`` results. Other Python threads can run during the call.
        """
        x = np.ascontiguousarray(x, dtype=float)
        packed = np.ascontiguousarray(packed, dtype=float)
        out = np.empty(size)
        return self._callable(size, x.ctypes.data, packed.ctypes.data, out.ctypes.data), out

    def each(self, xs: np.ndarray, packed: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Call the compiled C function on each row of ``xs``, with the same data ``packed``.

        Returns its scalar results, with shape (rows,), and its vectors of results, with shape (rows, size). This is
        faster than separate calls, in which finding the arrays' addresses can cost more than the function does.
        """
        xs = np.ascontiguousarray(xs, dtype=float)
        packed = np.ascontiguousarray(packed, dtype=float)
        outs = np.empty((len(xs), size))
        function = self._callable
        data = packed.ctypes.data
        values = [function(size, x, data, out) for x, out in zip(_addresses(xs), _addresses(outs), strict=True)]
        return np.array(values), outs

    def bound(self, inputs: int, packed: np.ndarray, size: int) -> "BoundCall":
        """A fast callable that runs the compiled C function on the fixed data ``packed``.

        ``inputs`` is the length of the function's input vector, and ``size`` is the length of its vector of results.
        """
        return BoundCall(self._callable, inputs, packed, size)

    def external(self) -> numba.types.ExternalFunction:
        """A handle by which Numba code calls this compiled C function by name, so that the caller can be cached."""
        llvmlite.binding.add_symbol(self.symbol, self.address)
        return numba.types.ExternalFunction(self.symbol, _SIGNATURE)


class BoundCall:
    """A compiled C function with fixed data and buffers, for many fast calls from one thread.

    Write the input into ``x``, call the object to get the scalar result, and read the other results from ``out``.
    """

    def __init__(self, function: Callable[..., float], inputs: int, packed: np.ndarray, size: int) -> None:
        self.x = np.zeros(inputs)
        self.out = np.empty(size)
        self._packed = np.ascontiguousarray(packed, dtype=float)
        self._call = partial(function, size, self.x.ctypes.data, self._packed.ctypes.data, self.out.ctypes.data)

    def __call__(self) -> float:
        return self._call()


def _addresses(matrix: np.ndarray) -> list[int]:
    """The memory address of each row of a matrix."""
    return (matrix.ctypes.data + matrix.strides[0] * np.arange(len(matrix))).tolist()


def cache_key(entry_point: Native, caller_file: str) -> str:
    """A key for PyTensor's disk cache, which changes when the source of ``entry_point`` or of its caller does.

    ``entry_point`` is a compiled C function, and ``caller_file`` is the path of the Python file that calls it. Call
    `cache_key` on import. Later, the file on disk may differ from the code that is running.
    """
    return hashlib.sha256(entry_point.symbol.encode() + Path(caller_file).read_bytes()).hexdigest()


def pack(sections: Sequence[ArrayLike]) -> np.ndarray:
    """Flatten several arrays and join them into the one vector of data that a compiled C function takes.

    Each array becomes a section. The vector opens with the position at which each section starts, and then the
    position at which the last one ends.
    """
    flat = [np.ravel(values) for values in sections]
    edges = len(flat) + 1 + np.cumsum([0, *map(len, flat)])
    return np.concatenate([edges, *flat], dtype=float)


@inlined
def section(packed: Pointer, index: int) -> np.ndarray:
    """Array number ``index`` of those that `pack` joined into the vector ``packed``, as a flat view of its memory."""
    start = int(packed[index])
    end = int(packed[index + 1])
    return numba.carray(packed, end)[start:]


@intrinsic
def _advanced(typing_context: Context, pointer: numba.types.CPointer, count: numba.types.Integer) -> Intrinsic:
    """The pointer moved forward by ``count`` elements."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, numba.intp), generate


@inlined
def nested(packed: Pointer, index: int) -> Pointer:
    """A pointer to array number ``index`` of those joined into ``packed``, where that array was also made by `pack`."""
    return _advanced(packed, int(packed[index]))


@inlined
def record_count(records: np.ndarray, layout: tuple[int, ...]) -> int:
    """The number of records in a flat array that holds one after another, each with the fields of ``layout``."""
    return len(records) // len(layout)


@inlined
def record(records: np.ndarray, layout: tuple[int, ...], index: int) -> np.ndarray:
    """A view of the flat array ``records`` from record number ``index`` on, where a record is a fixed run of numbers.

    ``layout`` is a named tuple of each field's position within a record, so ``view[layout.field]`` reads that field.
    """
    return records[index * len(layout) :]
