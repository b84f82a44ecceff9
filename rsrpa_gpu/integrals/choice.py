"""The integrals that the settings ask for."""

from pyscf import gto

from ..memory import resident_bytes
from ..settings import Settings
from ..units import MEGABYTE
from .base import Integrals
from .exact import ExactIntegrals
from .fitted import FittedIntegrals
from .large import LargeIntegrals, is_large


def make_integrals(
    mol: gto.Mole, settings: Settings, full_range: bool, memory: float, coulomb_scratch: float = 0
) -> Integrals:
    """Return integrals that keep at most `memory` bytes, for `full_range` or range-separated methods."""
    if settings.integrals == "exact":
        return ExactIntegrals(mol, memory)
    if is_large(mol, settings, full_range):
        return LargeIntegrals(mol, memory, settings, coulomb_scratch)
    return FittedIntegrals(mol, memory, settings, full_range)


def default_integrals(mol: gto.Mole, settings: Settings, full_range: bool, max_memory: float) -> Integrals:
    """Return integrals for use outside a planned job: they take half of what `max_memory` (MB) leaves."""
    return make_integrals(mol, settings, full_range, (max_memory * MEGABYTE - resident_bytes()) / 2)
