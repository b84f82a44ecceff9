"""Running one job: integrals, references and correlation, each shared as widely as it can be."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import cast

import numpy as np

from ..backend.check import check_kernels
from ..backend.device import CupyBackend
from ..backend.host import HOST
from ..correlation.space import Correlation
from ..coupled_cluster.restart import Restart
from ..errors import ConvergenceError, DeviceError, InstabilityError, RsrpaError, without_frames
from ..gradients.hamiltonian import grids_on
from ..integrals.base import Integrals
from ..integrals.fitted import FittedIntegrals
from ..methods import Method
from ..methods.models import RPAX, Model
from ..methods.references import ReferenceKind
from ..reference.levels import Grids
from ..runtime.memory import release_freed
from ..runtime.threads import allotted_threads
from ..settings import Settings
from .between_molecules import part_integrals
from .correlate import Correlator, Reuse
from .decomposition import FrozenFragments, frozen_fragments
from .derivatives import Differentiator
from .guesses import Guesses
from .job import Job
from .mean_fields import Converged, MeanFields, Shared, Solutions, settled
from .placement import Placer, host_stages
from .plan import Plan
from .records import Energy, Outcome, Record
from .refusals import spin_advice
from .surroundings import JobSurroundings

log = logging.getLogger(__name__)

#: The solvers' summed errors may be at most this part of an interaction energy, at each precision.
_SIGNAL_SHARE, _LIGHT_SIGNAL_SHARE = 1e-3, 5e-3
_UNCANCELLED, _TRUNCATION_SHARE = 0.1, 0.02
#: In Eh. A degenerate shell that points another way changes its energy on the grid by less.
_SAME_STATE = 5e-6
#: Told of each method's record as soon as it is finished.
Listener = Callable[[str, Record], None]
#: What the models have given for one part.
_Found = Mapping[Model, Correlation | RsrpaError]


def run_job(
    job: Job,
    listener: Listener | None = None,
    guesses: Guesses | None = None,
    kept: Solutions | None = None,
    doubtful: Mapping[str, Record] | None = None,
) -> Outcome:
    """Return a record or an error for each method. A job that cannot start raises ResourceError.

    A device that fails a check raises DeviceError, which voids all that `listener` and `kept` have been given.

    `guesses` may be those of the same molecule at a nearby geometry, and are updated. So is `kept`, whose
    solutions spare their SCFs. A `doubtful` record, by method, is served if the SCFs come out as they were for it.
    It gets its corrections between molecules anew, and so may be that of the plain method.
    """
    with allotted_threads():
        return (_GradientRun if job.derivatives else _Run)(job, listener, guesses, kept).execute(doubtful or {})


def stability_report(job: Job) -> tuple[dict[str, dict[str, dict[str, float]]], list[str]]:
    """Return the lowest Hessian eigenvalues on the reference of each of the job's methods, and notes."""
    methods = dict.fromkeys(replace(method.reference_alone, model=RPAX) for method in job.methods)
    run = _StabilityRun(replace(job, methods=tuple(methods)))
    with allotted_threads():
        for error in run.execute({}).errors.values():
            raise error
    return run.report, run.outcome.notes


class _Run:
    def __init__(self, job: Job, listener: Listener | None, guesses: Guesses | None, kept: Solutions | None) -> None:
        self.job, self.listener, self._guesses = job, listener, guesses
        self.placement = Placer(job, settled(job, kept)).place()
        self.backend, self.outcome = self.placement.backend, Outcome(notes=list(self.placement.notes))
        self._first_guesses, self._kept = guesses or Guesses(), kept
        self._earlier: Integrals | None = None
        #: By method, the `Record.integrals` of its corrections.
        self._between: dict[str, dict[str, tuple[float, ...]]] = {}
        #: By reference, if the interaction is to be split.
        self._frozen: dict[ReferenceKind, FrozenFragments] = {}

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        """The time of the device's checks is kept apart from that of the stage in which they fall."""
        start, checks_before = time.perf_counter(), self.backend.check_seconds
        try:
            yield
        finally:
            self.backend.synchronise()
            seconds = time.perf_counter() - start - (self.backend.check_seconds - checks_before)
            self.outcome.timings[stage] = self.outcome.timings.get(stage, 0) + seconds

    def execute(self, doubtful: Mapping[str, Record]) -> Outcome:
        for warning in self.placement.warnings():
            log.warning("%s", warning)
        if isinstance(self.backend, CupyBackend):
            with self.backend.session():
                check_kernels(self.backend)
        for plan in self.placement.plans:
            try:
                with self.backend.session():
                    self._run_group(plan, doubtful)
            except RsrpaError as error:
                self._fail(plan.job.methods, error)
            release_freed()
        is_from_store = self.outcome.reused == len(self.job.methods) and not self._between
        if is_from_store:
            self.outcome.timings.clear()
        elif self.backend.check_seconds:
            self.outcome.timings["check"] = self.backend.check_seconds
        return self.outcome

    def _fail(self, methods: Sequence[Method], error: RsrpaError) -> None:
        if isinstance(error, DeviceError):
            raise error
        if isinstance(error, InstabilityError) and (advice := spin_advice(self.job)):
            error = InstabilityError(f"The reference is unstable, as it is not the ground state. {advice}")
        for method in methods:
            if method.name not in self.outcome.records:
                self.outcome.errors.setdefault(method.name, without_frames(error))

    def _run_group(self, plan: Plan, doubtful: Mapping[str, Record]) -> None:
        mean_fields = MeanFields(plan.job, [], self._first_guesses, self._kept, plan.in_step)
        settings, mol, methods = plan.job.settings, mean_fields.mol, plan.job.methods
        if plan.starts:
            with self._timed("scf"):
                mean_fields.first.from_small_basis = self._small_basis_densities(plan)
        with self._timed("integrals"):
            log.info("  integrals over %d functions", mol.nao)
            integrals = self._earlier = plan.integrals(mol, self._earlier)
        grids, converged = plan.grids(mol), {}
        for kind in plan.job.reference_kinds:
            notes = mean_fields.notes = []
            try:
                with self._timed("scf"):
                    converged[kind] = mean_fields.converge_all(Shared(kind, integrals, grids, plan.scf_device)), notes
            except RsrpaError as error:
                self._fail([method for method in methods if method.reference == kind], error)
        for method in (method for method in methods if method.reference in converged):
            parts, notes = converged[method.reference]
            self._integrate_corrections(method, parts, grids, plan)
            if method.name in doubtful:
                self._confirm(method, doubtful[method.name], parts, notes)
        methods = tuple(method for method in methods if method.name not in self.outcome.records)
        for kind in converged if plan.job.decompose else ():
            if own := [method for method in methods if method.reference == kind]:
                with self._timed("decomposition"):
                    shared = Shared(kind, integrals, grids, plan.scf_device)
                    self._frozen[kind] = frozen_fragments(mean_fields, shared, own)
                    del shared
        self._end_scf(plan, integrals, grids, mean_fields.surroundings)
        del grids
        with self._timed("integrals"):
            if any(method.model for method in methods):
                integrals.prepare(plan.interaction)
            correlated = any(method.model and method.model.on_excitations for method in methods)
            integrals = plan.for_correlation(integrals) if correlated else integrals
        release_freed()
        for kind, (parts, notes) in converged.items():
            for is_slow in (False, True):
                batch = [m for m in methods if m.reference == kind and _is_slow(m) == is_slow]
                correlator = Correlator(integrals, self.backend, settings, plan.budget, [*notes])
                with self._timed("correlation"):
                    self._correlate(batch, parts, correlator, plan)

    def _small_basis_densities(self, plan: Plan) -> dict[int, np.ndarray]:
        """A part needs none if it has a density from an earlier geometry, and gets none if that SCF has trouble."""
        known, densities = {index for index, _ in self._first_guesses.densities}, {}
        for index, (basis, own_plan) in plan.starts.items():
            if index in known:
                continue
            log.info("  starting %s in %d of the functions", basis.molecule.formula, len(basis.functions))
            small = MeanFields(own_plan.job, [], Guesses())
            kind = own_plan.job.methods[0].reference
            shared = Shared(kind, own_plan.integrals(small.mol), own_plan.grids(small.mol), own_plan.scf_device)
            with suppress(ConvergenceError):
                solution = small.solution(0, shared)
                if not solution.notes:
                    densities[index] = basis.in_large_basis(solution.reference.densities)
            del shared
            release_freed()
        return densities

    def _integrate_corrections(self, method: Method, parts: dict[int, Converged], grids: Grids, plan: Plan) -> None:
        for correction in self.job.as_applied(method).corrections:
            with self._timed("corrections"):
                found = part_integrals(correction, plan.job, parts, grids_on(plan.scf_device or HOST, grids))
            if not np.isfinite(found).all():
                raise ConvergenceError(f"The {correction.title} is not finite. Check the geometry and the basis.")
            self._between.setdefault(method.name, {})[correction.name] = found

    def _confirm(self, method: Method, record: Record, parts: dict[int, Converged], notes: list[str]) -> None:
        """Serve a stored record if it was on the states that the SCFs have found now."""
        stored = record.energies
        found = {index: part.reference.energy if method.model else part.scf_energy for index, part in parts.items()}
        if any(abs(energy - stored[index].e_ref) > _SAME_STATE for index, energy in found.items()):
            self.outcome.notes.append(f"The stored {method.name} result was on another state, and is computed again.")
            return
        self.outcome.reused += 1
        notes = list(dict.fromkeys([*record.notes, *notes]))
        self._finish(method, replace(record, notes=tuple(notes)), parts)

    def _end_scf(self, plan: Plan, integrals: Integrals, grids: Grids, surroundings: JobSurroundings) -> None:
        integrals.keep_only(plan.interaction)

    def _record(self, method: Method, energies: tuple[Energy, ...], correlator: Correlator, plan: Plan) -> Record:
        devices = {"integrals": correlator.integrals.device, "scf": "cpu" if plan.obstacle else "gpu"}
        if method.model:
            devices["correlation"] = correlator.device(method.model)
        count = 1 + len(self.job.fragments)
        notes = tuple(dict.fromkeys([*host_stages(plan, method, "ran"), *correlator.notes]))
        return Record(energies[:count], self.backend.name, devices, notes, subsystems=energies[count:])

    def _finish(self, method: Method, record: Record, parts: dict[int, Converged]) -> None:
        is_minimum = all(part.is_minimum for part in parts.values())
        record = replace(record, is_minimum=is_minimum, integrals=self._between.get(method.name, {}))
        self.outcome.records[method.name] = record
        if self.listener:
            self.listener(method.name, record)

    def _correlate(
        self, methods: Sequence[Method], parts: dict[int, Converged], correlator: Correlator, plan: Plan
    ) -> None:
        """Solve, and again with a tighter tolerance where the solver's error would blur an interaction."""
        tol = plan.job.tolerances[1]
        # The whole comes first: it needs the most memory, and the truncated spaces of the others would take some.
        reuse = {index: Reuse(self._restart(index, methods)) for index in sorted(parts)}
        while methods:
            models = list(dict.fromkeys(method.model for method in methods if method.model))
            found: dict[int, _Found] = {
                k: correlator.energies(parts[k].reference, models, tol, reuse[k]) for k in reuse
            }
            records: dict[Method, Record] = {}
            unsettled, tighter = [], tol / 3
            for method in methods:
                try:
                    energies = self._energies(method, parts, found)
                except RsrpaError as error:
                    self._fail([method], error)
                    continue
                record = self._record(method, energies, correlator, plan)
                allowed = _allowed_error(record, plan.job.settings)
                if (
                    sum(energy.error_estimate - energy.truncation_error for energy in energies) > allowed
                    and tol > 1e-14
                ):
                    unsettled.append(method)
                    tighter = min(tighter, max(allowed / (2 * len(energies)), 1e-14))
                    log.info("  %s: the interaction is small, so the tolerance is tightened", method.name)
                    continue
                records[method] = _with_truncation_note(method, record)
            if records and self.job.decompose:
                records = self._frozen[methods[0].reference].split(records, parts[0].reference, correlator, tol)
            for method, record in records.items():
                self._finish(method, record, parts)
            methods, tol = unsettled, tighter

    def _restart(self, index: int, methods: Sequence[Method]) -> Restart | None:
        return self._guesses.amplitudes[index, methods[0].reference] if self._guesses and methods else None

    def _energies(self, method: Method, parts: dict[int, Converged], found: dict[int, _Found]) -> tuple[Energy, ...]:
        energies = []
        for index in range(len(self.job.parts)):
            source = self.job.original(index)
            part = parts[source]
            result = found[source][method.model] if method.model else Correlation(0.0, "none")
            if isinstance(result, RsrpaError):
                raise result
            e_ref = part.reference.energy if method.model else part.scf_energy
            solved = e_ref, result.energy, result.solver, result.error, result.integrand
            truncation = result.truncation_error, result.kept, result.excitations
            energies.append(Energy(*solved, part.spin_squared, part.frozen, *truncation))
        return tuple(energies)


class _GradientRun(_Run):
    def _end_scf(self, plan: Plan, integrals: Integrals, grids: Grids, surroundings: JobSurroundings) -> None:
        """The orbitals' response needs all that the SCF had."""
        self._differentiator = Differentiator(cast(FittedIntegrals, integrals), grids, plan.job, surroundings)

    def _correlate(
        self, methods: Sequence[Method], parts: dict[int, Converged], correlator: Correlator, plan: Plan
    ) -> None:
        for method in methods:
            try:
                results = [
                    self._differentiator(method, molecule, parts[index], correlator)
                    for index, molecule in enumerate(self.job.parts)
                ]
            except RsrpaError as error:
                self._fail([method], error)
                continue
            models = [method.model] if method.model else []
            found: dict[int, _Found] = {k: dict.fromkeys(models, result[0]) for k, result in enumerate(results)}
            energies = self._energies(method, parts, found)
            record = self._record(method, energies, correlator, plan)
            devices = record.devices | {"gradient": "cpu" if plan.obstacle else "gpu"}
            derivatives = tuple(result[1] for result in results)
            self._finish(method, replace(record, devices=devices, derivatives=derivatives), parts)


class _StabilityRun(_Run):
    def __init__(self, job: Job) -> None:
        super().__init__(job, None, None, None)
        self.report: dict[str, dict[str, dict[str, float]]] = {}

    def _correlate(
        self, methods: Sequence[Method], parts: dict[int, Converged], correlator: Correlator, plan: Plan
    ) -> None:
        for method in methods:
            self.report[method.name] = correlator.stability(parts[0].reference)
            self.outcome.notes += correlator.notes


def _is_slow(method: Method) -> bool:
    """A model on orbitals takes far longer than the rest, so those are finished and reported first."""
    return method.model is not None and not method.model.on_excitations


def _with_truncation_note(method: Method, record: Record) -> Record:
    """About nine tenths of a truncation's error cancel in an interaction. Say so if the rest matters."""
    left = _UNCANCELLED * record.parts[0].truncation_error
    if len(record.parts) == 1 or left <= _TRUNCATION_SHARE * abs(record.correlation_interaction):
        return record
    note = (
        f"The truncation may move this small {method.name} interaction by {left:.0e} Eh. Check it with a tighter one."
    )
    return replace(record, notes=(*record.notes, note))


def _allowed_error(record: Record, settings: Settings) -> float:
    """Where a curve crosses zero, its correlation part still sets a scale."""
    if len(record.parts) == 1:
        return float("inf")
    correlation = abs(record.correlation_interaction)
    signal = max(abs(record.interaction), 0.2 * correlation)
    # C6 is taken from the correlation part alone, so a noisy reference must not hide it.
    share = _LIGHT_SIGNAL_SHARE if "tol" in settings.lightened else _SIGNAL_SHARE
    return share * (min(signal, correlation) if signal < 1e-6 else signal)
