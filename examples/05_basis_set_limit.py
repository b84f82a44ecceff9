"""A list of bases asks for their limit."""

from pyscf import gto

import rsrpa_gpu as rs

result = rs.energy(gto.M(atom="Ne", verbose=0), "HF+RPA", basis=["cc-pVDZ", "cc-pVTZ", "cc-pVQZ"])
for basis, one in result.by_basis.items():
    print(basis, one["HF+RPA"].e_tot)
print("limit  ", result["HF+RPA"].e_tot)
