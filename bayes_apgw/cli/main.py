"""The entry point of ``bayes-apgw``: runs a subcommand, and turns a failure into a message and an exit code."""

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

# The program's exit codes. Those above 128 follow the shell's convention of 128 plus the number of the signal that
# ended it: SIGINT, SIGPIPE or SIGTERM.
OK = 0
BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130
BROKEN_PIPE = 141
TERMINATED = 143


class _Terminated(BaseException):
    """Raised when the process receives SIGTERM."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``bayes-apgw`` with these arguments, by default the process's own, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Write redirected output as UTF-8. Python would use the locale's encoding, which may lack a label's letters.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    try:
        with _sigterm_as_exception():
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
def _sigterm_as_exception() -> Iterator[None]:
    """A context in which SIGTERM raises `_Terminated`, so that half-written files are cleaned up.

    By default that signal ends Python at once. Only the main thread can handle signals, so in any other thread this
    context does nothing.
    """

    def terminate(*_: object) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous_handler = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous_handler)


def _run(argv: Sequence[str] | None) -> int:
    """Parse the arguments, run the subcommand, and return the exit code. The subcommand's errors are not caught."""
    try:
        options = parse(argv)
    except SystemExit as stop:
        return BAD_INPUT if stop.code else OK
    with _plain_warnings() as categories:
        _run_subcommand(options)
    return NOT_CONVERGED if ConvergenceWarning in categories else OK


def _run_subcommand(options: Namespace) -> None:
    # The subcommands' modules are imported here and not at the top of the file, so that --help needn't wait for PyMC to
    # be imported.
    if options.command == "demo":
        from .demo import demo

        demo(options)
    else:
        with paused_collector():
            from . import commands

        getattr(commands, options.command)(options)


def _discard_output() -> None:
    """Send standard output to the null device, after a write to it has failed.

    Python flushes standard output again as it exits, and would otherwise report the same failure a second time.
    """
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _NoteHandler(logging.Handler):
    """A logging handler that shows each of the library's log messages as a note on standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        say(f"note: {record.getMessage()}")


@contextmanager
def _plain_warnings() -> Iterator[set[type[Warning]]]:
    """A context that shows each distinct warning once, as one line on standard error, and log messages as notes.

    It yields a set, to which the category of each warning is added as the warning is raised.
    """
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
    handler = _NoteHandler()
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
