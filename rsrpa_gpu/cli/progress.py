"""Progress on standard error: a bar on a terminal, and lines in a log."""

import logging
import shutil
import sys
import time
from contextlib import suppress

from ..results.tables import plain_text

_BAR_WIDTH = 24
#: Seconds between the lines of one stage in a log. Each SCF cycle that is reported gets its line.
_LOG_INTERVAL = 15.0


class ProgressHandler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._start, self._terminal = time.time(), sys.stderr.isatty()
        self._bar_shown, self._last_lines = False, dict[str, float]()
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # a full log must not end the job
            self._show(record)

    def _show(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:  # each job of a curve has the same ones
            if record.getMessage() in self._warned:
                return
            self._warned.add(record.getMessage())
        stage, share = getattr(record, "progress", ("", 0.0))
        line = f"{record.created - self._start:7.1f} s  {plain_text(record.getMessage())}"
        self._erase_bar()
        if stage and self._terminal:
            bar = f"[{'#' * round(_BAR_WIDTH * share):{_BAR_WIDTH}}]"
            sys.stderr.write(f"{line:60} {bar}"[: shutil.get_terminal_size().columns - 1])
            self._bar_shown = True
        elif stage in ("", "SCF") or record.created - self._last_lines.get(stage, 0) > _LOG_INTERVAL:
            trace = logging.Formatter().formatException(record.exc_info) + "\n" if record.exc_info else ""
            sys.stderr.write(f"{line}\n{trace}")
            self._last_lines[stage] = record.created
        sys.stderr.flush()

    def _erase_bar(self) -> None:
        if self._bar_shown:
            sys.stderr.write("\r\x1b[K")
            self._bar_shown = False

    def close(self) -> None:
        self._erase_bar()
        super().close()
