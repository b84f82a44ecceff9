"""The fine and the coarse grid of one geometry, and the functional on them, for an SCF on the host."""

from functools import cached_property

from pyscf import gto

from ..integrals.operators import Density
from ..integrals.parts import is_large
from ..system.symmetry import AxialAverage, is_axial
from .grids import coarse_point_count, coarse_points, half_plane_points, revolve, standard_points
from .xc import NEGLIGIBLE_ON_AXIS, VALUE_BYTES, ByChanges, Functional, Potential, Quadrature, kept_functions

#: Down to this target the coarse grid is in float32, whose noise in the gradient is a hundred times smaller.
SINGLE_PRECISION = 2e-6


def coarse_bytes(mol: gto.Mole, level: int, target: float) -> float:
    """Return the size of the functions' values on the coarse grid, for an SCF with this target for its gradient."""
    item = VALUE_BYTES / 2 if target >= SINGLE_PRECISION else VALUE_BYTES
    return kept_functions(mol) * coarse_point_count(mol, level) * item


def keeps_fine_values(mol: gto.Mole, level: int, symmetry: bool) -> bool:
    """A large molecule uses its fine grid too seldom."""
    return not is_large(mol, light=level <= 1) or (symmetry and is_axial(mol))


def iterates_on_coarse_grid(mol: gto.Mole, level: int, unrestricted: bool) -> bool:
    """A degenerate open shell would turn to follow the coarse grid, so a small one does without."""
    return is_large(mol, light=False) if unrestricted else level > 1 or is_large(mol, light=True)


class Grids:
    """The grids of one geometry, shared by a complex, its fragments and their references.

    `target` is the smallest orbital gradient that their SCFs must reach.
    """

    def __init__(self, mol: gto.Mole, level: int, memory: float, symmetry: bool, target: float = 0.0) -> None:
        self.mol, self.level, self._single = mol, level, target >= SINGLE_PRECISION
        self.average = AxialAverage(mol) if symmetry and is_axial(mol) else None
        if self.average:
            self._first_bytes = memory / 2
        elif not iterates_on_coarse_grid(mol, level, unrestricted=False):
            self._first_bytes = 0.0
        elif keeps_fine_values(mol, level, symmetry):
            self._first_bytes = min(memory / 2, coarse_bytes(mol, level, target))
        else:
            self._first_bytes = memory
        self.fine_bytes = memory - self._first_bytes

    @cached_property
    def half_plane(self) -> Quadrature:
        points, weights = half_plane_points(self.mol, self.level)
        return Quadrature(self.mol, points, weights, self._first_bytes, NEGLIGIBLE_ON_AXIS)

    @cached_property
    def coarse(self) -> Quadrature:
        return Quadrature(self.mol, *coarse_points(self.mol, self.level), self._first_bytes, single=self._single)

    @cached_property
    def fine(self) -> Quadrature:
        if self.average is None:
            return Quadrature(self.mol, *standard_points(self.mol, self.level), self.fine_bytes)
        points, weights = revolve(self.half_plane.points, self.half_plane.weights, self.mol)
        return Quadrature(self.mol, points, weights, self.fine_bytes)

    def integrate(self, density: Density, functional: Functional) -> Potential:
        """Integrate on the fine grid, or on the half plane if that gives the same."""
        if self.average is not None and self.average.leaves(density.matrices):
            potential = self.half_plane.integrate(density, functional)
            return Potential(potential.electrons, potential.energy, self.average(potential.matrices))
        return self.fine.integrate(density, functional)


class HostFunctional:
    """The `FunctionalLevels` of one SCF."""

    def __init__(self, grids: Grids, functional: Functional, spins: int) -> None:
        self._grids, self._functional, self._spins = grids, functional, spins
        self.has_rough = grids.average is None and iterates_on_coarse_grid(grids.mol, grids.level, spins == 2)

    @cached_property
    def _coarse(self) -> ByChanges:
        return ByChanges(self._grids.coarse, self._functional, self._spins)

    def rough(self, density: Density) -> Potential:
        return self._coarse(density) if self.has_rough else self.exact(density)

    def exact(self, density: Density) -> Potential:
        return self._grids.integrate(density, self._functional)
