"""The reference's response to a change of its density, and the orbital relaxation that it gives.

    R[P] = J[P] - K[P]/n + f P        (ε_a - ε_i) z + n C_vᵀ R[P + C_v z C_oᵀ + transpose] C_o = -b

n is the occupation. For a closed shell P is of both spins together. Only R C_o is ever needed, which keeps the
exchange thin. As in the SCF, the iterations have a rough R, and the exact one corrects their result.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

from ..backend.base import Array, Backend
from ..errors import ConvergenceError
from ..integrals.factors import PackedFactors
from ..integrals.operators import Density, Operator
from ..reference.grid_coulomb import GridCoulomb
from ..runtime.progress import Progress
from .hamiltonian import FunctionalTerms

#: The most that is accepted of a residual, per occupied orbital, from a solver that has not reached its target.
_ACCEPTED = 1e-5
_MAX_STEPS, _MAX_ROUNDS = 200, 8
#: The relative error of the rough R, at worst. No solution on it is worth more.
_ROUGHNESS = 3e-3


@dataclass(frozen=True)
class Rotations:
    """Those between the occupied and the virtual orbitals of one spin. The core counts as occupied."""

    occupied: Array
    virtual: Array
    gaps: np.ndarray  # [a, i]


@dataclass(frozen=True)
class Response:
    spins: Sequence[Rotations]
    coulomb: Operator
    rough_coulomb: GridCoulomb | None
    #: The factors of the reference's exchange, if it has any, and how many of them the rough R takes.
    exchange: PackedFactors | None
    leading: int
    functional: FunctionalTerms | None
    backend: Backend

    @property
    def _has_rough(self) -> bool:
        on_coarse_grid = self.functional is not None and self.functional.rough is not self.functional.exact
        has_fewer_factors = self.exchange is not None and self.leading < self.exchange.rows
        return on_coarse_grid or has_fewer_factors or self.rough_coulomb is not None

    def _fields(self, changes: Array, exact: bool) -> list[Array]:
        """Return R C_o of each spin."""
        total, occupied = Density(changes.sum(axis=0, keepdims=True)), [spin.occupied for spin in self.spins]
        local = self.coulomb(total) if exact or not self.rough_coulomb else self.rough_coulomb(total.matrices)
        if self.functional:
            local = local + (self.functional.exact if exact else self.functional.rough)(changes)
        fields = [own @ c for own, c in zip(self.backend.xp.broadcast_to(local, changes.shape), occupied)]
        if self.exchange is None:
            return fields
        factors = self.exchange if exact else self.exchange.between(0, self.leading)
        if factors.backend.has_slow_float64 and factors.rows < self.exchange.rows:
            factors = factors.in_float32()
        return [field - len(fields) / 2 * own for field, own in zip(fields, factors.exchange_on(changes, occupied))]

    def _densities(self, vector: np.ndarray) -> Array:
        """Return those of a vector z."""
        backend, matrices = self.backend, []
        for spin, z in zip(self.spins, np.split(vector, [self.spins[0].gaps.size])):
            half = spin.virtual @ backend.to_device(z.reshape(spin.gaps.shape)) @ spin.occupied.T
            matrices.append(half + half.T)
        return backend.xp.stack(matrices)

    def _between(self, fields: Sequence[Array]) -> np.ndarray:
        backend = self.backend
        blocks = [(spin.virtual.T @ field).ravel() for spin, field in zip(self.spins, fields)]
        return 2 / len(self.spins) * backend.to_host(backend.xp.concatenate(blocks))

    def _solve(self, right: np.ndarray, target: float) -> np.ndarray:
        """Solve on the rough R. MINRES also copes with the zero mode of a degenerate shell."""
        gaps, scale = self._gaps, self._scale
        progress, steps = Progress("orbital response"), count(1)

        def product(scaled: np.ndarray) -> np.ndarray:
            step = next(steps)
            progress.report(step / (step + 3), f"step {step}")
            coupled = self._between(self._fields(self._densities(scale * scaled), exact=False))
            return np.asarray(scale * (gaps * scale * scaled + coupled))

        norm = float(np.linalg.norm(scale * right))
        if norm < target:
            return np.asarray(scale**2 * right)
        operator = LinearOperator((len(gaps),) * 2, product, dtype=float)
        # SciPy's test is relative to the norms of the solution and of the operator, which it takes as about 5.
        scaled, unconverged = minres(operator, scale * right, rtol=target / (5 * norm), maxiter=_MAX_STEPS)
        if unconverged and not np.linalg.norm(product(scaled) - scale * right) < max(target, _ACCEPTED * self._size):
            raise _unconverged()
        return np.asarray(scale * scaled)

    @property
    def _gaps(self) -> np.ndarray:
        return np.concatenate([spin.gaps.ravel() for spin in self.spins])

    @property
    def _scale(self) -> np.ndarray:
        return np.asarray(np.maximum(self._gaps, 0.01) ** -0.5)

    @property
    def _size(self) -> float:
        return float(sum(spin.gaps.shape[1] for spin in self.spins) ** 0.5)

    def relax(self, unrelaxed: Array, right: np.ndarray, tolerance: float) -> tuple[Array, list[Array]]:
        """Return the relaxed densities and their R C_o, from the unrelaxed ones and the b [a, i] of the spins in turn.

        `tolerance` is the residual to reach, per occupied orbital.
        """
        densities, solution, target = unrelaxed, np.zeros(len(right)), tolerance * self._size
        for number in range(_MAX_ROUNDS):
            is_exact = number > 0 or not self._has_rough
            fields = self._fields(densities, is_exact)
            residual = right + self._gaps * solution + self._between(fields)
            reach = _ROUGHNESS * float(np.linalg.norm(self._scale * residual)) if self._has_rough else 0.0
            is_last = is_exact and reach < 10 * target
            step = self._solve(-residual, target if is_last else max(target, reach))
            change = self._densities(step)
            densities, solution = densities + change, solution + step
            if is_last:
                return densities, [field + more for field, more in zip(fields, self._fields(change, exact=False))]
        raise _unconverged()


def _unconverged() -> ConvergenceError:
    return ConvergenceError("The orbital response did not converge, as near an instability. Use --numerical.")
