"""The exchange-correlation energy and matrix of a GGA, with the large products in NumPy or CuPy."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pyscf import gto
from scipy.spatial.distance import cdist

from ..backend.base import Array, Backend
from ..backend.host import HOST
from ..errors import ConvergenceError
from ..integrals.operators import Density
from ..runtime.progress import counted
from ..runtime.threads import slices

#: Maps densities and gradients on points to the energy per electron and its derivatives.
Functional = Callable[[np.ndarray], Sequence[np.ndarray]]
#: Maps points and an order to the functions that matter there, and their derivatives [component, function, point].
FunctionValues = Callable[[Array, int], tuple[np.ndarray, Array]]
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
#: Those of a block on a device. They fit in the room that gpu4pyscf's own blocks take.
DEVICE_POINTS = 1536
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
        backend: Backend = HOST,
        evaluate: FunctionValues | None = None,
    ) -> None:
        """On a device, the functions' values must come from its own `evaluate`."""
        kept = np.abs(weights) > 1e-8 * negligible
        self.points, self.weights = backend.to_device(points[kept]), backend.to_device(weights[kept])
        self._backend, self._evaluate = backend, evaluate or partial(function_values, mol, negligible=negligible)
        self._room, self._is_single, self._lock = memory, single, threading.Lock()
        self._values: dict[int, tuple[np.ndarray, Array]] = {}
        step = min(4096, max(_FEWEST_POINTS, _BLOCK_SIZE // mol.nao)) if backend.name == "cpu" else DEVICE_POINTS
        blocks = slices(len(self.weights), step)
        #: The blocks of points, as threads take them.
        self.groups = [blocks[group] for group in slices(len(blocks), 4)]

    def rounded(self, array: np.ndarray) -> np.ndarray:
        """Return an array of order one in the precision of the functions' values."""
        return _single(array) if self._is_single else array

    def functions(self, block: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the functions that matter on a block, and their values and gradients [4, function, point]."""
        if block.start in self._values:
            return self._values[block.start]
        kept, values = self._evaluate(self.points[block], 1)
        values = self.rounded(values)
        with self._lock:
            if values.nbytes <= self._room:
                self._room -= values.nbytes
                self._values[block.start] = kept, values
        return kept, values

    def integrate(self, density: Density, functional: Functional, fields: np.ndarray | None = None) -> Potential:
        """Given another density's weighted `fields` [spin, 4, point], update them and return the matrices' change."""
        xp, (spins, size, _) = self._backend.xp, density.matrices.shape
        coefficients = [self.rounded(orbitals) for orbitals in density.orbitals]

        def share(blocks: list[slice]) -> tuple[np.ndarray, float, np.ndarray]:
            electrons, energy, halves = xp.zeros(spins), 0.0, xp.zeros((spins, size, size))
            for block in blocks:
                kept, values = self.functions(block)
                weights = self.weights[block]
                rho = xp.empty((spins, 4, len(weights)))
                for spin, orbitals in enumerate(coefficients):
                    amplitudes = (orbitals[kept] if len(kept) < size else orbitals).T @ values
                    rho[spin] = xp.einsum("ip,xip->xp", amplitudes[0], amplitudes)
                rho[:, 1:] *= 2
                per_electron, derivatives = functional(rho if spins == 2 else rho[0])[:2]
                electrons += rho[:, 0] @ weights
                energy += float(rho[:, 0].sum(axis=0) * per_electron @ weights)
                weighted = derivatives.reshape(rho.shape) * weights
                weighted[:, 0] /= 2  # the matrix is this half plus its transpose
                change = weighted if fields is None else weighted - fields[..., block]
                if (scale := xp.abs(change).sum()) < _NEGLIGIBLE_FIELD:
                    continue
                if fields is not None:
                    fields[..., block] = weighted
                where = np.ix_(kept, kept) if len(kept) < size else ...
                for half, field in zip(halves, self.rounded(change / scale)):
                    half[where] += scale * (values[0] @ xp.einsum("xp,xnp->np", field, values).T)
            return electrons, energy, halves

        electrons, energy, halves = xp.zeros(spins), 0.0, xp.zeros((spins, size, size))
        for part in counted(self._backend.map(share, self.groups), "functional", len(self.groups)):
            electrons, energy = electrons + part[0], energy + part[1]
            halves += part[2]
        if not (np.isfinite(energy) and xp.isfinite(halves).all()):
            raise ConvergenceError("The functional is not finite on this density. Check mu and the geometry.")
        return Potential(self._backend.to_host(electrons), energy, halves + halves.swapaxes(1, 2))


class ByChanges:
    """Integrates the densities of one SCF in turn, each as a change from the last.

    A nearly dependent basis magnifies the rounding of a matrix a millionfold. That of a change vanishes with it.
    """

    def __init__(self, quadrature: Quadrature, functional: Functional, spins: int, backend: Backend = HOST) -> None:
        self._quadrature, self._functional = quadrature, functional
        self._fields, self._matrices = backend.xp.zeros((spins, 4, len(quadrature.weights))), 0.0

    def __call__(self, density: Density) -> Potential:
        change = self._quadrature.integrate(density, self._functional, self._fields)
        self._matrices = self._matrices + change.matrices
        return replace(change, matrices=self._matrices)


def kept_functions(mol: gto.Mole) -> float:
    """Estimate how many functions matter on a block of points."""
    reach = np.sqrt([-np.log(_NEGLIGIBLE) / mol.bas_exp(shell).min() for shell in range(mol.nbas)]) + _BLOCK_RADIUS
    places = mol.atom_coords()
    sample = places if mol.natm <= _SAMPLED_ATOMS else np.random.default_rng(0).choice(places, _SAMPLED_ATOMS)
    near = cdist(sample, places)[:, mol._bas[:, gto.ATOM_OF]] < reach
    return float((near @ np.diff(mol.ao_loc)).mean())
