"""RSH+lrRPAx of large molecules with --truncate normal, as whole commands. Name cases to run only those."""

import sys
import tempfile
from typing import Any

from pyscf import gto

from bench import report
from bench.common import load, machine, rsrpa, s22_molecule, save
from bench.geometries import CORONENE, NAPHTHALENE, stack, water_cluster

CASES = {
    "naphthalene": ("naphthalene dimer", "energy", stack(NAPHTHALENE), 8000),
    **{f"water{n}": (f"{n} waters", "energy", water_cluster(n), 20000) for n in (4, 8, 16, 32)},
    "adenine": (
        "adenine-thymine stack/aug-cc-pVTZ, counterpoise",
        "interaction",
        s22_molecule("Adenine-thymine_complex_stack", "aug-cc-pVTZ"),
        12000,
    ),
    "coronene": ("coronene dimer, counterpoise", "interaction", stack(CORONENE), 20000),
}


def measure(command: str, mol: gto.Mole, *flags: str, method: str = "RSH+lrRPAx") -> dict[str, Any]:
    flags = (*flags, "--method", method, "--no-symmetry", "--device", "cpu")
    plan = rsrpa(command, mol, *flags, "--dry-run")["output"]["dry_run"][0]["plans"][0]
    run = rsrpa(command, mol, *flags)
    output = run.pop("output")
    value = output.get("interaction", {}).get(method) or output["energies"][method]["e_tot"]
    found = {"plan": plan, "timings": output["timings"], "value": value}
    return run | found | {"functions": int(mol.nao), "cpu": machine()["cpu"]}


def keep(name: str, run: dict[str, Any]) -> None:
    save("speed/truncated", {"runs": load("speed/truncated").get("runs", {}) | {name: run}})
    report.update("speed/truncated")


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        name, command, mol, megabytes = CASES[case]
        with tempfile.TemporaryDirectory() as store:
            flags = "--max-memory", str(megabytes), "--store", store
            keep(name, measure(command, mol, "--truncate", "normal", *flags))
            if case == "coronene":
                for method in ("RSH+lrRPA", "RSH+lrMP2"):
                    run = measure(command, mol, *flags, method=method)
                    keep(f"the same with {method}, whole, on the stored SCFs", run)
