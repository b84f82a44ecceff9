"""The reference's response to a change of its density, and the orbital relaxation that it gives.

    R[P] = J[P] - K[P]/n + f P        (ε_a - ε_i) z + n C_vᵀ R[P + C_v z C_oᵀ + transpose] C_o = -b

n is the occupation. For a closed shell P is of both spins together.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

from ..errors import ConvergenceError
from ..integrals.fitted import FittedIntegrals
from ..integrals.parts import grading_of
from ..reference.orbitals import SpinOrbitals
from .functional import KernelOnGrid

#: The residual to which z is solved, per occupied orbital, and the most that is accepted.
_RESIDUAL, _ACCEPTED = 1e-7, 1e-5
_MAX_STEPS = 200
#: In a small molecule all factors matter, and cost little.
_FEWEST_FACTORS = 200
Halves = Sequence[tuple[np.ndarray, np.ndarray]]


def _halves(densities: np.ndarray) -> Halves:
    return [(density / 2, np.eye(len(density))) for density in densities]


@dataclass
class Response:
    integrals: FittedIntegrals
    spins: Sequence[SpinOrbitals]  # with the core
    #: The range of the reference's exchange: None without any, and 0 for the full range.
    exchange_omega: float | None
    #: The functional's kernel, if there is one, and the same on a grid that is cheaper to iterate on.
    kernel: KernelOnGrid | None
    rough_kernel: KernelOnGrid | None

    def _field(self, changes: np.ndarray, halves: Halves) -> np.ndarray:
        """Return the rough R, for changes A Bᵀ + B Aᵀ with these `halves`."""
        field = self.integrals.coulomb(changes.sum(axis=0)[None]) - self._exchange(halves, leading=True)
        return np.asarray(field + (self.rough_kernel(changes) if self.rough_kernel else 0))

    def _exchange(self, halves: Halves, leading: bool) -> np.ndarray:
        """Return K/n from the strongest long-range factors, or from the others. Full-range ones are all leading."""
        if self.exchange_omega is None or not (leading or self.exchange_omega):
            return np.zeros((len(halves), 1, 1))
        factors = self.integrals.factors(self.exchange_omega)
        split = factors.rows
        if self.exchange_omega:
            split = min(split, max(_FEWEST_FACTORS, grading_of(self.integrals.parts.basis).leading(split)))
        exchange = (factors.between(0, split) if leading else factors.between(split, factors.rows)).exchange(halves)
        return np.asarray(len(halves) / 2 * (exchange + exchange.swapaxes(1, 2)))

    def _rotation_field(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the density of a vector z, and its R."""
        parts = np.split(vector, [len(self.spins[0].virtual) * len(self.spins[0].occupied)])
        halves = [
            (s.occupied.coefficients, s.virtual.coefficients @ z.reshape(len(s.virtual), len(s.occupied)))
            for s, z in zip(self.spins, parts)
        ]
        changes = np.array([left @ right.T + right @ left.T for left, right in halves])
        return changes, self._field(changes, halves)

    def _between(self, fields: np.ndarray) -> np.ndarray:
        blocks = (s.virtual.coefficients.T @ field @ s.occupied.coefficients for s, field in zip(self.spins, fields))
        return 2 / len(self.spins) * np.concatenate([block.ravel() for block in blocks])

    def _solve(self, right: np.ndarray) -> np.ndarray:
        """MINRES also copes with the zero mode of a degenerate shell."""
        gaps = np.concatenate([(s.virtual.energies[:, None] - s.occupied.energies).ravel() for s in self.spins])
        scale, size = np.maximum(gaps, 0.01) ** -0.5, sum(len(spin.occupied) for spin in self.spins) ** 0.5

        def product(scaled: np.ndarray) -> np.ndarray:
            return np.asarray(scale * (gaps * scale * scaled + self._between(self._rotation_field(scale * scaled)[1])))

        norm = float(np.linalg.norm(scale * right))
        if norm < _RESIDUAL * size:
            return np.asarray(scale**2 * right)
        operator = LinearOperator((len(gaps),) * 2, product, dtype=float)
        # SciPy's test is relative to the norms of the solution and of the operator, which it takes as about 5.
        scaled, unconverged = minres(operator, scale * right, rtol=_RESIDUAL * size / (5 * norm), maxiter=_MAX_STEPS)
        if unconverged and not np.linalg.norm(product(scaled) - scale * right) < _ACCEPTED * size:
            raise ConvergenceError("The orbital response did not converge, as near an instability. Use --numerical.")
        return np.asarray(scale * scaled)

    def relax(self, unrelaxed: np.ndarray, right: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return the relaxed densities and their R, from the unrelaxed ones and b [a, i] of each spin."""
        densities, constant = unrelaxed, np.concatenate([block.ravel() for block in right])
        fields = self._field(unrelaxed, _halves(unrelaxed))
        change, field = self._rotation_field(self._solve(-constant - self._between(fields)))
        densities, fields = densities + change, fields + field
        if self.kernel and self.rough_kernel:  # one correction squares the rough R's error of a thousandth
            defect = np.zeros(densities.shape) - self._exchange(_halves(densities), leading=False)
            if self.kernel is not self.rough_kernel:
                defect += self.kernel(densities) - self.rough_kernel(densities)
            change, field = self._rotation_field(self._solve(-self._between(defect)))
            densities, fields = densities + change, fields + defect + field
        return densities, fields
