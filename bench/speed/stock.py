"""One counterpoise point of a dimer against stock PySCF, as whole commands."""

from pyscf import gto

from bench import report
from bench.common import HERE, rsrpa, run_command, save

#: The element, the distance in bohr, the basis and the method.
CASES = ("Be", 4.92, "cc-pV5Z", "RSH+lrRPAx"), ("Ar", 7.18, "aug-cc-pVQZ", "HF+CCSD(T)")

if __name__ == "__main__":
    rows = {}
    for element, distance, basis, method in CASES:
        mol = gto.M(atom=f"{element} 0 0 0; {element} 0 0 {distance}", unit="Bohr", basis=basis)
        stock = run_command(str(HERE / "speed" / "stock_job.py"), element, str(distance), basis, method)
        ours = rsrpa("interaction", mol, "--method", method, "--device", "cpu", "--quiet")
        ours["output"] = ours["output"]["interaction"][method]
        rows[f"{element}2/{basis}, {method}"] = {"stock": stock, "ours": ours}
    save("speed/stock", {"rows": rows})
    report.update("speed/stock")
