"""Lattice energies as whole commands, and what their cutoffs leave out.

    python -m bench accuracy.crystals DIRECTORY [RUN ...]

The directory has ammonia.xyz, benzene.xyz, carbon_dioxide.xyz, ice_ih.xyz and urea.xyz: the cells of Shi et al., whom
docs/crystals.md cites. A run that the store has served keeps the time of the run that filled it.
"""

import sys
import tempfile
from pathlib import Path

from ase.build import bulk

from bench import report
from bench.common import CORRECTED, SO2, STORE, load, rsrpa, save

THREE, LIGHT = ("--many-body", "3"), ("--precision", "light")
#: By name: the cell, and the flags.
RUNS = {
    "argon": ("argon", *THREE),
    "argon, limit": ("argon", *THREE, "--basis", "aug-cc-pVTZ,aug-cc-pVQZ"),
    "carbon dioxide": ("carbon_dioxide", *THREE),
    "ammonia": ("ammonia", *THREE),
    "benzene": ("benzene", *LIGHT),
    "ammonia, light": ("ammonia", *THREE, *LIGHT),
    "ammonia, longer": ("ammonia", *THREE, *LIGHT, "--trimer-cutoff", "6.5"),
    "ice": ("ice_ih", *THREE, *LIGHT),
    "urea": ("urea", *THREE, *LIGHT),
    "carbon dioxide, limit": ("carbon_dioxide", *LIGHT, "--cutoff", "6", "--basis", "aug-cc-pVDZ,aug-cc-pVTZ"),
    "ammonia, limit": ("ammonia", *LIGHT, "--cutoff", "6", "--basis", "aug-cc-pVDZ,aug-cc-pVTZ"),
}
FLAGS = "--method", f"RSH+lrRPAx,{SO2},{CORRECTED}", "--device", "cpu", "--store", str(STORE)
KEPT = ("system", "settings", "lattice_energy", "terms", "left_out", "running", "notes")
#: In angstrom, as measured at 4 K.
ARGON_CELL = 5.311


def measure(name: str, directory: Path) -> dict:
    stem, *flags = RUNS[name]
    with tempfile.TemporaryDirectory() as scratch:
        path = (Path(scratch) if stem == "argon" else directory) / f"{stem}.xyz"
        if stem == "argon":
            bulk("Ar", "fcc", a=ARGON_CELL).write(path)
        run = rsrpa("crystal", path, *flags, *FLAGS)
    output = run["output"]
    found = {key: output[key] for key in KEPT}
    found["system"]["name"] = stem
    dimers = sorted((one for one in output["clusters"] if one["order"] == 2), key=lambda one: one["centre_distance"])
    earlier = load("accuracy/crystals").get("runs", {}).get(name, {}).get("cpu_seconds")
    return found | {"nearest": dimers[:5], "cpu_seconds": earlier if output["reused"] else run["cpu_seconds"]}


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for name in sys.argv[2:] or RUNS:
        found = measure(name, Path(sys.argv[1]).resolve())
        runs = load("accuracy/crystals").get("runs", {}) | {name: found}
        save("accuracy/crystals", {"runs": {name: runs[name] for name in RUNS if name in runs}})
    report.update("accuracy/crystals")
