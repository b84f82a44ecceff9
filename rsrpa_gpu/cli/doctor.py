"""rsrpa doctor."""

import platform
from argparse import Namespace
from typing import Any

from ..backend.choice import gpu_name, gpu_obstacle
from ..backend.device import KERNEL_SOURCES, kernel_source
from ..files.xyz import parse_xyz
from ..memory import default_budget
from ..studies.executors import Dispatcher
from ..studies.results import SCHEMA_VERSION, versions
from ..studies.single import gather, make_jobs
from ..threads import thread_count
from ..units import MEGABYTE
from .report import Report, table

_WATER = "O 0 0 0\nH 0.756950 0 0.585882\nH -0.756950 0 0.585882"
#: The lrMP2 correlation energy of this water in cc-pVDZ, from Molpro (Franck et al., J. Chem. Phys., 2015).
_MOLPRO = -0.006462
_RING = ("RSH+lrRPA", "RSH+lrRPAx", "RSH+lrRPAx-SO2")


def _water(device: str, solver: str) -> Any:
    jobs = make_jobs(parse_xyz(_WATER), ["RSH+lrMP2", *_RING], "cc-pVDZ", {"device": device, "solver": solver}, False)
    return gather(jobs, Dispatcher().run(jobs))


def _checks(with_gpu: bool) -> tuple[list[tuple[str, float, float]], list[str]]:
    """Return each comparison's name, difference and bound, and the notes of the calculations."""
    plain = _water("cpu", "dense")
    checks, notes = [("CPU lrMP2 against Molpro", abs(plain["RSH+lrMP2"].e_corr - _MOLPRO), 1e-6)], []
    for device, solver in [("cpu", "subspace"), *[("gpu", "dense"), ("gpu", "subspace")] * with_gpu]:
        other, name = _water(device, solver), f"{device.upper()} {solver} against CPU dense"
        checks.append((f"{name}, correlation", max(abs(other[m].e_corr - plain[m].e_corr) for m in _RING), 1e-6))
        if (device, solver) == ("gpu", "dense"):
            checks.append(("GPU against CPU, RSH", abs(other[_RING[0]].e_ref - plain[_RING[0]].e_ref), 1e-5))
        notes += other.notes
    return checks, list(dict.fromkeys(notes))


def run(arguments: Namespace) -> Report:
    obstacle = gpu_obstacle()
    found = {"python": platform.python_version(), **versions()}
    devices = {
        "threads": thread_count(),
        "memory_mb": round(default_budget() / MEGABYTE),
        "gpu": None if obstacle else gpu_name(),
        "gpu_obstacle": obstacle,
        "kernel_sources": [name for name in KERNEL_SOURCES if kernel_source(name)],
    }
    checks, notes = _checks(obstacle is None)
    lines = [
        f"CPU: {devices['threads']} threads, {devices['memory_mb']} MB to use",
        f"GPU: none usable, so none is tested: {obstacle}" if obstacle else f"GPU: {devices['gpu']}",
        "CUDA kernel sources: found",
    ]
    rows = ([name, f"{difference:.1e}", "ok" if difference < bound else "FAILED"] for name, difference, bound in checks)
    listed = [{"name": name, "difference": difference, "ok": difference < bound} for name, difference, bound in checks]
    return Report(
        {"schema_version": SCHEMA_VERSION, "versions": found, "devices": devices, "checks": listed, "notes": notes},
        [
            table(["package", "version"], found.items()),
            lines,
            table(["water, cc-pVDZ", "difference / Eh", ""], rows),
            notes,
        ],
        [
            f"{name} differs by {difference:.1e} Eh. Do not trust this installation."
            for name, difference, bound in checks
            if not difference < bound
        ],
    )
