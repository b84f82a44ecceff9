"""One counterpoise point of Ar2 with HF+CCSD(T), against stock PySCF, as whole commands."""

from pyscf import gto

from bench import report
from bench.common import HERE, rsrpa, run_command, save
from bench.paper.tables import PRINTED

METHOD, BASIS = "HF+CCSD(T)", "aug-cc-pVQZ"

if __name__ == "__main__":
    distance = PRINTED["Ar-Ar", METHOD]["r_e_bohr"]
    mol = gto.M(atom=f"Ar 0 0 0; Ar 0 0 {distance}", unit="Bohr", basis=BASIS)
    runs = {"stock PySCF": run_command(str(HERE / "speed" / "stock.py"), "Ar", str(distance), BASIS, METHOD)}
    for truncate in ("none", "normal"):
        run = rsrpa("interaction", mol, "--method", METHOD, "--device", "cpu", "--truncate", truncate)
        runs[f"rsrpa, `--truncate {truncate}`"] = run | {"output": run["output"]["interaction"][METHOD]}
    save("speed/coupled_cluster", {"runs": runs})
    report.update("speed/coupled_cluster")
