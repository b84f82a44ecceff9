"""The test sets of dimers, in aug-cc-pVTZ with precision light. None of them has entered the overlap correction's fit.

dimer_sets.py has the directory's layout. The runs are restartable through bench/store.
"""

import argparse
from pathlib import Path

import rsrpa_gpu as rs
from bench import report
from bench.accuracy.dimer_sets import BASIS, TEST_SETS
from bench.common import CORRECTED, SO2, STORE, load, save
from rsrpa_gpu.units import PER_HARTREE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("sets", nargs="*", default=list(TEST_SETS), metavar="SET", help=", ".join(TEST_SETS))
    parser.add_argument("--method", default=f"{SO2},{CORRECTED}")
    parser.add_argument("--most-atoms", type=int, default=100, help="leave out larger complexes")
    arguments = parser.parse_args()
    for dimer in (dimer for name in arguments.sets for dimer in TEST_SETS[name](arguments.directory)):
        if len(dimer.elements) > arguments.most_atoms:
            continue
        options = {"basis": BASIS, "precision": "light", "device": "cpu", "store": STORE}
        found = rs.interaction(dimer.path, methods=arguments.method, **options)
        ours = {name: round(PER_HARTREE["kcal/mol"] * energy, 4) for name, energy in found.interaction.items()}
        sets = load("accuracy/dimers").get("sets", {})
        sets.setdefault(dimer.group, {}).setdefault(dimer.name, {}).update(dimer.published | ours)
        save("accuracy/dimers", {"sets": sets})


if __name__ == "__main__":
    main()
    report.update("accuracy/dimers")
