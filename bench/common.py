"""What the benchmarks share: geometries, timing, and the files in which results are kept."""

import json
import logging
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto

from rsrpa_gpu.backend.base import Backend
from rsrpa_gpu.backend.choice import gpu_name, gpu_obstacle
from rsrpa_gpu.outputs import write_atomically
from rsrpa_gpu.results.base import versions
from rsrpa_gpu.runtime.threads import thread_count

HERE = Path(__file__).parent
STORE = HERE / "store"
RELEASE = "65d2f4c"
STACKED_BENZENE = "Benzene_dimer_parallel_displaced"
SO2, CORRECTED = "RSH+lrRPAx-SO2", "RSH+lrRPAx-SO2+OC"
DOUBLE_HYBRIDS = "RS2H+MP2", "RS2H+RPAx-SO2"
#: Those of the runs on large complexes.
LARGE_FLAGS = "--method", SO2, "--precision", "light", "--no-symmetry", "--device", "cpu", "--max-memory", "20000"


def show_progress() -> None:
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%X")
    logging.getLogger("rsrpa_gpu").setLevel(logging.INFO)


def s22_molecule(name: str, basis: str, first_fragment: bool = False) -> gto.Mole:
    from ase.data import s22  # which the GPU's report must do without

    atoms = s22.create_s22_system(name)[: s22.data[name]["dimer atoms"][0] if first_fragment else None]
    return gto.M(atom=list(zip(atoms.symbols, atoms.positions)), basis=basis, verbose=0)


def timed(function: Callable[..., Any], *arguments: Any, backend: Backend | None = None) -> tuple[Any, float]:
    """Return a function's value and its seconds, with all work on the backend's device done at both ends."""
    wait = backend.synchronise if backend else lambda: None
    wait()
    start = time.perf_counter()
    value = function(*arguments)
    wait()
    return value, time.perf_counter() - start


def dgemm_rate(backend: Backend) -> float:
    """Return the best of three rates, in floating-point operations per second."""
    first, second = (backend.to_device(np.full((2500, 2500), value)) for value in (0.3, 0.7))
    return 2 * 2500**3 / min(timed(backend.xp.matmul, first, second, backend=backend)[1] for _ in range(3))


def run_command(*arguments: str, python: str = sys.executable) -> dict[str, Any]:
    """Run a Python process that prints JSON. Return that, with its wall and CPU seconds and peak resident MB."""
    start = time.perf_counter()
    # Another Python must run its own packages, whatever PYTHONPATH names.
    words = [python, *arguments] if python == sys.executable else [python, "-E", *arguments]
    # That one keeps its bytecode. So must this one, or each start would take a second or two longer.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with subprocess.Popen(words, cwd=tempfile.gettempdir(), env=environment, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(arguments)} failed")
    return {
        "output": json.loads(output),
        "seconds": time.perf_counter() - start,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "peak_mb": usage.ru_maxrss * 1024 / 1e6,
    }


def released_python() -> str:
    """Return a Python that has the last release, which is installed on first use."""
    python = STORE / RELEASE / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", STORE / RELEASE], check=True)
        subprocess.run([python, "-m", "pip", "install", f"git+file://{HERE.parent}@{RELEASE}"], check=True)
    return str(python)


def rsrpa(command: str, source: gto.Mole | Path, *flags: str, python: str = sys.executable) -> dict[str, Any]:
    """Run the command line on a molecule, or on a file in the default basis, as `run_command` does."""
    if isinstance(source, Path):
        return run_command("-m", "rsrpa_gpu", command, str(source), "--json", *flags, python=python)
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "molecule.xyz"
        source.tofile(str(path))
        return rsrpa(command, path, "--basis", source.basis, *flags, python=python)


def planned_and_run(command: str, source: gto.Mole | Path, *flags: str) -> dict[str, Any]:
    """Return the same, with the plan of the dry run."""
    plan = rsrpa(command, source, *flags, "--dry-run")["output"]["dry_run"][0]["plans"][0]
    run = rsrpa(command, source, *flags)
    return run | {"plan": plan}


def costs(run: dict[str, Any]) -> dict[str, Any]:
    """Return a run with no more of its output than the time of each stage, and the size of the basis."""
    output = run["output"]
    kept = {key: value for key, value in run.items() if key != "output"}
    return kept | {"timings": output["timings"], "functions": output["system"]["basis_functions"]}


def machine() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.processor())
    return {
        "cpu": name,
        "threads": thread_count(),
        "gpu": None if gpu_obstacle() else gpu_name(),
        "versions": versions(),
    }


def _results_file(name: str) -> Path:
    """The results of 'speed/large' are in speed/results/large.json."""
    folder, stem = name.split("/")
    return HERE / folder / "results" / f"{stem}.json"


def save(name: str, data: dict[str, Any]) -> None:
    path = _results_file(name)
    path.parent.mkdir(exist_ok=True)
    write_atomically(path, json.dumps(data | {"machine": machine()}, indent=1) + "\n")


def load(name: str) -> dict[str, Any]:
    path = _results_file(name)
    return json.loads(path.read_text()) if path.exists() else {}
