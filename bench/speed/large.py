"""The stacked benzene dimer as whole commands: under a memory cap, and in aug-cc-pVTZ."""

import sys

from bench import report
from bench.common import STACKED_BENZENE, load, rsrpa, s22_molecule, save

RUNS = {
    "free": ("energy", "aug-cc-pVDZ", ["--no-symmetry"]),
    "capped": ("energy", "aug-cc-pVDZ", ["--no-symmetry", "--max-memory", "3000"]),
    "triple": ("interaction", "aug-cc-pVTZ", []),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or RUNS:
        command, basis, flags = RUNS[name]
        mol = s22_molecule(STACKED_BENZENE, basis)
        plan = rsrpa(command, mol, *flags, "--dry-run")["output"]["dry_run"][0]["plans"][0]
        run = rsrpa(command, mol, *flags)
        output = run.pop("output")
        value = (
            output["interaction"]["RSH+lrRPAx"]
            if command == "interaction"
            else output["energies"]["RSH+lrRPAx"]["e_tot"]
        )
        row = run | {"command": " ".join([command, "--basis", basis, *flags]), "value": value, "plan": plan}
        row |= {"timings": output["timings"], "devices": output["devices"]}
        print(row, flush=True)
        save("speed/large", {"runs": load("speed/large").get("runs", {}) | {name: row}})
    report.update("speed/large")
