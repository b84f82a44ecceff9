"""The gradient and the relaxed dipole of one molecule by one method.

The orbitals are not optimal for the correlation energy, but they are for

    𝓛 = E_ref + E_corr + Σ z F_vo + Σ z′ F_core,valence

once z and z′ make Cᵀ d𝓛/dC symmetric. All its terms in the Fock matrix add up to tr[P F], with the relaxed
density P. Then only the integrals are left to differentiate.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from pyscf import scf

from ..backend.base import Array, Backend
from ..correlation.densities import Densities
from ..integrals.factors import Factors, PackedFactors, squares_at_a_time
from ..reference.orbitals import Orbitals, Reference, SpinOrbitals
from ..reference.xc import Density
from ..runtime.threads import parallel_map, slices
from . import one_electron
from .fitted import cut_derivative, fitted_gradient
from .hamiltonian import Hamiltonian
from .response import Response


@dataclass
class _Spin:
    """The orbitals of one spin: the frozen ones, the correlated occupied ones, and the virtual ones."""

    orbitals: np.ndarray
    core: slice
    valence: slice
    virtual: slice
    #: The derivatives of the correlation energy: by the Fock matrix in these orbitals, and by L [P, p, q] in blocks.
    by_fock: np.ndarray
    by_factors: list[tuple[slice, slice, np.ndarray]] = field(default_factory=list)

    @property
    def occupied(self) -> np.ndarray:
        return self.orbitals[:, : self.virtual.start]

    def add_coulomb(self, by_coulomb: Array, factors: Factors, backend: Backend) -> None:
        """Add the derivatives by L[P, ij] and L[P, ab], from that by J[ia, jb]."""
        o, v = self.valence, self.virtual
        shape = o.stop - o.start, v.stop - v.start
        by_pairs = by_coulomb.reshape(*shape, *shape).transpose(0, 2, 1, 3).reshape(shape[0] ** 2, -1)
        for block, width, other, matrix in ((o, shape[0], v, by_pairs.T), (v, shape[1], o, by_pairs)):
            orbitals = self.orbitals[:, other]
            pairs = factors.transform(orbitals, orbitals, backend).astype(matrix.dtype, copy=False)
            derivative = backend.to_host(pairs.reshape(len(pairs), -1) @ matrix)
            self.by_factors.append((block, block, derivative.reshape(-1, width, width)))
            del pairs

    def half_density(self, rows: slice) -> np.ndarray:
        """Return C b for some factors, where the symmetric b [P, p, q] is the derivative by them."""
        half = np.zeros((rows.stop - rows.start, *self.orbitals.shape))
        for left, right, block in self.by_factors:
            half[:, :, right] += self.orbitals[:, left] @ block[rows]
        return half


def _spins(reference: Reference, cores: list[np.ndarray], densities: Densities | None, factors: Factors) -> list[_Spin]:
    spins, channel, start = [], 0, 0
    for spin, core in zip(reference.spins, cores):
        orbitals = np.hstack([core, spin.occupied.coefficients, spin.virtual.coefficients])
        filled, count = core.shape[1] + len(spin.occupied), orbitals.shape[1]
        o, v = slice(core.shape[1], filled), slice(filled, count)
        spins.append(own := _Spin(orbitals, slice(0, o.start), o, v, np.zeros((count, count))))
        if densities is None or not (shape := (len(spin.occupied), len(spin.virtual)))[0] * shape[1]:
            continue
        backend, size = densities.space.backend, shape[0] * shape[1]
        own.by_fock[o, o], own.by_fock[v, v] = (
            backend.to_host(d[channel]) for d in (densities.occupied, densities.virtual)
        )
        mixed = backend.to_host(densities.factors[start : start + size]).T.reshape(-1, *shape) / 2
        own.by_factors += [(o, v, mixed), (v, o, mixed.swapaxes(1, 2))]
        if densities.coulomb:
            own.add_coulomb(densities.coulomb[channel], factors, backend)
        channel, start = channel + 1, start + size
    return spins


@dataclass
class Lagrangian:
    hamiltonian: Hamiltonian
    reference: Reference  # without the core
    cores: list[np.ndarray]
    #: Whether E_ref is the Hartree-Fock energy of Kohn-Sham orbitals, and not that of their SCF.
    hartree_fock: bool

    @cached_property
    def _factors(self) -> PackedFactors:
        factors = self.hamiltonian.integrals.factors(self.hamiltonian.omega)
        assert isinstance(factors, PackedFactors)
        return factors

    @property
    def _occupation(self) -> float:
        return 2 / len(self.reference.spins)

    def _fock_matrices(self, spins: list[_Spin], densities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the Fock matrices of the SCF, and those of E_ref."""
        model, orbitals = self.hamiltonian, [spin.occupied * self._occupation**0.5 for spin in spins]
        hartree = scf.hf.get_hcore(model.mol) + model.integrals.coulomb(densities.sum(axis=0)[None])
        exchange = np.zeros(densities.shape)
        if model.has_exchange or self.hartree_fock:
            exchange = model.integrals.exchange(densities, model.omega, orbitals) / self._occupation
        fock = hartree - model.has_exchange * exchange
        if model.grids and model.functional:
            fock = fock + model.grids.integrate(Density(densities, orbitals), model.functional).matrices
        return fock, hartree - exchange if self.hartree_fock else fock

    def _factor_blocks(self) -> list[slice]:
        return slices(self._factors.rows, max(4, squares_at_a_time(self.hamiltonian.mol.nao, self._factors.backend)))

    def _through_factors(self, spins: list[_Spin], by_factors: np.ndarray) -> np.ndarray:
        """Return dE_corr/dC at fixed Fock matrices, and add dE_corr/dL to the folded `by_factors`."""
        pairs = self._factors.pairs

        def part(rows: slice) -> np.ndarray:
            squares, halves = pairs.unpack(self._factors.store.read(rows)), [spin.half_density(rows) for spin in spins]
            by_factors[rows] += pairs.fold(sum(half @ spin.orbitals.T for spin, half in zip(spins, halves)))
            flat = squares.reshape(-1, squares.shape[2])
            return np.array([2 * flat.T @ half.reshape(len(flat), -1) for half in halves])

        return np.asarray(sum(parallel_map(part, self._factor_blocks())))

    def _relax(
        self, spins: list[_Spin], densities: np.ndarray, focks: np.ndarray, explicit: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return P and its response. `explicit` is d𝓛/dC but for the terms in P."""
        model, unrelaxed, right, canonical = self.hamiltonian, [], [], []
        for spin, fock, derivative in zip(spins, focks, explicit):
            c, filled = spin.orbitals, slice(0, spin.virtual.start)
            levels, skew = np.einsum("pi,pi->i", c, fock @ c), (c.T @ derivative - derivative.T @ c) / 2
            core, valence = spin.core, spin.valence
            spin.by_fock[core, valence] = skew[core, valence] / (levels[valence] - levels[core, None])
            spin.by_fock[valence, core] = spin.by_fock[core, valence].T
            unrelaxed.append(c @ spin.by_fock @ c.T)
            right.append(skew[spin.virtual, filled])
            labelled = Orbitals(c, levels, np.zeros(len(levels), dtype=int))
            canonical.append(SpinOrbitals(labelled[filled], labelled[spin.virtual]))
        kernel, rough = model.kernels(densities)
        response = Response(model.integrals, canonical, model.omega if model.has_exchange else None, kernel, rough)
        return response.relax(np.array(unrelaxed), right)

    def _add_exchange(self, spins: list[_Spin], partners: np.ndarray, by_factors: np.ndarray) -> None:
        """Add the derivative by L of -Σ tr[partner K[D]]/n."""
        pairs = self._factors.pairs

        def part(rows: slice) -> None:
            squares = pairs.unpack(self._factors.store.read(rows))
            products = ((m @ (squares @ spin.occupied)) @ spin.occupied.T for spin, m in zip(spins, partners))
            by_factors[rows] -= 2 * pairs.fold(sum(products))

        list(parallel_map(part, self._factor_blocks()))

    def _factor_gradient(self, by_factors: np.ndarray) -> np.ndarray:
        model, factors = self.hamiltonian, self._factors
        auxmol, root = model.integrals.auxmol(model.omega), factors.root
        products = np.hstack([by_factors @ factors.store.read(rows).T for rows in slices(factors.rows, 256)])
        by_metric = -root.T @ ((products + products.T) / 4) @ root
        if len(root) < auxmol.nao:
            by_metric += cut_derivative(model.mol, auxmol, model.omega, root, by_factors)
        halved = factors.pairs.fold(np.ones((1, model.mol.nao, model.mol.nao)))
        by_integrals = root.T @ by_factors
        by_integrals /= halved
        return fitted_gradient(
            model.mol, auxmol, model.omega, lambda rows: factors.pairs.unpack(by_integrals[rows]), by_metric
        )

    def _coulomb_gradient(self, density: np.ndarray, partner: np.ndarray) -> np.ndarray:
        """Return the derivative of tr[partner J[density]], under the full Coulomb metric."""
        integrals = self.hamiltonian.integrals
        first, second = integrals.factors(0.0).project(np.array([density, partner])) @ integrals.factors(0.0).root
        by_metric = -(np.outer(first, second) + np.outer(second, first)) / 2

        def by_integrals(rows: slice) -> np.ndarray:
            return np.asarray(first[rows, None, None] * partner + second[rows, None, None] * density)

        return fitted_gradient(self.hamiltonian.mol, integrals.auxmol(0.0), 0.0, by_integrals, by_metric)

    def derivatives(self, correlation: Densities | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient [atom, 3] and the dipole, with a correlation energy's densities if there is one."""
        model, mol = self.hamiltonian, self.hamiltonian.mol
        spins, occupation = _spins(self.reference, self.cores, correlation, self._factors), self._occupation
        densities = np.array([occupation * spin.occupied @ spin.occupied.T for spin in spins])
        focks, energy_focks = self._fock_matrices(spins, densities)
        by_factors = np.zeros((self._factors.rows, self._factors.pairs.count))
        by_orbitals = np.zeros((len(spins), *spins[0].orbitals.shape))
        if any(spin.by_factors for spin in spins):
            by_orbitals += self._through_factors(spins, by_factors)
        for spin, derivative, fock in zip(spins, by_orbitals, energy_focks):
            spin.by_factors.clear()
            derivative[:, : spin.virtual.start] += 2 * occupation * fock @ spin.occupied
        relaxed = np.zeros(densities.shape)
        if correlation is not None or self.hartree_fock:
            relaxed, fields = self._relax(spins, densities, focks, by_orbitals)
            overlap = mol.intor("int1e_ovlp")
            for spin, derivative, fock, density, response in zip(spins, by_orbitals, focks, relaxed, fields):
                derivative += 2 * fock @ density @ overlap @ spin.orbitals
                derivative[:, : spin.virtual.start] += 2 * occupation * response @ spin.occupied
        total = densities.sum(axis=0) + relaxed.sum(axis=0)
        gradient = one_electron.core_gradient(mol, total) + one_electron.repulsion_gradient(mol)
        gradient += one_electron.overlap_gradient(mol, [spin.orbitals for spin in spins], list(by_orbitals))
        density, partner = densities.sum(axis=0), total - densities.sum(axis=0) / 2
        if model.omega:
            gradient += self._coulomb_gradient(density, partner)
        else:  # J has the same factors as the rest
            by_factors += self._factors.project(np.array([partner, density])).T @ self._factors.pairs.fold(
                np.array([density, partner])
            )
        in_energy = model.has_exchange or self.hartree_fock
        self._add_exchange(spins, in_energy / 2 * densities + model.has_exchange * relaxed, by_factors)
        gradient += self._factor_gradient(by_factors)
        gradient += model.functional_gradient(densities, relaxed, not self.hartree_fock)
        return gradient, one_electron.dipole(mol, total)
