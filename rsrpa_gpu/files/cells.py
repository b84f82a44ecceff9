"""Formats that must name a cell also do so for a molecule. Such a filler is no periodic system."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..system.geometry import Geometry
from ..units import BOHR_IN_ANGSTROM

#: With this much empty space (angstrom) between a molecule and its images, the cell is only a box.
_VACUUM = 5.0


def with_cell(geometry: Geometry, lengths: Sequence[float], symmetric: bool = False) -> Geometry:
    """Refuse a crystal or a liquid, whose cell has these `lengths` in angstrom. A box gets a note."""
    if all(length in (0, 1) for length in lengths):  # the conventional fillers
        return geometry
    extent = np.ptp([centre.position for centre in geometry.centres], axis=0) * BOHR_IN_ANGSTROM
    if symmetric or (np.array(lengths) < extent + _VACUUM).any():
        raise InputError("the cell is periodic, which is not supported. For a molecule, remove the cell.")
    return geometry.noting("The cell is taken as an empty box around the molecule, without periodic images.")
