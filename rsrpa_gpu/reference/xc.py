"""The exchange-correlation energy and matrix of a GGA, with the large products in NumPy."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from pyscf import gto
from scipy.spatial.distance import cdist

from ..backend.base import Array
from ..errors import ConvergenceError
from ..integrals.operators import Density
from ..runtime.progress import counted
from ..runtime.threads import parallel_map, slices

#: Maps densities and gradients on points to the energy per electron and its derivatives.
Functional = Callable[[np.ndarray], Sequence[np.ndarray]]
#: A function is left out of a block of points where it is everywhere smaller than this.
_NEGLIGIBLE = 1e-8
#: The same on the half plane. Mirror-image atoms fall into different blocks, and at 1e-8 their correlation
#: energies differ by up to 1e-10 Eh, which is 5% of the interaction of Ar2 at 60 bohr.
NEGLIGIBLE_ON_AXIS = 1e-14
#: A block adds nothing to the matrix if its weighted potential sums to less, as it does around ghosts.
_NEGLIGIBLE_FIELD = 1e-11
#: Points per block, times functions.
_BLOCK_SIZE = 150_000
_FEWEST_POINTS = 512
#: Leaving functions out of a block saves time only if fewer than this part of them stay.
_SPARSE = 0.85
#: In bohr. With it, `kept_functions` is right to about a tenth for water clusters and aromatic stacks.
_BLOCK_RADIUS = 2.0
_SAMPLED_ATOMS = 200
#: A function's value and gradient at a point.
VALUE_BYTES = 4 * 8


@dataclass(frozen=True)
class Potential:
    electrons: np.ndarray
    energy: float
    matrices: Array


def _single(array: np.ndarray) -> np.ndarray:
    """Round to float32 and to multiples of 1e-12, so that no product is a subnormal number, which is slow."""
    rounded = array.astype(np.float32)
    rounded += np.float32(2**-16)
    rounded -= np.float32(2**-16)
    return rounded


def function_values(
    mol: gto.Mole, points: np.ndarray, order: int, negligible: float = _NEGLIGIBLE
) -> tuple[np.ndarray, np.ndarray]:
    """Return the functions that matter on some points, and their derivatives [component, function, point]."""
    name = f"GTOval_{'cart' if mol.cart else 'sph'}_deriv{order}"
    values = mol.eval_gto(name, points, cutoff=1e-5 * negligible or None).swapaxes(1, 2)
    kept = np.flatnonzero(np.abs(values[0]).max(axis=1) >= negligible)
    if len(kept) < _SPARSE * values.shape[1]:
        return kept, values.take(kept, axis=1)
    return np.arange(values.shape[1]), values


class Quadrature:
    """A grid, with as many of the basis functions' values on it as `memory` bytes can keep.

    In `single` precision its products take half the time, and it serves only the changes of a density.
    """

    def __init__(
        self,
        mol: gto.Mole,
        points: np.ndarray,
        weights: np.ndarray,
        memory: float,
        negligible: float = _NEGLIGIBLE,
        single: bool = False,
    ) -> None:
        kept = np.abs(weights) > 1e-8 * negligible
        self.mol, self.points, self.weights = mol, points[kept], weights[kept]
        self._room, self._negligible, self._lock = memory, negligible, threading.Lock()
        self._is_single = single
        self._values: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        blocks = slices(len(self.weights), min(4096, max(_FEWEST_POINTS, _BLOCK_SIZE // mol.nao)))
        #: The blocks of points, as threads take them.
        self.groups = [blocks[group] for group in slices(len(blocks), 4)]

    def rounded(self, array: np.ndarray) -> np.ndarray:
        """Return an array of order one in the precision of the functions' values."""
        return _single(array) if self._is_single else array

    def functions(self, block: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the functions that matter on a block, and their values and gradients [4, function, point]."""
        if block.start in self._values:
            return self._values[block.start]
        kept, values = function_values(self.mol, self.points[block], 1, self._negligible)
        values = self.rounded(values)
        with self._lock:
            if values.nbytes <= self._room:
                self._room -= values.nbytes
                self._values[block.start] = kept, values
        return kept, values

    def integrate(self, density: Density, functional: Functional, fields: np.ndarray | None = None) -> Potential:
        """Given another density's weighted `fields` [spin, 4, point], update them and return the matrices' change."""
        spins, size = density.matrices.shape[:2]
        coefficients = [self.rounded(orbitals) for orbitals in density.orbitals]

        def share(blocks: list[slice]) -> tuple[np.ndarray, float, np.ndarray]:
            electrons, energy, halves = np.zeros(spins), 0.0, np.zeros((spins, size, size))
            for block in blocks:
                kept, values = self.functions(block)
                weights = self.weights[block]
                rho = np.empty((spins, 4, len(weights)))
                for spin, orbitals in enumerate(coefficients):
                    amplitudes = orbitals[kept].T @ values
                    rho[spin] = np.einsum("ip,xip->xp", amplitudes[0], amplitudes)
                rho[:, 1:] *= 2
                per_electron, derivatives = functional(rho if spins == 2 else rho[0])[:2]
                electrons += rho[:, 0] @ weights
                energy += float(rho[:, 0].sum(axis=0) * per_electron @ weights)
                weighted = derivatives.reshape(rho.shape) * weights
                weighted[:, 0] /= 2  # the matrix is this half plus its transpose
                change = weighted if fields is None else weighted - fields[..., block]
                if (scale := np.abs(change).sum()) < _NEGLIGIBLE_FIELD:
                    continue
                if fields is not None:
                    fields[..., block] = weighted
                where = np.ix_(kept, kept) if len(kept) < size else ...
                for half, field in zip(halves, self.rounded(change / scale)):
                    half[where] += scale * (values[0] @ np.einsum("xp,xnp->np", field, values).T)
            return electrons, energy, halves

        electrons, energy, halves = np.zeros(spins), 0.0, np.zeros((spins, size, size))
        for part in counted(parallel_map(share, self.groups), "functional", len(self.groups)):
            electrons, energy = electrons + part[0], energy + part[1]
            halves += part[2]
        if not (np.isfinite(energy) and np.isfinite(halves).all()):
            raise ConvergenceError("The functional is not finite on this density. Check mu and the geometry.")
        return Potential(electrons, energy, halves + halves.swapaxes(1, 2))


def kept_functions(mol: gto.Mole) -> float:
    """Estimate how many functions matter on a block of points."""
    reach = np.sqrt([-np.log(_NEGLIGIBLE) / mol.bas_exp(shell).min() for shell in range(mol.nbas)]) + _BLOCK_RADIUS
    places = mol.atom_coords()
    sample = places if mol.natm <= _SAMPLED_ATOMS else np.random.default_rng(0).choice(places, _SAMPLED_ATOMS)
    near = cdist(sample, places)[:, mol._bas[:, gto.ATOM_OF]] < reach
    return float((near @ np.diff(mol.ao_loc)).mean())
