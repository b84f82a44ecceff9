"""The atoms at the head of a Gaussian cube file."""

from ..errors import InputError
from ..system.geometry import Geometry
from .lines import Line, Unit, check_count, choose_unit

_HEADER = 6  # two comments, the origin and three axes


def read_cube(lines: list[Line], unit: str | None) -> Geometry:
    if len(lines) <= _HEADER or any(len(line.words) < 4 for line in lines[2:_HEADER]):
        raise InputError("it lacks a cube's origin and three axes. Was it cut short?")
    count = abs(lines[2].integer(lines[2].words[0], "atom count"))  # negative if it holds orbitals
    check_count(count)
    if len(lines) <= _HEADER + count:
        raise lines[2].error(f"fewer than {count} atoms follow. Was the file cut short?")
    in_angstrom = lines[3].integer(lines[3].words[0], "number of points") < 0
    chosen, centres = choose_unit(unit, Unit("angstrom", str(lines[3])) if in_angstrom else None, "bohr"), []
    rows = lines[_HEADER : _HEADER + count]
    for line in rows:
        if len(line.words) != 5:
            raise line.error("expected an atomic number, a nuclear charge and three coordinates.")
    charges = [line.real(line.words[1], "nuclear charge") for line in rows]
    for line, charge in zip(rows, charges):
        # Some programs write a zero for every charge. Beside other charges, it marks a ghost.
        label = "X" if line.words[0] == "0" else "@" * (not charge and any(charges)) + line.words[0]
        centres.append(line.centre(label, [line.real(word) for word in line.words[2:]], chosen.in_bohr))
    return chosen.geometry(centres)
