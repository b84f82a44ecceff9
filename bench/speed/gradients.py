"""An RSH+lrRPAx gradient, energy included, against the energy alone: benzene and its dimer in aug-cc-pVDZ."""

from bench import report
from bench.common import STACKED_BENZENE, rsrpa, s22_molecule, save

if __name__ == "__main__":
    rows = {}
    for name in ("benzene", "benzene dimer"):
        mol = s22_molecule(STACKED_BENZENE, "aug-cc-pVDZ", name == "benzene")
        plan = rsrpa("gradient", mol, "--dry-run")["output"]["dry_run"][0]["plans"][0]
        energy, gradient = rsrpa("energy", mol), rsrpa("gradient", mol)
        times = {"energy": energy["seconds"], "gradient": gradient["seconds"]}
        rows[name] = times | {"peak_mb": gradient["peak_mb"], "planned_mb": plan["host_mb"]}
        save("speed/gradients", {"rows": rows})
    report.update("speed/gradients")
