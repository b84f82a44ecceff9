"""What a CIF, a PDB file or an mmCIF holds, and the molecule that it stands for. `unit_cell.py` makes its crystal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import gemmi
import numpy as np

from ..errors import InputError
from ..system.geometry import Geometry, Residue, labelled_centre
from ..units import BOHR_IN_ANGSTROM
from .atom_names import Readings, in_molecule, noting_no_hydrogen
from .cells import with_cell
from .cif_symmetry import NO_SYMMETRY, Symmetry
from .lines import Unit, check_count

FULLY_OCCUPIED = 0.995
#: In cubic angstrom for each atom. A crystal has less, even that of a protein without its hydrogens and waters.
_EMPTY_CELL = 120.0


def check_parameters(parameters: Sequence[float]) -> None:
    angles = parameters[3:]
    if not (min(parameters) > 0 and 2 * max(angles) < sum(angles) < 360):
        raise InputError("its lengths and angles make no cell. Check them.")


def cell_vectors(parameters: Sequence[float]) -> np.ndarray:
    """Return the rows a, b and c of a cell's three lengths and three angles, with a along x and b in the xy plane."""
    check_parameters(parameters)
    return np.transpose(gemmi.UnitCell(*parameters).orth.mat.tolist())


@dataclass(frozen=True)
class Site:
    name: str
    readings: Readings
    position: np.ndarray  # bohr
    occupancy: float = 1.0
    charge: int = 0
    residue: Residue | None = None
    line: int | None = None


@dataclass(frozen=True)
class Structure:
    sites: list[Site]
    #: The cell's vectors as rows, in bohr and in the frame of the sites.
    vectors: np.ndarray | None = None
    symmetry: Symmetry = NO_SYMMETRY
    #: The stated atoms of one formula unit, and the number of those in the cell.
    formula: Mapping[str, float] = field(default_factory=dict)
    formula_units: float = 0.0
    notes: tuple[str, ...] = ()
    #: Why it is no whole crystal, though it may hold a molecule.
    incomplete: str = ""

    def __post_init__(self) -> None:
        check_count(len(self.sites))

    @property
    def positions(self) -> np.ndarray:
        return np.array([site.position for site in self.sites])

    @property
    def has_residues(self) -> bool:
        return self.sites[0].residue is not None

    def refuse_disorder(self) -> None:
        for site in self.sites:
            if site.occupancy < FULLY_OCCUPIED:
                raise InputError(
                    f"the site {site.name} has the partial occupancy {site.occupancy:g}, so the structure has "
                    "disorder. Give one ordered arrangement, in a lower space group if need be."
                )

    def _in_cell(self, geometry: Geometry) -> Geometry:
        """Residues that have been cut from a protein keep its cell, which they do not nearly fill."""
        if self.vectors is None:
            return geometry
        vectors, images = self.vectors * BOHR_IN_ANGSTROM, self.symmetry.most_images
        is_empty = abs(np.linalg.det(vectors)) > _EMPTY_CELL * images * len(self.sites)
        if images > 1 and self.has_residues and is_empty:
            return geometry.noting("The atoms are taken as cut from their crystal, without its cell and its symmetry.")
        return with_cell(geometry, vectors, symmetric=images > 1)

    def molecule(self) -> Geometry:
        """Return the sites as they are listed. A crystal is refused."""
        sites, centres = self.sites, []
        for site, symbol in zip(sites, in_molecule([site.readings for site in sites], self.positions)):
            x, y, z = site.position.tolist()
            centres.append(replace(labelled_centre(symbol, (x, y, z), site.line), residue=site.residue, name=site.name))
        geometry = Unit("angstrom", "the format").geometry(centres)
        if not self.has_residues:
            self.refuse_disorder()
        if any(site.charge for site in sites):
            geometry = geometry.stating("the atoms' formal charges", sum(site.charge for site in sites))
            geometry = replace(geometry, atom_charges=tuple(site.charge for site in sites))
        geometry = self._in_cell(noting_no_hydrogen(geometry))
        if self.incomplete:
            geometry = geometry.noting(f"As for the file, {self.incomplete}")
        return geometry.noting(*self.notes)
