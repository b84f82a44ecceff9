"""Running jobs here or on an executor, and only those parts of them that the store lacks."""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Protocol, cast

from ..engine.guesses import Guesses
from ..engine.job import Job
from ..engine.mean_fields import Solution
from ..engine.records import Outcome, Record
from ..engine.runner import run_job
from ..errors import DeviceError, InputError, ResourceError, RsrpaError, missing_extra
from ..methods import METHODS
from .kept_references import KeptReferences
from .store import Store

log = logging.getLogger(__name__)


class DaskClient(Protocol):
    status: str

    def get_executor(self, *, pure: bool) -> Executor: ...


_Solved = dict[tuple[str, int], Solution]
AnyExecutor = Executor | DaskClient | None
#: Seconds between looks at whether the scheduler is still there.
_PATIENCE = 1.0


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


class Dispatcher:
    """Only this process touches the store, so workers need no shared disk."""

    def __init__(self, store: str | PathLike[str] | None = None, executor: AnyExecutor = None) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError("executor must be a concurrent.futures executor or a Dask client.")
        self.store = None if store is None else Store(store)
        self._client = cast(DaskClient, executor) if hasattr(executor, "get_executor") else None
        self.executor = self._client.get_executor(pure=False) if self._client else cast(Executor | None, executor)

    def run(self, jobs: Sequence[Job], guesses: Guesses | None = None) -> list[Outcome]:
        """Return an outcome for each job. One that fails does not stop the others."""
        outcomes = [Outcome() for _ in jobs]
        missing = {k: rest for k, job in enumerate(jobs) if (rest := self._fill_from_store(job, outcomes[k])).methods}
        if self.executor is None:
            for number, (k, job) in enumerate(missing.items(), start=1):
                log.info("%s", f"[{number}/{len(missing)}] {job.label}" if len(missing) > 1 else job.label)
                self._run_here(job, outcomes[k], guesses)
        else:
            self._run_remotely(self.executor, missing, outcomes)
        return outcomes

    def _fill_from_store(self, job: Job, outcome: Outcome) -> Job:
        """Return what is left of the job."""
        if self.store is None:
            return job
        for method in job.methods:
            if record := self.store.load(job, method, outcome.notes):
                outcome.records[method.name] = record
                outcome.reused += 1
        return replace(job, methods=tuple(method for method in job.methods if method.name not in outcome.records))

    def _keep(self, job: Job, outcome: Outcome, name: str, record: Record) -> None:
        outcome.records[name] = record
        if self.store:
            self.store.save(job, METHODS[name.lower()], record, outcome.notes)

    def _run_here(self, job: Job, outcome: Outcome, guesses: Guesses | None) -> None:
        try:
            kept = KeptReferences(self.store, job, outcome.notes) if self.store else None
            with self.store.revocable() if self.store else nullcontext():
                outcome.absorb(run_job(job, partial(self._keep, job, outcome), guesses, kept))
        except Exception as error:
            _fail(job, outcome, error)

    def _lost_scheduler(self) -> ResourceError | None:
        if self._client is None or self._client.status == "running":
            return None
        kept = (
            "What is in the store stays, and a rerun does the rest." if self.store else "Use --store to keep results."
        )
        return ResourceError(f"The Dask scheduler has gone away. Start it again. {kept}")

    def _run_remotely(self, executor: Executor, jobs: dict[int, Job], outcomes: list[Outcome]) -> None:
        futures: dict[Future[tuple[Outcome, _Solved]], int] = {}
        try:
            for k, job in jobs.items():
                kept = KeptReferences(self.store, job, outcomes[k].notes).loaded() if self.store else None
                try:
                    futures[executor.submit(_run_on_worker, job, kept)] = k
                except Exception as error:  # a broken pool, or a closed client
                    _fail(job, outcomes[k], self._lost_scheduler() or error)
            while futures:
                wait(futures, _PATIENCE, FIRST_COMPLETED)
                lost = self._lost_scheduler()  # whose futures may never finish
                for future in [future for future in futures if future.done() or lost]:
                    k = futures.pop(future)
                    self._collect(future, jobs[k], outcomes[k])
                    log.info("[%d/%d] ended %s", len(jobs) - len(futures), len(jobs), jobs[k].label)
        finally:
            for future in futures:
                future.cancel()

    def _collect(self, future: Future[tuple[Outcome, _Solved]], job: Job, outcome: Outcome) -> None:
        try:
            finished, solved = future.result(timeout=0)
        except (Exception, CancelledError) as error:
            _fail(job, outcome, self._lost_scheduler() or error)
            return
        for name, record in finished.records.items():
            self._keep(job, outcome, name, record)
        for which, solution in solved.items():
            if self.store:
                KeptReferences(self.store, job, outcome.notes)[which] = solution
        outcome.absorb(finished)


def _run_on_worker(job: Job, kept: _Solved | None) -> tuple[Outcome, _Solved]:
    """Return the outcome, and the references that are new to the store."""
    known = set(kept or ())
    outcome = run_job(job, None, None, kept)
    return outcome, {which: solution for which, solution in (kept or {}).items() if which not in known}


def _fail(job: Job, outcome: Outcome, error: BaseException) -> None:
    if not isinstance(error, RsrpaError):
        log.debug("unexpected failure", exc_info=error)
        cause = error
        error = RsrpaError(
            f"The calculation stopped unexpectedly ({type(error).__name__}: {error}). Rerun it with --verbose 5."
        )
        error.__cause__ = cause
    if isinstance(error, DeviceError):  # it voids the methods that had finished too
        for method in job.methods:
            outcome.records.pop(method.name, None)
    outcome.errors |= {method.name: error for method in job.methods if method.name not in outcome.records}
