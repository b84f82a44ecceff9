"""What the fragments' own orbitals give for the terms of an interaction. docs/decomposition.md defines them."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist

from ..methods import Method
from ..reference.orbitals import Orbitals, Reference, SpinOrbitals
from .correlate import Correlator
from .dispersion import Dispersion, Duals
from .mean_fields import MeanFields, Shared
from .records import Record, Split


@dataclass(frozen=True)
class FrozenFragments:
    """The `electrostatics` of each pair, and by method the reference energy of the frozen density."""

    electrostatics: tuple[float, ...]
    energies: dict[str, float]
    duals: Duals

    def split(
        self, records: dict[Method, Record], whole: Reference, correlator: Correlator, tol: float
    ) -> dict[Method, Record]:
        """Return the records with their `Split`."""
        models = list(dict.fromkeys(method.model for method in records if method.model))
        dispersion = Dispersion(whole, self.duals, correlator, models, tol)
        found = {}
        for method, record in records.items():
            frozen = self.energies[method.name] - sum(part.e_ref for part in record.parts[1:])
            total, pairs = dispersion.of(method.model, record.parts[0].e_corr)
            notes = tuple(dict.fromkeys([*record.notes, *correlator.notes]))
            found[method] = replace(record, notes=notes, split=Split(frozen, total, self.electrostatics, pairs))
        return found


def _occupied(density: np.ndarray, count: int, overlap: np.ndarray) -> np.ndarray:
    """Return orthonormal orbitals that span a density of `count` electrons of one spin."""
    return _orthonormal(np.linalg.eigh(density)[1][:, len(density) - count :], overlap)


def _orthonormal(orbitals: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(orbitals.T @ overlap @ orbitals)
    return np.asarray(orbitals @ (vectors / np.sqrt(values)))


def _fragment_orbitals(mean_fields: MeanFields, shared: Shared) -> list[list[np.ndarray]]:
    """Return the occupied orbitals of each fragment, by the spin that they have in the complex."""
    found = []
    for index, is_flipped in mean_fields.job.flips(0):
        part, densities = mean_fields.job.parts[index], mean_fields.densities[index, shared.kind]
        alpha = _occupied(densities[0], (part.electrons + part.spin) // 2, mean_fields.overlap)
        beta = _occupied(densities[1], (part.electrons - part.spin) // 2, mean_fields.overlap) if part.spin else alpha
        found.append([beta, alpha] if is_flipped else [alpha, beta])
    return found


def _electrostatics(mean_fields: MeanFields, shared: Shared) -> tuple[float, ...]:
    job = mean_fields.job
    mols = [part.to_pyscf() for part in job.fragments]
    densities = np.array([mean_fields.densities[index, shared.kind].sum(axis=0) for index in job.members(0)])
    of_electrons = shared.integrals.coulomb(densities)
    of_nuclei = [mol.intor_symmetric("int1e_nuc") for mol in mols]

    def between(first: int, second: int) -> float:
        atoms = [job.fragments[k].real_atoms for k in (first, second)]
        charges = [mols[k].atom_charges()[own] for k, own in zip((first, second), atoms)]
        nuclei = charges[0] @ (1 / cdist(*(job.whole.positions[own] for own in atoms))) @ charges[1]
        on_first = np.vdot(densities[first], of_electrons[second] + of_nuclei[second])
        return float(nuclei + on_first + np.vdot(densities[second], of_nuclei[first]))

    return tuple(between(*pair) for pair in combinations(range(len(mols)), 2))


def _frozen_determinant(orbitals: list[list[np.ndarray]], mean_fields: MeanFields, shared: Shared) -> Reference:
    job, spins = mean_fields.job, []
    for spin in range(2 if job.is_unrestricted(job.whole) else 1):
        together = _orthonormal(np.hstack([own[spin] for own in orbitals]), mean_fields.overlap)
        occupied = Orbitals(together, np.zeros(together.shape[1]), np.zeros(together.shape[1], dtype=int))
        spins.append(SpinOrbitals(occupied, occupied[:0]))
    determinant = Reference(0.0, shared.kind.interaction, tuple(spins))
    return replace(determinant, energy=mean_fields.energy_of(determinant, shared))


def frozen_fragments(mean_fields: MeanFields, shared: Shared, methods: list[Method]) -> FrozenFragments:
    """The fragments must be converged."""
    orbitals = _fragment_orbitals(mean_fields, shared)
    frozen = _frozen_determinant(orbitals, mean_fields, shared)
    under_model = mean_fields.with_model_energy(frozen, 0, shared)
    return FrozenFragments(
        _electrostatics(mean_fields, shared),
        {method.name: (under_model if method.model else frozen).energy for method in methods},
        [[mean_fields.overlap @ one for one in own] for own in orbitals],
    )
