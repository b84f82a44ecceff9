"""Progress within a stage, as log records. The command line draws those that have `progress` as a bar."""

import logging
import time
from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

Item = TypeVar("Item")
log = logging.getLogger(__name__)

#: Seconds before a stage first reports, so that quick ones stay quiet, and between its reports.
QUIET, INTERVAL = 1.0, 1.0


class Progress:
    def __init__(self, stage: str) -> None:
        self._stage, self._due = stage, time.monotonic() + QUIET

    def report(self, share: float, text: str) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + INTERVAL
            log.info("    %s: %s", self._stage, text, extra={"progress": (self._stage, min(1.0, max(0.0, share)))})


def counted(items: Iterable[Item], stage: str, total: int | None = None) -> Iterator[Item]:
    """Yield the items, and report how many are done."""
    count, progress = len(items) if isinstance(items, Sized) else total or 1, Progress(stage)
    for done, item in enumerate(items, start=1):
        yield item
        progress.report(done / count, f"block {done} of {count}")
