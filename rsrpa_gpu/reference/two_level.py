"""An SCF that iterates on a rough potential, plus its difference to the exact one at a recent density.

The difference changes about a thousand times more slowly than the potential. So with a true gradient g where it was
last taken, the SCF can reach about g/1000 before it must be renewed. PySCF's loop and gpu4pyscf's both call this,
and so does that of in_step.py.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, cast

import numpy as np

from ..backend.base import Array, Backend
from ..integrals.base import Integrals
from ..integrals.operators import Density
from ..numerics.pulay import pulay_weights
from .functionals import interaction_of
from .potential import FunctionalLevels, KohnShamPotential, Terms

log = logging.getLogger(__name__)

#: The rough potential alone is followed down to this gradient per occupied orbital, or to so many times the target.
_ROUGH_GRADIENT, _ROUGH_TARGETS = 1e-4, 100
#: It is followed this much further if the difference is known from a complex's fragments.
_GUESSED = 0.2
#: At this gradient, the exact exchange is taken. That is the largest part of the difference and the cheapest, and
#: without it the costly J would be taken too far from the solution, and so twice.
_EXCHANGE_GRADIENT = 1e-2
#: How much more slowly the difference changes, at best, and the safety factor on what is seen of that.
_SLOWNESS, _SAFETY = 1.5e-3, 2.0


#: Maps a potential [set, p, q] to the orbital gradient of each part.
Gradients = Callable[[Array], Sequence[Array]]


@dataclass(frozen=True)
class _Anchor:
    """What is kept of the last exact potential, for the energies of the densities after it."""

    density: Array
    energies: np.ndarray
    #: Twice the exact less the rough `Terms.potentials`.
    offsets: list[Array]

    def energies_at(self, rough: Terms) -> np.ndarray:
        """By the trapezoidal rule, whose error is of third order."""
        both_ends = (term + offset for term, offset in zip(rough.potentials(), self.offsets))
        return np.asarray(self.energies + rough.traces(both_ends, rough.density.matrices - self.density) / 2)


class TwoLevelSteps:
    """Gives the potential for each density of an SCF, in turn. `target` is the orbital gradient to reach."""

    def __init__(self, potential: KohnShamPotential, target: float, difference: Array = None) -> None:
        """A `difference` of the exact to the rough potential may be given as a guess."""
        self.potential, self._target, self.backend = potential, target, potential.backend
        self.difference = self.backend.to_device(np.zeros((1, 1, 1)) if difference is None else difference)
        self.anchor: _Anchor | None = None
        self._first_share = 1.0 if difference is None else _GUESSED
        self._lacks_exchange = difference is None and potential.has_rough_exchange
        #: The gradient down to which the difference can be trusted, and the true one where it was taken.
        self._reach, self._anchor_gradient = 0.0, 0.0
        #: The root of the largest number of orbitals in a set.
        self._size = 1.0

    @property
    def goal(self) -> float:
        """The gradient at which the SCF is done, or the difference is due to be renewed."""
        if self.anchor is None:
            return self._first_share * max(_ROUGH_GRADIENT * self._size, _ROUGH_TARGETS * self._target)
        return max(self._reach, self._target)

    def __call__(self, density: Density, gradients: Gradients | None) -> tuple[Array, np.ndarray]:
        """Return the potential [set, p, q], and its `Terms.energies`. A first guess has no `gradients`."""
        rough = self.potential.rough(density)
        self._size = max(1, *(own.shape[1] for own in density.orbitals)) ** 0.5
        total = rough.total()
        if gradients is not None:
            self._update_difference(rough, total, gradients)
        total += self.difference
        return total, self.anchor.energies_at(rough) if self.anchor else rough.energies()

    def _update_difference(self, rough: Terms, total: Array, gradients: Gradients) -> None:
        if self.anchor is not None and self._reach <= self._target:
            return
        expected = gradients(total + self.difference)
        norm = largest_norm(expected, self.backend)
        if norm < self.goal:
            self._renew(rough, total, gradients, expected)
        elif self._lacks_exchange and norm < _EXCHANGE_GRADIENT * self._size:
            self.difference = self.potential.with_exact_exchange(rough).total() - total
            self._lacks_exchange = False

    def _renew(self, rough: Terms, total: Array, gradients: Gradients, expected: Sequence[Array]) -> None:
        exact = self.potential.exact(rough)
        exact_total = exact.total()
        self._judge_reach(gradients(exact_total), expected)
        exact_total -= total
        self.difference, self._lacks_exchange = exact_total, False
        offsets = [2 * term - other for term, other in zip(exact.potentials(), rough.potentials())]
        self.anchor = _Anchor(rough.density.matrices.copy(), exact.energies(), offsets)

    def _judge_reach(self, true: Sequence[Array], expected: Sequence[Array]) -> None:
        """Tell from how much the difference has changed how far the new one can be trusted."""
        surprise = largest_norm([found - guess for found, guess in zip(true, expected)], self.backend)
        norm = largest_norm(true, self.backend)
        # The first difference grew with the whole density, as if from a gradient of one per orbital.
        way = self._size if self.anchor is None else max(self._anchor_gradient, 1e-300)
        slowness = max(_SLOWNESS, _SAFETY * surprise / way)
        self._reach, self._anchor_gradient = min(slowness, 1.0) * norm, norm
        log.debug("    the potential was renewed: gradient %.1e, %.1e of it unforeseen", norm, surprise)


def largest_norm(arrays: Sequence[Array], backend: Backend) -> float:
    return float(backend.xp.stack([(array * array).sum() for array in arrays]).max()) ** 0.5


class ShiftedDIIS:
    """A mixin for either program's DIIS, whose earlier Fock matrices follow each renewal of the difference."""

    space: int
    Corth: Array  # an orthonormal basis, which the SCF loop sets

    def __init__(self, mf: "TwoLevel", *args: object) -> None:
        cast(Any, super()).__init__(mf, *args)
        self._steps = cast(TwoLevelSteps, mf._steps)
        self._difference = self._steps.difference
        self._history: list[tuple[Array, Array, Array]] = []  # density, Fock matrix and error

    def update(self, overlap: Array, dm: Array, fock: Array, *_: object, **__: object) -> Array:
        backend, dual = self._steps.backend, overlap @ self.Corth

        def entry(density: Array, matrix: Array) -> tuple[Array, Array, Array]:
            product = (self.Corth.T @ matrix) @ (density @ dual)
            return density, matrix, (product - product.swapaxes(-1, -2)).ravel()

        if self._difference is not self._steps.difference:
            shift = (self._steps.difference - self._difference).reshape(fock.shape)
            self._history = [entry(density, matrix + shift) for density, matrix, _ in self._history]
            self._difference = self._steps.difference
        self._history = [*self._history, entry(backend.xp.asarray(dm), backend.xp.asarray(fock))][-self.space :]
        _, matrices, errors = zip(*self._history)
        overlaps = backend.xp.stack([first @ second for first in errors for second in errors])
        weights = pulay_weights(backend.to_host(overlaps).reshape(len(errors), -1))
        return sum(weight * matrix for weight, matrix in zip(weights, matrices))


@cache
def _shifted(diis: type) -> type:
    return type(diis.__name__, (ShiftedDIIS, diis), {})


class TwoLevel:
    """A mixin for either program's Kohn-Sham classes, whose SCF takes `TwoLevelSteps` where there is a rough level."""

    #: The difference of the exact to the rough potential, on the host: a guess before the SCF, and if it
    #: `keeps_difference` the last value after it.
    difference: np.ndarray | None = None
    keeps_difference = False
    _steps: TwoLevelSteps | None = None
    _core: Array = None
    #: The last potential of the running SCF.
    _potential: Array = None

    # Each program's own class has these.
    two_electron_integrals: Callable[[], Integrals]

    def functional_levels(self) -> FunctionalLevels | None:
        """Return the functional's levels, or None if the user has replaced how it or J and K are evaluated."""
        raise NotImplementedError

    def _tagged(self, potential: Array, coulomb: float, exchange: float, functional: float) -> Array:
        """Return a potential with its energies, as `get_veff` does."""
        raise NotImplementedError

    def _new_steps(self) -> TwoLevelSteps | None:
        mf = cast(Any, self)
        omega, long_range, short_range = mf._numint.rsh_and_hybrid_coeff(mf.xc)
        if short_range or long_range != (omega > 0) or mf._numint._xc_type(mf.xc) != "GGA" or mf.do_nlc():
            return None  # the user has changed the functional
        if (levels := self.functional_levels()) is None:
            return None
        exchange = interaction_of(mf, omega) if long_range else None
        potential = KohnShamPotential(self.two_electron_integrals(), exchange, levels, [mf.mol])
        return TwoLevelSteps(potential, target_gradient(mf), self.difference) if potential.has_rough else None

    def get_veff(self, mol: object = None, dm: Array = None, *args: Array, **kwargs: Array) -> Array:
        mf, steps = cast(Any, self), self._steps
        if steps is None or np.ndim(dm) != 2 + mf.istype("UHF") or np.iscomplexobj(dm):
            return cast(Any, super()).get_veff(mol, dm, *args, **kwargs)
        if not (density := Density.of(dm, steps.backend)).orbitals:
            return cast(Any, super()).get_veff(mol, dm, *args, **kwargs)

        def gradients(potential: Array) -> list[Array]:
            return [mf.get_grad(dm.mo_coeff, dm.mo_occ, self._core + potential.reshape(np.shape(dm)))]

        potential, energies = steps(density, None if self._potential is None else gradients)
        self._potential = potential.reshape(np.shape(dm))
        return self._tagged(self._potential, *energies[:, 0].tolist())

    def scf(self, *args: Array, **kwargs: Array) -> float:
        mf, steps = cast(Any, self), self._new_steps()
        if steps is None:
            self.difference = None
            return float(cast(Any, super()).scf(*args, **kwargs))
        running = {"_steps": steps, "_core": mf.get_hcore(), "_potential": None}
        if "DIIS" not in vars(self):
            running["DIIS"] = _shifted(mf.DIIS)
        vars(self).update(running)
        try:
            cast(Any, super()).scf(*args, **kwargs)
            if steps.anchor is not None:
                self._finish(self._core + self._potential)
        finally:
            for name in running:
                delattr(self, name)
        if steps.anchor is None:  # it stopped early, but the energy must still be the exact one
            mf.e_tot = mf.energy_tot()
        is_kept = steps.anchor is not None and self.keeps_difference
        self.difference = steps.backend.to_host(steps.difference) if is_kept else None
        return float(mf.e_tot)

    kernel = scf

    def _finish(self, fock: Array) -> None:
        """Told of the last Fock matrix, which the loop's orbital energies are a renewal behind."""


def target_gradient(mf: Any) -> float:
    return float(mf.conv_tol_grad or mf.conv_tol**0.5)
