"""Basis sets from files, through the readers of basis-set-exchange."""

import re
from typing import Any

import basis_set_exchange as bse

from ..errors import InputError
from ..text import read_text
from .geometry import ATOMIC_NUMBERS
from .shells import Shells

_FORMATS = ("nwchem", "gaussian94", "turbomole", "molpro", "json", "gamess_us", "cfour")
#: A card, such as "ECP, I, 28, 3;", and the cards of numbers that follow it.
_MOLPRO_POTENTIAL = re.compile(r"(?im)^[ \t]*ecp[ \t]*,[ \t]*([a-z]+)[ \t]*,((?:[-+.,;\d\s]|(?<=[\d.])[de])*)")
#: PySCF lists the terms of a potential by their power of r, up to this one.
_POWERS = 7


def from_file(path: str, element: str) -> tuple[Shells, Shells]:
    """Return an element's shells and core potential."""
    text, molpro = read_text(path), []
    if _MOLPRO_POTENTIAL.search(text):  # the library's reader fails on these
        text = re.sub(r"!.*", "", text)
        molpro = [card for name, card in _MOLPRO_POTENTIAL.findall(text) if name.capitalize() == element]
        text = _MOLPRO_POTENTIAL.sub("", text)
    # Files in PySCF's own collection are NWChem blocks without the opening line.
    attempts = [*((text, kind) for kind in _FORMATS), (f"BASIS SPHERICAL\n{text}\nEND", "nwchem")]
    cause = ""
    for content, kind in attempts:
        try:
            data = bse.read_formatted_basis_str(re.sub(r"(?im)^[ \t]*END\s+END\s*\Z", "END", content), kind)
            shells, core = from_record(data, element)
        except Exception as error:  # each reader fails in its own way on another's format
            cause = f" ({str(error)[:150]})" if re.search("exponent|coefficient", str(error)[:60]) else cause
            continue
        if data["elements"]:
            if not shells:
                raise InputError(f"The basis file {path} has no functions for {element}. Add them.")
            return shells, _molpro_potential(molpro[-1], path) if molpro else core
    raise InputError(f"Cannot read the basis file {path}{cause}. Its format must be one of {', '.join(_FORMATS)}.")


def _molpro_potential(cards: str, path: str) -> Shells:
    """Read "ncore, lmax[, lmax of spin-orbit]", and for the local part and each l a count and its terms."""
    try:
        lines = filter(str.strip, re.split(r"[;\n]", cards.lower().replace("d", "e")))
        rows = iter([[float(field) for field in line.replace(",", " ").split()] for line in lines])
        electrons, local = map(int, next(rows)[:2])
        channels = []
        for momentum in range(-1, local):
            (count,) = next(rows)
            channels.append([momentum, _by_power([next(rows) for _ in range(int(count))])])
    except (ValueError, IndexError, StopIteration, OverflowError):
        raise InputError(f"The core potential in {path} is incomplete. Check the count before each part.") from None
    return [electrons, channels]


def _by_power(terms: Shells) -> Shells:
    by_power: Shells = [[] for _ in range(_POWERS)]
    for power, exponent, coefficient in terms:
        by_power[int(power)].append([float(exponent), float(coefficient)])
    return by_power


def from_record(data: dict[str, Any], element: str) -> tuple[Shells, Shells]:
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
        terms = zip(potential["r_exponents"], potential["gaussian_exponents"], potential["coefficients"][0])
        momentum = potential["angular_momentum"][0]
        channels.append([-1 if momentum == local else momentum, _by_power(list(terms))])
    return shells, [record["ecp_electrons"], sorted(channels)] if channels else []
