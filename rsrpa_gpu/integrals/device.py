"""Fitted integrals that live on the device, and serve every SCF of a job and its correlation alike."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import cast

import numpy as np
from pyscf import gto

from ..backend.base import Array
from ..backend.device import CupyBackend
from ..progress import counted
from ..settings import Settings
from ..threads import slices
from .base import Integrals
from .direct import two_pass_coulomb
from .evaluator import DeviceThreeCentre
from .factors import Factors, PackedFactors
from .fitted import FittedIntegrals
from .metric import inverse_root, unit_scale
from .pairs import DevicePairs, HostPairs


class DeviceStore:
    """A matrix whose leading rows are on the device. The rest is in pinned host memory, and is streamed.

    Making those rows again would take a product with the whole metric, which costs more than the copy.
    """

    def __init__(self, rows: int, columns: int, memory: float, backend: CupyBackend) -> None:
        self.rows, self.columns, self._backend = rows, columns, backend
        self._held = backend.xp.empty((int(max(0, min(rows, memory // (8 * columns)))), columns))
        self._pinned = backend.pinned((rows - len(self._held), columns))
        self._next: dict[int, slice] = {}
        self._under_way: dict[tuple[int, int], Callable[[], Array]] = {}

    @property
    def held_bytes(self) -> int:
        return int(self._held.nbytes)

    def write(self, first_row: int, first_column: int, block: Array) -> None:
        count, columns = max(0, len(self._held) - first_row), slice(first_column, first_column + block.shape[1])
        self._held[first_row : first_row + len(block), columns] = block[:count]
        if count < len(block):
            start = first_row + count - len(self._held)
            self._pinned[start : start + len(block) - count, columns] = self._backend.to_host(block[count:])

    def place(self, first_row: int, block: np.ndarray) -> None:
        """Take whole rows from the host."""
        count = max(0, len(self._held) - first_row)
        if count:
            self.write(first_row, 0, self._backend.to_device(block[:count]))
        start = max(0, first_row - len(self._held))
        self._pinned[start : start + len(block[count:])] = block[count:]

    def expect(self, blocks: Sequence[slice]) -> None:
        """Say in which order rows will be read, so that each copy can overlap the products before it."""
        self._next = {rows.start: following for rows, following in pairwise(blocks)}

    def _start_copy(self, rows: slice) -> None:
        start, stop = (max(0, edge - len(self._held)) for edge in (rows.start, rows.stop))
        if stop and (rows.start, rows.stop) not in self._under_way:
            self._under_way[rows.start, rows.stop] = self._backend.start_upload(self._pinned[start:stop])

    def read(self, rows: slice, columns: slice = slice(None)) -> Array:
        self._start_copy(rows)
        arrive = self._under_way.pop((rows.start, rows.stop), None)
        if rows.start in self._next:
            self._start_copy(self._next.pop(rows.start))
        held = self._held[rows]
        block = held if arrive is None else self._backend.xp.concatenate([held, arrive()]) if len(held) else arrive()
        return block[:, columns]


class DeviceIntegrals(FittedIntegrals):
    """`memory` counts device bytes. The Coulomb integrals of RSH that do not fit are made again for each pass."""

    backend: CupyBackend

    def __init__(
        self, mol: gto.Mole, memory: float, settings: Settings, full_range: bool, backend: CupyBackend
    ) -> None:
        super().__init__(mol, memory, settings, full_range)
        self.backend, self.device = backend, "gpu"
        self._coulomb_blocks: dict[int, Array] = {}

    def _source(self, omega: float) -> tuple[DeviceThreeCentre, Array]:
        """Return the integrals, and the inverse root of their metric."""
        auxmol = self.auxmol(omega)
        source, scale = (
            DeviceThreeCentre(self.mol, auxmol, omega, self.backend),
            self.backend.to_device(unit_scale(auxmol)),
        )
        return source, source.folded(inverse_root(source.metric() * scale * scale[:, None], scale, omega, self.backend))

    def _build(self, omega: float, memory: float, deferred: bool) -> Factors:
        source, root = self._source(omega)
        store = DeviceStore(len(root), source.pairs.count, min(memory, self._room()), self.backend)
        for number, columns in enumerate(counted(source.columns, "integrals")):
            store.write(0, columns.start, root @ source.block(number))
        return PackedFactors(store, source.pairs, self.backend)

    def _room(self) -> float:
        held = sum(factors.held_bytes for factors in self._factors.values())
        return self.memory - held - sum(block.nbytes for block in self._coulomb_blocks.values())

    @cached_property
    def _coulomb_source(self) -> tuple[DeviceThreeCentre, Array]:
        return self._source(0.0)

    def _coulomb_block(self, number: int) -> Array:
        if number in self._coulomb_blocks:
            return self._coulomb_blocks[number]
        block = self._coulomb_source[0].block(number)
        if block.nbytes <= self._room():
            self._coulomb_blocks[number] = block
        return block

    def device_coulomb(self, densities: Array, omega: float) -> Array:
        if omega or self._full_range:
            return super().coulomb(densities, omega)
        source, root = self._coulomb_source
        return two_pass_coulomb(densities, self._coulomb_block, source.columns, root, source.pairs, self.backend)

    def coulomb(self, densities: np.ndarray, omega: float = 0.0) -> np.ndarray:
        return self.backend.to_host(self.device_coulomb(self.backend.to_device(densities), omega))

    def _exchange(self, pairs: Sequence[tuple[np.ndarray, np.ndarray]], omega: float) -> np.ndarray:
        moved = [[self.backend.to_device(side) for side in pair[: 2 - (pair[0] is pair[1])]] for pair in pairs]
        return self.backend.to_host(self.factors(omega).exchange([(sides[0], sides[-1]) for sides in moved]))

    def take_over(self, other: Integrals) -> None:
        """The device has no room to spare for the factors of other methods."""

    def keep_only(self, omega: float) -> None:
        super().keep_only(omega)
        self._coulomb_blocks.clear()
        vars(self).pop("_coulomb_source", None)

    def upload(self, host: Factors, omega: float) -> None:
        """Take factors that the host has made, so that they cross the bus once."""
        backend, (first, second, mirrored) = self.backend, cast(HostPairs, host.pairs).functions()
        store, identity = DeviceStore(host.rows, len(first), self._room(), backend), np.eye(host.rows)
        for rows in slices(host.rows, backend.batch_bytes // (8 * len(first))):
            packed = host.store.read(rows) if isinstance(host, PackedFactors) else host.combine(identity[rows])
            store.place(rows.start, packed[:, : len(first)])
        first, second, mirrored = map(backend.to_device, (first, second, mirrored.astype(float)))
        self._factors[omega] = PackedFactors(
            store, DevicePairs(first, second, mirrored, self.mol.nao, backend), backend
        )
        self.device = "cpu"
