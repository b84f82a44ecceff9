"""The check of what an SCF on the device is built from, against PySCF's values. The fitted integrals have their own.

It runs gpu4pyscf's own routines on the job's molecule. Matrices are compared whole, and the grid in part.
"""

from functools import partial
from typing import Any

import numpy as np
from pyscf import dft, gto, lib, scf
from pyscf.dft import gen_grid

from ..backend.agreement import require_agreement, require_finite
from ..backend.check import checking
from ..backend.device import CupyBackend
from ..integrals.metric import attenuated
from ..integrals.operators import Density
from ..integrals.sample import TOLERANCE, check_matrix, class_pairs
from ..methods.references import Functional
from ..system.shells import functions_in, shell_subset
from . import gpu
from .functionals import range_parameter, xc_code
from .numint import FastNumInt
from .xc import Potential, Quadrature

#: Of the largest element. libxc and our kernel treat thin densities differently, and round differently at large mu.
_FUNCTIONAL = 1e-7
#: gpu4pyscf's grids come in multiples of this many points. The sample has at least 8 for each atom.
_ALIGNMENT, _POINTS_PER_ATOM = 256, 8
#: The points of one of its blocks.
_BLOCK = 4096
_ORBITALS = 4


def check_mean_field(mf: Any, backend: CupyBackend, is_first: bool = True) -> None:
    """Check an object from `gpu.mean_field` before its SCF. What a job's parts share is checked with the first."""
    kohn_sham = hasattr(mf, "xc")
    if kohn_sham:
        mf.grids.build()  # which the SCF then uses
    with checking(backend):
        _check_one_electron(mf, backend)
        if not isinstance(mf, gpu.DeviceJK):
            _check_four_centre(mf, backend)
        if kohn_sham:
            _check_partition(mf.grids, backend)
            _check_quadrature(mf, backend, is_first)
        if kohn_sham and is_first and (mu := range_parameter(mf)):
            _check_kernel(mu, backend)


def _check_one_electron(mf: Any, backend: CupyBackend) -> None:
    overlap = mf.mol.intor_symmetric("int1e_ovlp")
    core = scf.hf.get_hcore(mf.mol)
    check_matrix("overlap integrals", mf.get_ovlp(), overlap, np.abs(overlap).clip(1), backend)
    what = "one-electron and core-potential integrals" if mf.mol.has_ecp() else "one-electron integrals"
    check_matrix(what, mf.get_hcore(), core, np.abs(core).clip(1), backend)


def _test_orbitals(spins: int, functions: int) -> np.ndarray:
    """Unlike a molecule's own, these hold every function, and have small coefficients in any basis."""
    return np.random.default_rng(0).uniform(-1, 1, (spins, functions, _ORBITALS))


def _check_four_centre(mf: Any, backend: CupyBackend) -> None:
    """A density within a few shells has a J and a K there that need no other shells."""
    mol, shells = mf.mol, np.unique(class_pairs(mf.mol, by_contraction=False))
    few = shell_subset(mol, shells)
    inside = functions_in(mol, shells)
    within, density = np.ix_(inside, inside), np.zeros((mol.nao, mol.nao))
    orbitals = _test_orbitals(1, len(inside))[0]
    density[within] = orbitals @ orbitals.T
    omega = mf._numint.rsh_and_hybrid_coeff(mf.xc)[0] if hasattr(mf, "xc") else 0.0
    found = mf.get_j(mol, backend.to_device(density), 1), mf.get_k(mol, backend.to_device(density), 1, omega)
    coulomb = np.einsum("pqrs,rs->pq", few.intor("int2e"), density[within])
    exchange = np.einsum("prqs,rs->pq", attenuated(few, omega).intor("int2e"), density[within])
    for what, matrix, expected in zip(("the Coulomb matrix", "the exchange matrix"), found, (coulomb, exchange)):
        require_finite(what, matrix, backend)
        require_agreement(what, backend.to_host(matrix)[within], expected, TOLERANCE * np.abs(coulomb).max())


def _check_partition(grids: Any, backend: CupyBackend) -> None:
    """Compare the shares that each atom has of a few points around it."""
    what, mol, host = "the weights of the grid", grids.mol, dft.Grids(grids.mol)
    require_finite(what, grids.weights, backend)
    around = np.random.default_rng(0).uniform(-2, 2, (4, 3)), np.ones(4)
    symbols = {mol.atom_symbol(atom) for atom in range(mol.natm)}
    table = dict.fromkeys(symbols, tuple(map(backend.to_device, around)))
    found = grids.get_partition(mol, table, grids.radii_adjust, grids.atomic_radii, grids.becke_scheme)[1]
    with lib.with_omp_threads(1):
        expected = gen_grid.get_partition(mol, dict.fromkeys(symbols, around), host.radii_adjust, host.atomic_radii)[1]
    require_agreement(what, backend.to_host(found), expected, TOLERANCE)


def _sample_points(mol: gto.Mole, count: int, with_block: bool) -> np.ndarray:
    """Return points from all over a grid. Before them may come one of its own blocks, which is screened as in a job."""
    rng = np.random.default_rng(0)
    scattered = rng.integers(count, size=_ALIGNMENT * -(-_POINTS_PER_ATOM * mol.natm // _ALIGNMENT))
    start = count // _BLOCK // 2 * _BLOCK
    return np.concatenate([np.arange(start, start + _BLOCK) % count, scattered]) if with_block else scattered


def probe_density(functions: int, unrestricted: bool) -> np.ndarray:
    orbitals, occupations = _test_orbitals(2, functions), np.ones((2, _ORBITALS))
    return scf.uhf.make_rdm1(orbitals, occupations) if unrestricted else scf.hf.make_rdm1(orbitals[0], occupations[0])


def host_quadrature(
    mol: gto.Mole, points: np.ndarray, weights: np.ndarray, xc: str, dm: np.ndarray, short_range: float = 0.0
) -> Potential:
    orbitals = list(np.reshape(dm.mo_coeff, (-1, mol.nao, _ORBITALS)))  # type: ignore[attr-defined]
    density = Density(np.reshape(dm, (-1, mol.nao, mol.nao)), orbitals)
    functional = partial(FastNumInt(short_range).eval_xc_eff, xc, deriv=1, xctype="GGA")
    with lib.with_omp_threads(1):  # for so few points, waking the other threads would take most of the time
        return Quadrature(mol, points, weights, 0, negligible=1e-14).integrate(density, functional)


def _check_quadrature(mf: Any, backend: CupyBackend, with_block: bool) -> None:
    """Integrate the functional over some points of the job's grid."""
    mol, block, unrestricted = mf.mol, type(mf.grids)(mf.mol), mf.istype("UHF")
    chosen = backend.to_device(_sample_points(mol, len(mf.grids.weights), with_block))
    block.coords, block.weights = mf.grids.coords[chosen], mf.grids.weights[chosen]
    dm, integrate = probe_density(mol.nao, unrestricted), mf._numint.nr_uks if unrestricted else mf._numint.nr_rks
    electrons, energy, matrices = integrate(mol, block, mf.xc, gpu.density_on_device(dm))
    points = backend.to_host(block.coords)
    weights = backend.to_host(block.weights)
    host = host_quadrature(mol, points, weights, mf.xc, dm, getattr(mf._numint, "short_range", 0.0))
    what = "the functional on a block of the grid"
    total = host.electrons.sum()
    expected = host.matrices.reshape(dm.shape)
    largest = max(1, np.abs(expected).max())
    require_agreement(f"{what} (its electrons)", np.ravel(electrons), host.electrons, TOLERANCE * total)
    require_agreement(f"{what} (its energy)", energy, host.energies[0], _FUNCTIONAL * total)
    require_agreement(f"{what} (its matrix)", backend.to_host(matrices), expected, _FUNCTIONAL * largest)


def _check_kernel(mu: float, backend: CupyBackend) -> None:
    """Compare both orders of derivatives. The quadrature needs only the first."""
    for shape in ((4, 131), (2, 4, 131)):
        rho = np.random.default_rng(0).uniform(0.1, 1, shape)
        found = backend.short_range_functional(backend.to_device(rho), mu, False, 2)
        with lib.with_omp_threads(1):
            expected = FastNumInt().eval_xc_eff(xc_code(Functional("srPBE", mu)), rho, deriv=2, xctype="GGA")
        for ours, theirs in zip(found, expected):
            require_agreement("the kernel of the functional", backend.to_host(ours), theirs, _FUNCTIONAL)
    thin = np.geomspace(1e-10, 1e-2, 131) * np.array([[1], [0.5], [-0.3], [0.2]])
    with lib.with_omp_threads(1):
        energies = FastNumInt().eval_xc_eff(xc_code(Functional("srPBE", mu)), thin, deriv=1, xctype="GGA")[0]
    found_energies = backend.to_host(backend.short_range_functional(backend.to_device(thin), mu, False, 1)[0])
    require_agreement("the functional in thin densities", found_energies, energies, _FUNCTIONAL)
