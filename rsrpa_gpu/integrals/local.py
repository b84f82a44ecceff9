"""What a truncated space needs of the basis functions: the orbitals' positions, and J between local orbitals."""

from dataclasses import dataclass

import numpy as np

from ..backend.base import Array, Backend
from ..runtime.progress import counted
from ..runtime.threads import consecutive, slices
from .base import Integrals
from .factors import moved


@dataclass(frozen=True)
class LocalIntegrals:
    integrals: Integrals
    occupied: np.ndarray
    virtual: np.ndarray
    omega: float
    backend: Backend

    def positions(self) -> np.ndarray:
        """Return <i|r|j>, as [3, i, j], from the centre of the molecule."""
        mol = self.integrals.mol
        with mol.with_common_origin(mol.atom_coords().mean(axis=0)):
            return np.asarray(self.occupied.T @ mol.intor("int1e_r") @ self.occupied)

    def coulomb(
        self, rotation: np.ndarray, virtuals: list[Array], negligible: float, room: float, dtype: type
    ) -> Array:
        """Return J[iα, jβ] = Uᵢᵀ (Σ_P L[P, ij] L[P]) Uⱼ, with zeros where (ij|ij) is `negligible`.

        The pairs that overlap grow only linearly in number. Their sums are held in `room` bytes at a time.
        """
        backend, factors, local = self.backend, self.integrals.factors(self.omega).strong(), self.occupied @ rotation
        own = factors.backend
        products = factors.transform(local, local, own)
        first, second = np.nonzero(np.tril(own.to_host(own.xp.einsum("pij,pij->ij", products, products)) > negligible))
        weights = own.xp.ascontiguousarray(products[:, own.to_device(first), own.to_device(second)].T)
        del products
        factors = factors.in_float32() if dtype == np.float32 else factors
        functions = backend.to_device(self.virtual)
        orbitals = [(functions @ block).astype(dtype, copy=False) for block in virtuals]
        ranges = consecutive(block.shape[1] for block in virtuals)
        result = backend.xp.zeros((ranges[-1].stop,) * 2, dtype)

        def place(pair: tuple[int, int, Array]) -> None:
            i, j, packed = pair
            block = orbitals[i].T @ moved(factors.pairs.unpack(packed[None])[0], own, backend) @ orbitals[j]
            result[ranges[i], ranges[j]], result[ranges[j], ranges[i]] = block, block.T

        for batch in counted(slices(len(weights), room // (result.itemsize * factors.pairs.count)), "Coulomb pairs"):
            list(
                backend.map(place, zip(first[batch].tolist(), second[batch].tolist(), factors.combine(weights[batch])))
            )
        return result
