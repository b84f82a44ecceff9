"""Exact four-centre integrals from PySCF, kept in memory if they fit and recomputed if not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from pyscf import ao2mo, gto, lib, scf
from scipy.linalg import lapack

from ..backend.base import Array, Backend
from ..units import MEGABYTE
from .base import Integrals, OrbitalPair
from .factors import Factors, PackedFactors
from .metric import attenuated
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
        self._stored: dict[float, np.ndarray] = {}

    def keep_only(self, omega: float) -> None:
        self.memory = min(self.memory, self._kept_memory)
        self._stored = {key: eri for key, eri in self._stored.items() if key == omega and eri.nbytes <= self.memory}

    def _in_memory(self, omega: float) -> np.ndarray | None:
        if omega not in self._stored and packed_bytes(self.mol.nao) * (len(self._stored) + 1) <= self.memory:
            self._stored[omega] = attenuated(self.mol, omega).intor("int2e", aosym="s8")
        return self._stored.get(omega)

    def _jk(self, densities: np.ndarray, omega: float, exchange: bool) -> np.ndarray:
        stored = self._in_memory(omega)
        wanted = {"with_j": not exchange, "with_k": exchange}
        wanted["hermi"] = bool(np.abs(densities - densities.swapaxes(1, 2)).max() < 1e-13)
        if stored is not None:
            return scf.hf.dot_eri_dm(stored, densities, **wanted)[exchange]
        mol = attenuated(self.mol, omega)
        return scf.hf.SCF(mol).get_jk(mol, densities, **wanted)[exchange]

    def coulomb_operator(self, omega: float = 0.0) -> Operator:
        return _Contraction(partial(self._jk, omega=omega, exchange=False))

    def exchange_operator(self, omega: float) -> Operator:
        return _Contraction(partial(self._jk, omega=omega, exchange=True))

    def _transform(self, orbitals: tuple[np.ndarray, ...], omega: float, compact: bool) -> np.ndarray:
        stored = self._in_memory(omega)
        if stored is not None:
            return ao2mo.incore.general(stored, orbitals, compact=compact)
        mol = attenuated(self.mol, omega)
        return ao2mo.general(mol, orbitals, compact=compact, max_memory=TRANSFORM_BYTES / MEGABYTE)

    def orbital_integrals(self, orbitals: np.ndarray, omega: float) -> np.ndarray:
        return self._transform((orbitals,) * 4, omega, False).reshape((orbitals.shape[1],) * 4)

    def factors(self, omega: float) -> Factors:
        rows = _cholesky_columns(attenuated(self.mol, omega).intor("int2e", aosym="s4")).T
        store = GradedStore(len(rows), rows.shape[1], rows.nbytes, double=len(rows))
        store.write(0, 0, rows)
        return PackedFactors(store, AllPairs(self.mol))

    def excitation_factors(self, channels: Sequence[OrbitalPair], omega: float, backend: Backend) -> Array:
        blocks = [[self._transform((*left, *right), omega, False) for right in channels] for left in channels]
        return backend.to_device(_cholesky_columns(np.block(blocks)))

    def pair_factors(self, channel: OrbitalPair, omega: float, backend: Backend) -> tuple[Array, Array]:
        occupied, virtual = channel
        packed = self._transform((occupied, occupied, virtual, virtual), omega, True)
        return backend.to_device(lib.unpack_tril(np.eye(len(packed)))), backend.to_device(lib.unpack_tril(packed))


def _cholesky_columns(matrix: np.ndarray) -> np.ndarray:
    """Return F with F Fᵀ equal, to rounding, to a positive semidefinite matrix, which is overwritten."""
    threshold = 1e-14 * matrix.diagonal().max()
    factor, pivots, rank, _ = lapack.dpstrf(matrix.T, tol=threshold, lower=1, overwrite_a=1)
    return np.tril(factor[:, : max(1, rank)])[np.argsort(pivots)]
