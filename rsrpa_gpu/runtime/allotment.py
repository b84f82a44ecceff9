"""What the machine, the batch system and a Dask worker allow this process."""

import math
import os
import resource
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _groups(controller: str, root: Path, membership: Path) -> Iterator[tuple[int, Path]]:
    """Yield the version and directory of each cgroup that binds this process, its ancestors included."""
    for line in _read(membership).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            for level in (group, *group.parents):
                yield (1, root / controller / level) if controllers else (2, root / level)


def container_headroom(root: Path = _CGROUPS, membership: Path = _MEMBERSHIP) -> list[int]:
    """Return the bytes left under each cgroup limit."""
    headroom = []
    for version, group in _groups("memory", root, membership):
        limit = _read(group / ("memory.max" if version == 2 else "memory.limit_in_bytes")).strip()
        if limit.isdecimal():
            # The page cache counts as usage but yields on demand, so only anonymous memory is taken off.
            usage = dict(row.split() for row in _read(group / "memory.stat").splitlines())
            headroom.append(max(0, int(limit) - int(usage.get("anon" if version == 2 else "total_rss", 0))))
    return headroom


def container_cores(root: Path = _CGROUPS, membership: Path = _MEMBERSHIP) -> list[int]:
    """Return the cores that each cgroup's CPU quota amounts to."""
    cores = []
    for version, group in _groups("cpu", root, membership):
        files = ("cpu.max",) if version == 2 else ("cpu.cfs_quota_us", "cpu.cfs_period_us")
        words = " ".join(_read(group / name) for name in files).split()
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            cores.append(math.ceil(int(words[0]) / int(words[1])))
    return cores


def _variable(name: str) -> int:
    """Return the number at the start of a variable such as '16(x2)', or 0."""
    digits = os.environ.get(name, "").partition("(")[0].partition(",")[0]
    return int(digits) if digits.isdecimal() else 0


def slurm_cores() -> int:
    return _variable("SLURM_CPUS_PER_TASK") or _variable("SLURM_CPUS_ON_NODE") or _variable("SLURM_JOB_CPUS_PER_NODE")


def slurm_bytes() -> int:
    """Return SLURM's allotment, or 0 if there is none."""
    return 2**20 * (_variable("SLURM_MEM_PER_NODE") or _variable("SLURM_MEM_PER_CPU") * max(1, slurm_cores()))


def address_space() -> int:
    """Return the bytes that `ulimit -v` allows, or 0 if it sets no limit."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return 0 if limit == resource.RLIM_INFINITY else limit


@dataclass(frozen=True)
class Worker:
    """The Dask worker that runs this task."""

    limit: float  # the bytes at which Dask pauses it, or 0
    tasks: int  # that it runs at once
    neighbours: int  # workers on its node, itself included


def dask_worker() -> Worker | None:
    distributed = sys.modules.get("distributed")
    try:
        worker = distributed.get_worker() if distributed else None
    except ValueError:
        return None
    if distributed is None or worker is None:
        return None
    addresses = distributed.get_client().nthreads()
    neighbours = sum(urlsplit(address).hostname == urlsplit(worker.address).hostname for address in addresses)
    manager = worker.memory_manager
    limit = (manager.memory_limit or 0) * (manager.memory_pause_fraction or 1)
    return Worker(limit, worker.state.nthreads, max(1, neighbours))
