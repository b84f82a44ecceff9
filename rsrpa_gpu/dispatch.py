"""Running jobs here or on an executor, and only those parts of them that the store lacks."""

import copy
import errno
import logging
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from typing import cast

from .cluster import DaskClient, Watch
from .engine.guesses import Guesses
from .engine.job import Job
from .engine.mean_fields import Solution, settled
from .engine.records import Outcome, Record
from .engine.runner import run_job
from .errors import DeviceError, InputError, ResourceError, RsrpaError, without_frames
from .methods import Method
from .methods.references import ReferenceKind
from .store.entries import Store
from .store.kept_references import KeptReferences

log = logging.getLogger(__name__)


_Solved = dict[tuple[ReferenceKind, int], Solution]
#: From a worker: the outcome, the references that are new to the store, and the guesses for the next geometry.
_Returned = tuple[Outcome, _Solved, Guesses | None]
AnyExecutor = Executor | DaskClient | None
#: Seconds between looks at whether the cluster is still at work.
_PATIENCE = 1.0


@dataclass
class _Task:
    """What is left of a job, and its outcome so far."""

    job: Job
    outcome: Outcome = field(default_factory=Outcome)
    #: Stored records whose SCFs are not known to be minima, or that lack a method's corrections.
    doubtful: dict[str, Record] = field(default_factory=dict)

    def fail(self, error: BaseException) -> None:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            error = ResourceError(f"A disk is full ({error}). Make room, or set TMPDIR to a larger one.")
        if not isinstance(error, RsrpaError):
            log.debug("unexpected failure", exc_info=error)
            cause = error
            error = RsrpaError(
                f"The calculation stopped unexpectedly ({type(error).__name__}: {error}). Rerun it with --verbose 5."
            )
            error.__cause__ = cause
        for method in self.job.methods:
            if isinstance(error, DeviceError):  # it voids the methods that had finished too
                self.outcome.records.pop(method.name, None)
            if method.name not in self.outcome.records:
                self.outcome.errors[method.name] = without_frames(error)


class Dispatcher:
    """Only this process touches the store, so workers need no shared disk."""

    def __init__(self, store: str | PathLike[str] | None = None, executor: AnyExecutor = None) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError("executor must be a concurrent.futures executor or a Dask client.")
        self.store = None if store is None else Store(store)
        #: Whether the store gets the converged orbitals too.
        self.keeps_references = True
        self._client = cast(DaskClient, executor) if hasattr(executor, "get_executor") else None
        self.executor = self._client.get_executor(pure=False) if self._client else cast(Executor | None, executor)

    def run(self, jobs: Sequence[Job], guesses: Guesses | None = None) -> list[Outcome]:
        """Return an outcome for each job. One that fails does not stop the others.

        With `guesses`, the jobs are geometries of one system, and keep to the state of the first.
        """
        tasks = [self._task(job, guesses) for job in jobs]
        missing = [task for task in tasks if task.job.methods]
        if missing and self.store and not self.store.is_writable():
            log.warning("The store %s cannot be written to, so these results will not be kept.", self.store.directory)
        if self.executor is None:
            for number, task in enumerate(missing, start=1):
                log.info("%s", f"[{number}/{len(missing)}] {task.job.label}" if len(missing) > 1 else task.job.label)
                self._run_here(task, guesses)
        elif missing and guesses is not None and missing[0].job.has_open_shell:
            first = 0 if guesses.densities else 1  # which settles the state for the others
            for batch in (missing[:first], missing[first:]):
                self._run_remotely(self.executor, batch, guesses)
        else:
            self._run_remotely(self.executor, missing, None)
        return [task.outcome for task in tasks]

    def has(self, job: Job) -> bool:
        """Say whether the store has all of a job."""
        return not self._task(job, None).job.methods

    def remaining(self, job: Job) -> tuple[Job, set[tuple[ReferenceKind, int]]]:
        """Return a job with only the methods that the store lacks, and which of its SCFs the store has."""
        if self.store is None:
            return job, set()
        task = self._task(job, None)
        methods = tuple(
            replace(method, model=None) if method.name in task.doubtful and _extends_plain(job, method) else method
            for method in task.job.methods
        )
        return replace(task.job, methods=methods), settled(task.job, self._kept(task))

    def _task(self, job: Job, guesses: Guesses | None) -> _Task:
        """Take from the store what it has of a job."""
        task = _Task(job)
        if self.store is None:
            return task
        for method in job.methods:
            record = self.store.load(job, method, task.outcome.notes)
            if record and record.is_minimum:
                task.outcome.records[method.name] = record
                task.outcome.reused += 1
            elif record := record or self._plain_record(job, method, task.outcome.notes):
                task.doubtful[method.name] = record
        task.job = replace(job, methods=tuple(m for m in job.methods if m.name not in task.outcome.records))
        if guesses is not None and job.has_open_shell and not task.job.methods:
            KeptReferences(self.store, job, task.outcome.notes).pass_on(guesses)
        return task

    def _plain_record(self, job: Job, method: Method, notes: list[str]) -> Record | None:
        """Return the stored record to which a method only adds its corrections."""
        return self.store.load(job, method.plain, notes) if self.store and _extends_plain(job, method) else None

    def _keep(self, task: _Task, name: str, record: Record) -> None:
        task.outcome.records[name] = record
        if self.store:
            method = task.job.method(name)
            self.store.save(task.job, method, record, task.outcome.notes)
            if task.job.decompose:  # it serves a request for the interaction alone too
                self.store.save(replace(task.job, decompose=False), method, replace(record, split=None), [])
            if _extends_plain(task.job, method):
                self.store.save(task.job, method.plain, replace(record, integrals={}), task.outcome.notes)

    def _kept(self, task: _Task) -> KeptReferences | None:
        return (
            KeptReferences(self.store, task.job, task.outcome.notes) if self.store and self.keeps_references else None
        )

    def _run_here(self, task: _Task, guesses: Guesses | None) -> None:
        try:
            with self.store.revocable() if self.store else nullcontext():
                task.outcome.absorb(
                    run_job(task.job, partial(self._keep, task), guesses, self._kept(task), task.doubtful)
                )
        except Exception as error:
            task.fail(error)

    def _cluster_error(self, cause: str) -> ResourceError:
        if self.store:
            return ResourceError(f"{cause} What is in the store stays, and a rerun does the rest.")
        return ResourceError(f"{cause} Use --store to keep results.")

    def _fail_remotely(self, task: _Task, error: BaseException, watch: Watch | None) -> None:
        cause = watch.cause_of(error) if watch else None
        task.fail(self._cluster_error(cause) if cause else error)

    def _run_remotely(self, executor: Executor, tasks: list[_Task], guesses: Guesses | None) -> None:
        futures: dict[Future[_Returned], _Task] = {}
        watch = Watch(self._client) if self._client else None
        try:
            for task in tasks:
                kept = self._kept(task)
                arguments = task.job, copy.deepcopy(guesses), kept.loaded() if kept else None, task.doubtful
                try:
                    futures[executor.submit(_run_on_worker, *arguments)] = task
                except Exception as error:  # a broken pool, or a closed client
                    self._fail_remotely(task, error, watch)
            while futures:
                done = wait(futures, _PATIENCE, FIRST_COMPLETED).done
                for future in [future for future in futures if future in done]:
                    task = futures.pop(future)
                    self._collect(future, task, guesses if task is tasks[-1] else None, watch)
                    log.info("[%d/%d] ended %s", len(tasks) - len(futures), len(tasks), task.job.label)
                if watch and done:
                    watch.progressed()
                elif watch and (obstacle := watch.obstacle()):
                    for task in futures.values():
                        task.fail(self._cluster_error(obstacle))
                    return
        finally:
            for future in futures:
                future.cancel()

    def _collect(self, future: Future[_Returned], task: _Task, guesses: Guesses | None, watch: Watch | None) -> None:
        """Take in a task's results. If `guesses` are given, they become the ones that it has left."""
        try:
            finished, solved, left = future.result(timeout=0)
        except (Exception, CancelledError) as error:
            self._fail_remotely(task, error, watch)
            return
        for name, record in finished.records.items():
            self._keep(task, name, record)
        if kept := self._kept(task):
            for which, solution in solved.items():
                kept[which] = solution
        if guesses is not None and left is not None:
            guesses.densities, guesses.descended = left.densities, left.descended
        task.outcome.absorb(finished)


def _extends_plain(job: Job, method: Method) -> bool:
    """Say whether a record is that of the plain method with corrections beside it. In a gradient they are mixed in."""
    return bool(job.as_applied(method).corrections) and not job.derivatives


def _run_on_worker(job: Job, guesses: Guesses | None, kept: _Solved | None, doubtful: dict[str, Record]) -> _Returned:
    known = dict(kept or {})
    outcome = run_job(job, None, guesses, kept, doubtful)
    new = {which: solution for which, solution in (kept or {}).items() if solution is not known.get(which)}
    return outcome, new, guesses and Guesses(guesses.densities, guesses.descended)
