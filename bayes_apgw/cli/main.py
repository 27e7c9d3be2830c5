"""The entry point: runs a command, and turns whatever stops it into a message and an exit code."""

import io
import logging
import os
import signal
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..common.collector import paused_collector
from ..errors import ConvergenceWarning, DataError, as_message, message_of
from .messages import Note, say
from .parser import parse

OK = 0
BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130
BROKEN_PIPE = 141
TERMINATED = 143


class _Terminated(BaseException):
    pass


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``bayes-apgw`` with these arguments, by default the process's own, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Otherwise redirected output is in the locale's code page, which may lack a label's letters.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    try:
        with _stopping_cleanly():
            code = _run(argv)
        sys.stdout.flush()
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    except _Terminated:
        say("terminated")
        return TERMINATED
    except BrokenPipeError:
        _discard_output()
        return BROKEN_PIPE
    except DataError as error:
        say("error: " + message_of(error))
        return BAD_INPUT
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        say(f"error: {error.filename}: {cause}." if error.filename else f"error: {cause}.")
        try:
            sys.stdout.flush()
        except OSError:
            _discard_output()
        return BAD_INPUT
    except MemoryError:
        say("error: There isn't enough memory. Use fewer rows, times or draws.")
        return BAD_INPUT
    return code


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """By default SIGTERM ends Python at once, which would leave half-written files behind."""

    def terminate(*_: object) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _run(argv: Sequence[str] | None) -> int:
    try:
        options = parse(argv)
    except SystemExit as stop:
        return BAD_INPUT if stop.code else OK
    with _plain_warnings() as categories:
        _command(options)
    return NOT_CONVERGED if ConvergenceWarning in categories else OK


def _command(options: Namespace) -> None:
    # Imported only now, so that --help needn't wait for PyMC.
    if options.command == "demo":
        from .demo import demo

        demo(options)
    else:
        with paused_collector():
            from . import commands

        getattr(commands, options.command)(options)


def _discard_output() -> None:
    """Python flushes standard output again as it exits, and would complain a second time."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"note: {record.getMessage()}")


@contextmanager
def _plain_warnings() -> Iterator[set[type[Warning]]]:
    """Shows each warning once, on one line, and yields the categories seen."""
    categories: set[type[Warning]] = set()
    shown: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        categories.add(category)
        wording = as_message(message_of(message) if isinstance(message, Warning) else message).shell
        text = " ".join(wording.splitlines())
        if text not in shown:
            shown.add(text)
            say(f"note: {text}" if category is Note else f"warning: {text}")

    log = logging.getLogger("bayes_apgw")
    handler = _Notes()
    propagated = log.propagate
    log.propagate = False
    log.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show
            yield categories
    finally:
        log.removeHandler(handler)
        log.propagate = propagated
