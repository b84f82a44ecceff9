"""Density-fitted integrals: (pq|rs) = Σ_P L[P, pq] L[P, rs], with the metric attenuated like the integrals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pyscf import gto, lib

from ..backend.base import Array, Backend
from ..backend.host import HOST
from ..numerics.svd import thin_svd
from ..settings import Settings
from ..system.symmetry import is_axial
from ..threads import slices
from .axial import AxialFactors, axial_bytes
from .base import Integrals, OrbitalPair
from .factors import DeferredFactors, Factors, PackedFactors, moved, squares_at_a_time, transform_squares
from .fitting import fitting_molecule
from .metric import inverse_root, scaled_metric
from .pairs import AllPairs, HostPairs
from .storage import GradedStore, RowStore
from .three_centre import ThreeCentre

#: The factors of J are made from AO intermediates of at most this size.
PASS_BYTES = 200_000_000


class FittedIntegrals(Integrals):
    def __init__(self, mol: gto.Mole, memory: float, settings: Settings, full_range: bool) -> None:
        super().__init__(mol, memory)
        self._auxbasis, self._full_range = settings.auxbasis, full_range
        self._axial = settings.symmetry and is_axial(mol)
        self._factors: dict[float, Factors] = {}
        self.pairs: HostPairs = AllPairs(mol)

    def auxmol(self, omega: float) -> gto.Mole:
        return fitting_molecule(self.mol, self._auxbasis, self._full_range, omega)

    def _root(self, auxmol: gto.Mole, omega: float) -> np.ndarray:
        return inverse_root(*scaled_metric(auxmol, omega), omega)

    def _store(self, rows: int, memory: float, omega: float) -> RowStore | GradedStore:
        return RowStore(rows, self.pairs.count, memory)

    def _build(self, omega: float, memory: float, deferred: bool) -> Factors:
        auxmol = self.auxmol(omega)
        memory = min(memory, self.memory - sum(factors.held_bytes for factors in self._factors.values()))
        if self._axial and axial_bytes(self.mol, auxmol) <= memory:
            return AxialFactors(self.mol, auxmol, omega)
        root = self._root(auxmol, omega)
        store = self._store(auxmol.nao if deferred else len(root), memory, omega)
        ThreeCentre(self.mol, auxmol, omega, self.pairs).for_each(
            lambda start, block: store.write(0, start, block if deferred else root @ block)
        )
        return DeferredFactors(PackedFactors(store, self.pairs), root) if deferred else PackedFactors(store, self.pairs)

    def prepare(self, omega: float, memory: float) -> None:
        self._factors[omega] = self._build(omega, memory, deferred=False)

    def factors(self, omega: float) -> Factors:
        if omega not in self._factors:
            # An SCF with full-range exchange has its factors prepared. Here they serve J, or one transformation.
            self._factors[omega] = self._build(omega, self.memory, deferred=not omega)
        return self._factors[omega]

    def take_over(self, other: Integrals) -> None:
        if isinstance(other, FittedIntegrals) and other.backend is HOST and 0.0 in other._factors:
            ours, theirs, factors = self.auxmol(0.0), other.auxmol(0.0), other._factors[0.0]
            if np.array_equal(ours._env, theirs._env) and factors.held_bytes <= self.memory / 2:
                self._factors[0.0] = factors

    def keep_only(self, omega: float) -> None:
        self._factors = {key: factors for key, factors in self._factors.items() if key == omega}

    def coulomb(self, densities: np.ndarray, omega: float = 0.0) -> np.ndarray:
        factors = self.factors(omega)
        return factors.pairs.unpack(factors.combine(factors.project(densities)))

    def exchange(self, densities: np.ndarray, omega: float, orbitals: Sequence[np.ndarray] | None) -> np.ndarray:
        pairs = [(c, c) for c in orbitals] if orbitals is not None else [_low_rank(d) for d in densities]
        return self._exchange(pairs, omega)

    def _exchange(self, pairs: Sequence[tuple[np.ndarray, np.ndarray]], omega: float) -> np.ndarray:
        return self.factors(omega).exchange(pairs)

    def excitation_factors(self, channels: Sequence[OrbitalPair], omega: float, backend: Backend) -> Array:
        factors = self.factors(omega)
        parts = [factors.transform(*channel, backend).reshape(factors.rows, -1).T for channel in channels]
        return backend.xp.ascontiguousarray(parts[0] if len(parts) == 1 else backend.xp.concatenate(parts))

    def pair_factors(self, channel: OrbitalPair, omega: float, backend: Backend) -> tuple[Array, Array]:
        (occupied, virtual), factors = channel, self.factors(omega)
        own, (first, second) = factors.backend, np.tril_indices(occupied.shape[1])
        products = factors.transform(occupied, occupied, own)
        if len(first) >= factors.rows:
            return moved(products, own, backend), factors.transform(virtual, virtual, backend)
        # There are fewer pairs ij than factors, so each pair's own sum Σ_P L[P, ij] L[P] goes to the virtuals.
        weights, orbitals = products[:, own.to_device(first), own.to_device(second)].T, own.to_device(virtual)
        result = own.xp.empty((len(first), virtual.shape[1], virtual.shape[1]))
        for part in slices(len(first), (PASS_BYTES if own is HOST else own.batch_bytes) // (4 * self.mol.nao**2)):
            _transform_into(result[part], factors, factors.combine(own.xp.ascontiguousarray(weights[part])), orbitals)
        return backend.to_device(lib.unpack_tril(np.eye(len(first)))), moved(result, own, backend)


class DifferentiableIntegrals(FittedIntegrals):
    """For gradients: every pair of functions is stored, and the metrics' inverse roots are kept."""

    def __init__(self, mol: gto.Mole, memory: float, settings: Settings, full_range: bool) -> None:
        super().__init__(mol, memory, replace(settings, symmetry=False), full_range)
        self.roots: dict[float, np.ndarray] = {}

    def _root(self, auxmol: gto.Mole, omega: float) -> np.ndarray:
        self.roots[omega] = super()._root(auxmol, omega)
        return self.roots[omega]

    def take_over(self, other: Integrals) -> None:
        """Adopted factors would come without their root."""


def _transform_into(result: Array, factors: Factors, packed: Array, orbitals: Array) -> None:
    def piece(rows: slice) -> None:
        result[rows] = transform_squares(factors.pairs.unpack(packed[rows]), orbitals, orbitals)

    list(factors.backend.map(piece, slices(len(packed), squares_at_a_time(len(orbitals), factors.backend))))


def _low_rank(density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return A and B, as narrow as rounding allows, with density = A Bᵀ."""
    left, values, right = thin_svd(density)
    kept = values > 1e-14 * values[0]
    return left[:, kept] * values[kept], right[kept].T
