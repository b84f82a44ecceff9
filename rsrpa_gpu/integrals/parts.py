"""The parts that fitted integrals are made of, and which of them suit a molecule.

| part      | kinds                                                                   |
|-----------|-------------------------------------------------------------------------|
| evaluator | libcint on the host, gpu4pyscf on the device                            |
| pairs     | all, or screened; gpu4pyscf screens by itself                           |
| store     | memory and scratch, or device and pinned memory; in float64, or graded  |
|           | or only the leading factors, and the others made again (remade.py)      |
| Coulomb   | stored or direct (coulomb.py), or the engine (device_coulomb.py)        |
"""

from dataclasses import dataclass, replace
from typing import Literal

from pyscf import gto

from ..backend.base import Backend
from ..backend.host import HOST
from ..methods.interactions import Interaction
from ..settings import Settings
from ..system.symmetry import is_axial
from .factors import UNGRADED, Grading
from .fitting import FittingBasis
from .rough_set import rough_set

#: From this many functions on, screening and grading pay, and a generated set's Coulomb tensor passes 2 GB.
LARGE = 450
#: They pay sooner with the light sets and grid, whose SCF needs the exact potential just once.
LARGE_IF_LIGHT = 200
_GRADING = Grading(double_share=0.2, leading_share=0.2, strong_share=0.4)
#: The light set has a third of a generated set's factors, and it is the weak ones that it lacks.
_LIGHT_GRADING = Grading(double_share=0.45, leading_share=0.45, strong_share=0.7)
#: Float32 among the leading factors is noise in every cycle, which only the light SCF threshold allows.
_LOOSE_GRADING = replace(_LIGHT_GRADING, double_share=0.15)

CoulombKind = Literal["stored", "direct", "engine"]


@dataclass(frozen=True)
class Parts:
    basis: FittingBasis
    #: Its side makes the integrals and stores them.
    backend: Backend = HOST
    #: Whether to store the factors by angular momentum about the z axis, if they then fit in memory.
    axial: bool = False
    screened: bool = False
    grading: Grading = UNGRADED
    coulomb: CoulombKind = "stored"
    #: Whether exchange and correlation are in 1/r too, and so have J's own factors.
    shares_coulomb: bool = False
    #: Whether the factors keep what their derivatives need.
    differentiable: bool = False
    #: If only the leading factors are stored, the bytes in which a pass over the integrals gathers the others.
    pass_bytes: float = 0

    @property
    def is_large(self) -> bool:
        """Whether an SCF has a rough level for K and for J."""
        return self.grading != UNGRADED

    def rough_fitting_basis(self, mol: gto.Mole) -> gto.Mole | None:
        """Only a generated set has functions to spare."""
        if not self.is_large:
            return None
        auxmol = self.basis.molecule(mol)
        return rough_set(mol, auxmol) if self.basis.is_generated else auxmol


@dataclass(frozen=True)
class Room:
    """The bytes that the parts may keep, on their own side."""

    factors: float
    coulomb: float
    #: For the derivatives of an energy by the factors.
    derivatives: float = 0


def is_large(mol: gto.Mole, light: bool) -> bool:
    return bool(mol.nao >= LARGE or (light and mol.nao >= LARGE_IF_LIGHT))


def grading_of(basis: FittingBasis) -> Grading:
    return _LIGHT_GRADING if basis.light else _GRADING


def choose_parts(
    mol: gto.Mole, settings: Settings, interaction: Interaction, backend: Backend = HOST, derivatives: bool = False
) -> Parts:
    """Return the parts that suit a molecule, with all factors stored."""
    basis = FittingBasis.of(settings, interaction)
    plain = Parts(basis, backend, shares_coulomb=interaction.is_coulomb, differentiable=derivatives)
    # With a cusp all factors are strong, and every cycle reads them.
    graded = is_large(mol, basis.light) and interaction.is_smooth
    grading = grading_of(basis) if graded else UNGRADED
    if graded and basis.light and "tol" in settings.lightened:
        grading = _LOOSE_GRADING
    if backend.name == "gpu":
        return plain if interaction.is_coulomb else replace(plain, grading=grading, coulomb="engine")
    if settings.symmetry and is_axial(mol) and not derivatives:  # which lead off the axis
        return replace(plain, axial=True)
    return replace(plain, screened=True, grading=grading, coulomb="direct") if graded else plain
