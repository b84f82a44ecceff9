"""RSH+lrRPAx of large molecules with --precision light, as whole commands. Name cases to run only those."""

import sys

from bench import report
from bench.common import RELEASE, load, planned_and_run, released_python, rsrpa, save
from bench.geometries import NAPHTHALENE, stack, water_cluster

CASES = {
    "naphthalene": ("naphthalene dimer", stack(NAPHTHALENE)),
    **{f"water{count}": (f"{count} waters", water_cluster(count)) for count in (4, 8, 16, 32)},
}
FLAGS = "--no-symmetry", "--device", "cpu", "--max-memory", "20000"

if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        name, mol = CASES[case]
        run = planned_and_run("energy", mol, "--precision", "light", *FLAGS)
        run["value"] = run.pop("output")["energies"]["RSH+lrRPAx"]["e_tot"]
        if case == "naphthalene":
            old = rsrpa("energy", mol, "--truncate", "normal", *FLAGS, python=released_python())
            value = old.pop("output")["energies"]["RSH+lrRPAx"]["e_tot"]
            run["release"] = old | {"name": RELEASE, "value": value}
        print(name, run, flush=True)
        save("speed/light", {"runs": load("speed/light").get("runs", {}) | {name: run}})
    report.update("speed/light")
