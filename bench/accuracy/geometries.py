"""RSH+lrRPAx optimisations of S22 complexes. Restartable; name cases to run only those."""

import sys

import numpy as np
from ase.data import s22

import rsrpa_gpu as rs
from bench import report
from bench.common import STORE, load, s22_molecule, save, show_progress
from rsrpa_gpu.units import BOHR_IN_ANGSTROM

CASES = {"Water_dimer": "aug-cc-pVTZ", "Benzene-methane_complex": "aug-cc-pVDZ"}


def separation(positions: np.ndarray, name: str) -> float:
    """Return the distance between the centroids of the two molecules' heavy atoms, in angstrom."""
    heavy = s22.create_s22_system(name).numbers > 1
    first = np.arange(len(positions)) < s22.data[name]["dimer atoms"][0]
    return BOHR_IN_ANGSTROM * float(
        np.linalg.norm(positions[heavy & first].mean(0) - positions[heavy & ~first].mean(0))
    )


if __name__ == "__main__":
    show_progress()
    STORE.mkdir(exist_ok=True)
    for name in sys.argv[1:] or CASES:
        mol = s22_molecule(name, CASES[name])
        found = rs.optimize(mol, output=STORE / f"{name}.xyz", store=STORE)
        row = {"basis": mol.basis, "steps": len(found.steps), "force": found.steps[-1][1], "converged": found.converged}
        row |= {"ours": separation(found.positions, name), "published": separation(mol.atom_coords(), name)}
        if name == "Water_dimer":
            vibrations = rs.frequencies(mol.set_geom_(found.positions, unit="Bohr"), store=STORE)["RSH+lrRPAx"]
            row["wavenumbers"] = vibrations.wavenumbers.tolist()
        save("accuracy/geometries", {"rows": load("accuracy/geometries").get("rows", {}) | {name: row}})
    report.update("accuracy/geometries")
