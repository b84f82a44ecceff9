"""The fine and the coarse grid of one geometry, and which of them an SCF iterates on."""

from dataclasses import replace
from functools import cached_property

from pyscf import gto

from ..backend.base import Backend
from ..backend.device import CupyBackend
from ..backend.host import HOST
from ..integrals.operators import Density
from ..integrals.parts import is_large
from ..system.symmetry import AxialAverage, is_axial
from .device_grid import DeviceFunctions
from .grid_coulomb import CoarseGrid
from .grids import coarse_point_count, coarse_points, half_plane_points, revolve, standard_points
from .xc import NEGLIGIBLE_IF_ROUGH, NEGLIGIBLE_ON_AXIS, VALUE_BYTES, Functional, Potential, Quadrature, kept_functions

#: Down to this target the coarse grid is in float32, whose noise in the gradient is a hundred times smaller.
SINGLE_PRECISION = 2e-6


def coarse_bytes(mol: gto.Mole, level: int, target: float) -> float:
    """Return the size of the functions' values on the coarse grid, for an SCF with this target for its gradient."""
    item = VALUE_BYTES / 2 if target >= SINGLE_PRECISION else VALUE_BYTES
    return kept_functions(mol, NEGLIGIBLE_IF_ROUGH) * coarse_point_count(mol, level) * item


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
        self._on_device: CoarseGrid | None = None

    @cached_property
    def half_plane(self) -> Quadrature:
        points, weights = half_plane_points(self.mol, self.level)
        return Quadrature(self.mol, points, weights, self._first_bytes, NEGLIGIBLE_ON_AXIS)

    @cached_property
    def coarse(self) -> CoarseGrid:
        points, weights = coarse_points(self.mol, self.level)
        return CoarseGrid(self.mol, points, weights, self._first_bytes, NEGLIGIBLE_IF_ROUGH, self._single)

    def coarse_on(self, backend: Backend) -> CoarseGrid:
        """A device makes the functions' values again for each use. It takes float32 only if its float64 is slow."""
        if not isinstance(backend, CupyBackend):
            return self.coarse
        if self._on_device is None:
            self._on_device = CoarseGrid(
                self.mol,
                *coarse_points(self.mol, self.level),
                memory=0,
                single=self._single and backend.has_slow_float64,
                backend=backend,
                evaluate=DeviceFunctions(self.mol, backend),
            )
        return self._on_device

    def to_iterate_on(self, unrestricted: bool, backend: Backend = HOST) -> CoarseGrid | None:
        """Return the coarse grid, or None for an SCF that is to iterate on the fine one."""
        pays = iterates_on_coarse_grid(self.mol, self.level, unrestricted)
        if backend.name == "cpu":
            return self.coarse if pays and self.average is None else None
        # gpu4pyscf's quadrature waits for the device many times, so there it pays for any closed shell.
        return self.coarse_on(backend) if pays or not unrestricted else None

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
            return replace(potential, matrices=self.average(potential.matrices))
        return self.fine.integrate(density, functional)
