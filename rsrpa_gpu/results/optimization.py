"""An optimised geometry, or a relaxed scan."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import ResourceError
from ..outputs import FilePath
from ..units import BOHR_IN_ANGSTROM, PER_HARTREE
from .base import Result
from .tables import Paragraph, by_atom, table


@dataclass(frozen=True)
class ScanPoint:
    #: Each scanned coordinate, such as "distance 1 4", in angstrom or degrees.
    values: dict[str, float]
    energy: float  # Eh
    positions: np.ndarray  # bohr


@dataclass(frozen=True, kw_only=True, repr=False)
class OptimizationResult(Result):
    """The last geometry. If it has not `converged`, `errors` says why."""

    converged: bool
    symbols: tuple[str, ...]
    positions: np.ndarray  # bohr
    #: The energy (Eh) and the largest force (Eh/bohr) of each step.
    #: Those of constraints and the grid's torque do not count.
    steps: tuple[tuple[float, float], ...]
    #: The coordinates that were held, in angstrom or degrees, and the finished points of a scan.
    held: dict[str, float] = field(default_factory=dict)
    scan: tuple[ScanPoint, ...] = ()
    #: For the tables: each coordinate's unit, the atoms of each rigid shape, and the files that were written.
    _units: dict[str, str] = field(default_factory=dict)
    _shapes: tuple[list[int], ...] = ()
    _files: tuple[FilePath, ...] = ()

    @property
    def energy(self) -> float | None:
        return self.steps[-1][0] if self.steps else None

    @property
    def has_numbers(self) -> bool:
        return bool(self.steps)

    def to_dict(self) -> dict[str, Any]:
        steps = [{"energy": energy, "largest_force": force} for energy, force in self.steps]
        return super().to_dict() | {"energy": self.energy, "steps": steps}

    def _tables(self) -> list[Paragraph]:
        if not self.steps:
            return []
        title = f"{'Converged' if self.converged else 'Last'} geometry in angstrom"
        if self._files and not any(isinstance(error, ResourceError) for error in self.errors.values()):
            title += f", saved as {self._files[0]}"
        geometry = by_atom(title, self.symbols, self.positions * BOHR_IN_ANGSTROM)
        return [self._held_table(), self._scan_table() if self.scan else self._step_table(), geometry]

    def _held_table(self) -> Paragraph:
        rows = [[name, f"{value:z.6f} {self._units[name]}"] for name, value in self.held.items()]
        rows += [[f"atoms {' '.join(str(atom + 1) for atom in atoms)}", "their shape"] for atoms in self._shapes]
        return table(["held", "at"], rows)

    def _step_table(self) -> Paragraph:
        rows = ([str(k + 1), f"{energy:.9f}", f"{force:.1e}"] for k, (energy, force) in enumerate(self.steps))
        return table(["step", "energy / Eh", "largest force / Eh/bohr"], rows)

    def _scan_table(self) -> Paragraph:
        lowest = min(point.energy for point in self.scan)
        rows = []
        for number, point in enumerate(self.scan, start=1):
            values = (f"{value:z.4f}" for value in point.values.values())
            above = (point.energy - lowest) * PER_HARTREE["kcal/mol"]
            rows.append([str(number), *values, f"{point.energy:.9f}", f"{above:.3f}"])
        header = [
            "point",
            *(f"{name} / {self._units[name]}" for name in self.scan[0].values),
            "energy / Eh",
            "kcal/mol",
        ]
        title = f"Relaxed scan in {len(self.steps)} steps"
        if self._files:
            title += f", with its geometries in {self._files[-1]}"
        return [title, *table(header, rows)]
