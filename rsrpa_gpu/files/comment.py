"""What the comment line of an XYZ file states (extended XYZ, NCIAtlas, QCElemental, GMTKN55)."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from string import ascii_lowercase

import numpy as np

from ..errors import InputError
from ..system.geometry import Geometry, parse_fragments, parse_selection
from .cells import with_cell
from .lines import Line, Unit, known_unit, number

_PAIR = re.compile(r"""(?<![\w-])([a-z]\w{0,40})\s{0,20}([=:])\s{0,20}("[^"]*"|'[^']*'|[^\s;]+)""", re.IGNORECASE)
_SPOKEN = re.compile(r"(?<![\w-])(charge|multiplicity|mult)\s{1,20}([+-]?[0-9]{1,2})(?![\w.])", re.IGNORECASE)
_OPENING_STATE = re.compile(r"\s*([+-]?[0-9]{1,2})(?:\.0*)?[\s,;]+([1-9][0-9]?)(?:\.0*)?(?:[\s,;]+(.*))?")
_ALIASES = {
    **dict.fromkeys(("mult", "spin_multiplicity", "molecular_multiplicity"), "multiplicity"),
    **dict.fromkeys(("total_charge", "net_charge", "molecular_charge", "chrg", "pubchem_total_charge"), "charge"),
    **dict.fromkeys(("uhf", "unpaired", "unpaired_electrons"), "unpaired"),
    "units": "unit",
}
#: No molecule that anyone computes has a larger charge or multiplicity. Such a pair counts something else.
_PLAUSIBLE_CHARGE, _PLAUSIBLE_MULTIPLICITY = 6, 16


def _canonical(values: Mapping[str, object]) -> dict[str, object]:
    return {_ALIASES.get(str(key).lower(), str(key).lower()): value for key, value in values.items()}


def whole(values: Mapping[str, object], key: str, lowest: float = -1e4) -> int | None:
    if values.get(key) is None:
        return None
    value = number(str(values[key]).strip().replace(",", "."))
    if value is None or not abs(value) < 1e4 or abs(value - round(value)) > 1e-6:
        raise InputError(f"the {key} must be a whole number, not {str(values[key])[:30]!r}.")
    if value < lowest:
        raise InputError(f"the {key} must be {lowest} or more.")
    return round(value)


def _spin(values: Mapping[str, object], suffix: str = "") -> int | None:
    multiplicity = whole(values, "multiplicity" + suffix, 1)
    return None if multiplicity is None else multiplicity - 1


def stated_values(named: Mapping[str, object], geometry: Geometry) -> tuple[int | None, int | None]:
    """Return the charge and spin (2S) among named values, by whichever of their usual names."""
    values = _canonical(named)
    charge, spin = whole(values, "charge"), _spin(values)
    spin = whole(values, "unpaired", 0) if spin is None else spin
    if spin is None and (value := whole(values, "spin", 0)) is not None:
        # Some programs mean 2S by "spin" and others the multiplicity. The electrons' parity tells which.
        electrons = geometry.nuclear_charge - ((geometry.charge or 0) if charge is None else charge)
        spin = value - (value - electrons) % 2 if value else 0
    return charge, spin


def with_atom_values(geometry: Geometry, charges: np.ndarray | None, moments: np.ndarray | None) -> Geometry:
    """Take the charge and spin from the atoms' initial charges and magnetic moments, unless they are stated."""
    if charges is not None and charges.any():
        if geometry.charge is None:
            geometry = geometry.stating("the atoms' charges", _total(charges.sum(), "charges"))
        geometry = replace(geometry, atom_charges=tuple(charges.tolist()))
    if moments is not None and moments.any():
        if moments.ndim > 1:
            raise InputError("the magnetic moments are vectors, which is not supported. Give a number for each atom.")
        if geometry.spin is None:
            geometry = geometry.stating("the atoms' moments", spin=abs(_total(moments.sum(), "magnetic moments")))
        geometry = replace(geometry, atom_spins=tuple(moments.tolist()))
    return geometry


def _total(value: float, what: str) -> int:
    if not abs(value) < 1e4 or abs(value - round(value)) > 0.02:  # partial charges are printed rounded
        raise InputError(f"the atoms' {what} add up to {value:.3f}, but that must be a whole number.")
    return round(value)


@dataclass(frozen=True)
class Comment:
    line: Line
    values: dict[str, object] = field(default_factory=dict)

    @property
    def unit(self) -> Unit | None:
        name = known_unit(str(self.values.get("unit", "")))  # the key may as well give the unit of an energy
        if marked := re.search(r"(?i)[(\[]\s*(?:in\s+)?(bohrs?)\s*[)\]]|\bin\s+(bohrs?)\s*$", self.line.text):
            name = name or known_unit(marked[1] or marked[2])
        return Unit(name, str(self.line)) if name else None

    @property
    def columns(self) -> dict[str, slice]:
        """Where an atom line has each of the properties in 'species:S:1:pos:R:3:...'."""
        items, columns, start = str(self.values.get("properties", "")).lower().split(":"), {}, 0
        for name, width in zip(items[::3], items[2::3]):
            if not re.fullmatch(r"[0-9]{1,4}", width):
                return {}
            columns[name], start = slice(start, start + int(width)), start + int(width)
        label = columns.get("species", columns.get("z"))
        return columns | {"label": label} if label and "pos" in columns else {}

    def applied_to(self, geometry: Geometry) -> Geometry:
        origin = str(self.line)
        with self.line.blamed():
            geometry = geometry.stating(origin, *stated_values(self.values, geometry))
            geometry = self._with_cell(self._with_fragments(self._with_opening_state(geometry)))
        if (
            self.unit is None
            and re.search(r"(?i)\bbohrs?\b", self.line.text)
            and "bohr" not in geometry.origins["unit"]
        ):
            return geometry.noting(
                "The comment line mentions the bohr. Coordinates are read as angstrom unless --unit bohr is given."
            )
        return geometry

    def _with_opening_state(self, geometry: Geometry) -> Geometry:
        """Two whole numbers at the start are the charge and multiplicity, if they can be."""
        match = _OPENING_STATE.fullmatch(self.line.text.rstrip())
        if not match or (geometry.charge, geometry.spin) != (None, None):
            return geometry
        charge, spin, more = int(match[1]), int(match[2]) - 1, (match[3] or "").replace(",", " ").split()
        possible = (geometry.nuclear_charge - charge - spin) % 2 == 0 and spin <= geometry.nuclear_charge - charge
        if not possible or abs(charge) > _PLAUSIBLE_CHARGE or spin >= _PLAUSIBLE_MULTIPLICITY:
            return geometry.noting(
                f"The comment line opens with {match[1]} {match[2]}, which cannot be this molecule's charge and "
                "multiplicity, and is not read as such."
            )
        geometry = geometry.stating(str(self.line), charge, spin)
        if len(more) >= 4 and len(more) % 2 == 0 and all(re.fullmatch(r"[+-]?[0-9]", word) for word in more):
            # As in a Gaussian input, those of the fragments follow.
            charges, spins = tuple(map(int, more[::2])), tuple(abs(int(word)) - 1 for word in more[1::2])
            return replace(geometry, fragment_charges=charges, fragment_spins=spins)
        return geometry

    def _with_fragments(self, geometry: Geometry) -> Geometry:
        keys = (f"selection_{letter}" for letter in ascii_lowercase)
        fragments = tuple(parse_selection(str(self.values[key])) for key in keys if key in self.values) or None
        if "fragments" in self.values:
            fragments = parse_fragments(str(self.values["fragments"]))
        elif fragments and len(fragments) == 1:
            fragments += (tuple(sorted(set(range(len(geometry.centres))) - set(fragments[0]))),)
        if fragments:
            geometry = replace(geometry, fragments=fragments).with_origins(fragments=str(self.line))
        suffixes = [f"_{letter}" for letter in ascii_lowercase[: len(fragments) if fragments else 2]]
        charges = [whole(self.values, "charge" + suffix) for suffix in suffixes]
        spins = [_spin(self.values, suffix) for suffix in suffixes]
        for name, values in (("charge", charges), ("spin", spins)):
            if any(value is not None for value in values):
                shares = {f"fragment_{name}s": tuple(value or 0 for value in values)}
                geometry = replace(geometry, origins={name: str(self.line), **geometry.origins}, **shares)  # type: ignore[arg-type]
        return geometry

    def _with_cell(self, geometry: Geometry) -> Geometry:
        """Stated periodicity is refused. A lattice alone may be a box."""
        stated = str(self.values.get("pbc", ""))
        vectors = [number(word) or 0.0 for word in str(self.values.get("lattice", "")).split()]
        if re.search(r"\b(t|true|1)\b", stated, re.IGNORECASE) and (any(vectors) or not vectors):
            raise InputError(
                'the cell is periodic, which is not supported. For a molecule in a box, write pbc="F F F".'
            )
        if stated or not vectors:
            return geometry
        if len(vectors) != 9:
            raise InputError("the lattice must have nine numbers.")
        return with_cell(geometry, np.linalg.norm(np.reshape(vectors, (3, 3)).clip(-1e9, 1e9), axis=1).tolist())


def read_comment(line: Line) -> Comment:
    values = dict(_SPOKEN.findall(line.text))
    for key, sign, value in _PAIR.findall(line.text[:5000]):
        # A colon is also punctuation, so it names a value only before a whole number.
        value = value.strip("\"'").rstrip(",)]").strip()
        if sign == "=" or re.fullmatch(r"[+-]?[0-9]+", value):
            values[key] = value
    return Comment(line, _canonical(values))
