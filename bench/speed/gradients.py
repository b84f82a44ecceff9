"""An RSH+lrRPAx gradient, energy included, against the energy alone, as whole commands in aug-cc-pVDZ.

    python -m bench speed.gradients [benzene] [naphthalene] [FILE ...]

A file, such as L7's ggg.xyz, is run with --precision light. In place of the energy at its geometry, it gets two
along a random direction, whose difference is compared with the gradient.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto

from bench import report
from bench.common import STACKED_BENZENE, load, planned_and_run, rsrpa, s22_molecule, save
from bench.geometries import NAPHTHALENE, stack

FLAGS = "--device", "cpu", "--max-memory", "20000"
LIGHT = "--precision", "light"
#: In bohr, along a direction of unit length. The steps of a truncated energy would spoil a shorter one.
STEP = 0.03


def _costs(mol: gto.Mole, *flags: str) -> tuple[dict[str, Any], np.ndarray]:
    run = planned_and_run("gradient", mol, *flags, *FLAGS)
    row = {"gradient": run["seconds"], "peak_mb": run["peak_mb"], "plan": run["plan"]}
    return row, np.array(run["output"]["gradients"]["RSH+lrRPAx"])


def against_energy(mol: gto.Mole, *flags: str) -> dict[str, Any]:
    return _costs(mol, *flags)[0] | {"energy": rsrpa("energy", mol, *flags, *FLAGS)["seconds"]}


def against_differences(path: str) -> dict[str, Any]:
    mol = gto.M(atom=path, basis="aug-cc-pVDZ", verbose=0)
    row, gradient = _costs(mol, *LIGHT)
    direction = np.random.default_rng(0).normal(size=gradient.shape)
    direction /= np.linalg.norm(direction)
    moved = (mol.set_geom_(mol.atom_coords() + k * STEP * direction, unit="Bohr", inplace=False) for k in (1, -1))
    runs = [rsrpa("energy", one, *LIGHT, *FLAGS) for one in moved]
    ahead, behind = (run["output"]["energies"]["RSH+lrRPAx"]["e_tot"] for run in runs)
    slopes = {"analytic": float(np.vdot(gradient, direction)), "differences": (ahead - behind) / (2 * STEP)}
    return row | {"energy": min(run["seconds"] for run in runs), "slopes": slopes}


CASES = {
    "benzene": lambda: ("benzene dimer, `full`", against_energy(s22_molecule(STACKED_BENZENE, "aug-cc-pVDZ"))),
    "naphthalene": lambda: ("naphthalene dimer, `light`", against_energy(stack(NAPHTHALENE), *LIGHT)),
}

if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        name, row = CASES[case]() if case in CASES else (f"{Path(case).stem}, `light`", against_differences(case))
        print(name, row, flush=True)
        save("speed/gradients", {"rows": load("speed/gradients").get("rows", {}) | {name: row}})
    report.update("speed/gradients")
