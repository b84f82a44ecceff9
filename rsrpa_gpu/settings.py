"""The settings of a calculation, validated once and handed down whole.

Each is declared here alone: its default, its check, its flag with the help, and how it enters a store's key.
"""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from functools import partial
from typing import Any

from .basis_choice import AtomBases, BasisChoice
from .errors import InputError
from .methods.models import Model
from .methods.references import DEFAULT_MU
from .value_checks import choose, fraction, positive, truth, whole_number

DEFAULT_BASIS = "aug-cc-pVDZ"
#: The tightest error target that the iterative solvers honour, in hartree.
TIGHTEST_TOL = 1e-9
#: Beyond these values of mu, in 1/bohr, the energy is that of PBE or of Hartree-Fock, and libxc overflows.
MU_RANGE = (1e-8, 1e6)
_TOL_RANGE, _MOST_MEGABYTES = (1e-30, 1e3), 1e15
#: The least occupation of a natural virtual that is kept.
TRUNCATIONS = {"loose": 1e-6, "normal": 5e-8, "tight": 5e-9}
_THRESHOLD_RANGE = (1e-16, 1e-2)
#: An optimisation's defaults. The force, in Eh/bohr, leaves Ar2 within 0.01 bohr of its minimum.
MAX_STEPS, MAX_FORCE = 200, 6e-6
#: A crystal's cutoffs, in angstrom. docs/crystals.md has what they leave out.
CUTOFF, TRIMER_CUTOFF = 9.0, 5.5
#: In a crystal or an aggregate, the pairs within so many angstrom are those that touch.
CORRECT_WITHIN = 3.0
#: A pocket has the residues within so many angstrom of its ligand.
POCKET_WITHIN = 4.0
#: Those of thermochemistry, in K and Pa.
TEMPERATURE, PRESSURE = 298.15, 101325.0
FUNCTIONALS = "srPBE", "srLDA"
#: What precision 'light' sets, where the user does not. Its `auxbasis` of None stands for its own small sets.
LIGHT: dict[str, Any] = {"auxbasis": None, "grid_level": 1, "tol": 1e-5, "truncate": "normal"}
#: Those of them that have been measured for a smooth interaction alone.
IF_SMOOTH = ("auxbasis", "grid_level", "tol")


class Key(Enum):
    """When a setting enters the key of a stored result."""

    ALWAYS = "always"
    WITH_MODEL = "if the method has a correlation model"
    OF_REFERENCE = "if it is a parameter of the method's reference"
    RESOLVED = "as what it comes to in the job, which store/entries.py works out"
    NEVER = "never, as it moves no number"


@dataclass(frozen=True)
class Declared:
    check: Callable[[str, Any], Any]
    key: Key
    #: On the command line: the heading, the help, the placeholder of the value, and its type.
    group: str
    help: str
    metavar: str
    parse: type = str


def _setting(default: object, *declared: Any) -> Any:
    return field(default=default, metadata={"declared": Declared(*declared)})


def _one_of(options: tuple[str, ...], key: Key, group: str, text: str) -> Any:
    """The first option is the default."""
    return _setting(options[0], partial(choose, options=options), key, group, text, "|".join(options))


def _whole(default: int, lowest: int, highest: int, key: Key, group: str, text: str) -> Any:
    return _setting(default, partial(whole_number, lowest=lowest, highest=highest), key, group, text, "N", int)


def _megabytes(text: str) -> Any:
    check = partial(positive, lowest=0, highest=_MOST_MEGABYTES, unit="MB")
    return _setting(None, check, Key.NEVER, "running", text, "MB", float)


def _truncation(name: str, value: object) -> str | float | None:
    text = str(value).strip().lower()
    if text in ("none", *TRUNCATIONS):
        return None if text == "none" else text
    try:
        number = float(text)
    except ValueError:
        raise InputError(f"{name} must be {', '.join(TRUNCATIONS)}, none or a number, not {value!r}.") from None
    return positive(name, number, *_THRESHOLD_RANGE)


def _frozen(name: str, value: object) -> str | int:
    text = str(value).strip().lower()
    if text == "valence":
        return text
    if text == "none":
        return 0
    if not text.isdecimal() or len(text) > 9:
        raise InputError(f"{name} must be 'valence', 'none' or a number of orbitals, not {value!r}.")
    return int(text)


@dataclass(frozen=True)
class Settings:
    """Everything about a calculation but the molecule, its basis and the methods."""

    mu: float | None = _setting(
        None,
        partial(positive, lowest=MU_RANGE[0], highest=MU_RANGE[1], unit="per bohr"),
        Key.OF_REFERENCE,
        "theory",
        f"range parameter, in 1/bohr (default: {DEFAULT_MU}, or a double hybrid's own)",
        "MU",
        float,
    )
    lambda_: float | None = _setting(
        None,
        fraction,
        Key.OF_REFERENCE,
        "theory",
        "the part of the short range that a double hybrid gives to its orbitals (default: its own)",
        "0..1",
        float,
    )
    xc: str = _one_of(FUNCTIONALS, Key.OF_REFERENCE, "theory", "short-range functional")
    frozen: str | int = _setting(
        "valence", _frozen, Key.RESOLVED, "theory", "orbitals left uncorrelated", "valence|none|N"
    )
    #: Once a job is made, a `system.surroundings.PointCharges`.
    point_charges: Any = _setting(  # noqa: RUF009  (it returns a field)
        None,
        lambda name, value: value,  # they are checked when they are read
        Key.RESOLVED,
        "theory",
        "fixed charges around the molecule, in ORCA's form or as PQR",
        "FILE",
    )
    solvent: str | None = _setting(
        None, lambda name, value: str(value), Key.RESOLVED, "theory", "a continuum (C-PCM), such as water", "NAME"
    )
    precision: str = _one_of(
        ("full", "light"),
        Key.RESOLVED,
        "numerics",
        "light, for large molecules, moves interactions by about 0.01 kcal/mol",
    )
    solver: str = _one_of(
        ("auto", "dense", "subspace", "frequency"), Key.WITH_MODEL, "numerics", "of the ring equations"
    )
    tol: float = _setting(
        1e-6,
        partial(positive, lowest=_TOL_RANGE[0], highest=_TOL_RANGE[1], unit="Eh"),
        Key.ALWAYS,
        "numerics",
        "target error of the correlation energy, in Eh",
        "EH",
        float,
    )
    truncate: str | float | None = _setting(
        None,
        _truncation,
        Key.RESOLVED,
        "numerics",
        "keep only natural virtuals in RPAx, SO1, SO2, SOSEX and CCSD(T) (default: none)",
        "|".join([*TRUNCATIONS, "NUMBER", "none"]),
    )
    quadrature: int = _whole(7, 1, 200, Key.WITH_MODEL, "numerics", "points of the coupling-strength integral")
    integrals: str = _one_of(("fitted", "exact"), Key.ALWAYS, "numerics", "two-electron integrals")
    auxbasis: BasisChoice | AtomBases | None = _setting(  # noqa: RUF009  (it returns a field)
        None,
        lambda name, value: value,  # it is checked when it is read, for the molecule's elements
        Key.RESOLVED,
        "numerics",
        "fitting basis (default: generated)",
        "NAME",
    )
    grid_level: int = _whole(3, 0, 9, Key.ALWAYS, "numerics", "of the DFT grid, 0 to 9")
    symmetry: bool = _setting(True, truth, Key.ALWAYS, "numerics", "use no point-group symmetry", "", bool)
    device: str = _one_of(("auto", "cpu", "gpu"), Key.RESOLVED, "running", "where to compute")
    max_memory: float | None = _megabytes("cap on host memory (default: most of what is free)")
    device_memory: float | None = _megabytes("cap on device memory (default: what is free)")
    verbose: int = _whole(0, 0, 9, Key.NEVER, "running", "PySCF's print level, to standard error")
    #: The settings that have their value from `LIGHT`. This is no option, but follows from which ones were given.
    lightened: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        for name, declared in DECLARED.items():
            value = getattr(self, name)
            if value is not None or getattr(Settings, name) is not None:
                object.__setattr__(self, name, declared.check(name, value))
        if self.integrals == "exact" and self.auxbasis is not None:
            raise InputError("Exact integrals use no fitting basis. Drop auxbasis, or use fitted integrals.")

    def threshold(self, model: Model | None) -> float | None:
        """Return the threshold at which a model's space is truncated, if it is."""
        if self.truncate is None or model is None or model.truncating is None:
            return None
        if isinstance(self.truncate, str):
            return TRUNCATIONS[self.truncate] * model.truncating.threshold_share
        return self.truncate

    def entering(self, key: Key) -> dict[str, Any]:
        """Return those that enter a store's key in one way."""
        return {name: getattr(self, name) for name, declared in DECLARED.items() if declared.key is key}

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> "Settings":
        """Build settings from keywords, naming the one that is misspelt."""
        known = list(DECLARED)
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
    def is_surrounded(self) -> bool:
        return self.point_charges is not None or self.solvent is not None

    def require_free_space(self, task: str) -> None:
        if self.is_surrounded:
            flag = "--solvent" if self.point_charges is None else "--point-charges"
            raise InputError(f"{flag} does not work in {task}, which assumes free space. Leave it out.")

    @property
    def has_light_fits(self) -> bool:
        return "auxbasis" in self.lightened


DECLARED: dict[str, Declared] = {own.name: own.metadata["declared"] for own in fields(Settings) if own.metadata}
