"""Test and time this machine's GPU, and write gpu-report.md for the maintainers.

It needs PySCF, gpu4pyscf and pytest, and neither ASE, gemmi nor Matplotlib, so it runs on a node with little else.
"""

import json
import subprocess
import sys
import traceback
from pathlib import Path

import numpy as np

import rsrpa_gpu as rs
from bench import speed_report
from bench.common import HERE, SO2, dgemm_rate, machine, timed
from bench.geometries import CORONENE, stack
from bench.pages import markdown
from bench.speed import gpu
from rsrpa_gpu.backend.choice import gpu_obstacle, make_backend

REPORT = Path("gpu-report.md")
#: The folders and files that have `gpu` tests. Those of crystals need ASE, and are left out.
TESTS = [f"tests/{name}" for name in ("backend", "correlation", "gradients", "methods", "reference")]
TESTS += ["tests/studies/test_decomposition.py", "tests/studies/test_surroundings.py"]
#: That of the coronene dimer's Fock matrix.
ORDER = 2760


def tests() -> str:
    command = [sys.executable, "-m", "pytest", "-m", "gpu and not slow", "-q", "--tb=short", *TESTS]
    done = subprocess.run(command, cwd=HERE.parent, capture_output=True, text=True)
    return f"```\n{done.stdout}{done.stderr}```"


def rates() -> str:
    rows, matrix = [], np.random.default_rng(0).normal(size=(ORDER, ORDER))
    for backend in map(make_backend, ("gpu", "cpu")):
        symmetric = backend.to_device(matrix + matrix.T)
        seconds = min(timed(backend.eigh, symmetric, backend=backend)[1] for _ in range(2))
        rows.append([backend.name, f"{dgemm_rate(backend) / 1e9:.0f}", f"{seconds:.2f}"])
    return markdown(["side", "DGEMM / GFLOP/s", f"eigenproblem of order {ORDER} / s"], rows)


def coronene() -> str:
    found = rs.interaction(stack(CORONENE, basis="aug-cc-pVTZ"), methods=SO2, precision="light", device="gpu")
    rows = [[f"{stage} / s", f"{seconds:.1f}"] for stage, seconds in found.timings.items()]
    return markdown(["", "GPU"], [*rows, ["interaction / Eh", f"{found[SO2]:.7f}"]])


SECTIONS = {
    "Machine": lambda: f"```\n{json.dumps(machine(), indent=1)}\n```",
    "Tests": tests,
    "Rates": rates,
    "Against the CPU": lambda: speed_report.gpu(gpu.measure()),
    "Coronene dimer in aug-cc-pVTZ, light": coronene,
}

if __name__ == "__main__":
    if obstacle := gpu_obstacle():
        sys.exit(f"There is no usable GPU, so there is nothing to report: {obstacle.cause}.")
    text = "# GPU report\n"
    for title, section in SECTIONS.items():
        print(title, flush=True)
        try:
            body = section()
        except Exception:  # a failure is what the report is for
            body = f"```\n{traceback.format_exc()}```"
        REPORT.write_text(text := f"{text}\n## {title}\n\n{body}\n")
    print(f"Please send in {REPORT}.")
