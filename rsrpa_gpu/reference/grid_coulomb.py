"""A rough J without three-centre integrals. Charges q on the points g of a grid are fitted, and act there:

    v(g) = Σ_PQ v_P(g) (P|Q)⁻¹ Σ_h v_Q(h) q_h

with the potentials v_P of the fitting functions. Their table does not depend on the orbital basis. The error is that of
the grid, a few thousandths of v, so this serves only changes of a density.
"""

import numpy as np
from pyscf import gto

from ..backend.agreement import require_agreement
from ..backend.base import Array
from ..backend.check import checking
from ..backend.device import CupyBackend
from ..integrals.metric import inverse_root, scaled_metric
from ..methods.interactions import COULOMB
from ..runtime.threads import parallel_map, slices
from .device_potentials import device_potentials
from .xc import Quadrature, single_precision

#: Added to the unit diagonal of the metric, so that the fit does not magnify the grid's error or rounding.
_RIDGE = 1e-5
_POINTS = 1024
#: Of one entry of the table, which is in float32.
TABLE_BYTES = 4
#: Those that a device takes while it makes one.
_WORK_BYTES = 40
#: So many rows of a device's table are checked, to this error.
_SAMPLE, _ROUNDING = 32, 1e-5


def potentials_at(auxmol: gto.Mole, points: np.ndarray) -> np.ndarray:
    """Return v_P [point, P], under the interaction that `auxmol` has."""
    charges = gto.fakemol_for_charges(points)
    charges.cart = auxmol.cart
    return np.asarray(gto.intor_cross("int2c2e", auxmol, charges).T)


def _host_table(auxmol: gto.Mole, scale: np.ndarray, grid: Quadrature) -> Array:
    points = grid.backend.to_host(grid.points)
    table = grid.backend.xp.empty((len(points), len(scale)), np.float32)
    blocks = slices(len(points), _POINTS)
    rows = parallel_map(lambda block: (potentials_at(auxmol, points[block]) * scale).astype(np.float32), blocks)
    for block, values in zip(blocks, rows):
        table[block] = grid.backend.to_device(values)
    return table


def _device_table(auxmol: gto.Mole, scale: np.ndarray, points: Array, backend: CupyBackend) -> Array:
    """A sample of its rows is checked against the host."""
    table = backend.xp.empty((len(points), len(scale)), np.float32)
    on_device = backend.to_device(scale)
    for block in slices(len(points), backend.batch_bytes // (_WORK_BYTES * len(scale))):
        table[block] = device_potentials(auxmol, points[block], backend) * on_device
    with checking(backend):
        sample = slice(None, None, 1 + len(points) // _SAMPLE)
        expected = potentials_at(auxmol, backend.to_host(points[sample])) * scale
        require_agreement("the potentials on the coarse grid", backend.to_host(table[sample]), expected, _ROUNDING)
    return table


class GridCoulomb:
    def __init__(self, grid: Quadrature, auxmol: gto.Mole) -> None:
        self._grid, backend = grid, grid.backend
        metric, scale = scaled_metric(auxmol, COULOMB)
        metric[np.diag_indices_from(metric)] += _RIDGE
        self._root = inverse_root(backend.to_device(metric), backend.xp.ones(len(scale)), COULOMB, backend)
        if isinstance(backend, CupyBackend) and not auxmol.cart:
            self._table = _device_table(auxmol, scale, grid.points, backend)
        else:
            self._table = _host_table(auxmol, scale, grid)

    def potentials(self, densities: Array) -> Array:
        """Return v [k, point] for some densities on the points. Its rounding is relative to them."""
        charges = densities * self._grid.weights
        scale = abs(charges).max() + 1e-300
        projections = single_precision(charges / scale) @ self._table
        coefficients = projections.astype(float) @ self._root.T @ self._root
        return scale * (coefficients.astype(np.float32) @ self._table.T).astype(float)

    def __call__(self, matrices: Array) -> Array:
        """Return J for some changes of a density matrix."""
        grid, backend = self._grid, self._grid.backend
        scale, rounded = grid.scaled(matrices)
        densities = backend.xp.empty((len(matrices), len(grid.weights)))

        def density_on(block: slice, kept: np.ndarray, values: Array) -> None:
            products = rounded[:, *grid.among(kept)] @ values[0]
            densities[:, block] = backend.summed_product(products, values[0], axis=-2)

        grid.each_block(density_on)
        fields = backend.xp.zeros((len(matrices), 4, len(grid.weights)))
        fields[:, 0] = scale * self.potentials(densities) * grid.weights
        return grid.matrices(lambda block, *_: fields[..., block], len(matrices))


class CoarseGrid(Quadrature):
    """The grid on which the SCFs of one geometry iterate. They share its rough J."""

    _coulomb: GridCoulomb | None = None

    def coulomb(self, auxmol: gto.Mole) -> GridCoulomb:
        if self._coulomb is None:
            self._coulomb = GridCoulomb(self, auxmol)
        return self._coulomb
