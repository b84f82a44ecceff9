"""Test and time this machine's GPU, and write gpu-report.md for the maintainers."""

import json
import subprocess
import sys
import traceback
from collections.abc import Callable
from pathlib import Path

from pyscf import gto

import rsrpa_gpu as rs
from bench.common import HERE, STACKED_BENZENE, backends, machine, s22_molecule
from bench.pages import markdown
from bench.spaces import Case
from bench.speed import stages
from rsrpa_gpu.backend.choice import gpu_obstacle

REPORT = Path("gpu-report.md")


def compare(mol: gto.Mole, truncate: str | None) -> list[list[str]]:
    """Return the seconds of each stage on the GPU and on the CPU, and how far their interactions differ."""
    on_gpu, on_cpu = (rs.interaction(mol, device=d, truncate=truncate, symmetry=False) for d in ("gpu", "cpu"))
    rows = [
        [stage, f"{seconds:.2f}", f"{on_cpu.timings[stage]:.2f}", f"{on_cpu.timings[stage] / max(seconds, 1e-3):.1f}"]
        for stage, seconds in on_gpu.timings.items()
        if stage != "check"
    ]
    check = on_gpu.timings["check"]
    rows.append(["check", f"{check:.2f}", "", f"{check / sum(on_gpu.timings.values()):.1%} of the job"])
    return [*rows, ["difference / Eh", f"{abs(on_gpu['RSH+lrRPAx'] - on_cpu['RSH+lrRPAx']):.1e}", "", ""]]


def tests() -> str:
    command = [sys.executable, "-m", "pytest", "-m", "gpu and not slow", "-q", "--tb=short"]
    done = subprocess.run(command, cwd=HERE.parent, capture_output=True, text=True)
    return f"```\n{done.stdout}{done.stderr}```"


def shares() -> str:
    case = Case.converged(s22_molecule(STACKED_BENZENE, "aug-cc-pVDZ", first_fragment=True))
    rows = (row for backend in backends() for row in stages.measure(case, backend))
    cells = (
        [r["stage"], r["device"], f"{r['seconds']:.3f}", f"{r['share']:.0%} of {r['dgemm_gflops']:.0f}"] for r in rows
    )
    return markdown(["stage", "device", "seconds", "share of DGEMM, in GFLOP/s"], cells)


def timing(name: str, truncate: str | None) -> Callable[[], str]:
    return lambda: markdown(
        ["stage", "GPU / s", "CPU / s", "ratio"], compare(s22_molecule(name, "aug-cc-pVDZ"), truncate)
    )


SECTIONS = {
    "Machine": lambda: f"```\n{json.dumps(machine(), indent=1)}\n```",
    "Tests": tests,
    "Water dimer, with the kernels' compilation": timing("Water_dimer", None),
    "Benzene dimer": timing(STACKED_BENZENE, None),
    "Benzene dimer, truncated": timing(STACKED_BENZENE, "normal"),
    "Benzene, by stage": shares,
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
