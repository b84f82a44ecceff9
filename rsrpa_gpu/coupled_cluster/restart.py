"""Carrying CCSD's amplitudes from one geometry to the next.

Their first order is cheap and changes fast, so only the rest is carried. The orbitals of the two geometries are
compared in Löwdin's orthonormal functions, which move with the atoms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

#: One spin's occupied and virtual orbitals, in Löwdin's functions.
Shapes = tuple[np.ndarray, np.ndarray]
#: By the number of spins, the spin of each index of PySCF's singles and doubles. Occupied indices come first.
_SPINS = {1: ((0, 0), (0, 0, 0, 0)), 2: ((0, 0), (1, 1), (0, 0, 0, 0), (0, 1, 0, 1), (1, 1, 1, 1))}


def _blocks(amplitudes: Sequence[Any]) -> list[np.ndarray]:
    return [block for part in amplitudes for block in (part if isinstance(part, tuple | list) else [part])]


@dataclass
class Restart:
    """What one system's last solution had beyond first order."""

    _shapes: Sequence[Shapes] = ()
    _rest: list[np.ndarray] = field(default_factory=list)

    def keep(self, shapes: Sequence[Shapes], rest: Sequence[Any]) -> None:
        self._shapes, self._rest = shapes, _blocks(rest)

    def start(self, shapes: Sequence[Shapes], first_order: Sequence[Any]) -> tuple[Any, Any] | None:
        """Return singles and doubles in the orbitals `shapes`, or None if the last were those of another system."""
        if [occupied.shape for occupied, _ in shapes] != [occupied.shape for occupied, _ in self._shapes]:
            return None
        overlaps = [[old.T @ new for old, new in zip(*spin)] for spin in zip(self._shapes, shapes)]
        blocks = []
        for rest, block, spins in zip(self._rest, _blocks(first_order), _SPINS[len(shapes)]):
            for axis, spin in enumerate(spins):  # each product puts its new index last
                rest = np.tensordot(rest, overlaps[spin][2 * axis >= len(spins)], (0, 0))
            blocks.append(block + rest)
        return (blocks[0], blocks[1]) if len(shapes) == 1 else (tuple(blocks[:2]), tuple(blocks[2:]))
