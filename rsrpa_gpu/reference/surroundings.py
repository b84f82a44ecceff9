"""The surroundings of a molecule, as terms that an SCF sums without knowing their kind. They are made on the host."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Protocol, cast

import numpy as np
from pyscf import gto, lib
from pyscf.dft.gen_grid import LEBEDEV_ORDER
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist
from scipy.special import erf

from ..backend.base import Array
from ..integrals.pairs import ScreenedPairs
from ..integrals.screening import significant_shells
from ..integrals.three_centre import ThreeCentre
from ..methods.interactions import COULOMB
from ..runtime.threads import slices
from ..system.surroundings import PointCharges
from .gpu import to_device
from .orbitals import on_host
from .protocol import MeanField

#: So many charges share a pass over the integrals.
_CHARGES_AT_ONCE = 4096
#: Of an atom's 302 points, at most about so many lie on a molecule's cavity. PySCF holds so many matrices among them.
_SURFACE_POINTS, _SURFACE_MATRICES = 130, 6


def _integrals_with(charges: gto.Mole, mol: gto.Mole) -> ThreeCentre:
    charges.cart = mol.cart
    return ThreeCentre(mol, charges, COULOMB, ScreenedPairs(mol, significant_shells(mol, False)))


def potential_of(charges: PointCharges, mol: gto.Mole) -> np.ndarray:
    """Return what they add to the core Hamiltonian. It serves all molecules that have these functions."""
    values, positions, potential = charges.charges, charges.positions, np.zeros((mol.nao, mol.nao))
    for some in slices(len(values), _CHARGES_AT_ONCE):
        potential -= _integrals_with(gto.fakemol_for_charges(positions[some]), mol).potentials(values[None, some])[0]
    return potential


class Term(Protocol):
    #: Whether its potential depends on the density.
    responds: bool

    def __call__(self, density: np.ndarray) -> tuple[float, np.ndarray]:
        """Return its energy with the nuclei and a density of all electrons, and the derivative by that density."""


class FixedCharges:
    """Their energy among themselves is left out."""

    responds = False

    def __init__(self, charges: PointCharges, potential: np.ndarray, mol: gto.Mole) -> None:
        real, is_charged = mol.atom_charges() != 0, charges.charges != 0
        distances = cdist(mol.atom_coords()[real], charges.positions[is_charged])
        self._with_nuclei = float(mol.atom_charges()[real] @ (1 / distances) @ charges.charges[is_charged])
        self._potential = potential

    def __call__(self, density: np.ndarray) -> tuple[float, np.ndarray]:
        return self._with_nuclei + float(np.vdot(density, self._potential)), self._potential


def continuum_bytes(atoms: int) -> int:
    return 8 * _SURFACE_MATRICES * (_SURFACE_POINTS * atoms) ** 2


class Continuum:
    """PySCF's C-PCM. The potential v on the cavity's surface gives the charges q = -f S⁻¹ v, and the energy q·v/2.

    The cavity is that of the `solute`, which has no ghosts. `mol` has the functions.
    """

    responds = True

    def __init__(self, solvent: str, solute: gto.Mole, mol: gto.Mole) -> None:
        from pyscf.solvent import pcm  # which takes a tenth of a second

        model = pcm.PCM(solute, solvent=solvent)
        # The model's own `build` would also make the large matrices that only its other variants need.
        surface = pcm.gen_surface(solute, LEBEDEV_ORDER[model.lebedev_order], model.vdw_scale * pcm.modified_Bondi)
        points, sharpness = surface["grid_coords"], surface["charge_exp"]
        distances = cdist(solute.atom_coords(), points)
        self._of_nuclei = solute.atom_charges() @ (erf(sharpness * distances) / distances)
        self._screening = 1 - 1 / model.eps
        self._coulomb = cho_factor(pcm.get_D_S(surface, with_S=True, with_D=False)[1], overwrite_a=True)
        self._integrals = _integrals_with(gto.fakemol_for_charges(points, expnt=sharpness**2), mol)

    def __call__(self, density: np.ndarray) -> tuple[float, np.ndarray]:
        potentials = self._of_nuclei - self._integrals.projections(density[None])[0]
        charges = -self._screening * cho_solve(self._coulomb, potentials)
        return float(charges @ potentials) / 2, -self._integrals.potentials(charges[None])[0]


@dataclass
class Surroundings:
    """Those of one molecule, which has `size` functions."""

    terms: Sequence[Term]
    size: int
    #: An SCF asks for each density more than once.
    _last: list[tuple[np.ndarray, float, np.ndarray]] = field(default_factory=list)

    def _sum(self, density: np.ndarray, responding: bool) -> tuple[float, np.ndarray]:
        found = [term(density) for term in self.terms if term.responds == responding]
        return sum(energy for energy, _ in found), sum((matrix for _, matrix in found), np.zeros_like(density))

    @property
    def responds(self) -> bool:
        return any(term.responds for term in self.terms)

    @cached_property
    def fixed(self) -> tuple[float, np.ndarray]:
        """What the terms that do not respond add to the nuclei's energy, and to the core Hamiltonian."""
        return self._sum(np.zeros((self.size, self.size)), responding=False)

    def response(self, dm: Array) -> tuple[float, np.ndarray]:
        """Return the energy and the potential of the others, for an SCF's density on either side."""
        density = on_host(dm).reshape(-1, self.size, self.size).sum(axis=0)
        if not (self._last and np.array_equal(self._last[0][0], density)):
            self._last = [(density, *self._sum(density, responding=True))]
        return self._last[0][1:]

    def attach_to(self, mf: MeanField) -> None:
        if self.terms:
            mf.__class__ = _with_mixin(_Responding if self.responds else _Surrounded, type(mf))
            cast(_Surrounded, mf).surroundings = self


def _plus(matrix: Array, on_the_host: np.ndarray) -> Array:
    return matrix + (on_the_host if isinstance(matrix, np.ndarray) else to_device(on_the_host))


class _Surrounded:
    """A mixin for the mean-field classes of either program."""

    surroundings: Surroundings
    _keys = frozenset({"surroundings"})

    def get_hcore(self, mol: gto.Mole | None = None) -> Array:
        return _plus(cast(Any, super()).get_hcore(mol), self.surroundings.fixed[1])

    def energy_nuc(self) -> float:
        return float(cast(Any, super()).energy_nuc() + self.surroundings.fixed[0])


class _Responding(_Surrounded):
    def _new_steps(self) -> None:
        """The two-level SCF takes all but J, K and the functional for constant."""

    def get_fock(
        self, h1e: Array = None, s1e: Array = None, vhf: Array = None, dm: Array = None, *rest: Any, **named: Any
    ) -> Array:
        dm = cast(MeanField, self).make_rdm1() if dm is None else dm
        core = _plus(self.get_hcore() if h1e is None else h1e, self.surroundings.response(dm)[1])
        return cast(Any, super()).get_fock(core, s1e, vhf, dm, *rest, **named)

    def energy_elec(self, dm: Array = None, h1e: Array = None, vhf: Array = None) -> tuple[float, float]:
        dm = cast(MeanField, self).make_rdm1() if dm is None else dm
        electronic, two_electron = cast(Any, super()).energy_elec(dm, h1e, vhf)
        return electronic + self.surroundings.response(dm)[0], two_electron


@cache
def _with_mixin(mixin: type, base: type) -> type:
    return cast(type, lib.make_class((mixin, base), base.__name__))
