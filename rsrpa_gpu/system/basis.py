"""Which basis each atom gets."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from pyscf import gto

from ..basis_choice import AtomBases, BasisChoice
from ..errors import InputError
from ..settings import DEFAULT_BASIS
from .basis_files import from_file
from .basis_names import lookup, unknown_basis
from .geometry import DUMMY, Centre, label_tag, parse_label
from .shells import Shells, check_potential, check_shells, plain

#: An element, whether ghosts alone are meant, and what a label adds to the symbol.
_Key = tuple[str, bool, str]
_DEFAULT: _Key = ("default", False, "")

#: The 3s3p2d2f1g set of bond functions in common use for van der Waals dimers.
MIDBOND = [
    [momentum, [exponent, 1.0]]
    for momentum, exponents in enumerate([(0.9, 0.3, 0.1), (0.9, 0.3, 0.1), (0.6, 0.2), (0.6, 0.2), (0.35,)])
    for exponent in exponents
]
#: For the elements that the default basis lacks, the nearest sets, in order.
_STAND_INS = (f"{DEFAULT_BASIS}-PP", "def2-SVPD", "def2-SVP", "Stuttgart RSC 1997")


def assign(choice: BasisChoice, centres: Sequence[Centre]) -> list[tuple[Shells, Shells]]:
    """Return the shells and core potential of each centre. The entry that describes it most closely wins."""
    table, sets, keys = _table(choice), {}, []
    for centre in centres:
        element, tag = centre.element, label_tag(centre.label)
        fitting = (
            (element, centre.ghost, tag),
            (element, False, tag),
            (element, centre.ghost, ""),
            (element, False, ""),
        )
        key = next((key for key in fitting if key in table), _DEFAULT)
        entry = "midbond" if key == _DEFAULT and element == DUMMY else table.get(key)
        if entry is None:
            raise InputError(f"No basis is given for {element}. Add {element}=NAME or default=NAME.")
        if (key, element) not in sets:
            sets[key, element] = _read(entry, element)
        keys.append((key, element))
    present = {centre.element for centre in centres}
    for element, _, tag in table.keys() - {key for key, _ in keys}:
        if tag and element in present:
            raise InputError(f"The basis names {element}{tag}, but no atom has that label. Label one so, or drop it.")
    return [sets[key] for key in keys]


def read_fitting_basis(choice: BasisChoice | AtomBases, centres: Sequence[Centre]) -> AtomBases:
    if isinstance(choice, AtomBases):
        return choice
    return AtomBases(str(choice), tuple(shells for shells, _ in assign(choice, centres)))


def default_basis(centres: Sequence[Centre]) -> tuple[str, list[str]]:
    """Return the default, with the nearest set for each element that it lacks, and a note on those."""
    others = {}
    for element in dict.fromkeys(centre.element for centre in centres):
        if element != DUMMY and not lookup(DEFAULT_BASIS, element)[0]:
            others[element] = next((name for name in _STAND_INS if lookup(name, element)[0]), DEFAULT_BASIS)
    if not others:
        return DEFAULT_BASIS, []
    notes = [f"{DEFAULT_BASIS} does not exist for {element}, which gets {name}." for element, name in others.items()]
    return ",".join(f"{key}={name}" for key, name in {**others, "default": DEFAULT_BASIS}.items()), notes


def split_names(text: str) -> list[str]:
    """Split at commas, but for one inside brackets, which belongs to a name such as 6-31G(d,p)."""
    return [name.strip() for name in re.split(r",(?![^()]{0,100}\))", text)]


def _read(entry: BasisChoice, element: str) -> tuple[Shells, Shells]:
    core: Shells = []
    if isinstance(entry, list | tuple):
        shells = _listed(entry, element)
    elif (name := str(entry).strip()).lower() == "midbond":
        shells = MIDBOND
    elif os.path.isfile(name):
        shells, core = from_file(name, element)
    else:
        shells, core = lookup(name, element)
        if not shells:
            raise unknown_basis(name, element)
    check_shells(shells, element)
    check_potential(core, element)
    return plain(gto.format_basis({element: shells})[element]), core


def _listed(entry: Sequence[Any], element: str) -> Shells:
    """Flatten PySCF's lists, in which shells may stand beside names and further lists."""
    shells = []
    for item in entry:
        nested = isinstance(item, list | tuple) and item and isinstance(item[0], list | tuple)
        if isinstance(item, str) or nested:
            more, core = _read(item, element)
            if core:
                raise InputError(f"{item!r} has a core potential, which a list of shells would lose. Use a file.")
            shells += more
        else:
            shells.append(item)
    return shells


def _table(choice: BasisChoice) -> dict[_Key, BasisChoice]:
    items: list[tuple[object, BasisChoice]]
    if isinstance(choice, str) and "=" in choice and not os.path.isfile(choice):
        items = [(key.strip() or "default", name) for key, _, name in (i.rpartition("=") for i in split_names(choice))]
    else:
        items = list(choice.items()) if isinstance(choice, Mapping) else [("default", choice)]
    table: dict[_Key, BasisChoice] = {}
    for label, entry in items:
        label = str(label)
        key = _DEFAULT if label.lower() == "default" else (*parse_label(label), label_tag(label))
        key = (DUMMY, False, key[2]) if key[0] == DUMMY else key
        if table.setdefault(key, entry) is not entry and table[key] != entry:
            raise InputError(f"The basis has two entries for {label}. Keep one.")
    return table
