"""The gradient and the relaxed density of one molecule by one method, on the side of its integrals.

The orbitals are not optimal for the correlation energy, but they are for

    𝓛 = E_ref + E_corr + Σ z F_vo + Σ z′ F_core,valence

once z and z′ make Cᵀ d𝓛/dC symmetric between those sets. All its terms in the Fock matrix add up to tr[P F], with
the relaxed density P. Then only the integrals are left to differentiate. z also takes up what the SCF has left of
the orbital gradient.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..backend.base import Array, Backend
from ..correlation.densities import ChannelDensities
from ..integrals.factorising import factors_adjoint
from ..integrals.local import LocalIntegrals
from ..integrals.operators import Density
from ..integrals.parts import grading_of
from ..reference.orbitals import Reference, SpinOrbitals
from ..reference.xc import LocalTerm
from . import one_electron
from .hamiltonian import FunctionalTerms, Hamiltonian
from .needs import pair_room
from .response import Response, Rotations

#: In a small molecule all factors matter to the response, and cost little.
_FEWEST_FACTORS = 200
#: The residual of the response to a field, per occupied orbital. It leaves about four digits of a polarisability.
_FIELD_TOL = 1e-4


@dataclass
class _Spin:
    """The orbitals of one spin: the frozen ones, the correlated occupied ones, and the virtual ones."""

    on_host: np.ndarray
    orbitals: Array
    core: slice
    valence: slice
    virtual: slice
    #: The derivatives of 𝓛 by the orbitals, and by the Fock matrix among them.
    by_orbitals: Array
    by_fock: Array

    @classmethod
    def of(cls, spin: SpinOrbitals, core: np.ndarray, backend: Backend) -> "_Spin":
        """The virtuals are in the order of the excitation space."""
        orbitals = np.hstack([core, spin.occupied.coefficients, spin.virtual.by_irrep().coefficients])
        frozen, filled, count = core.shape[1], core.shape[1] + len(spin.occupied), orbitals.shape[1]
        sets = slice(0, frozen), slice(frozen, filled), slice(filled, count)
        zeros = backend.xp.zeros(orbitals.shape), backend.xp.zeros((count, count))
        return cls(orbitals, backend.to_device(orbitals), *sets, *zeros)

    @property
    def filled(self) -> slice:
        return slice(0, self.virtual.start)

    @property
    def occupied(self) -> Array:
        return self.orbitals[:, self.filled]

    @property
    def has_excitations(self) -> bool:
        return self.valence.start < self.valence.stop < self.virtual.stop

    def levels(self, fock: Array) -> Array:
        return (self.orbitals * (fock @ self.orbitals)).sum(axis=0)

    def rotations(self, fock: Array, backend: Backend) -> Rotations:
        levels = self.levels(fock)
        gaps = backend.to_host(levels[self.virtual, None] - levels[self.filled])
        return Rotations(backend.xp.ascontiguousarray(self.occupied), self.orbitals[:, self.virtual], gaps)


class Lagrangian:
    """`reference` is without the `cores`. With `hartree_fock`, E_ref is that energy of Kohn-Sham orbitals."""

    def __init__(self, model: Hamiltonian, reference: Reference, cores: list[np.ndarray], hartree_fock: bool) -> None:
        self._model, self._hartree_fock, self._backend = model, hartree_fock, model.integrals.backend
        self._spins = [_Spin.of(spin, core, self._backend) for spin, core in zip(reference.spins, cores)]
        self._factors, self._by_factors = model.integrals.factor_derivatives(model.kind.interaction)
        self._occupation = 2 / len(self._spins)
        self._orbitals = [self._occupation**0.5 * spin.occupied for spin in self._spins]
        self._densities = self._backend.xp.stack([c @ c.T for c in self._orbitals])
        self._functional = FunctionalTerms(model, self._orbitals, self._densities) if model.kind.functional else None
        self._needs_response = hartree_fock
        self._added: list[LocalTerm] = []

    def add_term(self, term: LocalTerm) -> None:
        """Take in a sum over the functional's grid, at the reference's density. The orbitals are not optimal for it."""
        assert self._functional
        potential = self._functional.exact.potential_of(term)
        for spin in self._spins:
            spin.by_orbitals[:, spin.filled] += 2 * self._occupation * potential @ spin.occupied
        self._added.append(term)
        self._needs_response = True

    def add_correlation(self, channels: list[ChannelDensities]) -> None:
        """Take in the densities of the spins that have excitations. They are used up."""
        model, backend = self._model, self._backend
        for spin in (spin for spin in self._spins if spin.has_excitations):
            densities, sets, self._needs_response = channels.pop(0), (spin.valence, spin.virtual), True
            spin.by_fock[spin.valence, spin.valence] = densities.occupied
            spin.by_fock[spin.virtual, spin.virtual] = densities.virtual
            valence, virtual = (backend.xp.ascontiguousarray(spin.orbitals[:, own]) for own in sets)
            terms = [self._factors.transform_adjoint(valence, virtual, densities.factors, self._by_factors)]
            pairs, room = densities.coulomb, pair_room(densities.factors.nbytes)
            del densities
            if pairs is not None:
                valence, virtual = (spin.on_host[:, own] for own in sets)
                local = LocalIntegrals(model.integrals, valence, virtual, model.kind.interaction, backend)
                arguments = pairs.rotation, pairs.virtuals, pairs.negligible, pairs.matrix
                terms.append(local.coulomb_adjoint(*arguments, self._by_factors, room))
            for own, by_own in zip(sets, zip(*terms)):
                spin.by_orbitals[:, own] += sum(by_own)

    @cached_property
    def _fock_matrices(self) -> tuple[Array, Array]:
        """Return the Fock matrices of the SCF, and those of E_ref."""
        model, backend, xp = self._model, self._backend, self._backend.xp
        coulomb = model.integrals.coulomb_operator()(Density(self._densities.sum(axis=0, keepdims=True)))
        hartree, exchange = backend.to_device(model.core) + coulomb, xp.zeros(self._densities.shape)
        if model.has_exchange or self._hartree_fock:
            exchange = self._factors.exchange([(c, c) for c in self._orbitals]) / self._occupation
        fock = hartree - model.has_exchange * exchange
        if self._functional:
            fock = fock + self._functional.exact.potential()
        return fock, hartree - exchange if self._hartree_fock else fock

    def _response(self, functional: FunctionalTerms | None) -> Response:
        """The rough exchange has the strongest long-range factors. Full-range ones are all strong."""
        spins = [spin.rotations(fock, self._backend) for spin, fock in zip(self._spins, self._fock_matrices[0])]
        model, leading = self._model, self._factors.rows
        if model.kind.interaction.is_smooth:
            leading = min(leading, max(_FEWEST_FACTORS, grading_of(model.integrals.parts.basis).leading(leading)))
        exchange = self._factors if model.has_exchange else None
        auxmol = model.integrals.rough_fitting_basis()
        rough = model.grids.rough_coulomb(auxmol) if auxmol else None
        return Response(spins, model.integrals.coulomb_operator(), rough, exchange, leading, functional, self._backend)

    def _relax(self, focks: Array, tolerance: float) -> Array:
        """Return P, and add its terms to the derivatives by the orbitals, which must have all the others."""
        backend, unrelaxed, right = self._backend, [], []
        for spin, fock in zip(self._spins, focks):
            c, core, valence = spin.orbitals, spin.core, spin.valence
            levels, projected = spin.levels(fock), c.T @ spin.by_orbitals
            skew = (projected - projected.T) / 2
            spin.by_fock[core, valence] = skew[core, valence] / (levels[valence] - levels[core, None])
            spin.by_fock[valence, core] = spin.by_fock[core, valence].T
            unrelaxed.append(c @ spin.by_fock @ c.T)
            right.append(backend.to_host(skew[spin.virtual, spin.filled]).ravel())
        relaxed, fields = self._response(self._functional).relax(
            backend.xp.stack(unrelaxed), np.concatenate(right), tolerance
        )
        overlap = backend.to_device(self._model.mol.intor("int1e_ovlp"))
        for spin, fock, density, field in zip(self._spins, focks, relaxed, fields):
            spin.by_orbitals += 2 * fock @ (density @ (overlap @ spin.orbitals))
            spin.by_orbitals[:, spin.filled] += 2 * self._occupation * field
        return relaxed

    def field_responses(self) -> np.ndarray:
        """Return the derivatives of the reference's density by a uniform field along each axis, on the host."""
        model, backend, densities = self._model, self._backend, []
        functional = (
            FunctionalTerms(model, self._orbitals, self._densities, keeps_axis=False) if model.kind.functional else None
        )
        response = self._response(functional)
        for potential in map(backend.to_device, model.mol.intor("int1e_r")):
            couplings = [backend.to_host(s.virtual.T @ potential @ s.occupied).ravel() for s in response.spins]
            right = self._occupation * np.concatenate(couplings)
            densities.append(backend.to_host(response.relax(0 * self._densities, right, _FIELD_TOL)[0].sum(axis=0)))
        return np.array(densities)

    def _two_electron_gradient(self, relaxed: Array) -> np.ndarray:
        """Return that of all terms in the fitted integrals, at fixed orbitals."""
        model, factors, xp = self._model, self._factors, self._backend.xp
        density = self._densities.sum(axis=0)
        partner, gradient = density / 2 + relaxed.sum(axis=0), np.zeros((model.mol.natm, 3))
        if not model.kind.interaction.is_coulomb:
            gradient += model.integrals.coulomb_operator().adjoint(density, partner, model.orbits)
        else:  # J has the same factors as the rest
            weights = factors.project(xp.stack([partner, density]))
            factors.combine_adjoint(weights, factors.pairs.fold(xp.stack([density, partner])), self._by_factors)
        if model.has_exchange or self._hartree_fock:
            by_exchange = -(self._densities / 2 + model.has_exchange * relaxed) / self._occupation
            factors.exchange_adjoint(self._orbitals, by_exchange, self._by_factors)
        # With a cusp the metric has no cut, so the rounding of its root would spoil the symmetry.
        orbits = model.orbits if model.kind.interaction.is_smooth else None
        return gradient + factors_adjoint(factors, self._by_factors, orbits)

    def derivatives(self, tolerance: float, follow_atoms: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient [atom, 3] and the relaxed density. See `Response.relax` and `overlap_gradient`."""
        model, mol, backend, spins = self._model, self._model.mol, self._backend, self._spins
        focks, energy_focks = self._fock_matrices
        for spin, fock in zip(spins, energy_focks):
            spin.by_orbitals[:, spin.filled] += 2 * self._occupation * fock @ spin.occupied
        relaxed = self._relax(focks, tolerance) if self._needs_response else 0 * self._densities
        total = (self._densities + relaxed).sum(axis=0)
        orbitals, by_orbitals = [spin.orbitals for spin in spins], [spin.by_orbitals for spin in spins]
        gradient = one_electron.overlap_gradient(mol, orbitals, by_orbitals, backend, follow_atoms)
        gradient += one_electron.core_gradient(mol, total, model.integrals.point_charges, model.orbits)
        gradient += one_electron.repulsion_gradient(mol) + self._two_electron_gradient(relaxed)
        if self._functional:
            gradient += self._functional.gradient(relaxed, not self._hartree_fock, self._added)
        return gradient, backend.to_host(total)
