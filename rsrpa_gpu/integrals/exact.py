"""Exact four-centre integrals from PySCF, kept in memory if they fit and recomputed if not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from pyscf import ao2mo, gto, lib, scf
from scipy.linalg import lapack

from ..backend.base import Array, Backend
from ..methods.interactions import COULOMB, Interaction
from ..units import MEGABYTE
from .base import Integrals, OrbitalPair
from .factors import Factors, PackedFactors
from .metric import attenuated, integrals_of
from .operators import Density, Operator
from .pairs import AllPairs
from .storage import GradedStore

#: What PySCF's out-of-core transformation may take for its buffers.
TRANSFORM_BYTES = 500_000_000


def packed_bytes(functions: int) -> int:
    """Return the size of the integrals of one interaction, with their eightfold symmetry."""
    pairs = functions * (functions + 1) // 2
    return 4 * pairs * (pairs + 1)


@dataclass
class _Contraction(Operator):
    apply: Callable[[np.ndarray], np.ndarray]

    def __call__(self, density: Density) -> np.ndarray:
        return self.apply(density.matrices)


class ExactIntegrals(Integrals):
    """They take up to `memory` bytes during the SCF, and `kept_memory` after it."""

    def __init__(self, mol: gto.Mole, memory: float = 0, kept_memory: float = 0) -> None:
        self.mol, self.memory, self._kept_memory = mol, memory, kept_memory
        self._stored: dict[Interaction, np.ndarray] = {}

    def keep_only(self, interaction: Interaction) -> None:
        self.memory = min(self.memory, self._kept_memory)
        self._stored = {
            key: eri for key, eri in self._stored.items() if key == interaction and eri.nbytes <= self.memory
        }

    def _in_memory(self, interaction: Interaction) -> np.ndarray | None:
        """A sum of two terms is made beside one more array."""
        arrays = len(self._stored) + len(interaction.terms)
        if interaction not in self._stored and arrays * packed_bytes(self.mol.nao) <= self.memory:
            self._stored[interaction] = integrals_of(self.mol, interaction, "int2e", aosym="s8")
        return self._stored.get(interaction)

    def _jk(self, densities: np.ndarray, interaction: Interaction, exchange: bool) -> np.ndarray:
        stored = self._in_memory(interaction)
        wanted = {"with_j": not exchange, "with_k": exchange}
        wanted["hermi"] = bool(np.abs(densities - densities.swapaxes(1, 2)).max() < 1e-13)
        if stored is not None:
            return scf.hf.dot_eri_dm(stored, densities, **wanted)[exchange]

        def direct(omega: float) -> np.ndarray:
            mol = attenuated(self.mol, omega)
            return scf.hf.SCF(mol).get_jk(mol, densities, **wanted)[exchange]

        return interaction.summed(direct)

    def coulomb_operator(self, interaction: Interaction = COULOMB) -> Operator:
        return _Contraction(partial(self._jk, interaction=interaction, exchange=False))

    def exchange_operator(self, interaction: Interaction) -> Operator:
        return _Contraction(partial(self._jk, interaction=interaction, exchange=True))

    def _transform(self, orbitals: tuple[np.ndarray, ...], interaction: Interaction, compact: bool) -> np.ndarray:
        stored = self._in_memory(interaction)
        if stored is not None:
            return ao2mo.incore.general(stored, orbitals, compact=compact)
        options = {"compact": compact, "max_memory": TRANSFORM_BYTES / MEGABYTE}
        return interaction.summed(lambda omega: ao2mo.general(attenuated(self.mol, omega), orbitals, **options))

    def orbital_integrals(self, orbitals: np.ndarray, interaction: Interaction) -> np.ndarray:
        return self._transform((orbitals,) * 4, interaction, False).reshape((orbitals.shape[1],) * 4)

    def factors(self, interaction: Interaction) -> Factors:
        rows = _cholesky_columns(integrals_of(self.mol, interaction, "int2e", aosym="s4")).T
        store = GradedStore(len(rows), rows.shape[1], rows.nbytes, double=len(rows))
        store.write(0, 0, rows)
        return PackedFactors(store, AllPairs(self.mol))

    def excitation_factors(self, channels: Sequence[OrbitalPair], interaction: Interaction, backend: Backend) -> Array:
        blocks = [[self._transform((*left, *right), interaction, False) for right in channels] for left in channels]
        return backend.to_device(_cholesky_columns(np.block(blocks)))

    def pair_factors(self, channel: OrbitalPair, interaction: Interaction, backend: Backend) -> tuple[Array, Array]:
        occupied, virtual = channel
        packed = self._transform((occupied, occupied, virtual, virtual), interaction, True)
        return backend.to_device(lib.unpack_tril(np.eye(len(packed)))), backend.to_device(lib.unpack_tril(packed))


def _cholesky_columns(matrix: np.ndarray) -> np.ndarray:
    """Return F with F Fᵀ equal, to rounding, to a positive semidefinite matrix, which is overwritten."""
    threshold = 1e-14 * matrix.diagonal().max()
    factor, pivots, rank, _ = lapack.dpstrf(matrix.T, tol=threshold, lower=1, overwrite_a=1)
    return np.tril(factor[:, : max(1, rank)])[np.argsort(pivots)]
