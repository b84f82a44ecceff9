"""CCSD(T) as a model that takes orbitals: its memory, its work and its energy."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..correlation.needs import ModelNeeds
from ..correlation.space import Correlation
from ..methods.models import Model
from . import ccsd, natural
from .needs import required_bytes, required_work
from .orbitals import ActiveOrbitals
from .restart import Restart


@dataclass(frozen=True)
class CoupledCluster:
    model: Model

    def needs(self, occupied: int, virtual: int, rank: int, unrestricted: bool, order: int = 1) -> ModelNeeds:
        """`order` is that of the group of symmetry."""
        work = required_work(occupied, virtual, rank, order, unrestricted)
        return ModelNeeds(required_bytes(occupied, virtual, rank, unrestricted), work, "pyscf")

    def energy(
        self,
        spins: Sequence[ActiveOrbitals],
        threshold: float | None,
        tol: float,
        spare_bytes: float,
        notes: list[str],
        restart: Restart | None,
    ) -> Correlation:
        if threshold:
            return natural.truncated_energy(spins, threshold, tol, spare_bytes, notes, restart)
        return ccsd.ccsd_t_energy(spins, tol, spare_bytes, notes, restart)
