"""The settings of a calculation, validated once and handed down whole."""

import difflib
import math
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from .errors import InputError

DEFAULT_BASIS = "aug-cc-pVDZ"
#: The tightest error target that the iterative solvers honour, in hartree.
TIGHTEST_TOL = 1e-9
CHOICES = {
    "xc": ("srPBE", "srLDA"),
    "device": ("auto", "cpu", "gpu"),
    "solver": ("auto", "dense", "subspace", "frequency"),
    "integrals": ("fitted", "exact"),
}


@dataclass(frozen=True)
class Settings:
    """Everything about a calculation but the molecule, its basis and the methods."""

    mu: float = 0.5
    xc: str = "srPBE"
    frozen: str | int = "valence"
    device: str = "auto"
    solver: str = "auto"
    integrals: str = "fitted"
    auxbasis: Any = None
    quadrature: int = 7
    tol: float = 1e-6
    grid_level: int = 3
    symmetry: bool = True
    max_memory: float | None = None
    verbose: int = 0

    def __post_init__(self) -> None:
        resolved: dict[str, Any] = {
            name: choose(name, getattr(self, name), options) for name, options in CHOICES.items()
        }
        resolved["mu"] = _positive("mu", self.mu)
        resolved["tol"] = _positive("tol", self.tol)
        resolved["quadrature"] = whole_number("quadrature", self.quadrature, 1, 200)
        resolved["grid_level"] = whole_number("grid_level", self.grid_level, 0, 9)
        resolved["verbose"] = whole_number("verbose", self.verbose, 0, 9)
        resolved["frozen"] = _frozen(self.frozen)
        if self.max_memory is not None:
            resolved["max_memory"] = _positive("max_memory", self.max_memory)
        for name, value in resolved.items():
            object.__setattr__(self, name, value)
        if self.integrals == "exact" and self.auxbasis is not None:
            raise InputError("Exact integrals use no fitting basis. Drop auxbasis, or use fitted integrals.")

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> "Settings":
        """Build settings from keywords, naming the one that is misspelt."""
        known = [field.name for field in fields(cls)]
        for name in options.keys() - known:
            near = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {near[0]!r}?" if near else f"The settings are: {', '.join(known)}."
            raise InputError(f"Unknown setting {name!r}. {hint}")
        return cls(**options)


def choose(name: str, value: Any, options: tuple[str, ...]) -> str:
    """Return the option that `value` spells, in any letter case."""
    for option in options:
        if str(value).lower() == option.lower():
            return option
    raise InputError(f"{name} must be one of {', '.join(options)}, not {value!r}.")


def whole_number(name: str, value: Any, lowest: int, highest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise InputError(f"{name} must be a whole number from {lowest} to {highest}, not {value!r}.")
    return int(value)


def _positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive, finite number, not {value!r}.")
    return float(value)


def _frozen(value: Any) -> str | int:
    text = str(value).strip().lower()
    if text == "valence":
        return text
    if text == "none":
        return 0
    if not text.isdecimal():
        raise InputError(f"frozen must be 'valence', 'none' or a number of orbitals, not {value!r}.")
    return int(text)
