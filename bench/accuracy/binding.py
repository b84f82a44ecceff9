"""The water dimer's geometry and binding energy, with and without the overlap correction, each as one command."""

import numpy as np

from bench import report
from bench.common import CORRECTED, SO2, STORE, rsrpa, s22_molecule, save
from rsrpa_gpu.units import BOHR_IN_ANGSTROM

FLAGS = "--final-basis", "aug-cc-pVTZ", "--store", str(STORE)

if __name__ == "__main__":
    rows = {}
    for method in (SO2, CORRECTED):
        output = rsrpa("binding", s22_molecule("Water_dimer", "aug-cc-pVDZ"), "--method", method, *FLAGS)["output"]
        complex_ = output["minima"][0]
        first, second = np.array(complex_["positions"])[np.array(complex_["symbols"]) == "O"]
        rows[method] = output["binding"][method] | {"oxygens": BOHR_IN_ANGSTROM * float(np.linalg.norm(first - second))}
    save("accuracy/binding", {"binding": rows})
    report.update("accuracy/binding")
