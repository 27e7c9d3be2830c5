"""Run many fits, in this process or on a Dask cluster, with the same results either way."""

import hashlib
import secrets
import signal
import threading
import uuid
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import cloudpickle

from ..common.machine import usable_cores
from ..common.progress import progress
from ..common.threads import overlapping
from ..errors import DataError, listing
from .checkpoint import Checkpoint, Json, decode, encode

if TYPE_CHECKING:  # Dask is optional.
    from distributed import Client, Future

# The type of the function that `run_many` calls with each task and its seed. Tasks and results may be of any type.
type _Function = Callable[[Any, int], Any]
type _Jobs = dict[str, _Job]
# The number of fits that run at once in this process, if they may overlap.
_OVERLAPPING_FITS = 3


class Run(NamedTuple):
    """The user's options for running many fits: a Dask cluster, a checkpoint file and a progress bar.

    `run_many` describes each option.
    """

    client: "Client | None"
    checkpoint: str | Path | None
    progressbar: bool


@dataclass(frozen=True)
class Results:
    """The result of `run_many`. Each task is in either ``values`` or ``failures``, and both keep the tasks' order.

    Attributes
    ----------
    values : dict
        What the function returned for each task that finished, by the task's name.
    failures : dict of str
        The exception's type and message for each task that failed, by the task's name.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> results = apgw.run_many(lambda task, seed: 1 / task, {"two": 2, "zero": 0}, progressbar=False)
    >>> results.values
    {'two': 0.5}
    >>> results.failures
    {'zero': 'ZeroDivisionError: division by zero'}
    """

    values: dict[str, Any]
    failures: dict[str, str]


class _Job(NamedTuple):
    """One task of `run_many` (the argument for one call of the user's function), together with its random seed."""

    task: object
    seed: int


class _Attempt(NamedTuple):
    """The outcome of running one task: its ``value``, or else the exception's type and message as ``failure``."""

    value: Any = None
    failure: str | None = None


def run_many(
    function: Callable[[Any, int], Any],
    tasks: Mapping[str, Any],
    *,
    random_seed: int | None = None,
    client: "Client | None" = None,
    checkpoint: str | Path | None = None,
    fingerprint: str = "",
    description: str = "Fitting",
    progressbar: bool = True,
) -> Results:
    """Call ``function(task, seed)`` for every task, recording failures and carrying on.

    Parameters
    ----------
    function : callable
        Takes a task and a whole-number seed. With a checkpoint it must return plain data: dicts,
        lists, tuples, strings, numbers, None and NumPy arrays. It is sent to a cluster once, so
        bind shared data to it with `functools.partial` and keep the tasks small.
    tasks : mapping
        The tasks, by name. Names are strings, and a task is anything that ``function`` takes.
    random_seed : int, optional
        The seed of the whole run. Each task's 32-bit seed depends only on this and the task's name.
        By default the checkpoint's seed is used, or a new one is drawn if there is none.
    client : distributed.Client, optional
        Where to run the tasks. By default they run here, one after another.
    checkpoint : str or Path, optional
        A file that keeps each result as it arrives. Running again with it skips the finished
        tasks, known by name, and retries the failed ones.
    fingerprint : str, optional
        Text that identifies the run's inputs, such as the data, the model and the settings, so that
        a checkpoint from another run is refused. It should change whenever a task of the same name
        would give another result.
    description : str, default "Fitting"
        The label of the progress bar.
    progressbar : bool, default True
        Whether to show the bar.

    Returns
    -------
    Results
        ``values`` holds the result of each task that finished, and ``failures`` the exception's
        type and message for each that didn't. Both are dicts by name, in the order of ``tasks``.

    Raises
    ------
    DataError
        If ``tasks``, ``random_seed`` or ``client`` is of the wrong kind, or if the checkpoint can't
        be written, is some other file, or was written under another fingerprint or seed. An
        exception in a task is recorded and not raised.

    Examples
    --------
    A bootstrap of the share of patients with an event. A second run finds its tasks finished.

    >>> from functools import partial
    >>> import bayes_apgw as apgw
    >>> def event_share(data, size, seed):
    ...     return float(data.sample(size, replace=True, random_state=seed)["event"].mean())
    >>> function = partial(event_share, apgw.datasets.melanoma())
    >>> tasks = {f"resample {k}": 284 for k in range(3)}
    >>> first = apgw.run_many(function, tasks, random_seed=1, checkpoint="shares.jsonl", progressbar=False)
    >>> list(first.values), first.failures
    (['resample 0', 'resample 1', 'resample 2'], {})
    >>> apgw.run_many(function, tasks, checkpoint="shares.jsonl", progressbar=False) == first
    True
    """
    return run_tasks(function, tasks, random_seed, Run(client, checkpoint, progressbar), fingerprint, description)


def run_tasks(
    function: _Function,
    tasks: Mapping[str, Any],
    random_seed: int | None,
    run: Run,
    fingerprint: str,
    description: str = "Fitting",
    overlap: bool = False,
) -> Results:
    """Do the work of `run_many`, which describes the other arguments.

    With ``overlap``, tasks in this process run a few at a time. One fit's preparation, which uses one core, then goes
    on beside another's sampling. Only the library's own functions are known to be safe for that.
    """
    client, checkpoint, progressbar = run
    _check_arguments(tasks, random_seed, client)
    seed = None if random_seed is None else int(random_seed)
    store = None if checkpoint is None else Checkpoint(checkpoint, fingerprint, seed)
    values: dict[str, Any] = {}
    failures: dict[str, str] = {}
    if store is not None:
        seed = store.seed
        values = store.finished
        function = partial(_encoded, function)
    elif seed is None:
        seed = secrets.randbits(63)
    jobs = {name: _Job(task, _task_seed(seed, name)) for name, task in tasks.items() if name not in values}

    if client is not None:
        attempts = _run_on_cluster(function, jobs, client)
    elif overlap and usable_cores() > 1:
        attempts = overlapping(partial(_attempt, function), jobs, _OVERLAPPING_FITS)
    else:
        attempts = _run_here(function, jobs)
    with closing(attempts), progress(len(jobs), description, progressbar) as bar:
        for name, attempt in attempts:
            if attempt.failure is not None:
                failures[name] = attempt.failure
                bar.set_postfix(failed=len(failures), refresh=False)
            elif store is not None:
                store.record(name, attempt.value)
                values[name] = decode(attempt.value)
            else:
                values[name] = attempt.value
            bar.update()
    return Results(
        {name: values[name] for name in tasks if name in values},
        {name: failures[name] for name in tasks if name in failures},
    )


def _check_arguments(tasks: object, random_seed: object, client: object) -> None:
    if not isinstance(tasks, Mapping):
        raise DataError(f"tasks must be a dict from names to tasks, not a {type(tasks).__name__}.")
    if unnamed := [name for name in tasks if not isinstance(name, str)]:
        raise DataError(f"Task names must be strings, and these are not: {listing(unnamed)}.")
    if random_seed is not None and not isinstance(random_seed, Integral):
        raise DataError(f"random_seed must be a whole number or None, not {random_seed!r}.")
    if client is not None and not (hasattr(client, "submit") and hasattr(client, "cancel")):
        raise DataError(
            f"client must be a distributed.Client, not a {type(client).__name__}. "
            "For a cluster or its address, pass distributed.Client(cluster)."
        )


def _task_seed(seed: int, name: str) -> int:
    """The seed of one task, made from the run's ``seed`` and the task's ``name``."""
    # The seed has 32 bits, which is the most that every random number generator accepts.
    return int.from_bytes(hashlib.sha256(f"{seed}:{name}".encode()).digest()[:4])


def _encoded(function: _Function, task: object, seed: int) -> Json:
    """Run one task, and return its result in the form that a checkpoint stores."""
    return encode(function(task, seed))


def _failed(error: BaseException) -> _Attempt:
    return _Attempt(failure=f"{type(error).__name__}: {error}")


def _attempt(function: _Function, job: _Job) -> _Attempt:
    try:
        return _Attempt(function(job.task, job.seed))
    except Exception as error:
        return _failed(error)


def _run_here(function: _Function, jobs: _Jobs) -> Generator[tuple[str, _Attempt]]:
    """Run the jobs one after another in this process, and yield each one's name and outcome."""
    for name, job in jobs.items():
        with _reraising_interrupt():
            attempt = _attempt(function, job)
        yield name, attempt


@contextmanager
def _reraising_interrupt() -> Iterator[None]:
    """Raise `KeyboardInterrupt` after the block if Ctrl-C was pressed in it, even if the code inside caught it.

    Samplers catch Ctrl-C and return the draws that they have so far, which would otherwise pass for a finished task.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupted:
        raise KeyboardInterrupt


def _run_on_cluster(function: _Function, jobs: _Jobs, client: "Client") -> Generator[tuple[str, _Attempt]]:
    """Run the jobs on a Dask cluster, and yield each one's name and outcome as it finishes."""
    import dask
    from distributed import KilledWorker, as_completed

    # Dask searches tuples and dicts for things to compute, so the function and jobs are pickled to hide them from it.
    packed_function = cloudpickle.dumps(function)
    packed_jobs = {name: cloudpickle.dumps(job) for name, job in jobs.items()}
    submissions = [list(jobs)] if jobs else []
    while submissions:
        submission = submissions.pop()
        run = uuid.uuid4().hex
        # The function is sent as a task of its own, which the scheduler can run again if a worker dies. Data sent with
        # `client.scatter` would be lost with the worker. Dask's warning about a large graph only advises scattering, so
        # it is turned off.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            shared = client.submit(cloudpickle.loads, packed_function, key=f"function-{run}")
        names: dict[Future, str] = {}
        try:
            for index, name in enumerate(submission):
                future = client.submit(_attempt_packed, shared, packed_jobs[name], key=(f"fit-{run}", index))
                names[future] = name
            for future in as_completed(list(names)):
                try:
                    attempt = cloudpickle.loads(future.result())
                except Exception as error:
                    attempt = _failed(error)
                    if isinstance(error, KilledWorker) and len(submission) > 1:
                        # When a worker keeps dying, Dask fails every task that was on it. Run each of them again by
                        # itself, so that only the one that kills the worker fails.
                        submissions.append([names.pop(future)])
                        continue
                yield names.pop(future), attempt
                future.release()
        finally:
            client.cancel([*names, shared])


def _attempt_packed(function: _Function, job: bytes) -> bytes:
    """Run one pickled job on a worker, and return its pickled `_Attempt`."""
    return cloudpickle.dumps(_attempt(function, cloudpickle.loads(job)))
