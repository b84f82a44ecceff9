"""Jobs with full precision against the last release, as whole commands. A quick one has the better of two times."""

import sys

from pyscf import gto

from bench import report
from bench.common import released_python, rsrpa, s22_molecule, save

METHOD = "RSH+lrRPAx"
#: In seconds.
QUICK = 20


def pair(element: str, distance: float, basis: str) -> gto.Mole:
    return gto.M(atom=f"{element} 0 0 0; {element} 0 0 {distance}", unit="Bohr", basis=basis)


CASES = {
    "Ar2/aug-cc-pV5Z, one point": ("interaction", pair("Ar", 7.18, "aug-cc-pV5Z")),
    "Be2/cc-pV5Z, curve": ("curve", pair("Be", 4.92, "cc-pV5Z")),
    "water dimer/aug-cc-pVTZ": ("interaction", s22_molecule("Water_dimer", "aug-cc-pVTZ")),
    "benzene and water/aug-cc-pVTZ": ("interaction", s22_molecule("Benzene-water_complex", "aug-cc-pVTZ")),
}


def run(command: str, mol: gto.Mole, python: str) -> dict[str, float]:
    """The value of a curve is its D_e."""
    found = rsrpa(command, mol, "--quiet", "--device", "cpu", python=python)
    output = found["output"]
    value = output["properties"][METHOD]["d_e"] if command == "curve" else output["interaction"][METHOD]
    return {"seconds": found["seconds"], "value": value}


if __name__ == "__main__":
    rows, pythons = {}, {"release": released_python(), "now": sys.executable}
    for name, case in CASES.items():
        row = rows[name] = {which: run(*case, python) for which, python in pythons.items()}
        if row["release"]["seconds"] < QUICK:
            for which, python in pythons.items():
                row[which]["seconds"] = min(row[which]["seconds"], run(*case, python)["seconds"])
    save("speed/release", {"rows": rows})
    report.update("speed/release")
