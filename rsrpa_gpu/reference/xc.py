"""Sums over the points of a grid, with the large products in NumPy or CuPy: densities, and the matrices of a GGA.

A *field* [4, point] is a weighted potential v and its partner w for the gradient. Its matrix is

    V[p, q] = Σ v χ_p χ_q + w · ∇(χ_p χ_q)
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from pyscf import gto, lib
from scipy.spatial.distance import cdist

from ..backend.base import Array, Backend
from ..backend.host import HOST
from ..errors import ConvergenceError
from ..integrals.operators import Density
from ..runtime.progress import counted
from ..runtime.threads import consecutive, slices

#: Maps densities and gradients on points to the energy per electron and its derivatives.
Functional = Callable[[np.ndarray], Sequence[np.ndarray]]
#: Maps a density and its gradient [4, ...] to an energy per volume and its derivatives.
LocalTerm = Callable[[Array], tuple[Array, Array]]
#: Maps points and an order to the functions that matter there, and their derivatives [component, function, point].
FunctionValues = Callable[[Array, int], tuple[np.ndarray, Array]]
#: Maps a block of points, with what `FunctionValues` gives there, to the fields [set, 4, point] of some matrices.
FieldsOn = Callable[[slice, np.ndarray, Array], Array]
#: A function is left out of a block of points where it is everywhere smaller than this.
_NEGLIGIBLE = 1e-8
#: The same on a grid that serves only changes of the density.
NEGLIGIBLE_IF_ROUGH = 1e-6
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
    """A functional at a `Density`: the electrons and the matrix of each set of orbitals, and each part's energy."""

    electrons: np.ndarray
    energies: np.ndarray
    matrices: Array


def single_precision(array: np.ndarray) -> np.ndarray:
    """Round to float32 and to multiples of 1e-12, so that no product is a subnormal number, which is slow."""
    rounded = array.astype(np.float32)
    rounded += np.float32(2**-16)
    rounded -= np.float32(2**-16)
    return rounded


def function_values(
    mol: gto.Mole, points: np.ndarray, order: int, negligible: float = _NEGLIGIBLE
) -> tuple[np.ndarray, np.ndarray]:
    """Return the functions that matter on some points, and their derivatives [component, function, point]."""
    name = f"GTOval_{'cart' if mol.cart else 'sph'}" + (f"_deriv{order}" if order else "")
    values = mol.eval_gto(name, points, cutoff=1e-5 * negligible or None)
    values = values.swapaxes(1, 2) if order else values.T[None]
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
        self.backend, self._size = backend, int(mol.nao)
        self._evaluate = evaluate or partial(function_values, mol, negligible=negligible)
        self._room, self._is_single, self._lock = memory, single, threading.Lock()
        self._values: dict[int, tuple[np.ndarray, Array]] = {}
        step = min(4096, max(_FEWEST_POINTS, _BLOCK_SIZE // mol.nao)) if backend.name == "cpu" else DEVICE_POINTS
        blocks = slices(len(self.weights), step)
        #: The blocks of points, as threads take them.
        self.groups = [blocks[group] for group in slices(len(blocks), 4)]

    def scaled(self, array: Array) -> tuple[Array, Array]:
        """Return an array of any size as a factor times one that is `rounded`."""
        if not self._is_single:
            return 1.0, array
        scale = abs(array).max() + 1e-300
        return scale, single_precision(array / scale)

    def rounded(self, array: np.ndarray) -> np.ndarray:
        """Return an array of order one in the precision of the functions' values."""
        return single_precision(array) if self._is_single else array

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

    def each_block(self, work: Callable[[slice, np.ndarray, Array], None]) -> None:
        """Call work(block, kept, values) for all blocks. On the host, several threads do so."""

        def share(blocks: list[slice]) -> None:
            for block in blocks:
                work(block, *self.functions(block))

        list(self.backend.map(share, self.groups))

    def rows(self, kept: np.ndarray) -> Array:
        """Return the index of some functions in a vector."""
        return kept if len(kept) < self._size else slice(None)

    def among(self, kept: np.ndarray) -> Array:
        """Return the index of some functions in a matrix."""
        return np.ix_(kept, kept) if len(kept) < self._size else (slice(None), slice(None))

    def density(self, amplitudes: Array, sets: Sequence[slice]) -> Array:
        """Return ρ and ∇ρ [set, 4, point] of some `sets` of orbitals, from their `amplitudes` [4, orbital, point]."""
        backend = self.backend
        rho = backend.xp.empty((len(sets), 4, amplitudes.shape[2]))
        for number, own in enumerate(sets):
            rho[number] = backend.summed_product(amplitudes[0, own], amplitudes[:, own], axis=-2)
        rho[:, 1:] *= 2
        return rho

    def _add(self, matrix: Array, kept: np.ndarray, block: Array) -> None:
        if len(kept) < self._size:  # only on the host, and five times as fast as NumPy's indexing
            lib.takebak_2d(matrix, block, kept, kept)
        else:
            matrix += block

    def matrices(self, fields_on: FieldsOn, count: int) -> Array:
        """Return the matrices of so many fields."""
        backend, shape = self.backend, (count, self._size, self._size)

        def share(blocks: list[slice]) -> Array:
            halves = backend.xp.zeros(shape)
            for block in blocks:
                kept, values = self.functions(block)
                for half, field in zip(halves, fields_on(block, kept, values)):
                    # On a device, the question would be a wait.
                    if backend.name == "cpu" and abs(field).sum() < _NEGLIGIBLE_FIELD:
                        continue
                    scale, field = self.scaled(field)
                    field = backend.xp.concatenate([field[:1] / 2, field[1:]])  # the transpose adds the other half
                    product = values[0] @ backend.summed_product(field[:, None], values, axis=-3).T
                    self._add(half, kept, scale * product.astype(float) if self._is_single else product)
            return halves

        halves = backend.xp.zeros(shape)
        for part in counted(backend.map(share, self.groups), "functional", len(self.groups)):
            halves += part
        return halves + halves.swapaxes(1, 2)

    def integrate(self, density: Density, functional: Functional) -> Potential:
        xp, parts = self.backend.xp, density.parts
        orbitals = self.rounded(xp.concatenate(density.orbitals, axis=1))
        sets = consecutive(own.shape[1] for own in density.orbitals)
        on_points = xp.empty((len(sets) + len(parts), len(self.weights)))

        def fields_on(block: slice, kept: np.ndarray, values: Array) -> Array:
            rho = self.density(orbitals[self.rows(kept)].T @ values, sets)
            energies, fields = functional_fields(functional, rho, parts, self.backend)
            on_points[:, block] = xp.concatenate([rho[:, 0], energies])
            return fields * self.weights[block]

        matrices = self.matrices(fields_on, len(sets))
        return self.potential(on_points, matrices)

    def sums(self, term: LocalTerm, densities: Sequence[np.ndarray]) -> np.ndarray:
        """Integrate a term at each of some densities, which are C Cᵀ of orbitals C on the host."""
        orbitals = self.backend.to_device(np.hstack(densities))
        sets = consecutive(own.shape[1] for own in densities)
        on_points = self.backend.xp.empty((len(sets), len(self.weights)))

        def evaluate(block: slice, kept: np.ndarray, values: Array) -> None:
            rho = self.density(orbitals[self.rows(kept)].T @ values, sets)
            on_points[:, block] = term(rho.swapaxes(0, 1))[0]

        self.each_block(evaluate)
        return self.backend.to_host(on_points @ self.weights)

    def potential(self, on_points: Array, matrices: Array) -> Potential:
        """Integrate each set's density and then each part's energy per volume, which are `on_points`."""
        sums = self.backend.to_host(self.backend.xp.concatenate([on_points @ self.weights, matrices.sum()[None]]))
        if not np.isfinite(sums).all():
            raise ConvergenceError("The functional is not finite on this density. Check mu and the geometry.")
        return Potential(sums[: len(matrices)], sums[len(matrices) : -1], matrices)


def functional_fields(
    functional: Functional, rho: Array, parts: Sequence[slice], backend: Backend
) -> tuple[Array, Array]:
    """Return the energy per volume [part, point], and its derivatives by rho [set, 4, point]."""
    energies = backend.xp.empty((len(parts), rho.shape[2]))
    fields = backend.xp.empty(rho.shape)
    for number, spins in enumerate(parts):
        own = rho[spins]
        per_electron, derivatives = functional(own if len(own) == 2 else own[0])[:2]
        energies[number] = own[:, 0].sum(axis=0) * per_electron
        fields[spins] = derivatives.reshape(own.shape)
    return energies, fields


def kept_functions(mol: gto.Mole, negligible: float = _NEGLIGIBLE) -> float:
    """Estimate how many functions matter on a block of points."""
    reach = np.sqrt([-np.log(negligible) / mol.bas_exp(shell).min() for shell in range(mol.nbas)]) + _BLOCK_RADIUS
    places = mol.atom_coords()
    sample = places if mol.natm <= _SAMPLED_ATOMS else np.random.default_rng(0).choice(places, _SAMPLED_ATOMS)
    near = cdist(sample, places)[:, mol._bas[:, gto.ATOM_OF]] < reach
    return float((near @ np.diff(mol.ao_loc)).mean())
