"""The correlation between the occupied orbitals of different fragments, by increments.

With E(S) the correlation energy of only those local occupied orbitals of the complex that belong to the fragments S,

    dispersion = E(all) - Σ E(A)            that of a pair = E(A, B) - E(A) - E(B)

Each E(S) has all virtuals, so none needs to be localised, and any solver serves.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from pyscf import gto

from ..errors import RsrpaError
from ..integrals.local import orbital_positions
from ..methods.models import Model
from ..numerics.jacobi import joint_diagonaliser
from ..reference.orbitals import Orbitals, Reference, SpinOrbitals
from .correlate import Correlator

#: A local orbital that has less than this in any one fragment's occupied space belongs to none.
_OWNED = 0.7
_SHARED_ORBITAL = (
    "An occupied orbital is shared between fragments, as in a covalent bond, so the line between dispersion and the "
    "other correlation is arbitrary."
)
#: For each fragment and each of its spins: S C, of its own occupied orbitals C.
Duals = Sequence[Sequence[np.ndarray]]


class _LocalOrbitals:
    """Boys's of one spin of the complex. Each belongs to the fragment whose occupied space holds most of it."""

    def __init__(self, spin: SpinOrbitals, mol: gto.Mole, duals: Duals) -> None:
        self._spin, canonical = spin, spin.occupied.coefficients
        self._rotation = joint_diagonaliser(orbital_positions(mol, canonical)) if len(spin.occupied) else np.eye(0)
        local = canonical @ self._rotation
        shares = np.array([[((dual.T @ local) ** 2).sum(axis=0) for dual in own] for own in duals]).max(axis=1)
        self._owners = shares.argmax(axis=0)
        self.is_clear = bool((shares.max(axis=0) >= _OWNED).all())

    def of(self, group: tuple[int, ...]) -> SpinOrbitals:
        """Return those of some fragments, made canonical among themselves, with all virtuals."""
        occupied, virtual = self._spin.occupied, self._spin.virtual
        chosen = self._rotation[:, np.isin(self._owners, group)]
        energies, turn = np.linalg.eigh((chosen.T * occupied.energies) @ chosen)
        own = Orbitals(occupied.coefficients @ chosen @ turn, energies, np.zeros(len(energies), dtype=int))
        return SpinOrbitals(own, replace(virtual, irreps=0 * virtual.irreps))


class Dispersion:
    """That of one reference of a complex, by some models."""

    def __init__(
        self, whole: Reference, duals: Duals, correlator: Correlator, models: Sequence[Model], tol: float
    ) -> None:
        spins = [_LocalOrbitals(spin, correlator.integrals.mol, duals) for spin in whole.spins]
        if not all(spin.is_clear for spin in spins):
            correlator.notes.append(_SHARED_ORBITAL)
        self._singles = [(number,) for number in range(len(duals))]
        self._pairs = list(combinations(range(len(duals)), 2)) if len(duals) > 2 else []
        self._found = {
            group: correlator.energies(replace(whole, spins=tuple(spin.of(group) for spin in spins)), models, tol)
            for group in (*self._singles, *self._pairs)
        }

    def _energy(self, group: tuple[int, ...], model: Model | None) -> float:
        if model is None:
            return 0.0
        if isinstance(result := self._found[group][model], RsrpaError):
            raise result
        return result.energy

    def of(self, model: Model | None, of_whole: float) -> tuple[float, tuple[float, ...]]:
        """Return all of it and that of each pair, given the whole's correlation energy."""
        own = [self._energy(single, model) for single in self._singles]
        total = of_whole - sum(own)
        return total, tuple(self._energy((a, b), model) - own[a] - own[b] for a, b in self._pairs) or (total,)
