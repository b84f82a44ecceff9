"""The settings of a calculation, validated once and handed down whole."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

from .basis_choice import AtomBases, BasisChoice
from .errors import InputError
from .methods import TRUNCATED_MODELS

DEFAULT_BASIS = "aug-cc-pVDZ"
#: The tightest error target that the iterative solvers honour, in hartree.
TIGHTEST_TOL = 1e-9
#: Beyond these values of mu, in 1/bohr, the energy is that of PBE or of Hartree-Fock, and libxc overflows.
_MU_RANGE = (1e-8, 1e6)
_TOL_RANGE, _MOST_MEGABYTES = (1e-30, 1e3), 1e15
#: The least occupation of a natural virtual that is kept.
TRUNCATIONS = {"loose": 1e-6, "normal": 5e-8, "tight": 5e-9}
#: CCSD(T) takes this part of each. Its one set for all orbitals loses more of an interaction at a given threshold.
_ONE_SET_SHARE = 0.1
_THRESHOLD_RANGE = (1e-16, 1e-2)
#: An optimisation's defaults. The force, in Eh/bohr, leaves Ar2 within 0.01 bohr of its minimum.
MAX_STEPS, MAX_FORCE = 200, 6e-6
#: A crystal's cutoffs, in angstrom. docs/crystals.md has what they leave out.
CUTOFF, TRIMER_CUTOFF = 9.0, 5.5
#: Those of thermochemistry, in K and Pa.
TEMPERATURE, PRESSURE = 298.15, 101325.0
CHOICES = {
    "xc": ("srPBE", "srLDA"),
    "device": ("auto", "cpu", "gpu"),
    "solver": ("auto", "dense", "subspace", "frequency"),
    "integrals": ("fitted", "exact"),
    "precision": ("full", "light"),
}
#: What precision 'light' sets, where the user does not. Its `auxbasis` of None stands for its own small sets.
LIGHT: dict[str, Any] = {"auxbasis": None, "grid_level": 1, "tol": 1e-5, "truncate": "normal"}
#: Those of them that have been measured for the range-separated methods alone.
RANGE_SEPARATED_ONLY = ("auxbasis", "grid_level", "tol")


@dataclass(frozen=True)
class Settings:
    """Everything about a calculation but the molecule, its basis and the methods."""

    mu: float = 0.5
    xc: str = "srPBE"
    frozen: str | int = "valence"
    device: str = "auto"
    solver: str = "auto"
    integrals: str = "fitted"
    auxbasis: BasisChoice | AtomBases | None = None
    quadrature: int = 7
    tol: float = 1e-6
    grid_level: int = 3
    symmetry: bool = True
    max_memory: float | None = None
    verbose: int = 0
    truncate: str | float | None = None
    device_memory: float | None = None
    precision: str = "full"
    #: The settings that have their value from `LIGHT`. This is no option, but follows from which ones were given.
    lightened: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        resolved: dict[str, Any] = {
            name: choose(name, getattr(self, name), options) for name, options in CHOICES.items()
        }
        resolved["mu"] = positive("mu", self.mu, *_MU_RANGE, "per bohr")
        resolved["tol"] = positive("tol", self.tol, *_TOL_RANGE, "Eh")
        resolved["quadrature"] = whole_number("quadrature", self.quadrature, 1, 200)
        resolved["grid_level"] = whole_number("grid_level", self.grid_level, 0, 9)
        resolved["verbose"] = whole_number("verbose", self.verbose, 0, 9)
        resolved["truncate"] = _truncation(self.truncate)
        resolved["frozen"] = _frozen(self.frozen)
        if self.symmetry not in (True, False):
            raise InputError(f"symmetry must be True or False, not {self.symmetry!r}.")
        for name in ("max_memory", "device_memory"):
            if getattr(self, name) is not None:
                resolved[name] = positive(name, getattr(self, name), 0, _MOST_MEGABYTES, "MB")
        for name, value in resolved.items():
            object.__setattr__(self, name, value)
        if self.integrals == "exact" and self.auxbasis is not None:
            raise InputError("Exact integrals use no fitting basis. Drop auxbasis, or use fitted integrals.")

    def threshold(self, model: str | None) -> float | None:
        """Return the threshold at which a model's space is truncated, if it is."""
        if self.truncate is None or model not in (*TRUNCATED_MODELS, "CCSD(T)"):
            return None
        if isinstance(self.truncate, str):
            return TRUNCATIONS[self.truncate] * (_ONE_SET_SHARE if model == "CCSD(T)" else 1)
        return self.truncate

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> "Settings":
        """Build settings from keywords, naming the one that is misspelt."""
        known = [field.name for field in fields(cls) if field.name != "lightened"]
        for name in options.keys() - known:
            near = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {near[0]!r}?" if near else f"The settings are: {', '.join(known)}."
            raise InputError(f"Unknown setting {name!r}. {hint}")
        settings = cls(**options)
        if settings.precision == "full":
            return settings
        given = {name for name, value in options.items() if value is not None or name == "truncate"}
        if settings.integrals == "exact":
            given.add("auxbasis")
        chosen = {name: value for name, value in LIGHT.items() if name not in given}
        return replace(settings, lightened=frozenset(chosen), **chosen)

    def finer(self, *names: str) -> "Settings":
        """Return the settings with those of precision 'full' for any of these that precision 'light' has set."""
        defaults = {name: getattr(Settings, name) for name in self.lightened.intersection(names)}
        return replace(self, lightened=self.lightened.difference(names), **defaults)

    @property
    def has_light_fits(self) -> bool:
        return "auxbasis" in self.lightened


def choose(name: str, value: object, options: tuple[str, ...]) -> str:
    """Return the option that `value` spells, in any letter case."""
    for option in options:
        if str(value).lower() == option.lower():
            return option
    raise InputError(f"{name} must be one of {', '.join(options)}, not {value!r}.")


def whole_number(name: str, value: object, lowest: int, highest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise InputError(f"{name} must be a whole number from {lowest} to {highest}, not {value!r}.")
    return int(value)


def positive(name: str, value: object, lowest: float, highest: float, unit: str = "") -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or value <= 0 or not value < math.inf:
        raise InputError(f"{name} must be a positive, finite number, not {value!r}.")
    if value < lowest or not value <= highest:
        limits = f"{lowest:g} and {highest:g} {unit}".rstrip()
        raise InputError(f"{name} must lie between {limits}, not at {str(value)[:30]}.")
    return float(value)


def _truncation(value: object) -> str | float | None:
    text = str(value).strip().lower()
    if text in ("none", *TRUNCATIONS):
        return None if text == "none" else text
    try:
        number = float(text)
    except ValueError:
        raise InputError(f"truncate must be {', '.join(TRUNCATIONS)}, none or a number, not {value!r}.") from None
    return positive("truncate", number, *_THRESHOLD_RANGE)


def _frozen(value: object) -> str | int:
    text = str(value).strip().lower()
    if text == "valence":
        return text
    if text == "none":
        return 0
    if not text.isdecimal() or len(text) > 9:
        raise InputError(f"frozen must be 'valence', 'none' or a number of orbitals, not {value!r}.")
    return int(text)
