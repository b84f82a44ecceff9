"""Small jobs against the last release, as whole commands. Each time is the best of three, taken in turn."""

import sys

from pyscf import gto

from bench import report
from bench.common import released_python, rsrpa, s22_molecule, save

CASES = {
    "Be2/cc-pV5Z": gto.M(atom="Be 0 0 0; Be 0 0 4.92", unit="Bohr", basis="cc-pV5Z"),
    "Ar2/aug-cc-pV5Z": gto.M(atom="Ar 0 0 0; Ar 0 0 7.18", unit="Bohr", basis="aug-cc-pV5Z"),
    "water dimer/aug-cc-pVTZ": s22_molecule("Water_dimer", "aug-cc-pVTZ"),
}

if __name__ == "__main__":
    cases, pythons = {}, (released_python(), sys.executable)
    for name, mol in CASES.items():
        runs = [rsrpa("interaction", mol, "--quiet", "--device", "cpu", python=python) for python in pythons * 3]
        old, new = (run["output"]["interaction"]["RSH+lrRPAx"] for run in runs[:2])
        cases[name] = [*(min(run["seconds"] for run in runs[k::2]) for k in (0, 1)), abs(new - old)]
    save("speed/release", {"cases": cases})
    report.update("speed/release")
