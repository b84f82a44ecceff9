"""What makes the integrals (P|pq) and (P|Q) of one fitting basis and one interaction, and differentiates them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from pyscf import gto

from ..backend.base import Array, Backend
from ..methods.interactions import Interaction
from ..runtime.progress import counted
from ..system.symmetry import Orbits
from .metric import inverse_root
from .pairs import Pairs

#: The size of the blocks of integrals that one thread has in hand at a time.
BLOCK_BYTES = 24_000_000
#: Returns some columns of a matrix [k, pair] that need not be in memory whole.
ByColumns = Callable[[slice], Array]


class Evaluator(ABC):
    """It gives (P|pq) a block of pairs at a time, on the side of its `backend`.

    The rows of a block may be functions of its own. `on_rows` leads from the fitting functions to those.
    An adjoint takes the derivative of an energy by the integrals, and returns its gradient [atom, 3] on the host.
    """

    mol: gto.Mole
    auxmol: gto.Mole
    interaction: Interaction
    backend: Backend
    pairs: Pairs

    @property
    @abstractmethod
    def columns(self) -> list[slice]:
        """The pairs of each block."""

    @abstractmethod
    def block(self, number: int) -> Array:
        """Return one block, as [row, pair]."""

    @abstractmethod
    def adjoint(self, left: Array, right: ByColumns, orbits: Orbits | None = None) -> np.ndarray:
        """Return the gradient for dE/d(P|pq) = Σ_k left[k, P] right[k, pq], which may have the symmetry of `orbits`."""

    @abstractmethod
    def scaled_metric(self) -> tuple[Array, Array]:
        """Return (P|Q) between functions of unit Coulomb norm, and the factors that give them that norm."""

    @abstractmethod
    def metric_adjoint(self, by_metric: Array) -> np.ndarray:
        """Return the gradient of Σ by_metric[P, Q] (P|Q), in which only P moves."""

    @cached_property
    def root(self) -> Array:
        """The `inverse_root` W of the metric."""
        return inverse_root(*self.scaled_metric(), self.interaction, self.backend)

    def on_rows(self, matrix: Array) -> Array:
        """Return a matrix that acts on the fitting functions as one that acts on the rows of a block."""
        return matrix

    def for_each(self, consume: Callable[[int, Array], None]) -> None:
        """Call consume(first pair, block) for all blocks. On the host, several threads do so."""
        numbers = range(len(self.columns))
        work = self.backend.map(lambda number: consume(self.columns[number].start, self.block(number)), numbers)
        list(counted(work, "integrals", len(numbers)))

    def potentials(self, coefficients: Array) -> Array:
        """Return the matrices Σ_P coefficients[k, P] (P|pq)."""
        weights = self.on_rows(coefficients)
        packed = self.backend.xp.empty((len(coefficients), self.pairs.count))

        def keep(start: int, block: Array) -> None:
            packed[:, start : start + block.shape[1]] = weights @ block

        self.for_each(keep)
        return self.pairs.unpack(packed)

    def _on_atoms(self, by_centre: np.ndarray) -> np.ndarray:
        """Return a gradient by the centres of the fitting functions as one by the atoms.

        A centre beyond the atoms lies midway between them.
        """
        count = self.mol.natm
        return np.asarray(by_centre[:count] + by_centre[count:].sum(axis=0) / count)
