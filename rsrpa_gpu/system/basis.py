"""Basis sets and their effective core potentials, from PySCF, basis-set-exchange or a file."""

import difflib
import os
import re
import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

import basis_set_exchange as bse
from pyscf import gto

from ..errors import InputError
from ..text import read_text
from .geometry import ATOMIC_NUMBERS, DUMMY, parse_label

#: Shells and core potentials are kept in PySCF's nested lists.
Shells = list[Any]

#: The 3s3p2d2f1g set of bond functions in common use for van der Waals dimers.
MIDBOND = [
    [momentum, [exponent, 1.0]]
    for momentum, exponents in enumerate([(0.9, 0.3, 0.1), (0.9, 0.3, 0.1), (0.6, 0.2), (0.6, 0.2), (0.35,)])
    for exponent in exponents
]
_FILE_FORMATS = ("nwchem", "gaussian94", "turbomole", "molpro", "json")


def basis_for(choice: Any, element: str) -> tuple[Shells, Shells]:
    """Return an element's shells and core potential (empty if it has none).

    `choice` is a name, a file, a mapping from elements (and "default") to either or to shells, or
    the same mapping as text: 'O=aug-cc-pVTZ,default=cc-pVTZ'.
    """
    table = _table(choice)
    entry = table.get(element, "midbond" if element == DUMMY else table.get("default"))
    if entry is None:
        raise InputError(f"No basis is given for {element}. Add {element}=NAME or default=NAME.")
    if isinstance(entry, list | tuple):
        return gto.format_basis({element: list(entry)})[element], []
    name = str(entry).strip()
    if name.lower() == "midbond":
        return MIDBOND, []
    if os.path.isfile(name):
        return _from_file(name, element)
    return _from_name(name, element)


def split_names(text: str) -> list[str]:
    """Split at commas, but for one inside brackets, which belongs to a name such as 6-31G(d,p)."""
    return [name.strip() for name in re.split(r",(?![^()]*\))", text)]


def _table(choice: Any) -> dict[str, Any]:
    if isinstance(choice, str) and "=" in choice and not os.path.isfile(choice):
        items = [item.rpartition("=") for item in split_names(choice)]
        choice = {key.strip() or "default": name for key, _, name in items}
    if not isinstance(choice, Mapping):
        return {"default": choice}
    return {
        "default" if str(key).lower() == "default" else parse_label(str(key))[0]: value for key, value in choice.items()
    }


def _squeeze(name: str) -> str:
    return re.sub(r"[-_ ]", "", name.lower())


@cache
def _exchange_names() -> dict[str, str]:
    return {_squeeze(name): name for name in bse.get_all_basis_names()}


@cache
def _from_name(name: str, element: str) -> tuple[Shells, Shells]:
    shells = _from_pyscf(gto.basis.load, name, element)
    if "gth" in name.lower():
        raise InputError(f"The basis {name!r} needs a GTH pseudopotential, which is not supported. Take another.")
    # PySCF keeps the potentials of these two families under the family's name.
    family = re.match(r"bfd|ccecp(he|reg|28|36)?", _squeeze(name))
    core = _from_pyscf(gto.basis.load_ecp, family[0] if family else name, element) if shells else []
    # PySCF ships some sets without the potential that they were made for, so ask the exchange too.
    if not shells or (not core and ATOMIC_NUMBERS[element] > 10):
        listed = _exchange_names().get(_squeeze(name))
        try:
            found = _convert(bse.get_basis(listed, elements=[element]), element) if listed else ([], [])
        except KeyError:
            found = [], []
        shells, core = shells or found[0], found[1]
    if not shells:
        raise _unknown(name, element)
    return gto.format_basis({element: shells})[element], core


def _from_pyscf(load: Any, name: str, element: str) -> Shells:
    if "\n" in name:  # PySCF would parse it as a basis, and evaluate what it cannot read as a number
        return []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return list(load(name, element))
        except (RuntimeError, KeyError, ValueError, OSError, AssertionError, IndexError, TypeError):
            return []  # PySCF has no single error for a name that it lacks


def _unknown(name: str, element: str) -> InputError:
    number = str(ATOMIC_NUMBERS[element])
    covering = {
        _squeeze(entry["display_name"]): entry["display_name"]
        for entry in bse.get_metadata().values()
        if number in entry["versions"][entry["latest_version"]]["elements"]
    }
    near = [covering[key] for key in difflib.get_close_matches(_squeeze(name), covering, n=4, cutoff=0.5)]
    hint = f" Near names that cover {element}: {', '.join(near)}." if near else ""
    return InputError(
        f"No basis {name!r} for {element} in PySCF or basis-set-exchange, and no file of that name.{hint}"
    )


def _from_file(path: str, element: str) -> tuple[Shells, Shells]:
    text = read_text(path)
    # Files in PySCF's own collection are NWChem blocks without the opening line.
    attempts = [*((text, kind) for kind in _FILE_FORMATS), (f"BASIS SPHERICAL\n{text}\nEND", "nwchem")]
    for content, kind in attempts:
        try:
            data = bse.read_formatted_basis_str(re.sub(r"(?im)^\s*END\s+END\s*\Z", "END", content), kind)
        except Exception:  # each reader fails in its own way on another's format
            continue
        if data["elements"]:
            shells, core = _convert(data, element)
            if not shells:
                raise InputError(f"The basis file {path} has no functions for {element}. Add them.")
            return gto.format_basis({element: shells})[element], core
    raise InputError(f"Cannot read the basis file {path}. Its format must be one of {', '.join(_FILE_FORMATS)}.")


def _convert(data: dict[str, Any], element: str) -> tuple[Shells, Shells]:
    """Turn an element of a basis-set-exchange record into PySCF's lists."""
    record = data["elements"].get(str(ATOMIC_NUMBERS[element]), {})
    shells = []
    for shell in record.get("electron_shells", []):
        momenta, columns = shell["angular_momentum"], shell["coefficients"]
        groups = [(momenta[0], columns)] if len(momenta) == 1 else zip(momenta, ([c] for c in columns))
        for momentum, group in groups:
            shells.append([momentum, *([float(x) for x in row] for row in zip(shell["exponents"], *group))])
    potentials = record.get("ecp_potentials", [])
    local = max((potential["angular_momentum"][0] for potential in potentials), default=0)
    channels = []
    for potential in potentials:
        by_power: Shells = [[] for _ in range(7)]
        terms = zip(potential["r_exponents"], potential["gaussian_exponents"], potential["coefficients"][0])
        for power, exponent, coefficient in terms:
            by_power[power].append([float(exponent), float(coefficient)])
        momentum = potential["angular_momentum"][0]
        channels.append([-1 if momentum == local else momentum, by_power])
    return shells, [record["ecp_electrons"], sorted(channels)] if channels else []
