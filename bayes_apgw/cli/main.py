"""The entry point: runs a command, and turns whatever stops it into a message and an exit code."""

import io
import logging
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from ..errors import ConvergenceWarning, DataError
from .messages import say
from .parser import parse

OK, BAD_INPUT, NOT_CONVERGED, INTERRUPTED, BROKEN_PIPE = 0, 2, 3, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``bayes-apgw`` with these arguments, by default the process's own, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Otherwise redirected output is in the locale's code page, which may lack a label's letters.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    try:
        code = _run(argv)
        sys.stdout.flush()
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return BROKEN_PIPE
    except DataError as error:
        say(f"error: {error}")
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
    module = import_module(".demo" if options.command == "demo" else ".commands", __package__)
    getattr(module, options.command)(options)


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
        if (text := " ".join(str(message).splitlines())) not in shown:
            shown.add(text)
            say(f"warning: {text}")

    log, handler = logging.getLogger("bayes_apgw"), _Notes()
    propagated, log.propagate = log.propagate, False
    log.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show
            yield categories
    finally:
        log.removeHandler(handler)
        log.propagate = propagated
