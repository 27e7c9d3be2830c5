"""Keeping BLAS to one thread."""

from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[object]:
    """Its rounding depends on its number of threads, which would make a seed's draws depend on it too."""
    return _controller().limit(limits=1, user_api="blas")
