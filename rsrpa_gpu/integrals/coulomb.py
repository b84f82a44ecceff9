"""J on the host, with its integrals stored or made again.

    J = Σ_P d_P (P|pq)        d = (P|Q)⁻¹ b        b_Q = Σ_pq (Q|pq) D_pq

Each of the two sums is a pass over the integrals. Where float64 copies do not fit, an SCF takes only one or two such
J, and between them iterates on a rough J in float32. A nearly dependent basis magnifies that rounding a millionfold.
It is relative to the potential, so the functions that carry charge stay in float64, and an SCF gives the rough J
only the changes of its density.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from pyscf import gto

from ..backend.base import Array
from ..runtime.progress import counted
from ..runtime.threads import parallel_map
from ..system.shells import functions_in, shell_subset
from ..system.symmetry import Orbits
from .evaluator import Evaluator
from .factorising import deferred_factors, write_triangular_product
from .factors import Factors
from .metric import inverse_root, scaled_metric
from .operators import Density, Operator
from .pairs import HostPairs
from .rough_set import rough_shells
from .storage import GradedStore
from .three_centre import CachedThreeCentre, ThreeCentre

#: Added to the unit diagonal of the metric, so that the fit does not magnify the rounding of the integrals.
_ROUNDED_RIDGE = 1e-5


class FittedCoulomb(Operator):
    @property
    @abstractmethod
    def evaluator(self) -> Evaluator:
        """That of its fitting functions."""

    @abstractmethod
    def fit(self, matrices: Array) -> Array:
        """Return d of each matrix."""

    def adjoint(self, density: Array, by_result: Array, orbits: Orbits | None = None) -> np.ndarray:
        """Return the gradient [atom, 3] of tr[by_result J[density]]."""
        evaluator, xp = self.evaluator, self.evaluator.backend.xp
        coefficients = self.fit(xp.stack([density, by_result]))
        if orbits:  # the fit's rounding has no symmetry, and cancels only among all pairs
            backend = evaluator.backend
            coefficients = backend.to_device(orbits.symmetric_part(evaluator.auxmol, backend.to_host(coefficients)))
        folded, swapped = evaluator.pairs.fold(xp.stack([by_result, density])), xp.stack(list(coefficients)[::-1])
        gradient = evaluator.adjoint(coefficients, lambda columns: folded[:, columns], orbits)
        return gradient + evaluator.metric_adjoint(-coefficients.T @ swapped)


class StoredCoulomb(FittedCoulomb):
    def __init__(self, factors: Factors) -> None:
        self._factors = factors

    @property
    def evaluator(self) -> Evaluator:
        return self._factors.evaluator

    def fit(self, matrices: Array) -> Array:
        return self._factors.project(matrices) @ self.evaluator.root

    def __call__(self, density: Density) -> Array:
        return self._factors.pairs.unpack(self._factors.combine(self._factors.project(density.matrices)))


class DirectCoulomb(FittedCoulomb):
    """The exact J makes its integrals again, but for `scratch` bytes of them. A rough J may keep `memory` bytes."""

    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, pairs: HostPairs, memory: float, scratch: float) -> None:
        self._integrals, self._pairs, self._memory = CachedThreeCentre(mol, auxmol, pairs, scratch), pairs, memory

    @property
    def evaluator(self) -> Evaluator:
        return self._integrals

    def fit(self, matrices: np.ndarray) -> np.ndarray:
        integrals, folded = self._integrals, self._pairs.fold(matrices)
        numbers = range(len(integrals.columns))
        parts = parallel_map(lambda k: folded[:, integrals.columns[k]] @ integrals.block(k).T, numbers)
        return np.asarray(sum(counted(parts, "Coulomb fit", len(numbers))) @ integrals.root.T @ integrals.root)

    def __call__(self, density: Density) -> np.ndarray:
        coefficients, numbers = self.fit(density.matrices), range(len(self._integrals.columns))
        parts = parallel_map(lambda k: coefficients @ self._integrals.block(k), numbers)
        return np.asarray(self._pairs.unpack(np.hstack(list(counted(parts, "Coulomb matrix", len(numbers))))))


class SubsetCoulomb(DirectCoulomb):
    """For a generated fitting basis. The rough J has the factors of its `rough_shells`."""

    has_rough = True

    @cached_property
    def _rough_store(self) -> GradedStore:
        """A block that goes into the cache is made whole now, so that it is never made again."""
        whole = self._integrals
        shells, monopoles = rough_shells(whole.mol, whole.auxmol)
        functions = functions_in(whole.auxmol, shells)
        few = ThreeCentre(whole.mol, shell_subset(whole.auxmol, shells), 0.0, self._pairs)
        few.blocks, root = whole.blocks, few.root
        store = GradedStore(len(root), self._pairs.count, self._memory, monopoles)

        def keep(number: int) -> None:
            block = whole.block(number)[functions] if number in whole.places else few.block(number)
            write_triangular_product(store, root, whole.columns[number].start, block)

        list(counted(parallel_map(keep, range(len(whole.blocks))), "integrals", len(whole.blocks)))
        return store

    def rough(self, density: Density) -> np.ndarray:
        store, folded = self._rough_store, self._pairs.fold(density.matrices)
        by_type = {array.dtype: array for array in (folded, folded.astype(np.float32))}

        def part(rows: slice) -> np.ndarray:
            block = store.read(rows)
            return np.asarray((by_type[block.dtype] @ block.T) @ block)

        return np.asarray(self._pairs.unpack(sum(parallel_map(part, store.pieces(32)), np.zeros(folded.shape))))


class RoundedCoulomb(DirectCoulomb):
    """For a fitting basis with no functions to spare. The rough J has all its integrals, rounded."""

    has_rough = True

    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, pairs: HostPairs, memory: float, scratch: float) -> None:
        charged_first = shell_subset(auxmol, np.argsort(auxmol._bas[:, gto.ANG_OF], kind="stable"))
        super().__init__(mol, charged_first, pairs, memory, scratch)

    @cached_property
    def _rounded(self) -> Operator:
        auxmol = self._integrals.auxmol
        metric, scale = scaled_metric(auxmol, 0.0)
        metric[np.diag_indices_from(metric)] += _ROUNDED_RIDGE
        root = inverse_root(metric, scale, 0.0)
        return StoredCoulomb(deferred_factors(self._integrals, root, self._memory, charged_functions(auxmol)))

    def rough(self, density: Density) -> Array:
        return self._rounded(density)


def charged_functions(auxmol: gto.Mole) -> int:
    """Return the number of s functions."""
    return int(auxmol._bas[auxmol._bas[:, gto.ANG_OF] == 0, gto.NCTR_OF].sum())
