"""What made a reference's orbitals, and the grids on which its functional is differentiated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from pyscf import gto

from ..backend.base import Array, Backend
from ..backend.device import CupyBackend
from ..integrals.fitted import FittedIntegrals
from ..methods import references
from ..reference.device_grid import DeviceFunctions
from ..reference.functionals import xc_code
from ..reference.gpu import device_numint
from ..reference.grid_coulomb import GridCoulomb
from ..reference.grids import AtomicGrids, standard_points
from ..reference.levels import Grids
from ..reference.numint import FastNumInt
from ..reference.xc import FunctionValues, LocalTerm, Quadrature, function_values
from ..system.shells import by_atom, function_atoms
from ..system.symmetry import Orbits
from .functional import Functional, FunctionalGradient, FunctionalOnGrid, SecondDerivatives


class HostGrids:
    """The SCF's own grids, with the values that they have kept."""

    def __init__(self, grids: Grids) -> None:
        self._grids, self.mol, self.level, self.average = grids, grids.mol, grids.level, grids.average
        self.values: FunctionValues = partial(function_values, grids.mol)

    def functional(self, which: references.Functional) -> SecondDerivatives:
        return partial(FastNumInt(which.short_range).eval_xc_eff, xc_code(which), deriv=2, xctype="GGA")

    def grid(self, name: str) -> Quadrature:
        """Return the 'fine' or the 'coarse' grid, or for an `average` the 'half_plane'."""
        return getattr(self._grids, name)

    def rough_coulomb(self, auxmol: gto.Mole) -> GridCoulomb:
        return self._grids.coarse.coulomb(auxmol)


class DeviceGrids:
    """The same on the device, whose SCF has no half plane."""

    average = None

    def __init__(self, grids: Grids, backend: CupyBackend) -> None:
        self._grids, self.mol, self.level, self._backend = grids, grids.mol, grids.level, backend

    @cached_property
    def values(self) -> DeviceFunctions:
        return DeviceFunctions(self.mol, self._backend)

    def functional(self, which: references.Functional) -> SecondDerivatives:
        return partial(
            device_numint(self._backend, which.short_range).eval_xc_eff, xc_code(which), deriv=2, xctype="GGA"
        )

    def grid(self, name: str) -> Quadrature:
        if name == "coarse":
            return self._grids.coarse_on(self._backend)
        points, weights = standard_points(self.mol, self.level)
        return Quadrature(self.mol, points, weights, memory=0, backend=self._backend, evaluate=self.values)

    def rough_coulomb(self, auxmol: gto.Mole) -> GridCoulomb:
        return self._grids.coarse_on(self._backend).coulomb(auxmol)


def grids_on(backend: Backend, grids: Grids) -> HostGrids | DeviceGrids:
    return DeviceGrids(grids, backend) if isinstance(backend, CupyBackend) else HostGrids(grids)


@dataclass(frozen=True)
class Hamiltonian:
    mol: gto.Mole
    #: The core Hamiltonian on the host, with any surroundings. Their own gradient is not the Lagrangian's part.
    core: np.ndarray
    integrals: FittedIntegrals
    kind: references.ReferenceKind
    grids: HostGrids | DeviceGrids
    #: The symmetry of the reference and of the correlation energy's densities, if they have any.
    orbits: Orbits | None

    @property
    def has_exchange(self) -> bool:
        return self.kind.exchange is not None


class FunctionalTerms:
    """The functional of a Hamiltonian at one reference: `exact` on the fine grid, and `rough` to iterate on."""

    def __init__(self, model: Hamiltonian, orbitals: list[Array], densities: Array, keeps_axis: bool = True) -> None:
        """`keeps_axis` says that no change of the density will break an axial symmetry that it has."""
        backend, self._grids, self._orbits = model.integrals.backend, model.grids, model.orbits
        padded = backend.xp.zeros((len(orbitals), model.mol.nao, max(c.shape[1] for c in orbitals)))
        for own, c in zip(padded, orbitals):
            own[:, : c.shape[1]] = c
        assert model.kind.functional
        self._functional = Functional(self._grids.functional(model.kind.functional), padded, backend)
        # A half plane can integrate densities that the average about the axis leaves as they are.
        average = self._grids.average
        self._average = average if keeps_axis and average and average.leaves(densities) else None
        self.exact = self.rough = self._on("half_plane" if self._average else "fine")
        if not self._average and len(orbitals) == 1:  # a degenerate open shell would turn to follow the coarse grid
            self.rough = self._on("coarse")

    def _on(self, name: str) -> FunctionalOnGrid:
        return FunctionalOnGrid(self._functional, self._grids.grid(name), self._average)

    def gradient(self, relaxed: Array, weight: float, added: Sequence[LocalTerm]) -> np.ndarray:
        """The reference's own energy counts with a `weight`, and has the `added` terms."""
        mol, average, axial = self._grids.mol, self._average, self._grids.average is not None
        grids = AtomicGrids.of(mol, self._grids.level, axial, revolved=axial and not average)
        if self._orbits:
            shares = self._orbits.atom_weights[grids.atoms]
            grids = replace(grids, weights=[share * weights for share, weights in zip(shares, grids.weights)])
        relaxed = average(relaxed) if average else relaxed
        on_grids = FunctionalGradient(self._functional, self._grids.values, relaxed, weight, added)
        by_function, by_centre = on_grids(grids)
        gradient = by_atom(by_function, function_atoms(mol), mol.natm)
        gradient[grids.atoms] += by_centre
        gradient = self._orbits.symmetrised(gradient) if self._orbits else gradient
        return gradient * (0, 0, 1) if average else gradient
