"""Basis sets and their core potentials by name, from PySCF or basis-set-exchange, or derived from those."""

import difflib
import re
import warnings
from collections.abc import Callable
from functools import cache

import basis_set_exchange as bse
from pyscf import gto

from ..errors import InputError
from .basis_files import from_record
from .geometry import ATOMIC_NUMBERS
from .shells import Shells, primitives

#: Families whose potential goes by another name: the pattern of the squeezed name, and that other name.
_POTENTIALS = (
    (r"(bfd|ccecp(he|reg|28|36)?).*", r"\1"),
    (r"(ma)?def2.*|pobtzvprev2", "def2-TZVP"),
    (r"qavgvszps", "ecp-q-vSZP"),
)
#: Papajak and Truhlar's calendar sets: no diffuse functions on H and He, and on the other atoms none of
#: this many of the highest angular momenta.
_CALENDAR = {"heavyaug": 0, "haug": 0, "aug'": 0, "jul": 0, "jun": 1, "may": 2, "apr": 3, "mar": 4, "feb": 5}
#: Up to neon, no set comes with a potential that PySCF has not filed under its name.
_NEON = 10


def _squeeze(name: str) -> str:
    return re.sub(r"[-_ ]", "", name.lower())


@cache
def _exchange_elements() -> dict[str, tuple[str, list[str], bool]]:
    """Return by squeezed name: the proper name, the atomic numbers, and whether there are core potentials."""
    return {
        _squeeze(name): (
            entry["display_name"],
            entry["versions"][entry["latest_version"]]["elements"],
            "scalar_ecp" in entry["function_types"],
        )
        for entry in bse.get_metadata().values()
        for name in (*entry["other_names"], entry["display_name"])
    }


def _from_exchange(name: str, element: str, potential_only: bool) -> tuple[Shells, Shells]:
    proper, numbers, has_potentials = _exchange_elements().get(_squeeze(name), ("", [], False))
    if str(ATOMIC_NUMBERS[element]) not in numbers or (potential_only and not has_potentials):
        return [], []
    return from_record(bse.get_basis(proper, elements=[element]), element)


def _from_pyscf(load: Callable[[str, str], Shells], name: str, element: str) -> Shells:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return list(load(name, element))
        except (RuntimeError, KeyError, ValueError, OSError, AssertionError, IndexError, TypeError):
            return []  # PySCF has no single error for a name that it lacks


def _potential(name: str, element: str) -> Shells:
    for pattern, family in _POTENTIALS:
        if match := re.fullmatch(pattern, _squeeze(name)):
            own = _from_pyscf(gto.basis.load_ecp, name, element) if "def2" in match[0] else []
            return own or _from_pyscf(gto.basis.load_ecp, match.expand(family), element)
    core = _from_pyscf(gto.basis.load_ecp, name, element)
    # PySCF ships some sets without the potential that they were made for, so ask the exchange too.
    return core or (_from_exchange(name, element, True)[1] if ATOMIC_NUMBERS[element] > _NEON else [])


def _calendar(month: str, plain: str, element: str) -> tuple[Shells, Shells]:
    if element in ("H", "He"):
        return lookup(plain, element)
    shells, core = lookup(f"aug-{plain}", element)
    highest = max((shell[0] for shell in shells), default=0)
    kept = 1 if month == "maug" else highest - _CALENDAR[month]
    if kept < 1:  # the series ends with diffuse s and p functions
        return [], []
    of_momentum = ([shell for shell in shells if shell[0] == momentum] for momentum in range(kept + 1, highest + 1))
    diffuse = [min(group, key=lambda shell: primitives(shell)[0][0]) for group in of_momentum]
    if any(len(primitives(shell)) > 1 for shell in diffuse):
        return [], []
    return [shell for shell in shells if shell not in diffuse], core


@cache
def lookup(name: str, element: str) -> tuple[Shells, Shells]:
    """Return the shells and core potential of this name, or two empty lists."""
    if "\n" in name or len(name) > 100:  # PySCF would parse it as a basis, and evaluate what is no number
        return [], []
    if "gth" in name.lower() or name.lower().startswith("paw"):
        raise InputError(f"The basis {name!r} needs a GTH or PAW potential, which is not supported. Take another.")
    if match := re.fullmatch(r"unc(?:ontracted)?[-_ ]?(.+)|(.+)-(?:decon|unc)", name, re.IGNORECASE):
        shells, core = lookup(match[1] or match[2], element)
        return gto.uncontract(shells), core
    whole = name.partition("@")[0]  # what follows @ picks contractions
    if shells := _from_pyscf(gto.basis.load, name, element):
        core = _potential(whole, element)
        # These go with nonrelativistic potentials, which neither library has.
        if not core and _squeeze(whole).endswith("ppnr"):
            raise InputError(f"The core potential of {name!r} is not known. Give both in a basis file.")
        return shells, core
    if (found := _from_exchange(name, element, False))[0]:
        return found
    if match := re.fullmatch(r"([a-z'_-]+?)[-_ ]?(cc-?p.+)", name, re.IGNORECASE):
        month = _squeeze(match[1])
        return _calendar(month, match[2], element) if month in (*_CALENDAR, "maug") else ([], [])
    return [], []


def unknown_basis(name: str, element: str) -> InputError:
    number = str(ATOMIC_NUMBERS[element])
    covering = {key: proper for key, (proper, numbers, _) in _exchange_elements().items() if number in numbers}
    near = [covering[key] for key in difflib.get_close_matches(_squeeze(name[:100]), covering, n=4, cutoff=0.5)]
    hint = f" Near names that cover {element}: {', '.join(dict.fromkeys(near))}." if near else ""
    return InputError(
        f"No basis {name[:200]!r} for {element} in PySCF or basis-set-exchange, and no file of that name.{hint}"
    )
