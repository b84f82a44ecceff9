"""The integrals that the settings ask for."""

from pyscf import gto

from ..methods.interactions import Interaction
from ..runtime.memory import resident_bytes
from ..settings import Settings
from ..units import MEGABYTE
from .base import Integrals
from .exact import ExactIntegrals
from .fitted import FittedIntegrals
from .parts import Room, choose_parts


def make_integrals(mol: gto.Mole, settings: Settings, interaction: Interaction, memory: float) -> Integrals:
    """Return integrals for use outside a plan. They keep at most `memory` bytes, on the host."""
    if settings.integrals == "exact":
        return ExactIntegrals(mol, memory, memory)
    room = Room(memory, 0) if interaction.is_coulomb else Room(memory / 2, memory / 2)
    return FittedIntegrals(mol, choose_parts(mol, settings, interaction), room)


def default_integrals(mol: gto.Mole, settings: Settings, interaction: Interaction, max_memory: float) -> Integrals:
    """Return integrals that take half of what `max_memory` (MB) leaves."""
    return make_integrals(mol, settings, interaction, (max_memory * MEGABYTE - resident_bytes()) / 2)
