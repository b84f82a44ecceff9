"""The parts that fitted integrals are made of, and which of them suit a molecule.

| part      | kinds                                                                   |
|-----------|-------------------------------------------------------------------------|
| evaluator | libcint on the host, gpu4pyscf on the device                            |
| pairs     | all, or screened; gpu4pyscf screens by itself                           |
| store     | memory and scratch, or device and pinned memory; in float64, or graded  |
| Coulomb   | stored, subset, rounded (coulomb.py), or the engine (device_coulomb.py) |
"""

from dataclasses import dataclass, replace
from typing import Literal

from pyscf import gto

from ..backend.base import Backend
from ..backend.host import HOST
from ..settings import Settings
from ..system.symmetry import is_axial
from .factors import UNGRADED, Grading
from .fitting import FittingBasis

#: From this many functions on, screening and grading pay, and a generated set's Coulomb tensor passes 2 GB.
LARGE = 450
#: They pay sooner with the light sets and grid, whose SCF needs the exact potential just once.
LARGE_IF_LIGHT = 200
_GRADING = Grading(double_share=0.2, leading_share=0.2, strong_share=0.4)
#: The light set has a third of a generated set's factors, and it is the weak ones that it lacks.
_LIGHT_GRADING = Grading(double_share=0.45, leading_share=0.45, strong_share=0.7)
#: Float32 among the leading factors is noise in every cycle, which only the light SCF threshold allows.
_LOOSE_GRADING = replace(_LIGHT_GRADING, double_share=0.15)

CoulombKind = Literal["stored", "subset", "rounded", "engine", "engine with subset"]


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
    #: Whether the factors keep what their derivatives need.
    differentiable: bool = False


@dataclass(frozen=True)
class Room:
    """The bytes that the parts may keep, on their own side."""

    factors: float
    coulomb: float
    #: For Coulomb integrals that would otherwise be made again.
    coulomb_scratch: float = 0
    #: For the derivatives of an energy by the factors.
    derivatives: float = 0


def is_large(mol: gto.Mole, light: bool) -> bool:
    return bool(mol.nao >= LARGE or (light and mol.nao >= LARGE_IF_LIGHT))


def grading_of(basis: FittingBasis) -> Grading:
    return _LIGHT_GRADING if basis.light else _GRADING


def candidate_parts(
    mol: gto.Mole, settings: Settings, full_range: bool, backend: Backend = HOST, derivatives: bool = False
) -> list[Parts]:
    """Return the parts that suit a molecule. Each later choice is for when the one before does not fit in memory."""
    basis = FittingBasis.of(settings, full_range)
    plain = Parts(basis, backend, differentiable=derivatives)
    # Full-range exchange reads the whole Coulomb tensor in every cycle, and all its factors are strong.
    graded = is_large(mol, basis.light) and not full_range
    grading = grading_of(basis) if graded else UNGRADED
    if graded and basis.light and "tol" in settings.lightened:
        grading = _LOOSE_GRADING
    if backend.name == "gpu":
        if full_range:
            return [plain]
        has_subset = graded and basis.is_generated
        return [replace(plain, grading=grading, coulomb="engine with subset" if has_subset else "engine")]
    if settings.symmetry and is_axial(mol) and not derivatives:  # which lead off the axis
        return [replace(plain, axial=True)]
    if not graded:
        return [plain]
    kinds: list[CoulombKind] = ["subset"] if basis.is_generated else ["stored", "rounded"]
    return [replace(plain, screened=True, grading=grading, coulomb=kind) for kind in kinds]
