"""The baseline: one counterpoise RSH+lrRPAx point of a homonuclear dimer on stock PySCF.

Exact integrals, grid level 5 and the printed formula. The two monomers are equal, so one is computed.
Usage: stock.py ELEMENT DISTANCE_IN_BOHR BASIS
"""

import json
import sys

from pyscf import dft, gto

import rsrpa_gpu as rs


def total_energy(atoms: str, basis: str) -> float:
    mol = gto.M(atom=atoms, basis=basis, unit="Bohr", verbose=0, max_memory=16000)
    mf = dft.RKS(mol, xc="LR_HF(0.5)+GGA_X_PBE_ERF_GWS,GGA_C_PBE_ERF_GWS")
    mf.grids.level, mf.conv_tol = 5, 1e-10
    return float(mf.kernel() + rs.plain_correlation(mf, "RPAx"))


if __name__ == "__main__":
    element, distance, basis = sys.argv[1:]
    dimer, monomer = (
        total_energy(f"{element} 0 0 0; {ghost}{element} 0 0 {distance}", basis) for ghost in ("", "ghost-")
    )
    print(json.dumps(dimer - 2 * monomer))
