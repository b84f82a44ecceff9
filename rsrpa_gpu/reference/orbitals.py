"""The orbitals of a converged reference, on the host, and the excitation space that they span."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..backend.base import Array, Backend
from ..correlation.space import Channel, ExcitationSpace
from ..errors import InputError
from ..integrals.base import Integrals
from ..integrals.local import LocalIntegrals
from ..methods.interactions import COULOMB, Interaction
from ..system.symmetry import Operation
from .pairs_on_grid import PairsOnGrid
from .protocol import MeanField

#: Orbitals count as symmetric if the Fock matrix couples different symmetries by less than this. The
#: couplings that are then neglected enter the energy squared.
_SYMMETRY_TOLERANCE = 2e-6


def on_host(array: Array) -> np.ndarray:
    """Return an array of PySCF or gpu4pyscf, or a pair of them, as a NumPy array."""
    if isinstance(array, tuple | list):
        return np.array([on_host(part) for part in array])
    return np.asarray(array.get() if hasattr(array, "get") else array)


@dataclass(frozen=True)
class Orbitals:
    """Canonical orbitals, in rising order of energy unless sorted otherwise."""

    coefficients: np.ndarray  # [function, orbital]
    energies: np.ndarray
    irreps: np.ndarray  # a bit per generator of the group, so that a product's is the XOR

    def __len__(self) -> int:
        return len(self.energies)

    def __getitem__(self, which: np.ndarray | slice) -> "Orbitals":
        return Orbitals(np.ascontiguousarray(self.coefficients[:, which]), self.energies[which], self.irreps[which])

    def by_irrep(self) -> "Orbitals":
        """Return them sorted by symmetry, so that the rows of a symmetry block lie side by side."""
        return self[np.argsort(self.irreps, kind="stable")]


@dataclass(frozen=True)
class SpinOrbitals:
    occupied: Orbitals
    virtual: Orbitals


@dataclass(frozen=True)
class Reference:
    """One entry in `spins` for a closed shell, two otherwise."""

    energy: float
    interaction: Interaction  # that of the correlation step
    spins: tuple[SpinOrbitals, ...]

    @property
    def densities(self) -> np.ndarray:
        """The density matrices of the α and β electrons."""
        occupied = (self.spins[0].occupied.coefficients, self.spins[-1].occupied.coefficients)
        return np.array([c @ c.T for c in occupied])

    def spin_squared(self, overlap: np.ndarray) -> float:
        if len(self.spins) == 1:
            return 0.0
        alpha, beta = (spin.occupied for spin in self.spins)
        projection = (len(alpha) - len(beta)) / 2
        shared = np.sum((alpha.coefficients.T @ overlap @ beta.coefficients) ** 2)
        return float(projection**2 + (len(alpha) + len(beta)) / 2 - shared)

    def share_within(self, densities: np.ndarray, overlap: np.ndarray) -> float:
        """Return the least part that any occupied orbital has within the α or β space of other densities."""
        duals = [overlap @ spin.occupied.coefficients for spin in (self.spins[0], self.spins[-1])]
        return min(float(np.linalg.eigvalsh(c.T @ d @ c).min(initial=1)) for c, d in zip(duals, densities))

    def split_core(self, count: int, scores: Sequence[np.ndarray] | None) -> tuple["Reference", list[np.ndarray]]:
        """Freeze the orbitals of each spin that score highest, or the lowest. Also return the α and β cores."""
        spins, cores = [], []
        for number, spin in enumerate(self.spins):
            if count > len(spin.occupied):
                raise InputError(f"Cannot freeze {count} of {len(spin.occupied)} occupied orbitals. Lower frozen.")
            order = np.arange(len(spin.occupied)) if scores is None else np.argsort(-scores[number], kind="stable")
            spins.append(replace(spin, occupied=spin.occupied[np.sort(order[count:])]))
            cores.append(spin.occupied.coefficients[:, order[:count]])
        return replace(self, spins=tuple(spins)), [cores[0], cores[-1]]

    def with_symmetry(self, operations: Sequence[Operation], overlap: np.ndarray) -> "Reference":
        """Label the orbitals by those of the operations under which the reference is symmetric."""
        sets = [orbitals for spin in self.spins for orbitals in (spin.occupied, spin.virtual)]
        for bit, operation in enumerate(operations):
            adapted = [_adapt(orbitals, operation, 1 << bit, overlap) for orbitals in sets]
            symmetric = [orbitals for orbitals in adapted if orbitals is not None]
            sets = symmetric if len(symmetric) == len(sets) else sets
        return replace(self, spins=tuple(SpinOrbitals(*pair) for pair in zip(sets[::2], sets[1::2])))


def _adapt(orbitals: Orbitals, operation: Operation, bit: int, overlap: np.ndarray) -> Orbitals | None:
    """Return the orbitals made even or odd under an operation, or None if they cannot be."""
    if not len(orbitals):
        return orbitals
    action = orbitals.coefficients.T @ overlap @ operation.apply(orbitals.coefficients)
    # A symmetric reference has operations that commute with its Fock matrix and keep each space whole.
    spread = np.abs(orbitals.energies[:, None] - orbitals.energies)
    if (
        np.abs(action * np.minimum(spread, 1)).max() > _SYMMETRY_TOLERANCE
        or np.abs((action**2).sum(axis=0) - 1).max() > 1e-8
    ):
        return None
    columns, energies, irreps = [], [], []
    for irrep in np.unique(orbitals.irreps):
        members = np.flatnonzero(orbitals.irreps == irrep)
        signs, rotation = np.linalg.eigh(action[np.ix_(members, members)])
        for odd in (False, True):
            basis = rotation[:, (signs < 0) == odd]
            levels, canonical = np.linalg.eigh(basis.T * orbitals.energies[members] @ basis)
            columns.append(orbitals.coefficients[:, members] @ (basis @ canonical))
            energies += levels.tolist()
            irreps += [irrep | bit * odd] * len(levels)
    return Orbitals(np.hstack(columns), np.array(energies), np.array(irreps))[np.argsort(energies, kind="stable")]


def read_orbitals(mf: MeanField, energy: float = 0.0, interaction: Interaction = COULOMB) -> Reference:
    """Copy the orbitals of a restricted closed-shell or an unrestricted mean-field object."""
    coefficients, energies, occupations = on_host(mf.mo_coeff), on_host(mf.mo_energy), on_host(mf.mo_occ)
    if occupations.ndim == 1:
        coefficients, energies, occupations = coefficients[None], energies[None], occupations[None]
    spins = []
    for c, e, n in zip(coefficients, energies, occupations):
        order = np.argsort(e, kind="stable")
        orbitals = Orbitals(c, e, np.zeros(len(e), dtype=int))[order]
        spins.append(SpinOrbitals(orbitals[n[order] > 0.5], orbitals[n[order] < 0.5]))
    return Reference(float(energy), interaction, tuple(spins))


def excitation_space(reference: Reference, integrals: Integrals, backend: Backend) -> ExcitationSpace | None:
    """Return the excitations of the spins that have any, or None if there is nothing to correlate."""
    channels, pairs = [], []
    kind = PairsOnGrid if integrals.remakes_factors() else LocalIntegrals
    for spin in reference.spins:
        if len(spin.occupied) and len(spin.virtual):
            occupied, virtual = spin.occupied, spin.virtual.by_irrep()
            pairs.append((occupied.coefficients, virtual.coefficients))
            make = partial(integrals.pair_factors, pairs[-1], reference.interaction, backend)
            irreps = (occupied.irreps[:, None] ^ virtual.irreps).ravel()
            local = kind(integrals, *pairs[-1], reference.interaction, backend)
            channels.append(Channel(occupied.energies, virtual.energies, make, irreps, local))
    if not channels:
        return None
    factors = integrals.excitation_factors(pairs, reference.interaction, backend)
    flips = [(own[0], other[1]) for own, other in zip(pairs, pairs[::-1])]
    make_flips = partial(
        map, partial(integrals.pair_factors, interaction=reference.interaction, backend=backend), flips
    )
    return ExcitationSpace(channels, factors, 2 // len(reference.spins), backend, make_flips)
