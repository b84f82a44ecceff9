"""Whole commands on a GPU, against the cores of the same machine. Each has `--no-symmetry`."""

from typing import Any

import numpy as np
from pyscf import gto

from bench import report
from bench.common import SO2, costs, rsrpa, save
from bench.geometries import BENZENE, NAPHTHALENE, stack, water_cluster

LIGHT = "--method", SO2, "--precision", "light"
#: By name: the command, the molecule and the flags.
JOBS = {
    "water dimer/aug-cc-pVDZ, RSH+lrRPAx, `full`": ("interaction", water_cluster(2)),
    "benzene dimer/aug-cc-pVDZ, RSH+lrRPAx, `full`": ("interaction", stack(BENZENE)),
    "benzene dimer/aug-cc-pVTZ, SO2, `light`": ("interaction", stack(BENZENE, basis="aug-cc-pVTZ"), *LIGHT),
    "naphthalene dimer/aug-cc-pVDZ, SO2, `light`, gradient": ("gradient", stack(NAPHTHALENE), *LIGHT),
}


def compare(command: str, mol: gto.Mole, *flags: str) -> dict[str, Any]:
    """Return the costs on each side, and how far the interaction or the gradient differs."""
    runs = {device: rsrpa(command, mol, *flags, "--no-symmetry", "--device", device) for device in ("gpu", "cpu")}
    key = "gradients" if command == "gradient" else "interaction"
    difference = np.subtract(*(list(run["output"][key].values()) for run in runs.values()))
    return {device: costs(run) for device, run in runs.items()} | {"difference": abs(difference).max()}


def measure() -> dict[str, Any]:
    return {"jobs": {name: compare(*job) for name, job in JOBS.items()}}


if __name__ == "__main__":
    save("speed/gpu", measure())
    report.update("speed/gpu")
