"""Operations on the first ``n`` elements of vectors. Unlike NumPy's functions, they allocate no memory."""

import numpy as np

from .native import inlined, reduction


@inlined
def copy(target: np.ndarray, source: np.ndarray, n: int) -> None:
    for i in range(n):
        target[i] = source[i]


@inlined
def fill(target: np.ndarray, value: float, n: int) -> None:
    for i in range(n):
        target[i] = value


@inlined
def add_scaled(target: np.ndarray, scale: float, source: np.ndarray, n: int) -> None:
    for i in range(n):
        target[i] += scale * source[i]


@reduction
def total(values: np.ndarray, n: int) -> float:
    result = 0.0
    for i in range(n):
        result += values[i]
    return result


@reduction
def dot(left: np.ndarray, right: np.ndarray, n: int) -> float:
    result = 0.0
    for i in range(n):
        result += left[i] * right[i]
    return result
