"""Sharing work between threads, and limiting BLAS to one thread."""

import threading
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from typing import NamedTuple

import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from .machine import usable_cores
from .progress import progress

# The largest number of threads that share one piece of work, however many cores there are.
_MOST_THREADS = 8
# A thread that waits for a sampler looks this often at whether its result is still wanted.
_SECONDS_BETWEEN_LOOKS = 0.5

_controller = cache(ThreadpoolController)


class _Overlap(NamedTuple):
    """What the threads of one call of `overlapping` share.

    ``turn`` is held by the thread that is running Python code. ``abandoned`` is set when the results are no longer
    wanted, because only the main thread sees Ctrl-C.
    """

    turn: "threading.Lock"
    abandoned: threading.Event


_overlap: ContextVar[_Overlap | None] = ContextVar("overlap", default=None)


class _SharedLimit:
    """Makes context managers that limit BLAS to one thread, and that several threads may be inside at once.

    The limit applies to the whole process, so it is set when the first thread enters and lifted when the last leaves.
    Only the thread that set the limit can lift it, so an extra thread is started to do both.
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


# Limits BLAS to one thread within a `with` block. BLAS rounds differently with different numbers of threads, so
# without the limit a seed's draws would depend on the number of cores.
one_blas_thread = _SharedLimit()


def run_on_all_cores[T](function: Callable[[T], None], tasks: Sequence[T], description: str, progressbar: bool) -> None:
    """Call ``function`` on every task, in parallel threads. ``description`` labels the progress bar."""
    pool = ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS))
    try:
        with progress(len(tasks), description, progressbar) as bar, one_blas_thread():
            for _ in pool.map(function, tasks):
                bar.update()
    finally:
        pool.shutdown(cancel_futures=True)


def overlapping[T, R](function: Callable[[T], R], tasks: Mapping[str, T], threads: int) -> Generator[tuple[str, R]]:
    """Call ``function`` on every task, ``threads`` at a time, and yield each task's name and result as it finishes.

    The tasks take turns, because threads that compete for Python's interpreter lock are slower than one. A task gives
    up its turn only in `wait_for`. If the caller stops early, as on Ctrl-C, each running task is interrupted there too.
    """
    overlap = _Overlap(threading.Lock(), threading.Event())

    def run(task: T) -> R:
        _overlap.set(overlap)
        with overlap.turn:
            if overlap.abandoned.is_set():
                raise KeyboardInterrupt
            return function(task)

    pool = ThreadPoolExecutor(threads)
    try:
        names = {pool.submit(copy_context().run, run, task): name for name, task in tasks.items()}
        for future in as_completed(names):
            yield names[future], future.result()
    finally:
        overlap.abandoned.set()
        pool.shutdown(cancel_futures=True)


def wait_for[R](wait: Callable[..., R]) -> R:
    """Wait for the result of work that runs outside Python, and let any other task of `overlapping` run meanwhile.

    ``wait`` returns that result, or raises `TimeoutError` after its optional argument ``timeout``, in seconds.
    """
    overlap = _overlap.get()
    if overlap is None:
        return wait()
    overlap.turn.release()
    try:
        while not overlap.abandoned.is_set():
            with suppress(TimeoutError):
                return wait(timeout=_SECONDS_BETWEEN_LOOKS)
        raise KeyboardInterrupt
    finally:
        overlap.turn.acquire()
