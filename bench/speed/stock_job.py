"""The baseline: one counterpoise point of a homonuclear dimer on stock PySCF.

Exact integrals, and for RSH+lrRPAx grid level 5 and the printed formula. The two monomers are equal, so one is
computed. Usage: stock_job.py ELEMENT DISTANCE_IN_BOHR BASIS METHOD
"""

import json
import sys

from pyscf import cc, dft, gto, scf

import rsrpa_gpu as rs


def total_energy(atoms: str, basis: str) -> float:
    mol = gto.M(atom=atoms, basis=basis, unit="Bohr", verbose=0, max_memory=16000)
    mf = dft.RKS(mol, xc="LR_HF(0.5)+GGA_X_PBE_ERF_GWS,GGA_C_PBE_ERF_GWS")
    mf.grids.level, mf.conv_tol = 5, 1e-10
    return float(mf.kernel() + rs.plain_correlation(mf, "RPAx"))


def coupled_cluster_energy(atoms: str, basis: str) -> float:
    mol = gto.M(atom=atoms, basis=basis, unit="Bohr", verbose=0, max_memory=16000, symmetry=True)
    solver = cc.CCSD(scf.RHF(mol).run(conv_tol=1e-10)).set_frozen().run()
    return float(solver.e_tot + solver.ccsd_t())


if __name__ == "__main__":
    element, distance, basis, method = sys.argv[1:]
    energy = coupled_cluster_energy if method == "HF+CCSD(T)" else total_energy
    dimer, monomer = (energy(f"{element} 0 0 0; {ghost}{element} 0 0 {distance}", basis) for ghost in ("", "ghost-"))
    print(json.dumps(dimer - 2 * monomer))
