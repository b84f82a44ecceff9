"""Where a job runs: the choice of a device, and what is said of the stages that a GPU leaves to the host."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from ..backend.base import Backend
from ..backend.choice import PlannedDevice, device_obstacle, gpu_name, gpu_obstacle, make_backend
from ..backend.host import NumpyBackend
from ..backend.libraries import Obstacle
from ..backend.rates import DEVICE_START
from ..errors import ResourceError
from ..methods import Method
from ..runtime.temporary import ignored_tmpdir, temporary_directory
from ..units import MEGABYTE
from .job import Job
from .plan import Plan
from .planning import Refusal, Settled, make_plan

#: How each note on a choice begins. These are no cause for a warning.
AUTO = "Device 'auto' chose"
_ON_ORBITALS = Obstacle("it has no code for the GPU", "--truncate normal makes it quicker")
_EXACT = Obstacle("only fitted integrals are transformed on the GPU", "To stay there, use --integrals fitted")


@dataclass(frozen=True)
class Placement:
    backend: Backend
    plans: list[Plan]  # one for each group of methods
    notes: tuple[str, ...] = ()

    @property
    def seconds(self) -> float:
        start = DEVICE_START if self.backend.name == "gpu" else 0.0
        return start + sum(plan.seconds() for plan in self.plans)

    def noting(self, *notes: str) -> "Placement":
        return replace(self, notes=(*notes, *self.notes))

    def warnings(self) -> list[str]:
        """Return what the user should know before the job starts."""
        stages = (text for plan in self.plans for m in plan.job.methods for text in host_stages(plan, m, "will run"))
        return list(dict.fromkeys([*(note for note in self.notes if not note.startswith(AUTO)), *stages]))


def host_stages(plan: Plan, method: Method, verb: str) -> list[str]:
    """Return a sentence, with cause and remedy, for each stage of a method that a job on the GPU leaves to the host."""
    if plan.backend.name != "gpu":
        return []
    stages = []
    if plan.obstacle:
        what = f"The integrals and the {method.reference.name} SCF" if plan.has_scf else "The integrals"
        stages.append((what, plan.obstacle))
    if plan.obstacle and plan.job.derivatives:
        stages.append(("The gradient", plan.obstacle))
    if method.model and not method.model.on_excitations:
        stages.append((method.model.name, _ON_ORBITALS))
    elif method.model and not plan.needs.fitting:
        stages.append(("The transformation of the exact integrals", _EXACT))
    return [f"{what} {verb} on the CPU: {obstacle.cause}. {obstacle.remedy}." for what, obstacle in stages]


@dataclass(frozen=True)
class Placer:
    """Plans a job, but for the SCFs that are `converged` already."""

    job: Job
    converged: Settled = ()
    #: What has not fitted, for a dry run to show.
    refused: list[Refusal] = field(default_factory=list)

    def place(self, dry_run: bool = False) -> Placement:
        """Plan for the device that the settings name. In a dry run, a GPU of a stated size need not be there."""
        device, megabytes = self.job.settings.device, self.job.settings.device_memory
        if device == "auto":
            return self._faster()
        if dry_run and device == "gpu" and megabytes and gpu_obstacle():
            planned = self._on(PlannedDevice(megabytes * MEGABYTE))
            return planned.noting(f"There is no GPU here. The plan is for one of {megabytes:g} MB.")
        return self._on(make_backend(device, megabytes))

    def _on(self, backend: Backend) -> Placement:
        plans = [make_plan(group, backend, self.converged, self.refused) for group in self.job.by_interaction()]
        fault = ignored_tmpdir()
        return Placement(
            backend, plans, (f"{fault}, so temporary files go to {temporary_directory()}.",) if fault else ()
        )

    def _host(self, reason: str, *warnings: str) -> Placement:
        return self._on(NumpyBackend()).noting(f"{AUTO} the CPU: {reason}.", *warnings)

    def _faster(self) -> Placement:
        if obstacle := device_obstacle():
            return self._on(NumpyBackend()).noting(*auto_notes(obstacle))
        try:
            on_host = self._on(NumpyBackend())
        except ResourceError:
            on_host = None
        if on_host and on_host.seconds < DEVICE_START:
            return on_host.noting(f"{AUTO} the CPU: it should finish before the GPU has started.")
        if obstacle := gpu_obstacle():
            return self._host(obstacle.cause, f"There is a GPU, but {obstacle.cause}. {obstacle.remedy}.")
        try:
            on_device = self._on(make_backend("gpu", self.job.settings.device_memory))
        except ResourceError as error:
            return self._host(f"the job does not fit the GPU ({str(error).partition('. ')[0]})")
        if on_host is None:
            return on_device.noting(f"{AUTO} the GPU ({gpu_name()}): the job does not fit the host alone.")
        times = (
            f"by estimate, the GPU ({gpu_name()}) takes {on_device.seconds:.0f} s and the CPU {on_host.seconds:.0f} s"
        )
        if on_device.seconds < on_host.seconds:
            return on_device.noting(f"{AUTO} the GPU: {times}.")
        return on_host.noting(f"{AUTO} the CPU: {times}.", *_faults(plan.obstacle for plan in on_device.plans))


def auto_notes(obstacle: Obstacle) -> list[str]:
    """Return the notes of 'auto' where CuPy sees no device."""
    return [f"{AUTO} the CPU: {obstacle.cause}.", *_faults([obstacle])]


def _faults(obstacles: Iterable[Obstacle | None]) -> set[str]:
    """A GPU that loses because its installation is broken must not go unmentioned."""
    faults = (obstacle for obstacle in obstacles if obstacle and obstacle.is_fault)
    return {f"The GPU's installation is broken: {fault.cause}. {fault.remedy}." for fault in faults}
