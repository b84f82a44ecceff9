"""The ASE calculator, and QCSchema in and out. Needs the extras 'ase' and 'qcschema'."""

from ase.build import molecule

from rsrpa_gpu.ase import RSRPA
from rsrpa_gpu.qcschema import compute

atoms = molecule("H2")
atoms.calc = RSRPA(method="RSH+lrRPAx", basis="cc-pVTZ")
print(atoms.get_potential_energy(), "eV")

task = {
    "molecule": {"symbols": ["H", "H"], "geometry": [0, 0, 0, 0, 0, 1.4]},
    "driver": "energy",
    "model": {"method": "RSH+lrRPAx", "basis": "cc-pVTZ"},
    "keywords": {"mu": 0.5},
}
print(compute(task).return_result, "Eh")
