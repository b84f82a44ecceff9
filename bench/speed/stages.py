"""Each stage's rate as a share of the DGEMM rate, without symmetry: benzene, and a large molecule's exchange."""

import numpy as np

from bench import report
from bench.common import STACKED_BENZENE, backends, dgemm_rate, s22_molecule, save, timed
from bench.geometries import NAPHTHALENE, stack
from bench.spaces import Case
from rsrpa_gpu.backend.base import Backend
from rsrpa_gpu.correlation import dense, frequency, mp2
from rsrpa_gpu.correlation.hessians import exchange_kernels
from rsrpa_gpu.integrals.choice import make_integrals
from rsrpa_gpu.reference.orbitals import excitation_space
from rsrpa_gpu.runtime.memory import default_budget
from rsrpa_gpu.settings import Settings


def measure(case: Case, backend: Backend) -> list[dict]:
    """Operation counts are those of the leading terms, with symmetric products counted once."""
    rate, rows = dgemm_rate(backend), []

    def stage(name: str, operations: float, function, *arguments):
        value, seconds = timed(function, *arguments, backend=backend)
        rows.append({"stage": name, "device": backend.name, "seconds": seconds, "share": operations / seconds / rate})
        return value

    spin, omega = case.reference.spins[0], case.reference.omega
    size, r = case.integrals.mol.nao, case.integrals.factors(omega).rows
    o, v, n = len(spin.occupied), len(spin.virtual), case.size
    q = min(r, o * (o + 1) // 2)
    if backend.name == "cpu":
        orbitals = [spin.occupied.coefficients]
        stage(
            "SCF exchange", 3 * r * size**2 * o, case.integrals.exchange, case.reference.densities[:1], omega, orbitals
        )
    space = stage(
        "factors of K", 2 * r * size * o * (size + v), excitation_space, case.reference, case.integrals, backend
    )
    stage(
        "factors of J",
        size**2 * r * (q + 2 * o) + 2 * q * size * v * (size + v),
        lambda: space.channels[0].pair_factors,
    )
    stage("probes", 3 * n * r**2 + 4 * r**3, lambda: space.probes)
    stage("MP2", n * n * r, mp2.mp2_energy, space)
    kernels = stage("assembly of G± (float32)", 2 * n * n * (r + q), exchange_kernels, space, np.float32, True)[0]
    vectors = backend.to_device(np.full((1000, n), 0.1, dtype=np.float32))
    stage("1000 products with G± (float32)", 4000 * n * n, kernels.apply, vectors, vectors)
    stage("dense solver, one λ", (1 + 1 + 4 / 3) * n**3 + n * n * (7 * r + 2 * q), dense.ring_energy, space, True, 1, 2)
    stage("direct RPA, about 10 frequencies", 11 * n * r**2 + 13 * r**3, frequency.rpa_energy, space, 7, 1e-6)
    return [row | {"dgemm_gflops": rate / 1e9} for row in rows]


def large_exchange(rate: float) -> dict:
    """All long-range factors of the naphthalene dimer. The time does not depend on the orbitals' values."""
    mol, settings = stack(NAPHTHALENE), Settings()
    integrals = make_integrals(mol, settings, False, default_budget())
    orbitals = np.random.default_rng(0).normal(size=(mol.nao, mol.nelectron // 2))
    operations = 3 * integrals.factors(settings.mu).rows * mol.nao * orbitals.size
    seconds = timed(integrals.exchange, (orbitals @ orbitals.T)[None], settings.mu, [orbitals])[1]
    row = {"stage": "SCF exchange, naphthalene dimer (mostly float32)", "device": "cpu", "seconds": seconds}
    return row | {"share": operations / seconds / rate, "dgemm_gflops": rate / 1e9}


if __name__ == "__main__":
    benzene = Case.converged(s22_molecule(STACKED_BENZENE, "aug-cc-pVDZ", first_fragment=True))
    measured = [row for backend in backends() for row in measure(benzene, backend)]
    measured.append(large_exchange(1e9 * measured[0]["dgemm_gflops"]))
    print(*measured, sep="\n")
    save("speed/stages", {"rows": measured})
    report.update("speed/stages")
