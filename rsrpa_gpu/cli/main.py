"""The entry point: runs a command, and turns expected failures into a message and an exit status."""

import logging
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module

from ..errors import RsrpaError
from .parser import parse_arguments
from .progress import ProgressHandler
from .report import FAILED, INTERRUPTED, error_status, plain_text


def _run(words: Sequence[str]) -> int:
    arguments = parse_arguments(words)
    logger, handler = logging.getLogger("rsrpa_gpu"), ProgressHandler()
    quiet, verbose = getattr(arguments, "quiet", True), getattr(arguments, "verbose", 0)
    logger.setLevel(logging.DEBUG if verbose >= 5 else logging.WARNING if quiet else logging.INFO)
    logger.addHandler(handler)
    try:
        with redirect_stdout(sys.stderr):  # whatever a library prints must not get into the result
            report = import_module(f".{arguments.command}", __package__).run(arguments)
    finally:
        logger.removeHandler(handler)
        handler.close()
    print(report.render(getattr(arguments, "json", True)), flush=True)
    for message in report.failures:
        print(f"rsrpa: error: {plain_text(message)}", file=sys.stderr)
    return FAILED if report.failures else 0


def main(words: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        return _run(sys.argv[1:] if words is None else words)
    except RsrpaError as error:
        print(f"rsrpa: error: {plain_text(str(error))}", file=sys.stderr)
        return error_status(error)
    except KeyboardInterrupt:
        print("rsrpa: interrupted. With --store, finished results are kept for the next run.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
