"""An RSH+lrRPAx gradient of the naphthalene dimer, energy included, against the energy alone and the last release."""

import numpy as np

from bench import report
from bench.common import costs, planned_and_run, released_python, rsrpa, save
from bench.geometries import NAPHTHALENE, stack

FLAGS = "--precision", "light", "--device", "cpu", "--max-memory", "20000"

if __name__ == "__main__":
    mol = stack(NAPHTHALENE)
    old = rsrpa("gradient", mol, *FLAGS, python=released_python())
    new = planned_and_run("gradient", mol, *FLAGS)
    difference = np.subtract(*(run["output"]["gradients"]["RSH+lrRPAx"] for run in (new, old)))
    runs = {"gradient": new, "release": old, "energy": rsrpa("energy", mol, *FLAGS)}
    save("speed/gradients", {name: costs(run) for name, run in runs.items()} | {"difference": abs(difference).max()})
    report.update("speed/gradients")
