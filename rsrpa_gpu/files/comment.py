"""What the comment line of an XYZ file states by name (extended XYZ, NCIAtlas)."""

import re
from dataclasses import dataclass, field
from string import ascii_lowercase

from ..errors import InputError
from ..system.geometry import ATOMIC_NUMBERS, Centre, Geometry, parse_fragments, parse_selection

_PAIR = re.compile(r"""(?<![\w-])([a-z]\w{0,40})\s*([=:])\s*("[^"]*"|'[^']*'|[^\s;]+)""", re.IGNORECASE)
_ALIASES = {
    "mult": "multiplicity",
    "spin_multiplicity": "multiplicity",
    "total_charge": "charge",
    "chrg": "charge",
    "units": "unit",
}
_UNITS = {
    **dict.fromkeys(("angstrom", "angstroms", "ang", "a", "å"), "angstrom"),
    **dict.fromkeys(("bohr", "bohrs", "au", "a.u."), "bohr"),
}


def parse_unit(text: str) -> str:
    if str(text).lower() not in _UNITS:
        raise InputError(f"the unit {str(text)[:30]!r} is unknown. Use angstrom or bohr.")
    return _UNITS[text.lower()]


@dataclass(frozen=True)
class Comment:
    values: dict[str, str] = field(default_factory=dict)
    unit: str | None = None
    #: Where an atom line has its label and its first coordinate, if the comment says.
    columns: tuple[int, int] | None = None
    notes: tuple[str, ...] = ()

    def _integer(self, key: str) -> int | None:
        if key not in self.values:
            return None
        if not re.fullmatch(r"[+-]?[0-9]{1,4}([.,]0*)?", self.values[key]):
            raise InputError(f"the comment line's {key} must be a whole number, not {self.values[key][:30]!r}.")
        return int(float(self.values[key].replace(",", ".")))

    def _spin(self, suffix: str = "") -> int | None:
        multiplicity = self._integer("multiplicity" + suffix)
        if multiplicity is not None and multiplicity < 1:
            raise InputError(f"the comment line's multiplicity{suffix} must be 1 or more.")
        return None if multiplicity is None else multiplicity - 1

    def applied_to(self, centres: tuple[Centre, ...]) -> Geometry:
        charge, spin = self._integer("charge"), self._spin()
        if spin is None and (value := self._integer("spin")) is not None:
            # Some programs mean 2S by "spin" and others the multiplicity. The electrons' parity tells which.
            electrons = sum(ATOMIC_NUMBERS[c.element] for c in centres if not c.ghost) - (charge or 0)
            spin = value - (value - electrons) % 2 if value else 0
        selections = [self.values[key] for key in (f"selection_{x}" for x in ascii_lowercase) if key in self.values]
        fragments = tuple(map(parse_selection, selections)) or None
        if "fragments" in self.values:
            fragments = parse_fragments(self.values["fragments"])
        elif fragments and len(fragments) == 1:
            fragments += (tuple(index for index in range(len(centres)) if index not in fragments[0]),)
        suffixes = [f"_{x}" for x in ascii_lowercase[: len(fragments) if fragments else 2]]
        charges = [self._integer("charge" + suffix) for suffix in suffixes]
        spins = [self._spin(suffix) for suffix in suffixes]
        return Geometry(centres, charge, spin, fragments, _given(charges), _given(spins), self.notes)


def _given(values: list[int | None]) -> tuple[int, ...] | None:
    return tuple(value or 0 for value in values) if any(value is not None for value in values) else None


def read_comment(text: str) -> Comment:
    values = {}
    for key, sign, value in _PAIR.findall(text):
        # A colon is also punctuation, so it names a value only before a whole number.
        value = value.strip("\"'").rstrip(",)]").strip()
        if sign == "=" or re.fullmatch(r"[+-]?[0-9]+", value):
            values[_ALIASES.get(key.lower(), key.lower())] = value
    if re.search(r"\bt(rue)?\b", values.get("pbc", "T" if "lattice" in values else ""), re.IGNORECASE):
        raise InputError('the cell is periodic, which is not supported. For a molecule in a box, write pbc="F F F".')
    # The key "unit" may as well give the unit of an energy.
    unit = _UNITS.get(values.get("unit", "").lower())
    notes = []
    if re.fullmatch(r"\s*[+-]?[0-9]\s+[1-9]\s*", text) and text.split() != ["0", "1"]:
        notes.append(
            f"The comment line {text.strip()!r} is not read as a charge and multiplicity: "
            "write charge= and multiplicity=."
        )
    if unit is None and re.search(r"\bbohrs?\b", text, re.IGNORECASE):
        notes.append(
            "The comment line mentions the bohr. Coordinates are read as angstrom unless --unit bohr is given."
        )
    return Comment(values, unit, _columns(values.get("properties", "")), tuple(notes))


def _columns(properties: str) -> tuple[int, int] | None:
    """Find the label and the position in an extended XYZ 'species:S:1:pos:R:3:...'."""
    items, starts, column = properties.lower().split(":"), {}, 0
    for name, width in zip(items[::3], items[2::3]):
        if not re.fullmatch(r"[0-9]{1,4}", width):
            return None
        starts[name], column = column, column + int(width)
    label = starts.get("species", starts.get("z"))
    return None if label is None or "pos" not in starts else (label, starts["pos"])
