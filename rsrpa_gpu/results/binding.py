"""The binding energy of a complex, and the minima that it is from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..system.molecule import Molecule
from ..units import BOHR_IN_ANGSTROM, HARTREE_IN_WAVENUMBERS, PER_HARTREE
from .base import Corrections, Result, plain
from .description import basis_text, correction_label
from .frequencies import QUASI_HARMONIC_RULE, Thermochemistry
from .tables import Paragraph, by_atom, number, table

_LABELS = {
    "deformation": "deformation",
    "d_e": "D_e",
    "zero_point_energy": "change of the zero-point energy",
    "d_0": "D_0",
    "enthalpy": "enthalpy of binding",
    "free_energy": "free energy, harmonic",
    "quasi_harmonic_free_energy": "free energy, quasi-harmonic",
}
#: The format of each unit, and its number in a hartree.
_UNITS = {
    "kcal/mol": ("z.3f", PER_HARTREE["kcal/mol"]),
    "kJ/mol": ("z.2f", PER_HARTREE["kJ/mol"]),
    "1/cm": ("z.1f", HARTREE_IN_WAVENUMBERS),
}


@dataclass(frozen=True)
class Minimum:
    molecule: Molecule  # in the user's frame
    wavenumbers: np.ndarray
    thermochemistry: Thermochemistry
    steps: int
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        geometry = {"symbols": self.molecule.elements, "positions": self.molecule.positions}
        found = {"steps": self.steps, "wavenumbers": self.wavenumbers, "thermochemistry": self.thermochemistry}
        return plain(geometry | found)


@dataclass(frozen=True)
class Binding:
    """In Eh. `d_e` and `d_0` are positive for a bound complex. The others are the complex's less the fragments'."""

    interaction: float
    deformation: float
    d_e: float
    zero_point_energy: float
    d_0: float
    enthalpy: float
    free_energy: float
    quasi_harmonic_free_energy: float

    @classmethod
    def of(cls, interaction: float, deformation: float, minima: list[Minimum]) -> "Binding":
        def change(name: str) -> float:
            whole, *fragments = (getattr(minimum.thermochemistry, name) for minimum in minima)
            return float(whole - sum(fragments))

        energy = interaction + deformation
        zero_point = change("zero_point_energy")
        thermal = (energy + change(name) for name in ("enthalpy", "free_energy", "quasi_harmonic_free_energy"))
        return cls(interaction, deformation, -energy, zero_point, -energy - zero_point, *thermal)


@dataclass(frozen=True, kw_only=True, repr=False)
class BindingResult(Result):
    """`result[method]` is that method's `Binding`. `minima` has the complex, and then each fragment."""

    binding: dict[str, Binding]
    #: Their part of the interaction.
    corrections: Corrections = field(default_factory=dict)
    minima: tuple[Minimum, ...]

    def __getitem__(self, method: str) -> Binding:
        return self._pick(self.binding, method)

    def _tables(self) -> list[Paragraph]:
        whole = self.minima[0].molecule
        geometry = by_atom("The complex in angstrom", whole.elements, whole.positions * BOHR_IN_ANGSTROM)
        conditions = "Ideal gases at {temperature:g} K and {pressure:g} Pa".format(**self.settings)
        energies = map(self._energies, self.binding)
        return [geometry, self._minima(), *energies, [f"{conditions}; quasi-harmonic: {QUASI_HARMONIC_RULE}"]]

    def _minima(self) -> Paragraph:
        rows = (
            [
                f"{'fragment' if index else 'complex'} {minimum.molecule.formula}",
                str(minimum.steps),
                number(next(iter(minimum.wavenumbers), None), ".1f"),
                number(minimum.thermochemistry.zero_point_energy, *_UNITS["kcal/mol"]),
                str(minimum.thermochemistry.symmetry_number),
            ]
            for index, minimum in enumerate(self.minima)
        )
        header = ["minimum", "steps", "lowest mode / 1/cm", "zero point / kcal/mol", "symmetry number"]
        title = "Geometries by {geometry_method}, frequencies by {frequency_method}".format(**self.settings)
        return [title, *table(header, rows)]

    def _energies(self, name: str) -> Paragraph:
        found, basis = self.binding[name], self.settings["final_basis"]
        corrections = self.corrections.get(name, {})
        values = {"interaction": found.interaction}
        values |= {f"  {correction_label(term, self.settings)}": own for term, own in corrections.items()}
        values |= {label: getattr(found, key) for key, label in _LABELS.items()}
        rows = ([label, *(number(value, *unit) for unit in _UNITS.values())] for label, value in values.items())
        where = "in" if isinstance(basis, str) else "at the limit of"
        return table([f"{name} {where} {basis_text(basis)}", *_UNITS], rows)
