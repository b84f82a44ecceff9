"""The shells of one atom, in PySCF's nested lists: [l, [exponent, coefficient, ...], ...]."""

import json
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from pyscf import gto

from ..errors import InputError
from .geometry import ATOMIC_NUMBERS

#: Shells and core potentials are kept in PySCF's nested lists.
Shells = list[Any]

#: Published sets stay within these exponents and this angular momentum. Far beyond, integrals overflow.
_EXPONENTS, _HIGHEST_MOMENTUM = (1e-8, 1e14), 10
#: The part of a bare nucleus's 1s energy that an all-electron basis reaches. STO-2G reaches 0.95, and
#: sets made for a core potential stay below this unless it replaces the 1s shell alone.
_CORE_SHARE = 0.8


def plain(nested: object) -> Shells:
    """Return nested lists of Python numbers, whatever sequences and NumPy types they were."""
    return json.loads(json.dumps(nested, default=lambda value: value.tolist()))


def primitives(shell: Shells) -> Shells:
    """Return the rows of exponent and coefficients. A relativistic set has a number κ before them."""
    return shell[2:] if isinstance(shell[1], int | np.integer) else shell[1:]


def function_count(shells: Shells, cartesian: bool) -> int:
    return sum(
        ((shell[0] + 1) * (shell[0] + 2) // 2 if cartesian else 2 * shell[0] + 1) * (len(shell[-1]) - 1)
        for shell in shells
    )


def one_atom(shells: Shells, element: str = "Ne") -> gto.Mole:
    return gto.M(atom=[(element, (0, 0, 0))], basis={element: shells}, spin=None, verbose=0, parse_arg=False)


def check_shells(shells: Shells, element: str) -> None:
    """Refuse shells that are no functions."""
    for number, shell in enumerate(shells, start=1):
        if fault := _fault(shell):
            raise InputError(f"Shell {number} of the basis of {element} {fault}. Correct the basis.")
    if not shells:
        raise InputError(f"The basis of {element} has no shells. Give it some.")


def _fault(shell: Shells) -> str | None:
    try:
        momentum, rows = shell[0], np.array(primitives(shell), dtype=float)
        exponents, coefficients = rows[:, 0], np.abs(rows[:, 1:])
    except (TypeError, ValueError, IndexError, KeyError):
        return "is not an angular momentum followed by rows of an exponent and its coefficients"
    if momentum not in range(_HIGHEST_MOMENTUM + 1):
        return f"has the angular momentum {momentum!r}, outside 0 to {_HIGHEST_MOMENTUM}"
    for exponent in exponents:
        if not _EXPONENTS[0] <= exponent <= _EXPONENTS[1]:
            return f"has the exponent {exponent:g}, outside {_EXPONENTS[0]:g} to {_EXPONENTS[1]:g}"
    if not coefficients.size or not (coefficients < 1e100).all():
        return "has a coefficient that is missing or not finite"
    same = exponents[:, None] == exponents
    if not (np.abs(same @ rows[:, 1:]).max(axis=0) > 1e-100).all():
        return "has a contraction that is zero everywhere"
    return None


def check_potential(potential: Shells, element: str) -> None:
    """Refuse a core potential that is not finite, or that replaces more electrons than there are."""
    if not potential:
        return
    terms = np.array([term[:2] for _, by_power in potential[1] for rows in by_power for term in rows]).reshape(-1, 2)
    if not (np.isfinite(terms).all() and ((terms[:, 0] > 0) | (terms[:, 1] == 0)).all()):
        raise InputError(f"The core potential of {element} has a term that does not decay or is not finite.")
    if not 0 <= potential[0] < ATOMIC_NUMBERS[element]:
        raise InputError(f"The core potential of {element} replaces {potential[0]} electrons. Correct it.")


def holds_core(shells: Shells, element: str) -> bool:
    """Say whether the functions can describe the element's 1s shell, by the bare nucleus's lowest level."""
    return (
        ATOMIC_NUMBERS[element] < 3 or core_share(json.dumps([s for s in shells if s[0] == 0]), element) > _CORE_SHARE
    )


@cache
def core_share(encoded: str, element: str) -> float:
    if not (shells := json.loads(encoded)):
        return 0.0
    mol = one_atom(shells, element)
    norms, vectors = np.linalg.eigh(mol.intor("int1e_ovlp"))
    basis = vectors[:, norms > 1e-9] / np.sqrt(norms[norms > 1e-9])
    kinetic, nuclear = (basis.T @ mol.intor(name) @ basis for name in ("int1e_kin", "int1e_nuc"))
    # Sets contracted for a relativistic Hamiltonian are too tight for ours. Their attraction shows the core.
    state = np.linalg.eigh(kinetic + nuclear)[1][:, 0]
    exact = -(ATOMIC_NUMBERS[element] ** 2) / 2
    return float(max(state @ (kinetic + nuclear) @ state / exact, np.linalg.eigvalsh(nuclear)[0] / (2 * exact)))


def shell_subset(mol: gto.Mole, shells: np.ndarray | list[int]) -> gto.Mole:
    """Return the same atoms with only these of their shells, in this order."""
    subset = mol.copy(deep=False)
    subset._bas = mol._bas[shells]
    return subset


def functions_in(mol: gto.Mole, shells: Iterable[int]) -> np.ndarray:
    starts = mol.ao_loc
    return np.concatenate([np.arange(starts[shell], starts[shell + 1]) for shell in shells])


def function_atoms(mol: gto.Mole) -> np.ndarray:
    """Return the atom of each function."""
    return np.repeat(mol._bas[:, gto.ATOM_OF], np.diff(mol.ao_loc))


def by_atom(terms: np.ndarray, atoms: np.ndarray, count: int) -> np.ndarray:
    """Add up `terms` [k, 3], each of which belongs to one of `count` atoms."""
    return np.column_stack([np.bincount(atoms, column, count) for column in terms.T])
