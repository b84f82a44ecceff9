"""The corrections that have moved some numbers since the store's format began.

Each adds a word to the key of the entries that it can touch. An entry from before it then is not found, and all
others are. It must be told from the job alone, so where only an SCF could tell, it counts as touched.
"""

from dataclasses import replace

from ..correlation.quadrature import coupling_notes
from ..engine.job import Job
from ..engine.records import Record
from ..integrals.fitting import needs_inner_shells
from ..methods import Method
from ..system.broken_bonds import has_broken_bond, has_ordinary_bonds
from ..system.core import atomic_cores
from ..system.elements import S_BLOCK
from ..system.geometry import ATOMIC_NUMBERS
from ..system.molecule import Molecule

#: The binding energy (Eh) of the outermost frozen shell, from atomic Hartree-Fock and rounded down, where it is
#: below 2.5. Every other element from Cs on counts as Cs.
_SHALLOW_CORES = {
    "Li": 2.4,
    "Na": 1.5,
    "Mg": 2.2,
    "K": 0.9,
    "Ca": 1.3,
    "Sc": 1.5,
    "Ti": 1.7,
    "V": 2.0,
    "Cr": 2.0,
    "Mn": 2.4,
    "Ga": 1.0,
    "Ge": 1.5,
    "As": 2.0,
    "Rb": 0.8,
    "Sr": 1.0,
    "Y": 1.2,
    "Zr": 1.4,
    "Nb": 1.5,
    "Mo": 1.5,
    "Tc": 1.6,
    "Ru": 1.8,
    "Rh": 1.9,
    "Pd": 2.1,
    "In": 1.0,
    "Sn": 1.3,
    "Sb": 1.6,
    "Te": 2.0,
    "I": 2.3,
    "Cs": 0.6,
}
#: That of the innermost valence shell, where it is above 0.5. Molecules and Kohn-Sham levels shift both.
_DEEP_VALENCE = {
    "H": 0.6,
    "He": 0.9,
    "B": 0.5,
    "C": 0.8,
    "N": 1.1,
    "O": 1.3,
    "F": 1.6,
    "Ne": 1.9,
    "Si": 0.6,
    "P": 0.7,
    "S": 0.9,
    "Cl": 1.1,
    "Ar": 1.3,
    "Zn": 0.8,
    "Ge": 0.6,
    "As": 0.7,
    "Se": 0.9,
    "Br": 1.0,
    "Kr": 1.2,
    "Ag": 0.5,
    "Cd": 0.8,
    "Sb": 0.6,
    "Te": 0.7,
    "I": 0.9,
    "Xe": 1.0,
    "Hg": 0.7,
    "Po": 0.8,
    "At": 0.9,
    "Rn": 1.1,
}
#: Levels closer than this may change places in a molecule.
_SHIFT = 0.35
#: The innermost valence shell of a lanthanide, and of a cation that has lost its outer electrons (Na+ 2s, Mg2+ 2s).
_OPEN_F_SHELL, _STRIPPED = 1.1, 4.5


def _levels_may_cross(part: Molecule) -> bool:
    """Say whether a core shell may lie above a valence shell, so that the lowest orbitals are not the core."""
    atoms = [(atom.element, core) for atom, core in zip(part.atoms, atomic_cores(part)) if not atom.ghost]
    cores, valence = [float("inf")], [0.0]
    for element, core in atoms:
        number, metal_cation = ATOMIC_NUMBERS[element], element in S_BLOCK and part.charge > 0 and len(atoms) > 1
        cores += [_SHALLOW_CORES.get("Cs" if number > 55 else element, float("inf"))] * (core > 0)
        cores += [2.5] * (core > 0 and number > 20 and element not in _SHALLOW_CORES)
        valence += [_DEEP_VALENCE.get(element, 0.5), _OPEN_F_SHELL * (57 < number < 72), _STRIPPED * metal_cation]
    alone = len({element for element, _ in atoms}) == 1 and max(valence) != _OPEN_F_SHELL
    return not alone and min(cores) < max(valence) + _SHIFT


def is_ordinary(job: Job, part: Molecule) -> bool:
    """Say whether a part's SCF can be taken for a minimum, though the release that stored it made no test.

    Any other is tested when it is next asked for, and its results are served if it holds. So this needs no word.
    """
    return not job.is_unrestricted(part) and has_ordinary_bonds(part)


def with_later_notes(record: Record, method: Method) -> Record:
    """Give a record the warnings that the release which stored it may not have known."""
    notes = (note for part in record.parts for note in coupling_notes(method.model, part.integrand))
    return replace(record, notes=tuple(dict.fromkeys([*record.notes, *notes])))


def corrections(job: Job, method: Method) -> list[str]:
    settings, atoms = job.settings, job.whole.atoms
    generated = settings.integrals == "fitted" and settings.auxbasis is None and not method.interaction.is_smooth
    by_character = method.model is not None and settings.frozen == "valence"
    touched = {
        "core by character": by_character and any(map(_levels_may_cross, job.fragments or job.parts)),
        "fit of inner shells": generated and any(needs_inner_shells(atom.element, atom.shells) for atom in atoms),
        "broken symmetry": job.broken_symmetry and bool(job.seeds or not job.whole.spin),
        "saddle points": any(map(has_broken_bond, job.parts)),
    }
    return [name for name, applies in touched.items() if applies]
