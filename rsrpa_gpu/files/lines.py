"""Numbered lines, and the numbers on them, however they are spelt."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from ..errors import InputError
from ..system.geometry import MAX_ATOMS, Centre, Geometry, labelled_centre
from ..units import BOHR_IN_ANGSTROM

_LONGEST_LINE, _MOST_LINES = 100_000, 300_000
# 1.5e-3, Fortran's 1.5D-3 and 1.5-003, and Mathematica's 1.5*^-3.
_NUMBER = re.compile(
    r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:(?:[edq]|\*\^)([+-]?[0-9]+)|([+-][0-9]{3}))?", re.IGNORECASE
)
_UNITS = {
    **dict.fromkeys(("angstrom", "angstroms", "angstroem", "angs", "ang", "a", "å"), "angstrom"),
    **dict.fromkeys(("bohr", "bohrs", "au", "a.u."), "bohr"),
}


def number(text: str) -> float | None:
    match = _NUMBER.fullmatch(text)
    return float(f"{match[1]}e{(match[2] or match[3] or '0')[:6]}") if match else None


def known_unit(text: str) -> str | None:
    return _UNITS.get(str(text).lower())


def parse_unit(text: str) -> str:
    if (unit := known_unit(text)) is None:
        raise InputError(f"the unit {str(text)[:30]!r} is unknown. Use angstrom or bohr.")
    return unit


@dataclass(frozen=True)
class Line:
    number: int
    text: str

    def __str__(self) -> str:
        return f"line {self.number}"

    @property
    def content(self) -> str:
        return re.split(r"[#!]", self.text, maxsplit=1)[0].strip()

    @property
    def words(self) -> list[str]:
        return self.content.replace(",", " ").replace(";", " ").split()

    def with_text(self, text: str) -> "Line":
        return Line(self.number, text)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self}: {cause} The line reads {self.text.strip()[:80]!r}.")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Add this line to the errors of code that knows no lines."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error)) from None

    def real(self, text: str, what: str = "coordinate") -> float:
        if (value := number(text.strip())) is None:
            raise self.error(f"the {what} {text.strip()[:30]!r} is not a number.")
        return value

    def integer(self, text: str, what: str) -> int:
        value = number(text.strip())
        if value is None or not abs(value) < 1e9 or value != round(value):
            raise self.error(f"the {what} must be a whole number, not {text.strip()[:30]!r}.")
        return round(value)

    def state(self, charge: str, multiplicity: str) -> tuple[int, int]:
        """Return the charge and the spin (2S)."""
        if (count := self.integer(multiplicity, "multiplicity")) < 1:
            raise self.error("the multiplicity must be 1 or more.")
        return self.integer(charge, "charge"), count - 1

    def centre(self, label: str, position: Sequence[float], scale: float, mass: float | None = None) -> Centre:
        """Return this line's centre. `scale` turns its position into bohr."""
        x, y, z = (scale * float(value) for value in position)
        with self.blamed():
            return labelled_centre(label, (x, y, z), self.number, mass)


def numbered(text: str) -> list[Line]:
    if text.count("\n") > _MOST_LINES:
        raise InputError(
            f"it is over the limit of {_MOST_LINES} lines. Give a single geometry, of at most {MAX_ATOMS} atoms."
        )
    lines = [Line(index, line) for index, line in enumerate(text.split("\n"), start=1)]
    for line in lines:
        if len(line.text) > _LONGEST_LINE:
            raise line.error(f"the line is too long: the limit is {_LONGEST_LINE} characters.")
    return lines


def check_count(count: int) -> None:
    if not count:
        raise InputError("it holds no atoms. Give one line per atom: the element and three coordinates.")
    if count > MAX_ATOMS:
        raise InputError(f"it has {count} atoms, and the limit is {MAX_ATOMS} atoms.")


@dataclass(frozen=True)
class Unit:
    name: str
    origin: str

    @property
    def in_bohr(self) -> float:
        return 1.0 if self.name == "bohr" else 1 / BOHR_IN_ANGSTROM

    def geometry(self, centres: Sequence[Centre]) -> Geometry:
        check_count(len(centres))
        return Geometry(tuple(centres), origins={"unit": f"{self.name}, from {self.origin}"})


def choose_unit(given: str | None, stated: Unit | None, default: str = "angstrom") -> Unit:
    """The caller's unit wins over the file's, and that over the format's."""
    return Unit(given, "the options") if given else stated or Unit(default, "the format")


def unsupported(line: Line, what: str) -> InputError:
    return line.error(f"{what} not supported. Remove that from the file.")
