"""Fitting bases. By default they are generated from the orbital basis.

The exponent ranges are AutoAux's (Stoychev, Auer and Neese, J. Chem. Theory Comput. 13, 554 (2017)),
widened and filled more densely until interaction energies met the bounds in docs/accuracy.md.
"""

import json
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.linalg
from pyscf import gto
from pyscf.data.elements import ELEMENTS
from pyscf.df.autoaux import autoaux

from ..basis_choice import AtomBases, BasisChoice
from ..methods.interactions import COULOMB, Interaction
from ..settings import Settings
from ..system.basis import read_fitting_basis
from ..system.elements import S_BLOCK
from ..system.geometry import ATOMIC_NUMBERS, DUMMY
from ..system.molecule import Atom, Molecule, from_pyscf
from ..system.shells import Shells, one_atom, primitives
from . import light_sets
from .metric import LONG_RANGE_THRESHOLD, scaled_metric

#: These atoms form wells of microhartrees, and so get a richer set.
_WEAKLY_BINDING = {"He", "Ne", "Ar", "Kr", "Xe", "Rn", "Zn", "Cd", "Hg", DUMMY, *S_BLOCK} - {"Li", "Na", "K"}
#: By angular momentum, how diffuse a set should get. Products between molecules need such functions.
_DIFFUSE = (0.15, 0.15, 0.2, 0.4, 0.5, 0.6, 0.7, 0.8)
#: Functions midway between two atoms, where products of their orbitals lie.
_MIDWAY = [[momentum, [0.12 * 2.2**k, 1.0]] for momentum in range(5) for k in range(5 - momentum // 2)]
#: The last atomic number whose occupied shells end at s, p, d and f, as AutoAux counts them.
_LAST_OCCUPYING = (2, 20, 56, 118)
#: A contracted inner shell has weight up to this multiple of its typical exponent.
_TAIL = 20


@dataclass(frozen=True)
class FittingBasis:
    """Which fitting functions a molecule gets: those of the user's `choice`, the `light` sets or generated ones."""

    choice: BasisChoice | AtomBases | None = None
    #: Exchange and correlation in an interaction with a cusp need a larger set than J does.
    full_range: bool = False
    light: bool = False

    @classmethod
    def of(cls, settings: Settings, interaction: Interaction) -> "FittingBasis":
        """Return that of a method whose exchange and correlation are in an interaction."""
        return cls(settings.auxbasis, not interaction.is_smooth, settings.has_light_fits and interaction.is_smooth)

    @property
    def is_generated(self) -> bool:
        return self.choice is None and not self.light

    def sets(self, molecule: Molecule, interaction: Interaction = COULOMB) -> list[Shells]:
        """Return each atom's shells for an interaction. A ghost gets those of its element."""
        if self.choice is not None:
            return [
                _for_range(shells, interaction) for shells in read_fitting_basis(self.choice, molecule.centres).shells
            ]
        kinds = {(atom.element, id(atom.shells)): atom for atom in molecule.atoms}
        sets = {key: self._set_of(atom, interaction) for key, atom in kinds.items()}
        return [sets[atom.element, id(atom.shells)] for atom in molecule.atoms]

    def _set_of(self, atom: Atom, interaction: Interaction) -> Shells:
        if self.light and light_sets.serve(atom):
            if interaction.is_smooth:
                return light_sets.long_range_set(atom.element, interaction.mu)
            return light_sets.coulomb_set(atom.element)
        return _for_range(generated(atom.element, json.dumps(atom.shells), self.full_range), interaction)

    def molecule(self, mol: gto.Mole, interaction: Interaction = COULOMB) -> gto.Mole:
        """Return the functions of the `sets`, on ghosts. Generated ones also go midway between a pair of atoms."""
        molecule = from_pyscf(mol)
        centres = list(zip(map(tuple, molecule.positions), self.sets(molecule, interaction)))
        if self.is_generated and len(centres) == 2:
            centres.append((tuple(molecule.positions.mean(axis=0)), _for_range(_MIDWAY, interaction)))
        atoms = tuple(Atom(DUMMY, position, True, shells, []) for position, shells in centres)
        return Molecule(atoms, cartesian=molecule.cartesian).to_pyscf()


def _for_range(shells: Shells, interaction: Interaction) -> Shells:
    return _long_range_subset(json.dumps(shells), interaction) if interaction.is_smooth else shells


def _autoaux(orbital: Shells, element: str) -> Shells:
    """Return PySCF's AutoAux set. It indexes past its arrays unless the basis has every occupied l of the element."""
    number = ATOMIC_NUMBERS["Ne" if element == DUMMY else element]
    # Its tables end at l = 7, which it reaches from h functions past argon and from i functions before.
    reach = 5 if number > 18 else 6
    shells = [shell for shell in orbital if shell[0] <= reach] or [[0, *orbital[0][1:]]]
    present = {shell[0] for shell in shells}
    shells += [[momentum, *shells[-1][1:]] for momentum in range(max(present)) if momentum not in present]
    stand_in = ELEMENTS[min(number, _LAST_OCCUPYING[min(max(present), 3)])]
    return list(autoaux(one_atom(shells, stand_in))[stand_in])


def _even_tempered(momentum: int, lowest: float, largest: float, ratio: float) -> Shells:
    count = int(np.ceil(np.log(largest / lowest) / np.log(ratio) - 0.3)) + 1
    return [[momentum, [lowest * ratio**k, 1.0]] for k in range(count)]


def _valence_set(element: str, orbital: Shells, full_range: bool) -> Shells:
    seed, weak = _autoaux(orbital, element), element in _WEAKLY_BINDING
    top, light = max(shell[0] for shell in seed), element in ("H", "He")
    polarised = max(shell[0] for shell in orbital) > 1 - light
    highest = max(top, 3 - light + (weak or not polarised))
    highest += full_range and highest < 5 + weak
    shells = []
    for momentum in range(highest + 1):
        exponents = [float(shell[1][0]) for shell in seed if shell[0] == min(momentum, top)]
        exponents = exponents or [float(shell[1][0]) for shell in seed]
        lowest = min(min(exponents), max(0.45 * min(exponents), _DIFFUSE[min(momentum, 7)]))
        lowest *= 0.6 if weak and momentum < 3 else 1
        # Angular momenta beyond AutoAux's serve products between atoms, which are never tight.
        largest = max(exponents) * (5 if momentum == 0 else 1) if momentum <= top else min(max(exponents), 12 * lowest)
        shells += _even_tempered(momentum, lowest, largest, 1.6 if momentum == 0 else 1.8 if momentum < 3 else 2.2)
    return shells


def _for_inner_shells(shells: Shells, element: str, orbital: Shells) -> Shells:
    """Return the set, made tighter and denser where exchange among a heavy atom's inner shells needs it."""
    occupied = int(np.searchsorted(_LAST_OCCUPYING, ATOMIC_NUMBERS[element]))
    tightest = {}
    for momentum in range(occupied + 1):
        if group := [shell for shell in orbital if shell[0] == momentum]:
            # A primitive has <r²> = (2l + 3) / (4 exponent), which gives a contraction its typical exponent.
            typical = (2 * momentum + 3) / (4 * one_atom(group).intor("int1e_r2").diagonal().min())
            tightest[momentum] = min(_TAIL * typical, max(row[0] for shell in group for row in primitives(shell)))
    for momentum in range(2 * max(tightest, default=-1) + 1):
        products = [tightest[a] + tightest[b] for a in tightest for b in tightest if a + b == momentum]
        exponents = [shell[1][0] for shell in shells if shell[0] == momentum] or [min(products, default=1) / 10]
        if products:
            largest = max(*exponents, *products)
            shells = [shell for shell in shells if shell[0] != momentum]
            shells += _even_tempered(momentum, min(exponents), largest, 1.6)
    return sorted(shells, key=lambda shell: shell[0])


def needs_inner_shells(element: str, orbital: Shells) -> bool:
    """From Na to Ar, the products of s and d functions make the set tight enough, if the basis has any."""
    last_light = "Ar" if max(shell[0] for shell in orbital) > 1 else "Ne"
    return ATOMIC_NUMBERS[element] > ATOMIC_NUMBERS[last_light]


@cache
def generated(element: str, encoded: str, full_range: bool) -> Shells:
    orbital = json.loads(encoded)
    shells = _valence_set(element, orbital, full_range)
    return (
        _for_inner_shells(shells, element, orbital) if full_range and needs_inner_shells(element, orbital) else shells
    )


@cache
def _long_range_subset(encoded: str, interaction: Interaction) -> Shells:
    """Keep the shells that the attenuated interaction can tell apart. It blurs all tight ones alike."""
    shells, kept = json.loads(encoded), []
    for momentum in sorted({shell[0] for shell in shells}):
        group = [shell for shell in shells if shell[0] == momentum]
        metric = scaled_metric(one_atom(group), interaction)[0][:: 2 * momentum + 1, :: 2 * momentum + 1]
        if len(metric) != len(group):  # generally contracted shells cannot be picked one by one
            kept += group
        elif metric.diagonal().max() > LONG_RANGE_THRESHOLD:
            _, pivots, rank, _ = scipy.linalg.lapack.dpstrf(metric, tol=LONG_RANGE_THRESHOLD)
            kept += [group[index - 1] for index in sorted(pivots[:rank])]
    return kept or shells[:1]
