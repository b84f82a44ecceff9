"""The binding energy of the water dimer, as one command. It is restartable through its store."""

from bench import report
from bench.common import STORE, rsrpa, s22_molecule, save

FLAGS = "--method", "RSH+lrRPAx,RSH+lrRPAx-SO2", "--final-basis", "aug-cc-pVTZ,aug-cc-pVQZ"

if __name__ == "__main__":
    run = rsrpa("binding", s22_molecule("Water_dimer", "aug-cc-pVDZ"), *FLAGS, "--store", str(STORE))
    save("accuracy/binding", {"binding": run["output"]["binding"], "notes": run["output"]["notes"]})
    report.update("accuracy/binding")
