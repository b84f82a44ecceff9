"""PDB files. ASE's reader loses the formal charges, and takes the filler cell for a crystal."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..system.bonds import pieces
from ..system.geometry import ATOMIC_NUMBERS, Centre, Geometry
from .cells import with_cell
from .lines import Line, Unit, number
from .statements import noting_unknown, words

_UNIT = Unit("angstrom", "the format")
#: Records that may hold three decimal numbers and are no atom.
_OTHER_NUMBERS = ("REMARK", "TITLE", "HEADER", "COMPND", "SIGATM", "TVECT", "SCALE", "ORIGX", "MTRIX")
_KNOWN = words(
    "header title compnd source keywds expdta author revdat jrnl remark dbref seqres het hetnam hetsyn formul helix "
    "sheet ssbond link cispep site origx origx1 scale scale1 anisou sigatm ter conect master nummdl"
)
_CHARGE = r"([0-9]?[+-]|[+-][0-9]|0)?"


def element_of_name(name: str, residue: str, line: Line) -> str:
    """Return the element of a force field's atom name. CA is a carbon atom, unless it is its own residue."""
    letters = re.match(r"[0-9]*([A-Za-z]*)", name.strip())[1].capitalize()  # type: ignore[index]
    if letters in ATOMIC_NUMBERS and (len(letters) == 1 or residue.strip(" +-0123456789").capitalize() == letters):
        return letters
    if letters[:2] in ("Cl", "Br") or (letters in ATOMIC_NUMBERS and letters[0] not in "HCNOSP"):
        return letters[:2]
    if letters in ATOMIC_NUMBERS and name.strip()[:2] == letters:  # spelt as a symbol, such as Na
        return letters
    if letters and letters[0] in "HCNOSPFD" and letters not in ("Sod", "Pot", "Cla", "Cal", "Ces"):
        return letters[0]
    raise line.error(f"the atom name {name.strip()[:10]!r} does not tell the element. Name it by its symbol.")


def with_lone_atoms(centres: Sequence[Centre], names: Sequence[str]) -> tuple[Centre, ...]:
    """HE and NE are a hydrogen and a nitrogen atom of a residue, but helium and neon where they have no bond."""
    symbols = [name.strip(" +-0123456789").capitalize() for name in names]
    in_doubt = {k for k, symbol in enumerate(symbols) if symbol in ATOMIC_NUMBERS and symbol != centres[k].element}
    positions, found = np.array([centre.position for centre in centres]), list(centres)
    if in_doubt and np.isfinite(positions).all():
        for piece in pieces([centre.element for centre in centres], positions):
            if len(piece) == 1 and (index := int(piece[0])) in in_doubt:
                found[index] = replace(centres[index], element=symbols[index], label=symbols[index])
    return tuple(found)


def noting_no_hydrogen(geometry: Geometry) -> Geometry:
    elements = {centre.element for centre in geometry.centres}
    if "H" not in elements and len(geometry.centres) > 2 and elements & {"C", "N", "O"}:
        return geometry.noting("The file has no hydrogen atoms. Check that the molecule has none.")
    return geometry


def _in_columns(line: Line) -> bool:
    """Say whether the line keeps the format's columns, or its spacing was changed."""
    fixed = re.match(r"[^\t]{27} {3}( *-?[0-9]*\.[0-9]{3}){3}( *-?[0-9]*\.[0-9]{2}){0,2}", line.text)
    return bool(fixed and fixed.end() in (54, 60, 66) and line.text[34:51:8] == "..." and not line.text[66:72].strip())


def _fields(line: Line) -> tuple[list[float], str]:
    """Return the position, and the element with its charge."""
    if _in_columns(line):
        return [line.real(line.text[start : start + 8]) for start in (30, 38, 46)], "".join(line.text[76:80].split())
    words = line.text.split()
    decimals = [k for k, word in enumerate(words) if "." in word and number(word) is not None]
    if len(decimals) not in (3, 4, 5) or len(words[decimals[2]].partition(".")[2]) < len(
        words[decimals[1]].partition(".")[2]
    ):
        raise line.error("expected three coordinates in columns 31 to 54. Was the file cut short?")
    return [line.real(words[k]) for k in decimals[:3]], "".join(words[decimals[-1] + 1 :][-1:])


def _atom(line: Line) -> tuple[Centre, int | None, str]:
    """Return the centre, its formal charge, and its name if only that told the element."""
    position, tail = _fields(line)
    match = re.fullmatch(r"([A-Za-z]{0,2})" + _CHARGE, tail)
    if not match:
        raise line.error(f"expected an element and a charge in columns 77 to 80, not {tail[:10]!r}.")
    in_columns = _in_columns(line)
    name, residue = (line.text[12:16], line.text[17:20]) if in_columns else [*line.text.split(), "", ""][2:4]
    if in_columns and line.text[16] not in " A":
        raise line.error("the atom has a second location. Keep one.")
    # In the columns, a symbol of two letters starts one place further left than one of one letter.
    aligned = (
        in_columns and name[:2].capitalize() in ATOMIC_NUMBERS and name[0] != "H" and not name[2:].strip(" 0123456789")
    )
    element = match[1] or (name[:2] if aligned else element_of_name(name, residue, line))
    centre = line.centre(element, position, _UNIT.in_bohr)
    charge = int(match[2].strip("+-") or 1) * (-1 if "-" in match[2] else 1) if match[2] else None
    return centre, charge, "" if match[1] else name


def read_pdb(lines: list[Line]) -> Iterator[Geometry]:
    frames: list[list[Line]] = [[]]
    cell, open_model, unknown = None, None, []
    for line in lines:
        record = re.match(r"\s*([A-Za-z]*1?)", line.text)[1].upper()  # type: ignore[index]
        if record.rstrip("1") in ("ATOM", "HETATM"):
            frames[-1].append(line)
        elif record == "CRYST1":
            cell = line
        elif record in ("MODEL", "ENDMDL", "END"):
            open_model = line if record == "MODEL" else None
            frames += [[]] if frames[-1] else []
        elif not record.startswith(_OTHER_NUMBERS) and len(re.findall(r"[0-9]\.[0-9]{3}", line.text)) >= 3:
            raise line.error("this looks like an atom, but opens with neither ATOM nor HETATM.")
        elif record and record.lower() not in _KNOWN:
            unknown.append((line, record))
    if open_model:
        raise open_model.error("this model has no ENDMDL. Was the file cut short?")
    if not any(frames):
        raise InputError("it has no ATOM or HETATM record.")
    for frame in filter(None, frames):
        notes = ["The file has no END record. Check that no atoms were cut off."] * (frame is frames[-1])
        yield noting_unknown(_frame(frame, cell), unknown).noting(*notes)


def _frame(lines: list[Line], cell: Line | None) -> Geometry:
    centres, charges, names = zip(*map(_atom, lines))
    geometry = noting_no_hydrogen(_UNIT.geometry(with_lone_atoms(centres, names)))
    if any(charges):
        geometry = geometry.stating("the atoms' formal charges", sum(filter(None, charges)))
        geometry = replace(geometry, atom_charges=tuple(charge or 0 for charge in charges))
    if cell is None:
        return geometry
    if len(cell.words) < 7:
        raise cell.error("expected the cell's lengths and angles.")
    group = "".join(cell.text[55:66].split() if len(cell.words[-1]) < 4 and len(cell.text) > 66 else cell.words[7:9])
    lengths = [cell.real(word, "length") for word in cell.words[1:4]]
    with cell.blamed():
        return with_cell(geometry, lengths, symmetric=group.upper() not in ("", "P1", "P11"))
