"""rsrpa doctor."""

import platform
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from ..backend.choice import device_obstacle, gpu_name, gpu_obstacle
from ..backend.device import KERNEL_SOURCES, kernel_source
from ..backend.libraries import REINSTALL, Library
from ..backend.survey import OPTIONAL, survey
from ..files.xyz import parse_xyz
from ..results.base import SCHEMA_VERSION, versions
from ..results.energy import EnergyResult
from ..results.interaction import InteractionResult
from ..results.tables import number, table
from ..runtime.memory import default_budget
from ..runtime.threads import thread_count
from ..studies.campaign import Campaign
from ..studies.energy import EnergyStudy
from ..studies.interaction import InteractionStudy
from ..studies.level import Level
from ..units import MEGABYTE
from .report import Report

_WATER = "O 0 0 0\nH 0.756950 0 0.585882\nH -0.756950 0 0.585882"
#: The lrMP2 correlation energy of this water in cc-pVDZ, from Molpro (Franck et al., J. Chem. Phys., 2015).
_MOLPRO = -0.006462
_RING = ("RSH+lrRPA", "RSH+lrRPAx", "RSH+lrRPAx-SO2")
#: In hartree. It is the solvers' default tolerance.
_BOUND = 1e-6
#: Both devices then have the same small grid.
_SMALL = {"grid_level": 1, "symmetry": False}
Computed = EnergyResult | InteractionResult


@dataclass(frozen=True)
class Case:
    atoms: str
    basis: str
    methods: tuple[str, ...] = ("RSH+lrRPAx",)
    options: Mapping[str, object] = field(default_factory=dict)
    counterpoise: bool = False

    def run(self, device: str, **options: object) -> Computed:
        level = Level.of(self.methods, self.basis, {**self.options, **options, "device": device})
        study = InteractionStudy if self.counterpoise else EnergyStudy
        return study(parse_xyz(self.atoms), level).run(Campaign())


_PLAIN = Case(_WATER, "cc-pVDZ", ("RSH+lrMP2", *_RING))
_CASES = {
    "an open shell": Case("N 0 0 0\nH 0.8 0.1 0.64\nH -0.8 0 0.6", "6-31G", ("RSH+lrRPAx", "HF+MP2"), _SMALL),
    "f functions": Case("F 0 0 0\nH 0.3 0.5 0.7", "F=cc-pVTZ,H=6-31G", ("RSH+lrRPAx", "PBE+RPA"), _SMALL),
    "ghost atoms": Case("He 0 0 0\nH 0 0.37 2.5\nH 0.3 -0.3 2.6", "cc-pVDZ", options=_SMALL, counterpoise=True),
    "a core potential": Case("I 0 0 0\nH 0.5 0.9 1.2", "def2-SVP", options=_SMALL),
    "a truncated space": Case(_WATER, "6-31G", options=_SMALL | {"truncate": "normal"}),
}


@dataclass(frozen=True)
class Check:
    """A comparison gives a `difference` in hartree, or the `fault` that kept it from meaning anything."""

    name: str
    difference: float | None
    fault: str | None = None

    @property
    def ok(self) -> bool:
        return self.difference is not None and self.difference < _BOUND

    @property
    def failure(self) -> str:
        if self.difference is None:
            return f"{self.name}: {self.fault}"
        return f"{self.name} differs by {self.difference:.1e} Eh. Do not trust this installation."


def _values(result: Computed, part: str) -> list[float]:
    fragments = [energy for parts in getattr(result, "fragment_energies", {}).values() for energy in parts]
    return [getattr(energy, part) for energy in (*result.energies.values(), *fragments)]


def _compare(name: str, device: str, found: Computed, expected: Computed, part: str = "e_tot") -> Check:
    for error in (*found.errors.values(), *expected.errors.values()):
        return Check(name, None, str(error))
    if elsewhere := [stage for stage, used in found.devices.items() if used != device]:
        return Check(
            name, None, f"these stages did not run on the GPU: {', '.join(elsewhere)}. {' '.join(found.notes)}"
        )
    return Check(name, max(abs(a - b) for a, b in zip(_values(found, part), _values(expected, part), strict=True)))


def _checks(with_gpu: bool) -> tuple[list[Check], list[str]]:
    """Return the comparisons, and the notes of the calculations."""
    plain, subspace = (_PLAIN.run("cpu", solver=solver) for solver in ("dense", "subspace"))
    checks = [
        Check("CPU lrMP2 against Molpro", abs(plain["RSH+lrMP2"].e_corr - _MOLPRO)),  # type: ignore[union-attr]
        _compare("CPU subspace against CPU dense, correlation", "cpu", subspace, plain, "e_corr"),
    ]
    if not with_gpu:
        return checks, list(subspace.notes)
    results = {solver: _PLAIN.run("gpu", solver=solver) for solver in ("dense", "subspace")}
    checks.append(_compare("GPU against CPU, RSH", "gpu", results["dense"], plain, "e_ref"))
    for solver, result in results.items():
        checks.append(_compare(f"GPU {solver} against CPU dense, correlation", "gpu", result, plain, "e_corr"))
    for name, case in _CASES.items():
        results[name] = case.run("gpu")
        checks.append(_compare(f"GPU against CPU, {name}", "gpu", results[name], case.run("cpu")))
    return checks, list(dict.fromkeys(note for result in results.values() for note in result.notes))


def _installation_failures(libraries: list[Library], has_device: bool) -> list[str]:
    """Where there is a device, the calculations tell whether a library is missed."""
    lacking = [library for library in libraries if library.fault and library.name not in OPTIONAL]
    return [] if has_device else [f"{library.name} does not load: {library.fault}. {REINSTALL}." for library in lacking]


def run(arguments: Namespace) -> Report:
    has_device, obstacle = device_obstacle() is None, gpu_obstacle()
    libraries = survey(has_device)
    found = {"python": platform.python_version(), **versions()}
    devices = {
        "threads": thread_count(),
        "memory_mb": round(default_budget() / MEGABYTE),
        "gpu": None if obstacle else gpu_name(),
        "gpu_obstacle": obstacle.cause if obstacle else None,
        "kernel_sources": [name for name in KERNEL_SOURCES if kernel_source(name)],
    }
    checks, notes = _checks(obstacle is None)
    if any(library.fault for library in libraries if library.name in OPTIONAL):
        notes.append(f"Without cuTENSOR, gpu4pyscf is slower and takes more memory. {REINSTALL}.")
    failures = _installation_failures(libraries, has_device) + [check.failure for check in checks if not check.ok]
    if obstacle and (has_device or arguments.device == "gpu"):
        failures.append(f"The GPU cannot be used: {obstacle.cause}. {obstacle.remedy}.")
    lines = [
        f"CPU: {devices['threads']} threads, {devices['memory_mb']} MB to use",
        f"GPU: none usable, so none is tested: {obstacle.cause}" if obstacle else f"GPU: {devices['gpu']}",
        "CUDA kernel sources: found",
    ]
    loaded = [
        f"{one.name}: {f'DOES NOT LOAD ({one.fault})' if one.fault else f'loads ({one.found})'}" for one in libraries
    ]
    rows = ([check.name, number(check.difference, ".1e"), "ok" if check.ok else "FAILED"] for check in checks)
    data: dict[str, Any] = {"schema_version": SCHEMA_VERSION, "versions": found, "devices": devices, "notes": notes}
    data["libraries"] = [asdict(library) | {"ok": library.fault is None} for library in libraries]
    data["checks"] = [asdict(check) | {"ok": check.ok} for check in checks]
    packages, comparisons = table(["package", "version"], found.items()), table(["check", "difference / Eh", ""], rows)
    return Report(data, [packages, lines, loaded, comparisons, notes], failures)
