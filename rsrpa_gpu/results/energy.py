"""The energy of one molecule, and its gradient."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..engine.records import Energy
from .base import OPTIONAL, Result, plain
from .tables import Paragraph, by_atom, number, table


@dataclass(frozen=True, kw_only=True, repr=False)
class EnergyResult(Result):
    """`result[method]` is that method's `Energy`. Given several bases, it is at the basis-set limit."""

    energies: dict[str, Energy]
    by_basis: dict[str, "EnergyResult"] = field(default_factory=dict, metadata=OPTIONAL)

    def __getitem__(self, method: str) -> Energy:
        return self._pick(self.energies, method)

    @property
    def has_numbers(self) -> bool:
        return any(one.energies for one in (self, *self.by_basis.values()))

    def to_dict(self) -> dict[str, Any]:
        data = super().to_dict()
        if self.by_basis:
            data["by_basis"] = {basis: plain(one.energies) for basis, one in self.by_basis.items()}
        return data

    def _tables(self) -> list[Paragraph]:
        series = [one._table(basis) for basis, one in self.by_basis.items()]
        return [*series, self._table("basis-set limit" if series else "method")]

    def _table(self, title: str) -> Paragraph:
        header = [title, "reference / Eh", "correlation / Eh", "total / Eh", "solver", "error / Eh"]
        if self.system["spin"]:
            header.append("<S^2>")
        rows = []
        for name, energy in self.energies.items():
            values = (f"{value:.9f}" for value in (energy.e_ref, energy.e_corr, energy.e_tot))
            error = number(energy.error_estimate or None, ".0e")
            rows.append([name, *values, energy.solver, error, f"{energy.s_squared:.4f}"][: len(header)])
        return table(header, rows)


@dataclass(frozen=True, kw_only=True, repr=False)
class GradientResult(Result):
    """`result[method]` is the gradient in Eh/bohr, a row per atom, in the source's own frame and order."""

    gradients: dict[str, np.ndarray]
    dipoles: dict[str, np.ndarray]  # atomic units, about the origin
    #: By the positions of any point charges, a row for each.
    charge_gradients: dict[str, np.ndarray] = field(default_factory=dict, metadata=OPTIONAL)
    #: The energy that was differentiated. It differs from that in `energies` by any counterpoise correction.
    surface_energies: dict[str, float]
    energies: dict[str, Energy]
    _symbols: tuple[str, ...] = ()

    def __getitem__(self, method: str) -> np.ndarray:
        return self._pick(self.gradients, method)

    def _tables(self) -> list[Paragraph]:
        paragraphs = []
        for name, rows in self.gradients.items():
            title = f"{name}: energy {self.surface_energies[name]:.9f} Eh, gradient in Eh/bohr"
            lines = by_atom(title, self._symbols, rows)
            if name in self.dipoles:
                lines.append("dipole / a.u.: " + " ".join(f"{x:z.6f}" for x in self.dipoles[name]))
            if name in self.charge_gradients:
                total = " ".join(f"{x:z.8f}" for x in self.charge_gradients[name].sum(axis=0))
                lines.append(f"on all point charges together: {total}; --json has each")
            paragraphs.append(lines)
        return paragraphs
