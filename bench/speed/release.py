"""A check for developers: no job has become slower than in the last release. It prints its table, and keeps none.

The jobs run as whole commands. Each time is the best of three, taken in turn.
"""

import sys

from pyscf import gto

from bench.common import RELEASE, released_python, rsrpa, s22_molecule
from bench.pages import markdown


def pair(element: str, distance: float, basis: str) -> gto.Mole:
    return gto.M(atom=f"{element} 0 0 0; {element} 0 0 {distance}", unit="Bohr", basis=basis)


CASES = {
    "Ar2/aug-cc-pV5Z, one point": ("interaction", pair("Ar", 7.18, "aug-cc-pV5Z")),
    "Be2/cc-pV5Z, curve": ("curve", pair("Be", 4.92, "cc-pV5Z")),
    "Ne2/aug-cc-pVQZ, curve": ("curve", pair("Ne", 5.9, "aug-cc-pVQZ")),
    "water dimer/aug-cc-pVTZ": ("interaction", s22_molecule("Water_dimer", "aug-cc-pVTZ")),
}

if __name__ == "__main__":
    rows, pythons = [], (released_python(), sys.executable)
    for name, (command, mol) in CASES.items():
        runs = [rsrpa(command, mol, "--quiet", "--device", "cpu", python=python) for python in pythons * 3]
        old, new = (min(run["seconds"] for run in runs[k::2]) for k in (0, 1))
        rows.append([name, f"{old:.1f}", f"{new:.1f}", f"{new / old:.2f}"])
    print(markdown(["RSH+lrRPAx", f"{RELEASE} / s", "now / s", "ratio"], rows))
