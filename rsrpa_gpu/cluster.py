"""A Dask cluster: the connection to its scheduler, and whether waiting for it can still lead anywhere."""

import logging
import os
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any, Protocol, cast

from .errors import InputError, ResourceError, missing_extra
from .units import MEGABYTE

log = logging.getLogger(__name__)

#: In seconds: how long a cluster may do nothing, as while its workers queue, unless this variable says otherwise.
_WAIT, WAIT_VARIABLE = 1800.0, "RSRPA_CLUSTER_WAIT"
#: In seconds: the same if all its workers have paused, and how long the scheduler may take to answer.
_PAUSED_WAIT, _ANSWER_WAIT = 10.0, 30.0


class DaskClient(Protocol):
    status: str

    def get_executor(self, *, pure: bool) -> Executor: ...


@contextmanager
def dask_executor(address: str | None) -> Iterator[DaskClient | None]:
    """Yield a client of the Dask scheduler at `address`, or None without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("--scheduler", "distributed", "dask") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, KeyError) as error:
        raise ResourceError(f"No Dask scheduler answers at {address} ({error}). Check the address.") from None
    with client:
        if not client.nthreads():
            log.info("The scheduler has no workers yet; waiting for some")
        yield client


def _longest_wait() -> float:
    try:
        seconds = float(os.environ.get(WAIT_VARIABLE, _WAIT))
    except ValueError:
        seconds = 0.0
    if not seconds > 0:
        raise InputError(f"{WAIT_VARIABLE} must be a positive number of seconds.")
    return seconds


class Watch:
    """Follows a cluster while tasks wait for it."""

    def __init__(self, client: DaskClient) -> None:
        self._client = cast(Any, client)
        self._longest_wait = _longest_wait()
        self.progressed()

    def progressed(self) -> None:
        self._last_progress = time.monotonic()

    def _workers(self) -> list[dict[str, Any]]:
        try:
            identity = self._client.sync(self._client.scheduler.identity, callback_timeout=_ANSWER_WAIT)
        except (OSError, AttributeError):  # it does not answer, or has just gone
            return []
        return list(identity["workers"].values())

    def obstacle(self) -> str | None:
        """Return why the tasks will not be done, with the remedy, or None while they may be."""
        if self._client.status != "running":
            return "The Dask scheduler has gone away. Start it again."
        workers = self._workers()
        if any(worker["metrics"].get("task_counts", {}).get("executing") for worker in workers):
            self.progressed()
        idle = time.monotonic() - self._last_progress
        if idle > _PAUSED_WAIT and workers and all(worker.get("status") == "paused" for worker in workers):
            limit = max(worker["memory_limit"] for worker in workers) / MEGABYTE
            return (
                f"Every Dask worker has paused for want of memory, under a limit of {limit:.0f} MB. Start them with a "
                "larger --memory-limit."
            )
        if idle > self._longest_wait:
            return (
                f"No Dask worker has run a task for {self._longest_wait:g} s. Start workers, or set {WAIT_VARIABLE} "
                "to wait for more seconds."
            )
        return None

    def cause_of(self, error: BaseException) -> str | None:
        """Return what a task's failure says of the cluster, if anything."""
        if self._client.status != "running":
            return self.obstacle()
        if type(error).__name__ != "KilledWorker":
            return None
        limit = cast(Any, error).last_worker.memory_limit / MEGABYTE
        remedy = f"Its memory limit was {limit:.0f} MB: raise --memory-limit." if limit else "See the workers' logs."
        return f"The task has ended one Dask worker after another. {remedy}"
