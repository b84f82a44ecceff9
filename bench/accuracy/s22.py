"""The S22 set in aug-cc-pVDZ. Restartable: run it again, and it does what its store lacks.

With --missing, it also passes over what the saved results have already.

The geometries (Jurečka, Šponer, Černý and Hobza, Phys. Chem. Chem. Phys. 8, 1985 (2006)) and the CCSD(T)
energies (Takatani et al., J. Chem. Phys. 132, 144104 (2010)) are those that ASE ships in ase.data.s22.
"""

import sys

from ase.data import s22

import rsrpa_gpu as rs
from bench import report
from bench.common import STORE, load, s22_molecule, save, show_progress
from rsrpa_gpu.units import HARTREE_IN_EV

#: By their truncation. SO1's dense solver cannot hold the whole space of the larger complexes.
METHODS = {None: ["RSH+lrMP2", "RSH+lrRPA", "RSH+lrRPAx", "RSH+lrRPAx-SO2"], "normal": ["RSH+lrRPAx-SO1"]}


def main() -> None:
    show_progress()
    complexes = load("accuracy/s22").get("complexes", {})
    molecules = {name: s22_molecule(name, "aug-cc-pVDZ") for name in s22.s22}
    for name, mol in sorted(molecules.items(), key=lambda item: item[1].nao):
        first, reference = s22.data[name]["dimer atoms"][0], s22.data[name]["interaction energy CC"] / HARTREE_IN_EV
        fragments = [range(first), range(first, mol.natm)]
        found = complexes.setdefault(name, {"reference": reference, "interaction": {}})["interaction"]
        for truncate, methods in METHODS.items():
            if "--missing" not in sys.argv or not found.keys() >= set(methods):
                found |= rs.interaction(mol, fragments, methods, store=STORE, truncate=truncate).interaction
        save("accuracy/s22", {"complexes": {key: complexes[key] for key in s22.s22 if key in complexes}})


if __name__ == "__main__":
    main()
    report.update("accuracy/s22")
