"""The correlation models: what the rest of the program must know of each, and where its solvers are."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Truncating:
    """How a model takes a truncation."""

    #: The error's estimate, as a part of what second order adds. That error is mostly of third order.
    error_share: float = 0.6
    #: The part of a named threshold that it takes.
    threshold_share: float = 1.0


@dataclass(frozen=True)
class Model:
    name: str
    #: The module and the class of its solvers. They are imported when they are first needed.
    home: str
    #: Whether it is solved on a space of excitations, on either device. If not, it takes the orbitals, on the host.
    on_excitations: bool = True
    #: Whether it needs J = (ij|ab).
    needs_coulomb: bool = False
    dense_only: bool = False
    truncating: Truncating | None = None
    differentiable: bool = False
    #: Whether it has the dispersion among three molecules.
    has_three_bodies: bool = True

    @property
    def solvers(self) -> Any:
        """A `correlation.solvers.Solvers`, or on orbitals an object like `coupled_cluster.model.CoupledCluster`."""
        module, name = self.home.split(":")
        return getattr(import_module(f"..{module}", __package__), name)(self)

    @property
    def truncation_saves_memory(self) -> bool:
        return self.on_excitations and self.truncating is not None


MP2 = Model("MP2", "correlation.models.mp2:Mp2", differentiable=True, has_three_bodies=False)
RPA = Model("RPA", "correlation.models.rpa:DirectRpa", differentiable=True)
RPAX = Model(
    "RPAx",
    "correlation.models.exchange:Rpax",
    needs_coulomb=True,
    truncating=Truncating(error_share=0.2),  # the λ integral weakens the third order
    differentiable=True,
)
SOSEX = Model("SOSEX", "correlation.models.sosex:Sosex", truncating=Truncating(), differentiable=True)
SO2 = Model(
    "RPAx-SO2", "correlation.models.exchange:So2", needs_coulomb=True, truncating=Truncating(), differentiable=True
)
CCSD_T = Model(
    "CCSD(T)",
    "coupled_cluster.model:CoupledCluster",
    on_excitations=False,
    truncating=Truncating(threshold_share=0.1),  # its one set for all orbitals loses more of an interaction
)
RPA_II = Model("RPA-II", "correlation.models.variants:RpaII", needs_coulomb=True, dense_only=True)
RPAX_II = Model("RPAx-II", "correlation.models.variants:RpaxII", needs_coulomb=True, dense_only=True)
SO1 = Model("RPAx-SO1", "correlation.models.variants:So1", needs_coulomb=True, dense_only=True, truncating=Truncating())

MODELS = MP2, RPA, RPAX, SOSEX, SO2, CCSD_T, RPA_II, RPAX_II, SO1
