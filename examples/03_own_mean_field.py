"""Correlation on your own mean-field objects, here of an open shell."""

from pyscf import dft, gto, scf

import rsrpa_gpu as rs

mol = gto.M(atom="N 0 0 0; H 0.8 0 0.64; H -0.8 0 0.64", basis="cc-pVDZ", spin=1, verbose=0)
print("HF+SOSEX", rs.SOSEX(scf.UHF(mol).run()).run().e_tot)
print("PBE+RPA ", rs.RPA(dft.UKS(mol, xc="PBE").density_fit().run()).run().e_tot)
