"""The lines of a PDB file, checked and put into the format's columns. gemmi would read a damaged one in silence."""

import re
from dataclasses import dataclass, field

from ..errors import InputError
from .lines import Line, check_count, number
from .statements import unknown_note, words

#: Records that may hold three decimal numbers and are no atom.
_OTHER_NUMBERS = ("REMARK", "TITLE", "HEADER", "COMPND", "SIGATM", "TVECT", "SCALE", "ORIGX", "MTRIX")
_KNOWN = words(
    "header title compnd source keywds expdta author revdat jrnl remark dbref seqres het hetnam hetsyn formul helix "
    "sheet ssbond link cispep site origx origx1 scale scale1 anisou sigatm ter conect master nummdl"
)
_ELEMENT_AND_CHARGE = re.compile(r"([A-Za-z]{0,2})([0-9]?[+-]|[+-][0-9]|0)?")


def _ascii(text: str) -> str:
    return text.encode("ascii", "replace").decode()


@dataclass(frozen=True)
class AtomRecord:
    line: Line
    #: Columns 13 to 27: the name, the location, the residue and its number.
    names: str
    #: In angstrom, with all the decimals that a line has whose spacing was changed.
    position: list[float]
    occupancy: float
    element: str
    charge: int

    def in_columns(self, serial: int) -> str:
        kind = "ATOM" if self.line.text.lstrip().upper().startswith("ATOM") else "HETATM"
        return f"{kind:6}{serial:5} {_ascii(self.names)}   {'   0.000' * 3}"


@dataclass
class Model:
    atoms: list[AtomRecord] = field(default_factory=list)
    #: The records of the cell, in their columns.
    cell: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "\n".join([*self.cell, *(atom.in_columns(serial) for serial, atom in enumerate(self.atoms))]) + "\n"


def _keeps_columns(line: Line) -> bool:
    fixed = re.match(r"[^\t]{27} {3}( *-?[0-9]*\.[0-9]{3}){3}( *-?[0-9]*\.[0-9]{2}){0,2}", line.text)
    return bool(fixed and fixed.end() in (54, 60, 66) and line.text[34:51:8] == "..." and not line.text[66:72].strip())


def _respaced(line: Line) -> tuple[str, list[str], str]:
    """Return the names, the numbers and the element of a line whose fields only spaces part."""
    fields = line.text.split()
    decimals = [k for k, word in enumerate(fields) if "." in word and number(word) is not None]
    places = [len(fields[k].partition(".")[2]) for k in decimals]
    if len(decimals) not in (3, 4, 5) or places[2] < places[1]:
        raise line.error("expected three coordinates in columns 31 to 54. Was the file cut short?")
    name, residue, *rest = [*fields[2 : decimals[0]], "", ""][: max(2, decimals[0] - 2)]
    chain = rest[0][:1] if len(rest) > 1 else ""
    place = re.sub(r"\D", "", rest[-1])[-4:] if rest else ""
    names = f"{name[:4]:>4} {residue[:3]:>3} {chain:1}{place:>4} "
    return names, [fields[k] for k in decimals], "".join(fields[decimals[-1] + 1 :][-1:])


def _atom(line: Line) -> AtomRecord:
    if _keeps_columns(line):
        numbers = [line.text[start : start + 8] for start in (30, 38, 46)] + line.text[54:60].split()
        names, tail = line.text[12:27], "".join(line.text[76:80].split())
    else:
        names, numbers, tail = _respaced(line)
    if not (match := _ELEMENT_AND_CHARGE.fullmatch(tail)):
        raise line.error(f"expected an element and a charge in columns 77 to 80, not {tail[:10]!r}.")
    element, sign = match[1], match[2] or "0"
    charge = int(sign.strip("+-") or 1) * (-1 if "-" in sign else 1)
    occupancy = number(numbers[3]) if len(numbers) > 3 else None
    return AtomRecord(line, names, [line.real(text) for text in numbers[:3]], occupancy or 1.0, element, charge)


def _cell(line: Line) -> str:
    if len(line.words) < 7:
        raise line.error("expected the cell's lengths and angles.")
    values = [min(line.real(word, "length or angle"), 99999.0) for word in line.words[1:7]]
    is_in_columns = line.text[47:55].split() == line.words[6:7]
    group = line.text[55:66] if is_in_columns else " ".join(line.words[7:])
    if group.upper().split() in (["P", "1", "1"], ["P1", "1"]):  # with the number of molecules
        group = "P 1"
    parameters = "{:9.3f}{:9.3f}{:9.3f}{:7.2f}{:7.2f}{:7.2f}".format(*values)
    return f"CRYST1{parameters} {_ascii(group.upper())[:11]}"


def models(lines: list[Line]) -> list[Model]:
    found = [Model()]
    cell: list[str] = []
    open_model, unknown = None, []
    for line in lines:
        record = re.match(r"\s*([A-Za-z]*1?)", line.text)[1].upper()  # type: ignore[index]
        if record.rstrip("1") in ("ATOM", "HETATM"):
            found[-1].atoms.append(_atom(line))
            found[-1].cell = cell
        elif record == "CRYST1":
            cell = found[-1].cell = [_cell(line)]
        elif record.startswith("SCALE") and line.text.isascii():
            cell.append(line.text)
        elif record in ("MODEL", "ENDMDL", "END"):
            open_model = line if record == "MODEL" else None
            if found[-1].atoms:
                found.append(Model())
        elif not record.startswith(_OTHER_NUMBERS) and len(re.findall(r"[0-9]\.[0-9]{3}", line.text)) >= 3:
            raise line.error("this looks like an atom, but opens with neither ATOM nor HETATM.")
        elif record and record.lower() not in _KNOWN:
            unknown.append((line, record))
    if open_model:
        raise open_model.error("this model has no ENDMDL. Was the file cut short?")
    if not found[0].atoms:
        raise InputError("it has no ATOM or HETATM record.")
    for model in found:
        model.notes += unknown_note(unknown)
    found[-1].notes.append("The file has no END record. Check that no atoms were cut off.")
    found = [model for model in found if model.atoms]
    for model in found:
        check_count(len(model.atoms))
    return found
