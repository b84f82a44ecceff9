"""Lattice energies to three bodies, with dimers in aug-cc-pVTZ and trimers in aug-cc-pVDZ. It keeps all in bench/store.

    python -m bench accuracy.crystals DIRECTORY [RUN ...]

The directory has NAME.xyz of ammonia, benzene, carbon_dioxide, urea, ice_ih, ice_ii and ice_viii: the cells of Shi et
al., whom docs/crystals.md cites.
"""

import sys
from pathlib import Path

from bench import report
from bench.common import CORRECTED, SO2, STORE, load, rsrpa, save

ICES = "ice_ih", "ice_ii", "ice_viii"
SHORT = "--trimer-cutoff", "4.5"
#: The pairs that share a hydrogen bond get CCSD(T).
BONDED = "--correct-with", "HF+CCSD(T)", "--correct-basis", "aug-cc-pVDZ,aug-cc-pVTZ", "--correct-within", "2.2"
#: By name: the cell, and the flags. The larger molecules have shorter cutoffs, for the sake of time.
RUNS = {
    "carbon_dioxide": ("carbon_dioxide",),
    "ammonia": ("ammonia",),
    "benzene": ("benzene", "--trimer-cutoff", "2", "--cutoff", "5.6", "--no-relax"),
    "urea": ("urea", *SHORT, "--cutoff", "6"),
    "ice_ih": ("ice_ih",),
    **{f"{name}, ranked": (name, *SHORT, *BONDED) for name in ICES},
}
LEVEL = "--method", f"{SO2},{CORRECTED}", "--precision", "light", "--many-body", "3", "--basis", "aug-cc-pVTZ"
FLAGS = *LEVEL, "--trimer-basis", "aug-cc-pVDZ", "--device", "cpu", "--max-memory", "6000", "--store", str(STORE)
KEPT = "system", "settings", "lattice_energy", "terms", "left_out", "notes"


def measure(name: str, directory: Path) -> dict:
    stem, *flags = RUNS[name]
    output = rsrpa("crystal", directory / f"{stem}.xyz", *flags, *FLAGS)["output"]
    output["system"]["name"] = stem
    dimers = sorted((one for one in output["clusters"] if one["order"] == 2), key=lambda one: one["centre_distance"])
    shown = {"ammonia": {"running": output["running"][CORRECTED]}, "benzene": {"nearest": dimers[:5]}}
    return {key: output[key] for key in KEPT} | shown.get(name, {})


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for name in sys.argv[2:] or RUNS:
        found = measure(name, Path(sys.argv[1]).resolve())
        runs = load("accuracy/crystals").get("runs", {}) | {name: found}
        save("accuracy/crystals", {"runs": {name: runs[name] for name in RUNS if name in runs}})
    report.update("accuracy/crystals")
