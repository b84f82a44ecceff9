"""An SCF that iterates on a rough potential, plus its difference to the exact one at a recent density.

The rough potential has a coarse grid and, in a large molecule, few Coulomb functions and the leading factors of
exchange. The difference changes about a thousand times more slowly than the potential. So with a true gradient g
where it was last taken, the SCF can reach about g/1000 before it must be renewed.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyscf import lib

from ..integrals.base import Integrals
from ..numerics.pulay import pulay_weights
from .xc import Changes, Density, Functional, Grids

log = logging.getLogger(__name__)

#: The gradient, per occupied orbital, down to which the rough potential alone is followed.
_ROUGH_GRADIENT = 1e-4
#: The same if the difference is known from a complex's fragments.
_GUESSED_GRADIENT = 2e-5
#: At this one, a large molecule takes its trailing exchange. That is the largest part of the difference and the
#: cheapest, and without it the costly J would be taken too far from the solution, and so twice.
_EXCHANGE_GRADIENT = 1e-2
#: How much more slowly the difference changes, at best, and the safety factor on what is seen of that.
_SLOWNESS, _SAFETY = 1.5e-3, 2.0


@dataclass(frozen=True)
class _Anchor:
    """The exact potentials, as [J or the rest, spin, p, q], and their two energies, at one density."""

    density: np.ndarray
    potentials: np.ndarray
    energies: np.ndarray


class TwoLevelSteps:
    """Gives the potential for each density of one SCF, in turn."""

    def __init__(
        self,
        integrals: Integrals,
        grids: Grids,
        functional: Functional,
        omega: float,
        spins: int,
        gradient: Callable[[np.ndarray, np.ndarray], np.ndarray],
        target: float,
        difference: np.ndarray | None = None,
    ) -> None:
        """`gradient` gives the orbital gradient of a density and potential. `difference` may be a guess."""
        self._integrals, self._grids, self._functional, self._omega = integrals, grids, functional, omega
        self._gradient, self._target = gradient, target
        self._coarse = Changes(grids.coarse, spins)
        self._started, self._orbitals = False, 1
        self._total, self._coulomb = np.zeros((2, integrals.mol.nao, integrals.mol.nao))
        self.difference = np.zeros((2, 1, 1, 1)) if difference is None else difference
        self._per_orbital = _ROUGH_GRADIENT if difference is None else _GUESSED_GRADIENT
        self._lacks_exchange = bool(difference is None and omega and integrals.is_large)
        self.anchor: _Anchor | None = None
        self._reach, self._anchor_gradient = 0.0, 0.0  # the gradient that can be trusted, and the true one before

    def _rough(self, density: Density) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the potentials, the functional's part of them, and the energies."""
        total, coarse = density.matrices.sum(axis=0), self._coarse.integrate(density, self._functional)
        self._coulomb = self._coulomb + self._integrals.rough_coulomb(total - self._total)
        self._total = total
        exchange = np.zeros(density.matrices.shape)
        if self._omega:
            exchange = (
                -len(exchange) / 2 * self._integrals.leading_exchange(density.matrices, self._omega, density.orbitals)
            )
        potentials = np.array(np.broadcast_arrays(self._coulomb, coarse.matrices + exchange))
        energies = np.array(
            [np.vdot(total, self._coulomb) / 2, coarse.energy + np.vdot(density.matrices, exchange) / 2]
        )
        return potentials, exchange, energies

    def _trailing(self, density: Density) -> np.ndarray:
        return -len(density.matrices) / 2 * self._integrals.trailing_exchange(self._omega, density.orbitals)

    def _exact(self, density: Density, exchange: np.ndarray) -> _Anchor:
        integrals, matrices = self._integrals, density.matrices
        coulomb = integrals.coulomb(self._total[None])[0] if integrals.is_large else self._coulomb
        if self._omega and integrals.is_large:
            exchange = exchange + self._trailing(density)
        fine = self._grids.integrate(density, self._functional)
        energies = np.array([np.vdot(self._total, coulomb) / 2, fine.energy + np.vdot(matrices, exchange) / 2])
        return _Anchor(matrices.copy(), np.array(np.broadcast_arrays(coulomb, fine.matrices + exchange)), energies)

    def __call__(self, dm: np.ndarray, density: Density) -> np.ndarray:
        """Return PySCF's effective potential for a density matrix, which is `density`."""
        rough, exchange, energies = self._rough(density)
        potentials = rough + self.difference
        if self._started:  # the first density is a guess, without orbitals
            gradient = self._gradient(dm, potentials.sum(axis=0).reshape(dm.shape))
            self._orbitals = max(1, density.orbitals[0].shape[1])
            first = self._per_orbital * self._orbitals**0.5
            reach = max(first, self._target) if self.anchor is None else self._reach * (self._reach > self._target)
            if np.linalg.norm(gradient) < reach:
                potentials = self._renew(dm, self._exact(density, exchange), rough, gradient)
                self._lacks_exchange = False
            elif self._lacks_exchange and np.linalg.norm(gradient) < _EXCHANGE_GRADIENT * self._orbitals**0.5:
                self.difference, self._lacks_exchange = np.array([0 * exchange, self._trailing(density)]), False
                potentials = rough + self.difference
        self._started = True
        if self.anchor is not None:  # by the trapezoidal rule, whose error is of third order
            step = density.matrices - self.anchor.density
            energies = self.anchor.energies + np.einsum("kspq,spq->k", potentials + self.anchor.potentials, step) / 2
        total = potentials.sum(axis=0).reshape(dm.shape)
        return lib.tag_array(total, ecoul=float(energies[0]), exc=float(energies[1]), vj=None, vk=None)

    def _renew(self, dm: np.ndarray, anchor: _Anchor, rough: np.ndarray, expected: np.ndarray) -> np.ndarray:
        true = self._gradient(dm, anchor.potentials.sum(axis=0).reshape(dm.shape))
        surprise, norm = float(np.linalg.norm(true - expected)), float(np.linalg.norm(true))
        # The first difference grew with the whole density, as if from a gradient of one per orbital.
        way = self._orbitals**0.5 if self.anchor is None else max(self._anchor_gradient, 1e-300)
        slowness = max(_SLOWNESS, _SAFETY * surprise / way)
        self._reach, self._anchor_gradient = min(slowness, 1.0) * norm, norm
        self.anchor, self.difference = anchor, anchor.potentials - rough
        log.debug("    the potential was renewed: gradient %.1e, %.1e of it unforeseen", norm, surprise)
        return anchor.potentials


class ShiftedDIIS:
    """Pulay's extrapolation, whose earlier Fock matrices follow each renewal of the difference."""

    def __init__(self, steps: TwoLevelSteps, size: int, orthonormal: np.ndarray) -> None:
        self._steps, self._size, self._orthonormal = steps, size, orthonormal
        self._difference = steps.difference
        self._history: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []  # density, Fock matrix and error

    def update(self, overlap: np.ndarray, dm: np.ndarray, fock: np.ndarray, *_: object, **__: object) -> np.ndarray:
        def entry(density: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            product = (self._orthonormal.T @ matrix) @ (density @ (overlap @ self._orthonormal))
            return density, matrix, product - product.swapaxes(-1, -2)

        if self._difference is not self._steps.difference:
            shift = (self._steps.difference - self._difference).sum(axis=0).reshape(fock.shape)
            self._history = [entry(density, matrix + shift) for density, matrix, _ in self._history]
            self._difference = self._steps.difference
        self._history = [*self._history, entry(np.asarray(dm), np.asarray(fock))][-self._size :]
        overlaps = np.array([[np.vdot(a[2], b[2]) for a in self._history] for b in self._history])
        return np.asarray(sum(w * matrix for w, (_, matrix, _) in zip(pulay_weights(overlaps), self._history)))
