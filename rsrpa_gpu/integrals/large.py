"""The range-separated integrals of a large molecule: screened, and without the Coulomb tensor in memory."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np
from pyscf import gto

from ..settings import Settings
from ..system.symmetry import is_axial
from .base import Integrals
from .direct import DirectCoulomb, RoughCoulomb
from .factors import Factors, PackedFactors
from .fitted import FittedIntegrals
from .pairs import ScreenedPairs
from .storage import GradedStore

#: From this many functions on, the Coulomb tensor passes 2 GB, and reading it costs more than the rough set does.
LARGE = 450
#: This part of the long-range factors, the strongest, gives the response of K to a thousandth. The others are
#: so weak that they are kept in float32.
LEADING = 0.2
#: This part gives it to a millionth, and serves J between local orbitals, which enters at third order.
_STRONG = 0.4


def is_large(mol: gto.Mole, settings: Settings, full_range: bool) -> bool:
    """Full-range exchange needs the Coulomb tensor in every cycle, and that of a linear molecule is mostly zeros."""
    fitted = settings.integrals == "fitted" and not full_range
    return bool(fitted and mol.nao >= LARGE and not (settings.symmetry and is_axial(mol)))


def factor_bytes(rank: int, pairs: int) -> tuple[float, float]:
    """Return the sizes of the leading long-range factors, and of all."""
    return 8 * LEADING * rank * pairs, 4 * (1 + LEADING) * rank * pairs


def graded_exchange(
    factors: Factors, halves: Sequence[tuple[np.ndarray, np.ndarray]], leading: bool, fewest: int = 0
) -> np.ndarray:
    """Return K from the leading long-range factors, which are no fewer than `fewest`, or from the others."""
    split = max(fewest, int(LEADING * factors.rows))
    return np.asarray(cast(PackedFactors, factors).exchange(halves, slice(split) if leading else slice(split, None)))


class LargeIntegrals(FittedIntegrals):
    is_large = True

    def __init__(self, mol: gto.Mole, memory: float, settings: Settings, coulomb_scratch: float) -> None:
        super().__init__(mol, memory, settings, False)
        self.pairs, self._coulomb_scratch = ScreenedPairs(mol), coulomb_scratch

    def _store(self, rows: int, memory: float, omega: float) -> GradedStore:
        return GradedStore(rows, self.pairs.count, memory, int(LEADING * rows) if omega else rows)

    @cached_property
    def _direct(self) -> DirectCoulomb:
        return DirectCoulomb(self.mol, self.auxmol(0.0), self.pairs, self._coulomb_scratch)

    @cached_property
    def _rough(self) -> RoughCoulomb:
        held = sum(factors.held_bytes for factors in self._factors.values())
        return RoughCoulomb(self._direct, self.memory - held)

    def coulomb(self, densities: np.ndarray, omega: float = 0.0) -> np.ndarray:
        return super().coulomb(densities, omega) if omega else self._direct(densities)

    def rough_coulomb(self, density: np.ndarray) -> np.ndarray:
        return self._rough(density)

    def leading_exchange(self, densities: np.ndarray, omega: float, orbitals: Sequence[np.ndarray]) -> np.ndarray:
        return graded_exchange(self.factors(omega), [(c, c) for c in orbitals], leading=True)

    def trailing_exchange(self, omega: float, orbitals: Sequence[np.ndarray]) -> np.ndarray:
        return graded_exchange(self.factors(omega), [(c, c) for c in orbitals], leading=False)

    def strong_factors(self, omega: float) -> int:
        return int(_STRONG * self.factors(omega).rows)

    def take_over(self, other: Integrals) -> None:
        """The Coulomb tensor of other methods is what this class does without."""

    def keep_only(self, omega: float) -> None:
        super().keep_only(omega)
        for name in ("_direct", "_rough"):
            vars(self).pop(name, None)
