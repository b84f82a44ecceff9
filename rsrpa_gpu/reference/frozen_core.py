"""Which orbitals of a reference stay uncorrelated."""

from collections.abc import Sequence

import numpy as np

from ..system.core import core_character
from ..system.molecule import Molecule
from .orbitals import Reference

#: The user is told if a frozen orbital is less than this part core.
_MIXED = 0.7


def freeze(
    reference: Reference,
    molecule: Molecule,
    count: int,
    by_character: bool,
    overlap: np.ndarray,
    notes: list[str],
    fragment_cores: Sequence[Sequence[np.ndarray]] = (),
) -> tuple[Reference, list[np.ndarray]]:
    """Return the reference without `count` orbitals, and those orbitals, α and β.

    A complex freezes what is most like its fragments' cores. Any other molecule freezes its atoms' cores
    `by_character`, and otherwise its lowest orbitals.
    """
    occupied = [spin.occupied.coefficients for spin in reference.spins]
    if not count or not (fragment_cores or by_character):
        return reference.split_core(count, None)
    if fragment_cores:
        cores = [overlap @ np.hstack(spin) for spin in zip(*fragment_cores)]
        scores = [np.sum((core.T @ orbitals) ** 2, axis=0) for core, orbitals in zip(cores, occupied)]
    else:
        scores = [core_character(molecule, orbitals, overlap) for orbitals in occupied]
    least = min(np.sort(score)[::-1][:count].min(initial=1) for score in scores)
    if least < _MIXED:
        notes.append(
            f"Core and valence shells mix in {molecule.formula}: a frozen orbital is only {least:.0%} core. "
            "Check the result with a smaller --frozen."
        )
    return reference.split_core(count, scores)
