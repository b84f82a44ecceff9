"""Fragments by the numbers of their atoms, or by the names of their residues and chains.

1-3        atoms, from 1            ASP189     one residue          A:          a chain
rest       all other atoms          HOH        all of this name     A:189       a residue of it, as is A:ASP189
                                                                    A:10-20     a run of its residues
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from ..errors import InputError
from .elements import is_metal
from .geometry import Centre, Geometry, Residue, parse_fragments, parse_selection
from .skeleton import Skeleton

_REST = "rest"
Groups = tuple[tuple[int, ...], ...]


def _in_run(residue: Residue, word: str) -> bool:
    run = re.fullmatch(r"(-?[0-9]{1,6})-(-?[0-9]{1,6})", word)
    number = re.match(r"-?[0-9]+", residue.number)
    return bool(run and number and int(run[1]) <= int(number[0]) <= int(run[2]))


def residues_named(word: str, residues: Sequence[Residue]) -> list[Residue]:
    """Return those that a word stands for. A residue's number must be that of one chain."""
    chain, colon, name = word.rpartition(":")
    among = [one for one in residues if not colon or one.chain == chain]
    if by_name := [one for one in among if not name or one.name.upper() == name.upper()]:
        return by_name
    spellings = {one: (one.number.upper(), (one.name + one.number).upper()) for one in among}
    found = [one for one in among if name.upper() in spellings[one] or _in_run(one, name)]
    if not found:
        some = ", ".join(one.label for one in residues[:6])
        hint = f"Its first residues are {some}." if residues else "It names no residues: give atoms, as in 1-3,4-6."
        raise InputError(f"The structure has nothing called {word[:40]!r}. {hint}")
    if len({one.chain for one in found}) > 1:
        raise InputError(f"{word} is in several chains. Name one, as in {found[0].label}.")
    return found


def _atoms_named(word: str, centres: Sequence[Centre]) -> tuple[int, ...]:
    if not re.search(r"[A-Za-z:]", word):
        return parse_selection(word)
    residues = set(residues_named(word, list(dict.fromkeys(one.residue for one in centres if one.residue))))
    return tuple(index for index, centre in enumerate(centres) if centre.residue in residues)


def named_fragments(text: str, centres: Sequence[Centre]) -> Groups:
    """Commas part the fragments, and plus signs join words within one."""
    if not re.search(r"[A-Za-z:]", text):
        return parse_fragments(text)
    words = [[word.strip() for word in part.split("+")] for part in text.split(",")]
    named = {word: _atoms_named(word, centres) for own in words for word in own if word != _REST}
    taken = {atom for atoms in named.values() for atom in atoms}
    named[_REST] = tuple(index for index, centre in enumerate(centres) if index not in taken and not centre.ghost)
    return tuple(tuple(atom for word in own for atom in named[word]) for own in words)


def only_fragments(stated: Geometry, skeleton: Skeleton) -> tuple[Geometry, list[int]]:
    """Return a geometry without the real atoms that are in none of its fragments, and the numbers of those it keeps."""
    if stated.fragments is None:
        raise InputError("--leave-out drops the atoms that are in no fragment. Name the fragments with --fragments.")
    inside, everything = {atom for group in stated.fragments for atom in group}, range(len(stated.centres))
    if not inside <= set(everything):
        raise InputError(f"A fragment names an atom that is not among the {len(everything)} of the structure.")
    for bond in skeleton.bonds:
        if len(inside.intersection(bond)) == 1 and not any(is_metal(skeleton.elements[atom]) for atom in bond):
            first, second = (stated.centres[atom].described(atom) for atom in bond)
            raise InputError(
                f"--leave-out would break the bond between {first} and {second}. Take whole molecules, or use the "
                "command pocket, which caps what it cuts."
            )
    kept = [atom for atom in everything if atom in inside or stated.centres[atom].ghost]
    if len(kept) == len(everything):
        return stated, kept
    numbers = {atom: number for number, atom in enumerate(kept)}
    smaller = replace(
        stated,
        centres=tuple(stated.centres[atom] for atom in kept),
        fragments=tuple(tuple(numbers[atom] for atom in group) for group in stated.fragments),
        atom_charges=stated.atom_charges and tuple(stated.atom_charges[atom] for atom in kept),
        atom_spins=stated.atom_spins and tuple(stated.atom_spins[atom] for atom in kept),
        constraints=(),
    )
    return smaller.noting(f"{len(everything) - len(kept)} atoms are left out, and the others are numbered anew."), kept
