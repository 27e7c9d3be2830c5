"""Sharing work between threads, keeping BLAS to one, and keeping calls from a native thread cheap."""

import ctypes
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from .machine import usable_cores
from .progress import progress

_MOST_THREADS = 8

_controller = cache(ThreadpoolController)


class _SharedLimit:
    """The limit is the whole process's, so it lasts from the first thread that needs it to the last.

    Only the thread that set it can lift it, so a further thread does both.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit = ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._set()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._limit.close()

    def _set(self) -> None:
        keeper = self._limit.enter_context(ThreadPoolExecutor(1))
        held = ExitStack()
        self._limit.callback(lambda: keeper.submit(held.close).result())
        keeper.submit(lambda: held.enter_context(_controller().limit(limits=1, user_api="blas"))).result()


# Its rounding depends on its number of threads, which would make a seed's draws depend on it too.
one_blas_thread = _SharedLimit()


def run_on_all_cores[T](function: Callable[[T], None], tasks: Sequence[T], description: str, progressbar: bool) -> None:
    pool = ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS))
    try:
        with progress(len(tasks), description, progressbar) as bar, one_blas_thread():
            for _ in pool.map(function, tasks):
                bar.update()
    finally:
        pool.shutdown(cancel_futures=True)


class HeldThreadState:
    """Keeps Python's state for the calling thread.

    A thread that Python didn't start otherwise gets a new one for every call, which costs more than a small gradient.
    """

    def __init__(self) -> None:
        self._thread = threading.get_ident()
        self._token = ctypes.pythonapi.PyGILState_Ensure()

    def release(self) -> None:
        """Call it once. From another thread, where that would be fatal, it does nothing."""
        if threading.get_ident() == self._thread:
            ctypes.pythonapi.PyGILState_Release(self._token)
