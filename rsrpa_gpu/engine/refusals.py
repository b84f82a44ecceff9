"""What is said of a job that cannot run: of the memory that it needs, and of a spin that is likely a slip."""

import math
from collections.abc import Sequence

from ..backend.base import DEVICE_SHARE
from ..errors import InputError, ResourceError
from ..integrals.fitting import FittingBasis
from ..integrals.needs import COULOMB_METRICS
from ..methods import Method
from ..methods.references import RSH
from ..reference.needs import SCF_MATRICES
from ..runtime.allotment import dask_worker
from ..runtime.memory import default_budget
from ..settings import Settings
from ..system.judge import higher_ground_state
from ..system.molecule import Molecule
from ..system.shells import function_count
from ..units import MEGABYTE
from .job import Job

#: Up to this many atoms, the whole plan takes seconds.
_QUICK_PLAN = 1000


def ways_to_shrink(methods: Sequence[Method], settings: Settings, may_truncate: bool) -> str:
    """Return the flags, if any, that would make a job smaller."""
    flags = []
    is_smooth = any(method.interaction.is_smooth for method in methods)
    if settings.precision == "full" and settings.integrals == "fitted" and is_smooth:
        flags.append("--precision light")
    if may_truncate and not settings.truncate and any(m.model and m.model.truncation_saves_memory for m in methods):
        flags.append("--truncate normal")
    return " or ".join(flags)


def host_budget(settings: Settings) -> float:
    """On a Dask worker, no cap lifts the worker's own limit."""
    if settings.max_memory is None:
        return default_budget()
    worker = dask_worker()
    return min(settings.max_memory * MEGABYTE, worker.limit if worker and worker.limit else math.inf)


def too_large(need: float, budget: float, remedy: str, is_bound: bool = False) -> ResourceError:
    worker = dask_worker()
    cap = "the Dask worker's --memory-limit" if worker and budget >= worker.limit > 0 else "--max-memory"
    return ResourceError(
        f"This job needs {'far more than' if is_bound else 'about'} {need / MEGABYTE:.0f} MB of memory, and "
        f"{budget / MEGABYTE:.0f} MB are allowed. {f'Use {remedy}. Or raise' if remedy else 'Raise'} {cap}, or use "
        "--solver auto, fewer threads (OMP_NUM_THREADS) or a smaller basis."
    )


def too_large_for_device(need: float, room: float, remedy: str) -> ResourceError:
    return ResourceError(
        f"This job needs about {need / DEVICE_SHARE / MEGABYTE:.0f} MB of device memory, and "
        f"{room / DEVICE_SHARE / MEGABYTE:.0f} MB are allowed. Use {f'{remedy} or ' if remedy else ''}--device cpu, "
        "or take a smaller basis."
    )


def require_least_memory(molecule: Molecule, methods: Sequence[Method], settings: Settings) -> None:
    """Refuse at once a molecule so large that making its plan would take long."""
    if len(molecule.atoms) > _QUICK_PLAN:
        smallest = FittingBasis.of(settings, RSH.interaction)
        sets = smallest.sets(molecule) if settings.integrals == "fitted" else []
        fitting = sum(function_count(shells, molecule.cartesian) for shells in sets)
        need = 8 * (SCF_MATRICES * molecule.functions**2 + COULOMB_METRICS * fitting**2)
        if need > host_budget(settings):
            raise too_large(
                need, host_budget(settings), ways_to_shrink(methods, settings, may_truncate=False), is_bound=True
            )


def require_analytic(job: Job) -> None:
    lacking = [method.name for method in job.methods if not method.is_differentiable]
    if job.settings.integrals == "exact":
        lacking.append("--integrals exact")
    if job.settings.solvent:
        lacking.append("--solvent")
    if lacking:
        raise InputError(
            f"There is no analytic gradient with {lacking[0]}. Use --numerical for differences of energies."
        )


def spin_advice(job: Job) -> str:
    """Return advice on a part whose ground state has more unpaired electrons than it has been given, or nothing."""
    parts = job.fragments or (job.whole,)
    spins = [higher_ground_state(part) for part in parts]
    for part, spin in zip(parts, spins):
        if spin is not None:
            each = ",".join(str(own or other.spin) for own, other in zip(spins, parts))
            flag = f"--fragment-spins {each}" if job.fragments else f"--spin {spin}"
            return f"The ground state of {part.formula} has {spin} unpaired electrons. For that, give {flag}."
    return ""
