"""Conformers and barriers: the sets ACONF and DBH22 of GSCDB, from total energies.

A directory has for each set a table SET.csv and SET/SPECIES.xyz, with the charge and multiplicity in the title. The
table's columns are `name`, `stoichiometry` (such as '-1 butane_trans 1 butane_gauche'), `reference` and any
functionals' values, in kcal/mol. The runs are restartable through bench/store.
"""

import argparse
import csv
from pathlib import Path

import rsrpa_gpu as rs
from bench import report
from bench.common import DOUBLE_HYBRIDS, SO2, STORE, load, save
from rsrpa_gpu.units import PER_HARTREE

#: Some barriers are of anions, which need diffuse functions.
BASES = {"ACONF": "cc-pVTZ", "DBH22": "aug-cc-pVTZ"}


def _reaction_energy(folder: Path, stoichiometry: str, method: str) -> float:
    words, total = stoichiometry.split(), 0.0
    for coefficient, species in zip(words[::2], words[1::2]):
        found = rs.energy(folder / f"{species}.xyz", method, basis=BASES[folder.name], device="cpu", store=STORE)
        total += float(coefficient) * found[method].e_tot
    return round(PER_HARTREE["kcal/mol"] * total, 4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("sets", nargs="*", default=list(BASES), metavar="SET", help=", ".join(BASES))
    parser.add_argument("--method", default=",".join([SO2, *DOUBLE_HYBRIDS]))
    arguments = parser.parse_args()
    for name in arguments.sets:
        with open(arguments.directory / f"{name}.csv") as file:
            rows = list(csv.DictReader(file))
        for row in rows:
            reaction, stoichiometry = row.pop("name"), row.pop("stoichiometry")
            values = {key: float(value) for key, value in row.items()}
            for method in arguments.method.split(","):
                values[method] = _reaction_energy(arguments.directory / name, stoichiometry, method)
            sets = load("accuracy/reactions").get("sets", {})
            sets.setdefault(f"{name}, {BASES[name]}", {}).setdefault(reaction, {}).update(values)
            save("accuracy/reactions", {"sets": sets})


if __name__ == "__main__":
    main()
    report.update("accuracy/reactions")
