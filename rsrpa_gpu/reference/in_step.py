"""The two-level SCF of a large molecule that starts near its solution, in step with the others in its basis.

PySCF's loop makes and diagonalises a Fock matrix in every cycle. Here the cycles need only its product with the
occupied orbitals, and a whole matrix, with the exact K, is usually made three times in all:

1. at the start, for the orbitals in which to turn;
2. where the rough level has converged, with the exact J and functional too;
3. at the end, for the canonical orbitals.

A complex and its fragments take each step together, so one pass over the integrals serves them all.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..backend.base import Array
from ..integrals.operators import Density
from ..methods.interactions import Interaction
from ..runtime.progress import Progress
from ..runtime.threads import consecutive
from .potential import KohnShamPotential
from .rotations import Extrapolation, Rotation
from .two_level import TwoLevelSteps, largest_norm, target_gradient

log = logging.getLogger(__name__)

#: So many molecules go in step at most. Each holds a dozen matrices.
MOST_IN_STEP = 3
#: Of the cycles between two whole matrices, and of the whole matrices.
_MOST_CYCLES, _MOST_BUILDS = 20, 8
#: Once the extrapolation has some history, a cycle leaves less than this part of the gradient. So the last one need not
#: be looked at.
_LEFT_BY_A_CYCLE = 0.5
#: An element of x beyond this says that the start was not near the solution.
_FURTHEST = 0.3
#: The last Fock matrix's lowest orbitals are the converged ones, if their overlaps are this near to a rotation.
_SAME_SPACE = 1e-5


def occupied_orbitals(mf: Any, densities: np.ndarray) -> list[np.ndarray] | None:
    """Return C of each of an object's spins, from α and β densities, or None unless their ranks are its electrons."""
    is_restricted, found = not mf.istype("UHF"), []
    for density, count in zip([densities.sum(axis=0)] if is_restricted else densities, mf.mol.nelec):
        factor, pivots, rank, _ = lapack.dpstrf(density, tol=1e-10 * density.diagonal().max(), lower=1)
        if rank != count or not count:
            return None
        found.append(np.tril(factor[:, :rank])[np.argsort(pivots)])
    return found


class InStep:
    """Converges some of our `TwoLevel` RSH objects, of either program, which share their integrals."""

    def __init__(self, mfs: Sequence[Any], interaction: Interaction) -> None:
        self._mfs, self._target = mfs, target_gradient(mfs[0])
        self._spins = tuple(1 + mf.istype("UHF") for mf in mfs)
        self._parts = consecutive(self._spins)
        self._occupations = [2 / spins for spins in self._spins for _ in range(spins)]
        first, mols = mfs[0], [mf.mol for mf in mfs]
        levels = first.functional_levels()
        potential = KohnShamPotential(first.two_electron_integrals(), interaction, levels, mols, exact_exchange=True)
        self._steps, self._backend = TwoLevelSteps(potential, self._target), potential.backend
        self._overlap = first.get_ovlp()
        self._orthonormal = first.check_linear_dependency(self._overlap)
        self._cores = [mf.get_hcore() for mf in mfs]
        self._rotations: list[Rotation] = []
        self._progress = Progress("SCF")

    def _density(self, orbitals: Sequence[Array]) -> Density:
        return Density(self._backend.xp.stack([own @ own.T for own in orbitals]), orbitals, self._spins)

    def _to_fock(self, potentials: Array) -> Array:
        """Add the core Hamiltonians, in place."""
        for spins, core in zip(self._parts, self._cores):
            potentials[spins] += core
        return potentials

    def _diagonalised(self, fock: Array) -> tuple[Array, Array]:
        levels, vectors = self._backend.eigh(self._orthonormal.T @ fock @ self._orthonormal)
        return levels, self._orthonormal @ vectors

    def _gradients(self, products: Sequence[Array]) -> list[Array]:
        return [rotation.gradient(product) for rotation, product in zip(self._rotations, products)]

    def _by_part(self, gradients: Sequence[Array]) -> list[Array]:
        return [self._backend.xp.concatenate([own.ravel() for own in gradients[spins]]) for spins in self._parts]

    def _build(self, density: Density) -> tuple[Array, np.ndarray]:
        """Return the Fock matrices at the rotations' density, and each part's energy."""
        cores = [core for core, spins in zip(self._cores, self._spins) for _ in range(spins)]
        of_cores = [core @ own for core, own in zip(cores, density.orbitals)]

        def gradients(potentials: Array) -> list[Array]:
            terms = zip(of_cores, potentials, density.orbitals)
            return self._by_part(self._gradients([product + potential @ own for product, potential, own in terms]))

        potentials, energies = self._steps(density, gradients)
        traces = [(product * own).sum() for product, own in zip(of_cores, density.orbitals)]
        one_electron = self._backend.to_host(self._backend.xp.stack(traces))
        others = [mf.energy_nuc() + one_electron[spins].sum() for mf, spins in zip(self._mfs, self._parts)]
        return self._to_fock(potentials), energies.sum(axis=0) + others

    def _start(self, guesses: Sequence[Array]) -> tuple[Density, Array]:
        """Set up the rotations. Return the first density, with orbitals like theirs, and its Fock matrices."""
        density, alike = self._density(guesses), []
        focks = self._to_fock(self._steps(density, None)[0])
        for fock, guess, occupation in zip(focks, guesses, self._occupations):
            rotation = Rotation(*self._diagonalised(fock), guess.shape[1], occupation, self._backend)
            left, _, right = self._backend.xp.linalg.svd(guess.T @ self._overlap @ rotation.orbitals())
            self._rotations.append(rotation)
            alike.append(guess @ (left @ right))
        return replace(density, orbitals=alike), focks

    def _relax(self, density: Density, focks: Array, known: Sequence[Array] | None) -> bool:
        """Cycle on the rough change from a density's Fock matrices, whose gradients may be `known`.

        Return whether that has reached the goal.
        """
        backend, change_on = self._backend, self._steps.potential.change_near(density)
        extrapolations = [Extrapolation(self._rotations[spins], backend) for spins in self._parts]
        for cycle in range(_MOST_CYCLES):
            gradients = known
            if cycle or gradients is None:
                orbitals = [rotation.orbitals() for rotation in self._rotations]
                terms = zip(focks, orbitals, change_on(orbitals))
                gradients = self._gradients([fock @ own + change for fock, own, change in terms])
            norm = largest_norm(self._by_part(gradients), backend)
            self._report(norm)
            for extrapolation, spins in zip(extrapolations, self._parts):
                extrapolation.advance(gradients[spins])
            furthest = float(backend.xp.stack([abs(rotation.x).max() for rotation in self._rotations]).max())
            if not furthest < _FURTHEST:
                return False
            # The first step has no extrapolation, and may overshoot.
            expected = _LEFT_BY_A_CYCLE * norm if cycle > 1 else norm
            if cycle and expected < self._steps.goal:
                return True
        return False

    def _report(self, norm: float) -> None:
        log.debug("    orbital gradient %.1e", norm)
        self._progress.report(np.log(max(norm, 1e-300)) / np.log(self._target), f"orbital gradient {norm:.1e}")

    def run(self, guesses: Sequence[np.ndarray]) -> None:
        """Start from the `occupied_orbitals` of all objects. Each one's `converged` says whether it has the result."""
        density, focks = self._start([self._backend.to_device(guess) for guess in guesses])
        gradients = None
        for _ in range(_MOST_BUILDS):
            if not self._relax(density, focks, gradients):
                return
            del density, focks
            density = self._density([rotation.orbitals() for rotation in self._rotations])
            focks, energies = self._build(density)
            gradients = self._gradients([fock @ own for fock, own in zip(focks, density.orbitals)])
            if self._steps.anchor and largest_norm(self._by_part(gradients), self._backend) < self._target:
                self._finish(density.orbitals, focks, energies)
                return

    def _finish(self, orbitals: Sequence[Array], focks: Array, energies: np.ndarray) -> None:
        """An object whose occupied orbitals are not its lowest is left unconverged."""
        xp = self._backend.xp
        self._rotations.clear()
        for mf, spins, energy in zip(self._mfs, self._parts, energies):
            results, faults = [], []
            for fock, own, occupation in zip(focks[spins], orbitals[spins], self._occupations[spins]):
                (levels, canonical), count = self._diagonalised(fock), own.shape[1]
                overlaps = canonical[:, :count].T @ (self._overlap @ own)
                faults.append(abs(overlaps.T @ overlaps / occupation - xp.eye(count)).max())
                results.append((levels, canonical, xp.where(xp.arange(len(levels)) < count, occupation, 0.0)))
            if float(xp.stack(faults).max()) < _SAME_SPACE:
                stacked = results[0] if len(results) == 1 else map(xp.stack, zip(*results))
                mf.mo_energy, mf.mo_coeff, mf.mo_occ = stacked
                mf.e_tot, mf.converged = float(energy), True
