"""The S22 set in aug-cc-pVDZ. Restartable: run it again, and it does what its store lacks.

With --missing, it also passes over the complexes that the saved results have already.

The geometries (Jurečka, Šponer, Černý and Hobza, Phys. Chem. Chem. Phys. 8, 1985 (2006)) and the CCSD(T)
energies (Takatani et al., J. Chem. Phys. 132, 144104 (2010)) are those that ASE ships in ase.data.s22.
"""

import sys

from ase.data import s22

import rsrpa_gpu as rs
from bench import report
from bench.common import STORE, load, s22_molecule, save, show_progress
from rsrpa_gpu.units import HARTREE_IN_EV

METHODS = ["RSH+lrMP2", "RSH+lrRPA", "RSH+lrRPAx", "RSH+lrRPAx-SO2"]


def main() -> None:
    show_progress()
    complexes = load("accuracy/s22").get("complexes", {})
    molecules = {name: s22_molecule(name, "aug-cc-pVDZ") for name in s22.s22}
    for name, mol in sorted(molecules.items(), key=lambda item: item[1].nao):
        if name in complexes and "--missing" in sys.argv:
            continue
        first = s22.data[name]["dimer atoms"][0]
        result = rs.interaction(mol, [range(first), range(first, mol.natm)], METHODS, store=STORE)
        reference = s22.data[name]["interaction energy CC"] / HARTREE_IN_EV
        complexes[name] = {"reference": reference, "interaction": result.interaction}
        save("accuracy/s22", {"complexes": {key: complexes[key] for key in s22.s22 if key in complexes}})


if __name__ == "__main__":
    main()
    report.update("accuracy/s22")
