"""How much host memory this process holds and may take."""

import ctypes
import gc
import os
from pathlib import Path

import psutil


def resident_bytes() -> int:
    return int(psutil.Process().memory_info().rss)


def release_freed() -> None:
    """Hand freed memory back to the system, where the C library would keep it."""
    gc.collect()
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if trim is not None:
        trim(0)


def default_budget() -> int:
    """Return the bytes that the process may hold: what it has, and most of what is free for it."""
    free = [psutil.virtual_memory().available, *container_headroom()]
    if os.environ.get("SLURM_MEM_PER_NODE", "0").isdecimal():
        allotted = int(os.environ.get("SLURM_MEM_PER_NODE", "0")) * 2**20
        free += [allotted - resident_bytes()] if allotted else []
    return resident_bytes() + int(0.8 * min(free))


def container_headroom(root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> list[int]:
    """Return the bytes left under each cgroup limit (version 1 or 2) that binds this process."""
    headroom = []
    for line in _read(membership).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            top, limit_file, used_key = root, "memory.max", "anon"
        elif "memory" in controllers.split(","):
            top, limit_file, used_key = root / "memory", "memory.limit_in_bytes", "total_rss"
        else:
            continue
        group = Path(path.lstrip("/"))
        for level in (group, *group.parents):
            limit = _read(top / level / limit_file).strip()
            if limit.isdecimal():
                # The page cache counts as usage but yields on demand, so only anonymous memory is taken off.
                usage = dict(row.split() for row in _read(top / level / "memory.stat").splitlines())
                headroom.append(max(0, int(limit) - int(usage.get(used_key, 0))))
    return headroom


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
