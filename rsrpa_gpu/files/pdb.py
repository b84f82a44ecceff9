"""PDB files and mmCIF. gemmi reads both into one hierarchy of chains, residues and atoms."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import gemmi
import numpy as np

from ..errors import InputError
from ..system.cell import pairs_within
from ..system.geometry import Residue, parse_label
from ..units import BOHR_IN_ANGSTROM
from .atom_names import Readings, readings
from .cif_items import Items
from .cif_symmetry import Symmetry
from .lines import Line
from .pdb_records import AtomRecord, Model, models
from .structure import FULLY_OCCUPIED, Site, Structure, check_parameters

#: In bohr. Heavy atoms of two molecules that are both there come no closer than this.
_CLASH = 2.4 / BOHR_IN_ANGSTROM


def _residue(found: gemmi.CRA) -> Residue:
    place = found.residue.seqid
    return Residue(found.residue.name, "" if place.num is None else str(place), found.chain.name)


def _where(site: Site) -> str:
    residue = site.residue or Residue("", "")
    return f"{residue.name} {residue.chain}{residue.number}".strip()


def _refuse_second_locations(atoms: Sequence[gemmi.CRA], sites: Sequence[Site]) -> None:
    locations: dict[tuple[str, str], set[str]] = defaultdict(set)
    for found, site in zip(atoms, sites):
        if found.atom.has_altloc():
            own = locations[found.chain.name, str(found.residue.seqid)]
            own.add(found.atom.altloc)
            if len(own) > 1:
                raise InputError(f"the residue {_where(site)} has a second location. Keep one.")


def _exclude_each_other(one: Site, other: Site, are_in_polymer: bool) -> bool:
    """Judge two partly occupied atoms that are close. Within a residue or a chain they may simply be bonded."""
    if one.occupancy + other.occupancy > 2 - FULLY_OCCUPIED:
        return False
    if one.residue == other.residue:
        return one.name == other.name and one.name.capitalize() not in one.readings
    return not are_in_polymer


def _partial_note(atoms: Sequence[gemmi.CRA], sites: Sequence[Site]) -> list[str]:
    """Return a note on atoms that are only partly there. Those that are alternatives of each other are refused."""
    partly = [k for k, site in enumerate(sites) if 0 < site.occupancy < FULLY_OCCUPIED]
    if not partly:
        return []
    heavy = np.array([k for k in partly if sites[k].readings[0] not in ("H", "D")], dtype=int)
    pairs = pairs_within(np.array([site.position for site in sites])[heavy].clip(-1e6, 1e6), _CLASH)
    for first, second in zip(heavy[pairs.centres], heavy[pairs.points]):
        are_in_polymer = all(
            atoms[k].residue.het_flag == "A" and not atoms[k].residue.is_water() for k in (first, second)
        )
        if _exclude_each_other(sites[first], sites[second], are_in_polymer):
            raise InputError(
                f"{_where(sites[first])} and {_where(sites[second])} are partly occupied and overlap, so one is a "
                "second location of the other. Keep one."
            )
    names = list(dict.fromkeys(_where(sites[k]) for k in partly))
    return [f"Atoms of {', '.join(names[:8])} are only partly occupied, and are taken as wholly there."]


def _structure(read: gemmi.Structure, atoms: Sequence[gemmi.CRA], sites: list[Site], notes: Sequence[str]) -> Structure:
    cell, vectors = read.cell, None
    if cell.is_crystal() and any(cell.parameters[:3]):
        check_parameters(cell.parameters)
        vectors = np.transpose(cell.orth.mat.tolist()) / BOHR_IN_ANGSTROM
    symmetry = Symmetry(name=read.spacegroup_hm or None, angles=(cell.alpha, cell.gamma))
    _refuse_second_locations(atoms, sites)
    return Structure(sites, vectors, symmetry, notes=(*_partial_note(atoms, sites), *notes))


def _readings(record: AtomRecord, residue: str) -> Readings:
    """In its columns, a symbol of two letters starts one place further left than one of one letter."""
    with record.line.blamed():
        if record.element:
            parse_label(record.element)
            return (record.element.capitalize(),)
        found = readings(record.names[:4], residue)
    is_aligned = bool(re.fullmatch(r"[A-GI-Z][A-Z][ 0-9]{2}", record.names[:4].upper()))
    return tuple(sorted(found, key=len, reverse=True)) if is_aligned else found


def _pdb_structure(model: Model) -> Structure:
    try:
        read = gemmi.read_pdb_string(model.text)
    except (RuntimeError, ValueError) as error:
        raise InputError(f"it is not a valid PDB file ({str(error)[:100]}). Correct it.") from None
    atoms = sorted(read[0].all(), key=lambda found: found.atom.serial)
    sites = []
    for found, record in zip(atoms, model.atoms, strict=True):
        residue, position = _residue(found), np.array(record.position) * (1 / BOHR_IN_ANGSTROM)
        choices = _readings(record, residue.name)
        sites.append(
            Site(found.atom.name, choices, position, record.occupancy, record.charge, residue, record.line.number)
        )
    return _structure(read, atoms, sites, model.notes)


def pdb_models(lines: list[Line]) -> list[Callable[[], Structure]]:
    """Return a reader of each model."""
    return [partial(_pdb_structure, model) for model in models(lines)]


def _mmcif_structure(read: gemmi.Structure, index: int) -> Structure:
    atoms = sorted(read[index].all(), key=lambda found: found.atom.serial)
    sites = []
    for found in atoms:
        atom, residue = found.atom, _residue(found)
        choices = (atom.element.name,) if atom.element.atomic_number else readings(atom.name, residue.name)
        position = np.array(atom.pos.tolist()) / BOHR_IN_ANGSTROM
        sites.append(Site(atom.name, choices, position, round(atom.occ, 4) or 1.0, atom.charge, residue))
    return _structure(read, atoms, sites, ())


def mmcif_models(items: Items) -> list[Callable[[], Structure]]:
    count = len(items.numbers("_atom_site_cartn_x"))
    for axis in "yz":  # gemmi would take what is no number for NaN
        items.numbers(f"_atom_site_cartn_{axis}", length=count)
    try:
        read = gemmi.make_structure_from_block(items.block)
    except (RuntimeError, ValueError) as error:
        raise InputError(f"it is not valid mmCIF ({str(error)[:100]}). Correct it.") from None
    if sum(model.count_atom_sites() for model in read) != count:
        raise InputError("its loop of _atom_site lacks id, type_symbol, label_alt_id or label_asym_id. Add them.")
    return [partial(_mmcif_structure, read, index) for index in range(len(read))]
