"""What makes the integrals (P|pq) and (P|Q) of one fitting basis and one interaction."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

from pyscf import gto

from ..backend.base import Array, Backend
from ..runtime.progress import counted
from .pairs import Pairs

#: The size of the blocks of integrals that one thread has in hand at a time.
BLOCK_BYTES = 24_000_000


class Evaluator(ABC):
    """It gives (P|pq) a block of pairs at a time, on the side of its `backend`.

    The rows of a block may be functions of its own. `on_rows` leads from the fitting functions to those.
    """

    mol: gto.Mole
    auxmol: gto.Mole
    omega: float
    backend: Backend
    pairs: Pairs
    #: The pairs of each block.
    columns: list[slice]

    @abstractmethod
    def block(self, number: int) -> Array:
        """Return one block, as [row, pair]."""

    @abstractmethod
    def make_root(self) -> Array:
        """Return the `inverse_root` W of the metric."""

    @cached_property
    def root(self) -> Array:
        return self.make_root()

    def on_rows(self, matrix: Array) -> Array:
        """Return a matrix that acts on the fitting functions as one that acts on the rows of a block."""
        return matrix

    def for_each(self, consume: Callable[[int, Array], None]) -> None:
        """Call consume(first pair, block) for all blocks. On the host, several threads do so."""
        numbers = range(len(self.columns))
        work = self.backend.map(lambda number: consume(self.columns[number].start, self.block(number)), numbers)
        list(counted(work, "integrals", len(numbers)))
