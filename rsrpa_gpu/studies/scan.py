"""The geometries of a curve: two atoms, or two rigid fragments along the line between their centres of mass."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pyscf.data import elements, radii
from scipy.spatial.distance import cdist

from ..basis_choice import BasisChoice
from ..engine.request import Source
from ..errors import InputError
from ..system.geometry import ATOMIC_NUMBERS, DUMMY, Geometry, label_tag, labelled_centre, parse_label
from ..system.molecule import Molecule
from .level import Series

#: Each step of the lattice changes the closest contact by this part.
_STEP = 0.07
#: These are spelt like elements.
_DIATOMIC_MOLECULES = ("HF", "CO", "NO", "CN", "CS", "HS", "HO", "NH", "PO")


class Scan:
    """Moves the second fragment. A ghost moves by the share that its place between the two gives it."""

    def __init__(self, series: Series) -> None:
        job = series.job
        if len(job.fragments) != 2:
            raise InputError(f"A curve needs two fragments, not {len(job.fragments)}. Name them with --fragments.")
        if job.settings.point_charges:
            raise InputError("A curve would move a fragment through the --point-charges. Use batch on your own frames.")
        self.series, positions = series, job.whole.positions
        self.masses = tuple(float(part.masses.sum()) for part in job.fragments)
        first, second = (part.masses @ positions / mass for part, mass in zip(job.fragments, self.masses))
        self._separation = float(np.linalg.norm(second - first))
        if self._separation < 1e-3:
            raise InputError("The fragments share their centre of mass, so there is no axis to move them along.")
        self._axis = (second - first) / self._separation
        one, other = (part.real_atoms for part in job.fragments)
        to_one, to_other = (cdist(positions, positions[atoms]).min(axis=1) for atoms in (one, other))
        self._shares = to_one / (to_one + to_other)
        self._start = self._separation
        self._contact = min(self._separation, float(to_one[other].min()))
        if job.atom_distance is not None:
            numbers = [min(ATOMIC_NUMBERS[job.whole.atoms[k].element], len(radii.VDW) - 1) for k in (*one, *other)]
            self._start = self._contact = float(radii.VDW[numbers].sum())

    def distance(self, step: int) -> float:
        return round(self._start + self._contact * ((1 + _STEP) ** step - 1), 3)

    def at(self, distance: float) -> Series:
        whole = self.series.job.whole
        moved = self.series.moved_to(
            whole.positions + np.outer(self._shares, self._axis) * (distance - self._separation)
        )
        return replace(moved.labelled(f"{whole.formula} at {distance:g} bohr"), chain=self)

    def dispersion_obstacle(self) -> str | None:
        """Say why the long-range interaction is not the correlation energy's -C6/R⁶, if it is not."""
        job = self.series.job
        if job.atom_distance is None:
            return "it is defined for two atoms only"
        if job.settings.solvent:
            return "it is defined in free space only"
        if not all(map(_is_neutral_s_state, job.fragments)):
            return "it is computed for neutral atoms in S states only"
        first, second = (part.spin for part in job.fragments)
        if job.whole.spin not in (first + second, abs(first - second)):
            return "a determinant of this spin does not dissociate into these atoms"
        return None


def _is_neutral_s_state(atom: Molecule) -> bool:
    """Each of its shells must be closed, or half filled with parallel spins."""
    shells = elements.CONFIGURATION[ATOMIC_NUMBERS[atom.elements[atom.real_atoms[0]]]]
    unpaired = [count % (4 * momentum + 2) for momentum, count in enumerate(shells)]
    is_spherical = all(count in (0, 2 * momentum + 1) for momentum, count in enumerate(unpaired))
    return is_spherical and not atom.charge and atom.spin == sum(unpaired)


def _is_formula(word: str, is_numbered: bool) -> bool:
    """Say whether a word is likelier a molecule than an atom. Atoms may be numbered, as He1 and He2 are."""
    if word.upper() in _DIATOMIC_MOLECULES:
        return word != word.capitalize()
    try:
        parse_label(word)
    except InputError:
        return bool(re.fullmatch(r"([A-Z][a-z]?[0-9]*){2,}", word))
    return bool(re.match(r"[0-9]", label_tag(word))) and not is_numbered


def as_source(source: Source | Sequence[str], basis: BasisChoice | None) -> Source:
    """Turn a pair of element symbols into a geometry."""
    if not isinstance(source, tuple | list):
        return source
    if len(source) != 2:
        raise InputError(f"A curve is for two elements or one file, not for {len(source)} elements.")
    words = [str(word) for word in source]
    for word in words:
        has_own_basis = bool(re.search(rf"(?i)\b{re.escape(word)}'?[=:]", str(basis)))
        if _is_formula(word, has_own_basis or any(label_tag(one) == "1" for one in words)):
            element = f" For the element, write {word.capitalize()}." if word.upper() in _DIATOMIC_MOLECULES else ""
            raise InputError(
                f"{word[:20]} looks like a molecule, but a curve takes two elements. For molecules, give a geometry "
                f"file that holds both: rsrpa curve FILE.{element}"
            )
    if any(ghost or element == DUMMY for element, ghost in map(parse_label, words)):
        raise InputError("A curve needs two real atoms. For ghosts, give a file.")
    return Geometry(tuple(labelled_centre(word, (0.0, 0.0, z)) for word, z in zip(words, (0.0, 10.0))))
