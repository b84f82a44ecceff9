"""Named values, as an XYZ comment, ASE's `info` and an SD file hold them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from string import ascii_lowercase

import numpy as np

from ..errors import InputError
from ..system.geometry import Geometry, parse_fragments, parse_selection
from .lines import number

_ALIASES = {
    **dict.fromkeys(("mult", "spin_multiplicity", "molecular_multiplicity"), "multiplicity"),
    **dict.fromkeys(("total_charge", "net_charge", "molecular_charge", "chrg", "pubchem_total_charge"), "charge"),
    **dict.fromkeys(("uhf", "unpaired", "unpaired_electrons"), "unpaired"),
    **dict.fromkeys(("total_magmom", "total_magnetization", "magnetic_moment"), "magmom"),
    "units": "unit",
}
#: The names whose values say which molecule it is.
STATE = re.compile(r"(charge|multiplicity)(_[a-z])?|spin|unpaired|magmom|fragments|selection_[a-z]")
#: Names that are used elsewhere, and those of results and of bookkeeping.
_HARMLESS = re.compile(
    r"unit|properties|lattice|pbc|[eridt]|e_\w+|(\w+_)?(name|id|index|type)|(benchmark|pubchem|surface|grad)\w*"
    r"|\w*(energy|force|stress|virial|dipole|smiles|inchi|formula)\w*|method|basis|mu|counterpoise|frame|step|time"
    r"|lambda|xc|precision|release|entry|input_\w+"
    r"|title|comment|label|source|group|tags?|scaling|distance|gnorm|xtb|natoms|symmetry|spacegroup|unit_cell|occupancy"
)
#: No molecule that anyone computes has a larger charge or multiplicity. Such a pair counts something else.
_PLAUSIBLE_CHARGE, _PLAUSIBLE_MULTIPLICITY = 6, 16


def canonical(values: Mapping[str, object]) -> dict[str, object]:
    return {_ALIASES.get(str(key).lower(), str(key).lower()): value for key, value in values.items()}


def _is_flag(value: object) -> bool:
    """ASE turns each word of a title into a name whose value is true."""
    return isinstance(value, bool | np.bool_ | str) and value in (True, "T")


def unknown_names(named: Mapping[str, object]) -> list[str]:
    values = canonical(named)
    return [k for k in values if not (STATE.fullmatch(k) or _HARMLESS.fullmatch(k) or _is_flag(values[k]))]


def whole(values: Mapping[str, object], key: str, lowest: float = -1e4) -> int | None:
    if values.get(key) is None or _is_flag(values[key]):
        return None
    value = number(str(values[key]).strip().replace(",", "."))
    # A magnetic moment is a result, and is whole only as far as its SCF converged.
    if value is None or not abs(value) < 1e4 or abs(value - round(value)) > (0.02 if key == "magmom" else 1e-6):
        raise InputError(f"the {key} must be a whole number, not {str(values[key])[:30]!r}.")
    if value < lowest:
        raise InputError(f"the {key} must be {lowest} or more.")
    return round(value)


def _spin(values: Mapping[str, object], suffix: str = "") -> int | None:
    multiplicity = whole(values, "multiplicity" + suffix, 1)
    return None if multiplicity is None else multiplicity - 1


def stated_values(named: Mapping[str, object], geometry: Geometry) -> tuple[int | None, int | None]:
    """Return the charge and spin (2S) among named values, by whichever of their usual names."""
    values = canonical(named)
    charge, spin = whole(values, "charge"), _spin(values)
    spin = whole(values, "unpaired", 0) if spin is None else spin
    if spin is None and (value := whole(values, "spin", 0)) is not None:
        # Some programs mean 2S by "spin" and others the multiplicity. The electrons' parity tells which.
        electrons = geometry.nuclear_charge - ((geometry.charge or 0) if charge is None else charge)
        spin = value - (value - electrons) % 2 if value else 0
    if spin is None and (moment := whole(values, "magmom")):
        spin = abs(moment)
    return charge, spin


def _ranges(value: object) -> str:
    """ASE reads "1,2" as an array, and writes that as "1 2"."""
    text = value if isinstance(value, str) else ",".join(map(str, np.ravel(np.asarray(value, dtype=object))))
    return re.sub(r"(?<=[0-9])\s+(?=[0-9])", ",", text)


def _with_fragments(geometry: Geometry, values: Mapping[str, object], origin: str) -> Geometry:
    keys = (f"selection_{letter}" for letter in ascii_lowercase)
    fragments = tuple(parse_selection(_ranges(values[key])) for key in keys if key in values) or None
    if "fragments" in values and not _is_flag(values["fragments"]):
        fragments = parse_fragments(_ranges(values["fragments"]))
    elif fragments and len(fragments) == 1:
        fragments += (tuple(sorted(set(range(len(geometry.centres))) - set(fragments[0]))),)
    if fragments:
        geometry = replace(geometry, fragments=fragments).with_origins(fragments=origin)
    suffixes = [f"_{letter}" for letter in ascii_lowercase[: len(fragments) if fragments else 2]]
    charges = [whole(values, "charge" + suffix) for suffix in suffixes]
    spins = [_spin(values, suffix) for suffix in suffixes]
    for name, found in (("charge", charges), ("spin", spins)):
        if any(value is not None for value in found):
            shares = {f"fragment_{name}s": tuple(value or 0 for value in found)}
            geometry = replace(geometry, origins={name: origin, **geometry.origins}, **shares)  # type: ignore[arg-type]
    return geometry


def with_opening_state(geometry: Geometry, opening: list[str], origin: str) -> Geometry:
    """Two whole numbers at the start of a title are the charge and multiplicity, if they can be."""
    if (geometry.charge, geometry.spin) != (None, None):
        return geometry
    charge, spin, more = int(opening[0]), int(opening[1]) - 1, opening[2:]
    possible = (geometry.nuclear_charge - charge - spin) % 2 == 0 and spin <= geometry.nuclear_charge - charge
    if not possible or abs(charge) > _PLAUSIBLE_CHARGE or spin >= _PLAUSIBLE_MULTIPLICITY:
        return geometry.noting(
            f"The comment line opens with {opening[0]} {opening[1]}, which cannot be this molecule's charge and "
            "multiplicity, and is not read as such."
        )
    geometry = geometry.stating(origin, charge, spin)
    if len(more) >= 4 and len(more) % 2 == 0 and all(re.fullmatch(r"[+-]?[0-9]", word) for word in more):
        # As in a Gaussian input, those of the fragments follow.
        charges, spins = tuple(map(int, more[::2])), tuple(abs(int(word)) - 1 for word in more[1::2])
        return replace(geometry, fragment_charges=charges, fragment_spins=spins)
    return geometry


def _with_former_title(geometry: Geometry, values: Mapping[str, object], origin: str) -> Geometry:
    """Read the opening charge and multiplicity of a title that ASE has turned into names."""
    flags = [key for key, value in values.items() if _is_flag(value)]
    if re.fullmatch(r"[+-]?[0-9]{1,2} [1-9][0-9]?", " ".join(flags[:2])):
        return with_opening_state(geometry, flags[:2], origin)
    # ASE keeps a word once, so "1 1" and "1" look alike. Nor does it tie a number to the word before it.
    if geometry.charge is None and (flags[:1] in (["1"], ["2"]) or any(STATE.fullmatch(k.strip(":")) for k in flags)):
        return geometry.noting("ASE has broken up a title that may have given a charge or spin. None is read from it.")
    return geometry


def with_named_values(geometry: Geometry, named: Mapping[str, object], origin: str) -> Geometry:
    values = canonical(named)
    geometry = _with_former_title(geometry.stating(origin, *stated_values(values, geometry)), values, origin)
    return _with_fragments(geometry, values, origin)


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
