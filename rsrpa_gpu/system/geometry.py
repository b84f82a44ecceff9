"""A geometry as a file states it, before a basis is chosen."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from pyscf.data.elements import COMMON_ISOTOPE_MASSES, ELEMENTS

from ..errors import InputError

#: The symbol of a centre with no element, such as a set of mid-bond functions.
DUMMY = "X"
MAX_ATOMS = 10_000
ATOMIC_NUMBERS = {symbol: number for number, symbol in enumerate(ELEMENTS)}
_ALIASES = {"D": "H", "T": "H", "Bq": DUMMY}
_HYDROGEN_MASSES = {2: 2.01410178, 3: 3.01604928}
_GHOST = re.compile(r"@(.+)|gh\((.+)\)|(?:ghost[-_:]?|x[-_:](?=[a-z]))(.+)|(.+)-bq|(.+):", re.IGNORECASE)
_LABEL = re.compile(r"([a-z]{1,2})((?:[-:]?\d\w*|_\w+|\(\d+\w*\))?['*]*)", re.IGNORECASE | re.ASCII)
#: What the user is told the origin of.
STATED = ("charge", "spin", "unit", "fragments")

Position = tuple[float, float, float]


@dataclass(frozen=True)
class Residue:
    name: str
    #: With any insertion code, as in 52A.
    number: str
    chain: str = ""

    @property
    def label(self) -> str:
        """Such as A:ASP189."""
        return f"{self.chain}:{self.name}{self.number}" if self.chain else self.name + self.number


@dataclass(frozen=True)
class Centre:
    element: str
    position: Position  # bohr
    ghost: bool = False
    label: str = ""  # as the source spells it
    line: int | None = None
    mass: float | None = None  # dalton, if the source names an isotope
    residue: Residue | None = None
    name: str = ""  # within the residue, such as CA

    def described(self, index: int) -> str:
        return f"{self.name or self.element} of {self.residue.label}" if self.residue else f"atom {index + 1}"


@dataclass(frozen=True)
class Hold:
    """A line in geomeTRIC's syntax, with the mode that it stands under, and where it came from."""

    mode: str
    text: str
    place: str


@dataclass(frozen=True)
class Demand:
    """What a source asks of an optimisation."""

    #: Such as "Line 9 asks for a scan".
    text: str
    #: None for what an optimisation cannot honour.
    holds: tuple[Hold, ...] | None = None
    seeks_saddle: bool = False

    @classmethod
    def for_saddle(cls, text: str) -> "Demand":
        return cls(text, (), seeks_saddle=True)


@dataclass(frozen=True)
class Column:
    #: Its type and width, such as R:3, and its text for each atom.
    form: str
    rows: Sequence[str]


@dataclass(frozen=True)
class Annotations:
    """The keys and the columns that a frame of extended XYZ has beside its molecule, as they are written."""

    keys: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, Column] = field(default_factory=dict)


@dataclass(frozen=True)
class Geometry:
    """Centres, and whatever the source says of charge, spin (2S) and fragments (0-based)."""

    centres: tuple[Centre, ...]
    charge: int | None = None
    spin: int | None = None
    fragments: tuple[tuple[int, ...], ...] | None = None
    fragment_charges: tuple[int, ...] | None = None
    fragment_spins: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()
    #: For those of `STATED` that the source settles: where it does.
    origins: Mapping[str, str] = field(default_factory=dict)
    #: The formal charge and unpaired electrons of each atom, from which those of any fragment follow.
    atom_charges: tuple[float, ...] | None = None
    atom_spins: tuple[float, ...] | None = None
    #: Where the source holds or scans a coordinate, or asks for another search than that for a minimum.
    constraints: tuple[Demand, ...] = ()
    #: Whether the source has dummy atoms, so that its numbers are not those of the centres.
    has_dummies: bool = False
    annotations: Annotations = field(default_factory=Annotations, compare=False)

    @property
    def nuclear_charge(self) -> int:
        return sum(ATOMIC_NUMBERS[centre.element] for centre in self.centres if not centre.ghost)

    def stating(self, origin: str, charge: int | None = None, spin: int | None = None) -> "Geometry":
        """Return the geometry with a charge or spin that `origin` states. Two origins must agree."""
        geometry = self
        for name, value in (("charge", charge), ("spin", spin)):
            if value is not None and getattr(self, name) not in (None, value):
                raise InputError(
                    f"{self.origins[name]} gives the {name} {getattr(self, name)}, but {origin} gives {value}. "
                    "Make them agree."
                )
            if value is not None and getattr(self, name) is None:
                geometry = replace(geometry.with_origins(**{name: origin}), **{name: value})  # type: ignore[arg-type]
        return geometry

    def with_origins(self, **origins: str) -> "Geometry":
        return replace(self, origins={**self.origins, **origins})

    def noting(self, *notes: str) -> "Geometry":
        return replace(self, notes=(*self.notes, *notes))

    def constrained(self, *demands: Demand) -> "Geometry":
        usable = (Demand(demand.text) if demand.holds and self.has_dummies else demand for demand in demands)
        return replace(self, constraints=(*self.constraints, *usable))

    def with_masses(self, masses: Mapping[int, float]) -> "Geometry":
        """Give some centres, by their index, a mass or a mass number."""
        centres = list(self.centres)
        for index, mass in masses.items():
            if index not in range(len(centres)):
                raise InputError(f"there is no atom {index + 1} to take the mass {mass:g}.")
            centres[index] = replace(centres[index], mass=_isotope_mass(centres[index].element, mass))
        return replace(self, centres=tuple(centres))


def formula_of(elements: Iterable[str]) -> str:
    """Return one such as CH4N2O, with the elements in alphabetical order."""
    counts = Counter(sorted(elements))
    return "".join(element + (str(count) if count > 1 else "") for element, count in counts.items())


def _unwrapped(label: str) -> tuple[str, bool]:
    wrapped = _GHOST.fullmatch(label)
    return next(filter(None, wrapped.groups())) if wrapped else label, bool(wrapped)


def parse_label(label: str) -> tuple[str, bool]:
    """Return the element and whether it is a ghost, from 'C', 'c12', '6', 'Gh(Ar)', '@Ar' and the like."""
    bare, ghost = _unwrapped(label[:100])
    if re.fullmatch(r"[0-9]{1,3}(\.0*)?", bare) and 0 < float(bare) < len(ELEMENTS):
        return ELEMENTS[int(float(bare))], ghost
    match = _LABEL.fullmatch(bare)
    symbol = match[1].capitalize() if match else ""
    symbol = _ALIASES.get(symbol, symbol)
    if symbol not in ATOMIC_NUMBERS:
        raise InputError(f"unknown element {label[:40]!r}. Use a symbol such as Ar, or an atomic number.")
    return symbol, ghost or symbol == DUMMY


def label_tag(label: str) -> str:
    """Return what a label adds to its element's symbol, such as the 1 of 'He1'."""
    match = _LABEL.fullmatch(_unwrapped(label)[0])
    return match[2].lower() if match else ""


def labelled_centre(label: str, position: Position, line: int | None = None, mass: float | None = None) -> Centre:
    """Return the centre of a label. D and T are isotopes, and a whole `mass` is a mass number."""
    element, ghost = parse_label(label)
    if mass is None and element == "H" and label[0] in "DdTt":
        mass = 2 if label[0] in "Dd" else 3
    return Centre(element, position, ghost, label, line, None if mass is None else _isotope_mass(element, mass))


def _isotope_mass(element: str, mass: float) -> float:
    if not 0 < mass < 1e6:
        raise InputError(f"the mass {mass:g} of {element} is not a positive number.")
    if mass != round(mass):
        return mass
    if element == "H" and round(mass) in _HYDROGEN_MASSES:
        return _HYDROGEN_MASSES[round(mass)]
    # The isotopes of an element share their mass defect to about 0.01 u.
    common = float(COMMON_ISOTOPE_MASSES[ATOMIC_NUMBERS[element]])
    return mass + common - round(common)


def parse_selection(text: str) -> tuple[int, ...]:
    """Return 0-based indices from 1-based ranges such as '1-3+7' or '1-3,7'."""
    indices: list[int] = []
    for part in re.split(r"[+,]", text):
        match = re.fullmatch(r"([0-9]{1,5})(?:\s*-\s*([0-9]{1,5}))?", part.strip())
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last or len(indices) + last - first >= MAX_ATOMS:
            raise InputError(
                f"Cannot read the atom range {part[:40]!r}. Atoms count from 1: write fragments as 1-3,4-6."
            )
        indices += range(first - 1, last)
    return tuple(indices)


def parse_fragments(text: str) -> tuple[tuple[int, ...], ...]:
    """Return the fragments of '1-3,4-6'. A plus sign joins ranges within one fragment."""
    parse_selection(text)  # bounds their total size
    return tuple(parse_selection(part) for part in text.split(","))
