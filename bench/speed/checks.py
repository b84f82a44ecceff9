"""The host's part of the checks that a job on a GPU makes. It needs no GPU, and is no time of one."""

import numpy as np
from pyscf import gto

from bench import report
from bench.common import STACKED_BENZENE, rsrpa, s22_molecule, save, timed
from bench.geometries import CORONENE, stack
from rsrpa_gpu.integrals import sample
from rsrpa_gpu.integrals.fitting import FittingBasis
from rsrpa_gpu.reference import gpu_check
from rsrpa_gpu.reference.functionals import xc_code

PARTS = 3


def host_values(mol: gto.Mole, fitting: dict[float, gto.Mole]) -> None:
    for omega, auxmol in fitting.items():
        for values in (sample.host_columns, sample.host_row):
            values(mol, auxmol, omega)
        sample.host_metric(auxmol, omega)  # the check of J's engine takes the same values as that of the integrals
    count = gpu_check.block_size(mol)
    points = np.resize(mol.atom_coords(), (count, 3)) + np.random.default_rng(0).normal(size=(count, 3))
    for _ in range(PARTS):
        gpu_check.host_one_electron(mol)
        dm = gpu_check.probe_density(mol.nao, False)
        gpu_check.host_quadrature(mol, points, np.ones(count), xc_code("RSH", "srPBE", 0.5), dm)


if __name__ == "__main__":
    rows, coronene = [], stack(CORONENE)
    systems = {
        "water dimer/aug-cc-pVDZ": s22_molecule("Water_dimer", "aug-cc-pVDZ"),
        "benzene dimer/aug-cc-pVDZ": s22_molecule(STACKED_BENZENE, "aug-cc-pVDZ"),
        "benzene dimer/aug-cc-pVTZ": s22_molecule(STACKED_BENZENE, "aug-cc-pVTZ"),
        "coronene dimer/aug-cc-pVDZ, truncated": coronene,
    }
    for name, mol in systems.items():
        fitting = {omega: FittingBasis().molecule(mol, omega) for omega in (0.0, 0.5)}
        seconds = min(timed(host_values, mol, fitting)[1] for _ in range(2))
        flags = "--dry-run", "--no-symmetry", "--device", "cpu", "--truncate", "normal" if mol is coronene else "none"
        (plan,) = rsrpa("interaction", mol, *flags, "--max-memory", "40000")["output"]["dry_run"][0]["plans"]
        rows.append({"system": name, "functions": int(mol.nao), "check": seconds, "job": round(plan["cpu_seconds"])})
    save("speed/checks", {"rows": rows})
    report.update("speed/checks")
