"""The molecule block of Psi4 and Q-Chem: fragments between '--', each opening with charge and multiplicity."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..system.geometry import ATOMIC_NUMBERS, Geometry
from .lines import Line, Unit, number
from .zmatrix import AtomLine, fragment_numbers, place, read_variables

_SEPARATOR = re.compile(r"-{2,}")
#: Psi4 gives an isotope as H@2.014.
_MASS = re.compile(r"(.+)@([0-9.]+)(\)?)")


def is_state(line: Line) -> bool:
    return len(line.words) == 2 and all(number(word) is not None for word in line.words)


@dataclass
class Blocks:
    """The lines that open each block with its charge and multiplicity, by the block's number."""

    states: dict[int, Line] = field(default_factory=dict)
    current: int = 0
    _empty: bool = True

    def take(self, line: Line) -> bool:
        """Follow the blocks past a line. Return whether it was one of theirs, and not an atom."""
        if _SEPARATOR.fullmatch(line.content):
            self.current, self._empty = self.current + 1, True
        elif is_state(line):
            if self.current in self.states or not self._empty:
                raise line.error("charge and multiplicity (1 or more) belong once at the head of a fragment.")
            self.states[self.current] = line
        else:
            self._empty = False
            return False
        return True

    def applied_to(self, geometry: Geometry, atoms: Sequence[AtomLine]) -> Geometry:
        """A block without atoms at the top speaks of the whole, and so does that of a single fragment."""
        numbers, filled = fragment_numbers(atoms, geometry.centres), {atom.fragment for atom in atoms}
        for key, line in self.states.items():
            if key not in filled and key:
                raise line.error("no atoms follow. Was the file cut short?")
        overall = self.states.get(0) if 0 not in filled else None
        overall = overall or (self.states.get(numbers[0]) if len(numbers) == 1 else None)
        if overall:
            geometry = geometry.stating(str(overall), *overall.state(*overall.words))
        lines = [self.states.get(key) for key in numbers]
        if len(numbers) < 2 or not any(lines):
            return geometry
        states = [line.state(*line.words) if line else None for line in lines]
        charges = [state[0] if state else 0 for state in states]
        if states.count(None) == 1 and geometry.charge is not None:
            charges[states.index(None)] = geometry.charge - sum(charges)
        spins = []
        for state, charge, group in zip(states, charges, geometry.fragments or ()):
            electrons = sum(ATOMIC_NUMBERS[c.element] for c in (geometry.centres[k] for k in group) if not c.ghost)
            spins.append(state[1] if state else (electrons - charge) % 2)
        origin = f"the fragments' lines, from {next(filter(None, lines))}"
        geometry = replace(geometry, origins={"charge": origin, "spin": origin, **geometry.origins})
        return replace(geometry, fragment_charges=tuple(charges), fragment_spins=tuple(spins))


def read_blocks(lines: Sequence[Line], unit: Unit, variables: dict[str, float] | None = None) -> Geometry:
    """Read atoms, separators, states and variables. The block's own variables win over the given ones."""
    atoms: list[AtomLine] = []
    blocks, assignments = Blocks(), []
    for line in lines:
        if "=" in line.content or (atoms and len(line.words) == 2 and number(line.words[0]) is None):
            assignments.append(line)
        elif line.words and not blocks.take(line):
            label, *fields = line.words
            isotope = _MASS.fullmatch(label)
            label, mass = (isotope[1] + isotope[3], line.real(isotope[2], "mass")) if isotope else (label, None)
            atoms.append(AtomLine(line, label, fields, blocks.current, mass))
    return blocks.applied_to(place(atoms, (variables or {}) | read_variables(assignments), unit), atoms)
