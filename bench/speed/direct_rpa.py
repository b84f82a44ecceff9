"""Full-range direct RPA against pyscf.gw.rpa: benzene in cc-pVTZ, on the same PBE orbitals and fitting basis.

Both sides make their own three-index integrals. PySCF runs with its default of 40 frequencies, and with the
fewest (in steps of four) that meet our tolerance.
"""

from pyscf import dft
from pyscf.gw import rpa

import rsrpa_gpu as rs
from bench import report
from bench.common import STACKED_BENZENE, backends, s22_molecule, save, timed

AUXBASIS, TOL, CORE = "cc-pVTZ-RI", 1e-6, 6


def main() -> None:
    mol = s22_molecule(STACKED_BENZENE, "cc-pVTZ", first_fragment=True)
    mol.max_memory = 16000
    mf = dft.RKS(mol, xc="PBE").density_fit(auxbasis=AUXBASIS).run()

    def theirs(frequencies: int) -> float:
        mf.with_df.reset()
        solver = rpa.RPA(mf, frozen=CORE)
        solver.kernel(nw=frequencies)
        return float(solver.e_corr)

    def ours(device: str, tol: float = TOL) -> float:
        return rs.RPA(mf, CORE, "frequency", device, auxbasis=AUXBASIS, tol=tol, symmetry=False).kernel()

    exact, rows = ours("cpu", 1e-10), []
    for backend in backends():
        energy, seconds = timed(ours, backend.name, backend=backend)
        rows.append({"program": f"rsrpa-gpu ({backend.name})", "seconds": seconds, "error": energy - exact})
    for frequencies in (40, *range(16, 40, 4)):
        energy, seconds = timed(theirs, frequencies)
        if frequencies == 40 or abs(energy - exact) < TOL:
            rows.append(
                {"program": f"pyscf.gw.rpa, {frequencies} frequencies", "seconds": seconds, "error": energy - exact}
            )
            if frequencies < 40:
                break
    print(*rows, sep="\n")
    save("speed/direct_rpa", {"rows": rows})


if __name__ == "__main__":
    main()
    report.update("speed/direct_rpa")
