"""What a truncated space needs of the basis functions: the orbitals' positions, and J between local orbitals.

    J[iα, jβ] = Uᵢᵀ (Σ_P L[P, ij] L[P]) Uⱼ

The pairs ij that overlap grow only linearly in number. Their sums are held in some bytes of `room` at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pyscf import gto

from ..backend.base import Array, Backend
from ..methods.interactions import Interaction
from ..runtime.progress import counted
from ..runtime.threads import consecutive, slices
from .base import Integrals
from .factors import UNGRADED, Factors, PackedFactors, moved
from .storage import GradedStore

#: The part of a negligible (ij|ij) that the factors which a pair does without may have.
_TAIL = 0.1
#: More pairs at a time would make their product no faster, and the weak ones among them would take needless factors.
_MOST_PAIRS = 300


def orbital_positions(mol: gto.Mole, orbitals: np.ndarray) -> np.ndarray:
    """Return <i|r|j>, as [3, i, j], from the centre of the molecule."""
    with mol.with_common_origin(mol.atom_coords().mean(axis=0)):
        return np.asarray(orbitals.T @ mol.intor("int1e_r") @ orbitals)


@dataclass(frozen=True)
class Overlapping:
    """The pairs i ≥ j whose (ij|ij) is not negligible, the weakest first."""

    first: np.ndarray
    second: np.ndarray
    weights: Array  # L[P, ij], as [pair, P]
    #: How many of the leading factors each pair needs. What the others add to (ij|ij) is negligible too.
    needed: np.ndarray

    @classmethod
    def of(cls, factors: Factors, orbitals: np.ndarray, negligible: float) -> "Overlapping":
        own, (first, second) = factors.backend, np.tril_indices(orbitals.shape[1])
        weights = factors.transform(orbitals, orbitals, own)[:, own.to_device(first), own.to_device(second)]
        tails = (weights[::-1] ** 2).cumsum(axis=0)
        needed = own.to_host(own.xp.where(tails[-1] > negligible, (tails > _TAIL * negligible).sum(axis=0), 0))
        order = np.argsort(needed, kind="stable")[np.count_nonzero(needed == 0) :]
        weights = own.xp.ascontiguousarray(weights[:, own.to_device(order)].T)
        return cls(first[order], second[order], weights, needed[order])

    def batches(self, factors: Factors, step: float) -> Iterator[tuple[slice, list[tuple[int, int, Array]]]]:
        """Yield some of the pairs, and for each of them i, j and its packed sum."""
        for batch in counted(slices(len(self.weights), min(step, _MOST_PAIRS)), "Coulomb pairs"):
            count = int(self.needed[batch].max()) if factors.grading != UNGRADED else factors.rows
            sums = factors.between(0, count).combine(self.weights[batch, :count])
            yield batch, list(zip(self.first[batch].tolist(), self.second[batch].tolist(), sums))
            del sums


@dataclass(frozen=True)
class LocalIntegrals:
    integrals: Integrals
    occupied: np.ndarray
    virtual: np.ndarray
    interaction: Interaction
    backend: Backend

    def within(self, rotation: np.ndarray) -> Self:
        return replace(self, virtual=self.virtual @ rotation)

    def positions(self) -> np.ndarray:
        return orbital_positions(self.integrals.mol, self.occupied)

    def coulomb(
        self, rotation: np.ndarray, virtuals: list[Array], negligible: float, room: float, dtype: type
    ) -> Array:
        """Return J, with zeros where (ij|ij) is `negligible`."""
        backend, factors = self.backend, self.integrals.factors(self.interaction).strong()
        pairs = Overlapping.of(factors, self.occupied @ rotation, negligible)
        factors = factors.in_float32() if dtype == np.float32 else factors
        functions = backend.to_device(self.virtual)
        orbitals = [(functions @ block).astype(dtype, copy=False) for block in virtuals]
        ranges = consecutive(block.shape[1] for block in virtuals)
        result = backend.xp.zeros((ranges[-1].stop,) * 2, dtype)

        def place(pair: tuple[int, int, Array]) -> None:
            i, j, packed = pair
            block = orbitals[i].T @ moved(factors.pairs.unpack(packed[None])[0], factors.backend, backend) @ orbitals[j]
            result[ranges[i], ranges[j]], result[ranges[j], ranges[i]] = block, block.T

        for _, batch in pairs.batches(factors, room // (result.itemsize * factors.pairs.count)):
            list(backend.map(place, batch))
            del batch
        return result

    def coulomb_adjoint(
        self,
        rotation: np.ndarray,
        virtuals: list[Array] | None,
        negligible: float,
        by_result: Array,
        by_factors: GradedStore,
        room: float,
    ) -> tuple[Array, Array]:
        """Add to `by_factors`, and return the derivatives by the occupied and by the virtual orbitals.

        Without natural `virtuals`, J is that of the whole space, from all factors and in float64.
        """
        backend, xp, factors = self.backend, self.backend.xp, self.integrals.factors(self.interaction)
        assert isinstance(factors, PackedFactors)
        functions, local, dtype = backend.to_device(self.virtual), self.occupied @ rotation, np.dtype(float)
        orbitals = [functions] * len(rotation)
        if virtuals is not None:
            factors, dtype = factors.strong(), by_result.dtype
            orbitals = [(functions @ block).astype(dtype, copy=False) for block in virtuals]
        pairs = Overlapping.of(factors, local, negligible)
        ranges = consecutive(block.shape[1] for block in orbitals)
        summed = factors.in_float32() if dtype == np.float32 else factors

        def back(pair: tuple[int, int, Array]) -> tuple[Array, Array]:
            """Put the derivative by a pair's sum in the place of that sum. Return those by the two sets of orbitals."""
            i, j, packed = pair
            block = (1 if i == j else 2) * by_result[ranges[i], ranges[j]].astype(dtype)
            square, half = factors.pairs.unpack(packed[None])[0], orbitals[i] @ block
            packed[:] = factors.pairs.fold((half @ orbitals[j].T)[None])[0]
            return square @ (orbitals[j] @ block.T), square @ half

        by_orbitals, by_products = (
            [xp.zeros(block.shape) for block in orbitals],
            xp.zeros((factors.rows, *rotation.shape)),
        )
        for rows, batch in pairs.batches(summed, room // (2 * dtype.itemsize * factors.pairs.count)):
            for (i, j, _), (by_first, by_second) in zip(batch, backend.map(back, batch)):
                by_orbitals[i] += by_first
                by_orbitals[j] += by_second
            by_weights = summed.combine_adjoint(pairs.weights[rows], xp.stack([pair[2] for pair in batch]), by_factors)
            by_products[:, backend.to_device(pairs.first[rows]), backend.to_device(pairs.second[rows])] = by_weights.T
            del batch
        local = backend.to_device(local)
        by_local = sum(factors.transform_adjoint(local, local, by_products, by_factors))
        if virtuals is not None:
            by_orbitals = [xp.concatenate(by_orbitals, axis=1) @ xp.concatenate(virtuals, axis=1).T]
        return by_local @ backend.to_device(rotation).T, sum(by_orbitals)
