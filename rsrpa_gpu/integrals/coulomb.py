"""J on the host, with its integrals stored or made again.

    J = Σ_P d_P (P|pq)        d = (P|Q)⁻¹ b        b_Q = Σ_pq (Q|pq) D_pq

Each of the two sums is a pass over the integrals. Where float64 copies do not fit, an SCF takes only one or two such
J, and between them iterates on a rough J in float32. A nearly dependent basis magnifies that rounding a millionfold.
It is relative to the potential, so the functions that carry charge stay in float64, and an SCF gives the rough J
only the changes of its density.
"""

from functools import cached_property

import numpy as np
from pyscf import gto

from ..backend.base import Array
from ..runtime.progress import counted
from ..runtime.threads import parallel_map, slices
from ..system.shells import shell_subset
from .factors import Factors, PackedFactors
from .operators import Density, Operator
from .pairs import HostPairs
from .rough_set import rough_shells
from .storage import GradedStore
from .three_centre import CachedThreeCentre, ThreeCentre


class StoredCoulomb(Operator):
    def __init__(self, factors: Factors) -> None:
        self._factors = factors

    def __call__(self, density: Density) -> Array:
        return self._factors.pairs.unpack(self._factors.combine(self._factors.project(density.matrices)))


class SubsetCoulomb(Operator):
    """For a generated fitting basis. The rough J has the factors of its `rough_shells`, in `memory` bytes."""

    has_rough = True

    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, pairs: HostPairs, memory: float, scratch: float) -> None:
        self._integrals, self._pairs, self._memory = CachedThreeCentre(mol, auxmol, pairs, scratch), pairs, memory

    def __call__(self, density: Density) -> np.ndarray:
        integrals, folded = self._integrals, self._pairs.fold(density.matrices)
        numbers = range(len(integrals.columns))
        parts = parallel_map(lambda k: folded[:, integrals.columns[k]] @ integrals.block(k).T, numbers)
        coefficients = sum(counted(parts, "Coulomb fit", len(numbers))) @ integrals.root.T @ integrals.root
        parts = parallel_map(lambda k: coefficients @ integrals.block(k), numbers)
        return np.asarray(self._pairs.unpack(np.hstack(list(counted(parts, "Coulomb matrix", len(numbers))))))

    @cached_property
    def _rough_store(self) -> GradedStore:
        """A block that goes into the cache is made whole now, so that it is never made again."""
        whole, starts = self._integrals, self._integrals.auxmol.ao_loc
        shells, monopoles = rough_shells(whole.mol, whole.auxmol)
        functions = np.concatenate([np.arange(*starts[shell : shell + 2]) for shell in shells])
        few = ThreeCentre(whole.mol, shell_subset(whole.auxmol, shells), 0.0, self._pairs)
        few.blocks, root = whole.blocks, few.root
        store = GradedStore(len(root), self._pairs.count, self._memory, monopoles)

        def keep(number: int) -> None:
            block = whole.block(number)[functions] if number in whole.places else few.block(number)
            for rows in slices(len(root), 192):  # the root is triangular
                store.write(rows.start, whole.columns[number].start, root[rows, : rows.stop] @ block[: rows.stop])

        list(counted(parallel_map(keep, range(len(whole.blocks))), "integrals", len(whole.blocks)))
        return store

    def rough(self, density: Density) -> np.ndarray:
        store, folded = self._rough_store, self._pairs.fold(density.matrices)
        by_type = {array.dtype: array for array in (folded, folded.astype(np.float32))}

        def part(rows: slice) -> np.ndarray:
            block = store.read(rows)
            return np.asarray((by_type[block.dtype] @ block.T) @ block)

        return np.asarray(self._pairs.unpack(sum(parallel_map(part, store.pieces(32)), np.zeros(folded.shape))))


class RoundedCoulomb(Operator):
    """For a fitting basis with no functions to spare. The rough J has all integrals, rounded, in `memory` bytes.

    Its coefficients d₀ are nearly right. So one pass gives both the exact b and the exact J of d₀, and the rounded
    integrals add the J of d - d₀.
    """

    has_rough = True

    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, pairs: HostPairs, memory: float, scratch: float) -> None:
        momenta = auxmol._bas[:, gto.ANG_OF]
        ordered = shell_subset(auxmol, np.argsort(momenta, kind="stable"))
        self._integrals, self._pairs = CachedThreeCentre(mol, ordered, pairs, scratch), pairs
        store = GradedStore(ordered.nao_nr(), pairs.count, memory, charged_functions(auxmol))
        self._integrals.for_each(lambda start, block: store.write(0, start, block))
        self._rounded = PackedFactors(store, pairs)

    def _fit(self, projections: np.ndarray) -> np.ndarray:
        return np.asarray(projections @ self._integrals.root.T @ self._integrals.root)

    def rough(self, density: Density) -> np.ndarray:
        return np.asarray(self._pairs.unpack(self._rounded.combine(self._fit(self._rounded.project(density.matrices)))))

    def __call__(self, density: Density) -> np.ndarray:
        integrals, folded = self._integrals, self._pairs.fold(density.matrices)
        first, packed = self._fit(self._rounded.project(density.matrices)), np.empty(folded.shape)

        def both(number: int) -> np.ndarray:
            block, columns = integrals.block(number), integrals.columns[number]
            packed[:, columns] = first @ block
            return np.asarray(folded[:, columns] @ block.T)

        numbers = range(len(integrals.columns))
        projections = sum(counted(parallel_map(both, numbers), "Coulomb matrix", len(numbers)), np.zeros(first.shape))
        return np.asarray(self._pairs.unpack(packed + self._rounded.combine(self._fit(projections) - first)))


def charged_functions(auxmol: gto.Mole) -> int:
    """Return the number of s functions."""
    return int(auxmol._bas[auxmol._bas[:, gto.ANG_OF] == 0, gto.NCTR_OF].sum())
