"""The PySCF-style classes: a reference, its correlation, and a look inside."""

from pyscf import gto

import rsrpa_gpu as rs

mol = gto.M(atom="N 0 0 0; N 0 0 1.0977", basis="cc-pVDZ")
mf = rs.RSH(mol, mu=0.5).run()
rpax = rs.RPAx(mf).run()

print("the printed formula gives", rs.plain_correlation(mf, "RPAx"))
for coupling, value in zip(rpax.couplings, rpax.integrand):
    print(f"lambda {coupling:.3f}   {value:.8f}")
print("P has shape", rpax.density_matrix(1.0).shape)
print("lowest Hessian eigenvalues:", rs.stability(mf))
