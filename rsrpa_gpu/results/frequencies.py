"""Harmonic vibrations, and the thermochemistry of the ideal gas."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..files.writing import molden_modes
from ..system.molecule import Molecule
from ..units import PER_HARTREE
from .base import Result, plain_fields
from .tables import Paragraph, counted, number, table

QUASI_HARMONIC_RULE = "Grimme's quasi-RRHO entropy, 100/cm"
_KCAL = PER_HARTREE["kcal/mol"]


@dataclass(frozen=True)
class Vibrations:
    """In rising order, without translations and rotations. An imaginary frequency is given as a negative one."""

    wavenumbers: np.ndarray  # 1/cm
    intensities: np.ndarray | None  # km/mol, if the gradients are analytic
    modes: np.ndarray  # [mode, atom, 3], Cartesian displacements of unit length
    zero_point_energy: float  # Eh, of the real frequencies
    hessian: np.ndarray  # Eh/bohr²
    largest_force: float  # Eh/bohr

    def to_dict(self) -> dict[str, Any]:
        return plain_fields(self)


@dataclass(frozen=True)
class Thermochemistry:
    """Energies are in Eh and entropies in Eh/K, for one molecule. Each energy is to be added to the electronic one."""

    temperature: float  # K
    pressure: float  # Pa
    symmetry_number: int
    multiplicity: int
    #: They are left out of all the values.
    imaginary_modes: int
    zero_point_energy: float
    enthalpy: float
    entropy: float
    free_energy: float
    quasi_harmonic_entropy: float
    quasi_harmonic_free_energy: float
    quasi_harmonic_rule: str = QUASI_HARMONIC_RULE


@dataclass(frozen=True, kw_only=True, repr=False)
class FrequencyResult(Result):
    """`result[method]` is that method's `Vibrations`."""

    vibrations: dict[str, Vibrations]
    _molecule: Molecule
    #: By method: the electronic energy, with any counterpoise correction, and what the motions add to it.
    surface_energies: dict[str, float] = field(default_factory=dict)
    thermochemistry: dict[str, Thermochemistry] = field(default_factory=dict)

    def __getitem__(self, method: str) -> Vibrations:
        return self._pick(self.vibrations, method)

    def molden(self, method: str) -> str:
        """Return the text of a Molden file with a method's modes."""
        return molden_modes(self._molecule, self[method].wavenumbers, self[method].modes, self[method].intensities)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"masses": self._molecule.masses.tolist()}

    def _tables(self) -> list[Paragraph]:
        paragraphs = [self._masses()]
        for name in self.vibrations:
            paragraphs += [self._modes(name), self._thermal(name)]
        return paragraphs

    def _masses(self) -> Paragraph:
        rows = (
            [f"{k + 1} {atom.element}", f"{mass:.6f}", "the input" if atom.mass else "the most abundant isotope"]
            for k, (atom, mass) in enumerate(zip(self._molecule.atoms, self._molecule.masses))
        )
        return table(["atom", "mass / u", "from"], rows)

    def _modes(self, name: str) -> Paragraph:
        found, rows = self.vibrations[name], []
        for k, wavenumber in enumerate(found.wavenumbers):
            intensity = None if found.intensities is None else found.intensities[k]
            rows.append([str(k + 1), f"{wavenumber:.1f}", number(intensity, ".2f")])
        energy = found.zero_point_energy
        title = f"{name}: zero-point energy {energy:.6f} Eh, {energy * _KCAL:.3f} kcal/mol"
        return [title, *table(["mode", "frequency / 1/cm", "intensity / km/mol"], rows)]

    def _thermal(self, name: str) -> Paragraph:
        found, energy = self.thermochemistry[name], self.surface_energies[name]
        title = (
            f"{name} at {found.temperature:g} K and {found.pressure:g} Pa: symmetry number {found.symmetry_number}, "
            f"multiplicity {found.multiplicity}"
        )
        if found.imaginary_modes:
            title += f", without {counted(found.imaginary_modes, 'imaginary mode')}"

        def column(entropy: float, free_energy: float) -> list[str]:
            added = (f"{value * _KCAL:.3f}" for value in (found.enthalpy, 1000 * entropy, free_energy))
            return [*added, f"{energy + found.enthalpy:.6f}", f"{energy + free_energy:.6f}"]

        labels = "H - E / kcal/mol", "S / cal/mol/K", "G - E / kcal/mol", "H / Eh", "G / Eh"
        harmonic = column(found.entropy, found.free_energy)
        blended = column(found.quasi_harmonic_entropy, found.quasi_harmonic_free_energy)
        lines = table(["ideal gas", "harmonic", "quasi-harmonic"], zip(labels, harmonic, blended))
        return [title, *lines, f"quasi-harmonic: {found.quasi_harmonic_rule}"]
