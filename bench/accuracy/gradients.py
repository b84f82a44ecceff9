"""RSH+lrRPAx gradients in aug-cc-pVDZ with a truncation and with `precision="light"`, against the whole space.

It is restartable through its store. Name some of the groups to run only those: gradients, minima, frequencies.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from ase.data import s22
from pyscf import gto
from scipy.spatial.distance import cdist

import rsrpa_gpu as rs
from bench import report
from bench.accuracy.unlike_s22 import COMPLEXES
from bench.common import STORE, load, s22_molecule, save
from rsrpa_gpu.units import BOHR_IN_ANGSTROM

METHOD, BASIS = "RSH+lrRPAx", "aug-cc-pVDZ"
S22 = [*s22.s22[:4], *s22.s22[7:9], *s22.s22[15:19]]
OPTIMISED = "Water_dimer", "Ammonia_dimer", "Methane_dimer"
SETTINGS: dict[str, dict[str, Any]] = {
    "normal": {"truncate": "normal"},
    "tight": {"truncate": "tight"},
    "light": {"precision": "light"},
}
Rows = Iterator[tuple[str, dict[str, Any]]]


def _complexes() -> Iterator[tuple[str, gto.Mole, int]]:
    """Yield each with the number of atoms in its first fragment."""
    for name in ("water and NH2", "water and Cl-"):
        yield name, COMPLEXES[name].molecule(BASIS), len(COMPLEXES[name].split()["fragments"][0])
    yield from ((name, s22_molecule(name, BASIS), s22.data[name]["dimer atoms"][0]) for name in S22)


def gradients() -> Rows:
    for name, mol, first in _complexes():
        whole = rs.gradient(mol, store=STORE)[METHOD]
        errors = {key: rs.gradient(mol, store=STORE, **options)[METHOD] - whole for key, options in SETTINGS.items()}
        yield name, {key: [np.abs(e).max(), np.linalg.norm(e[:first].sum(axis=0))] for key, e in errors.items()}


def _minimum(name: str, **options: Any) -> rs.OptimizationResult:
    found = rs.optimize(s22_molecule(name, BASIS), store=STORE, **options)
    for error in found.errors.values():
        raise error
    return found


def minima() -> Rows:
    for name in OPTIMISED:
        first, row = s22.data[name]["dimer atoms"][0], {}
        for precision in ("full", "light"):
            found = _minimum(name, precision=precision)
            distances = BOHR_IN_ANGSTROM * cdist(found.positions[:first], found.positions[first:])
            row[precision] = {"steps": len(found.steps), "distances": distances.tolist()}
        yield name, row


def frequencies() -> Rows:
    """Those of the water dimer, each at the minimum of its own precision."""
    cases = {"full": {}, "full, `--truncate normal`": SETTINGS["normal"], "light": SETTINGS["light"]}
    for key, options in cases.items():
        positions = _minimum("Water_dimer", precision=options.get("precision", "full")).positions
        mol = s22_molecule("Water_dimer", BASIS).set_geom_(positions, unit="Bohr")
        found = rs.frequencies(mol, store=STORE, **options)[METHOD]
        yield key, {"wavenumbers": found.wavenumbers.tolist()}


GROUPS = {"gradients": gradients, "minima": minima, "frequencies": frequencies}

if __name__ == "__main__":
    for group in sys.argv[1:] or GROUPS:
        rows = {}
        for name, row in GROUPS[group]():
            print(group, name, row, flush=True)
            rows[name] = row
        save("accuracy/gradients", {"groups": load("accuracy/gradients").get("groups", {}) | {group: rows}})
    report.update("accuracy/gradients")
