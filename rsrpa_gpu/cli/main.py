"""The entry point: runs a command, and turns expected failures into a message and an exit status."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from importlib import import_module

from ..errors import ResourceError, RsrpaError
from ..outputs import protecting_inputs
from ..results.tables import plain_text
from ..runtime.temporary import temporary_directory
from .parser import parse_arguments
from .progress import ProgressHandler
from .report import FAILED, error_status


class Terminated(KeyboardInterrupt):
    """SIGTERM, which a batch system sends before it kills a job."""


@contextmanager
def _ending_on_sigterm() -> Iterator[None]:
    def terminate(*_: object) -> None:
        raise Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _say(message: str) -> None:
    with suppress(OSError):  # there is nowhere else to say it
        print(f"rsrpa: {plain_text(message)}", file=sys.stderr, flush=True)


def _print_result(text: str) -> bool:
    try:
        print(text, flush=True)
    except OSError as error:
        # Python would try the rest again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # the reader, such as head, has had enough
            _say(f"error: Cannot write the result to standard output: {error.strerror}. --store keeps it for a rerun.")
        return False
    return True


def _run(words: Sequence[str]) -> int:
    arguments = parse_arguments(words)
    temporary_directory()  # PySCF cannot be imported without one
    logger, handler = logging.getLogger("rsrpa_gpu"), ProgressHandler()
    quiet, verbose = getattr(arguments, "quiet", True), getattr(arguments, "verbose", 0)
    logger.setLevel(logging.DEBUG if verbose >= 5 else logging.WARNING if quiet else logging.INFO)
    logger.addHandler(handler)
    try:
        with protecting_inputs(), redirect_stdout(sys.stderr):  # what a library prints must not get into the result
            report = import_module(f".{arguments.command}", __package__).run(arguments)
    except OSError as error:
        raise ResourceError(f"The system refused a request ({error}). Check the disks, and TMPDIR.") from None
    finally:
        logger.removeHandler(handler)
        handler.close()
    printed = _print_result(report.render(getattr(arguments, "json", True)))
    for message in report.failures:
        _say(f"error: {message}")
    if report.failures:
        return report.failure_status
    return 0 if printed else FAILED


def main(words: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with _ending_on_sigterm():
            return _run(sys.argv[1:] if words is None else words)
    except RsrpaError as error:
        _say(f"error: {error}")
        return error_status(error)
    except KeyboardInterrupt as stop:
        cause, number = (" by SIGTERM", signal.SIGTERM) if isinstance(stop, Terminated) else ("", signal.SIGINT)
        _say(f"interrupted{cause}. With --store, finished results are kept for the next run.")
        return 128 + number
