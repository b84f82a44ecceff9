"""Each stage's rate as a share of the DGEMM rate, for benzene in aug-cc-pVDZ without symmetry."""

import numpy as np

from bench import report
from bench.common import STACKED_BENZENE, backends, dgemm_rate, s22_molecule, save, timed
from bench.spaces import Case
from rsrpa_gpu.backend.base import Backend
from rsrpa_gpu.correlation import dense, frequency, mp2
from rsrpa_gpu.correlation.hessians import exchange_kernels
from rsrpa_gpu.reference.orbitals import excitation_space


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


if __name__ == "__main__":
    benzene = Case.converged(s22_molecule(STACKED_BENZENE, "aug-cc-pVDZ", first_fragment=True))
    measured = [row for backend in backends() for row in measure(benzene, backend)]
    print(*measured, sep="\n")
    save("speed/stages", {"rows": measured})
    report.update("speed/stages")
