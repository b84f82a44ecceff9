"""Converging occupied orbitals that are near their solution, with products F C alone and no eigenproblem.

In the eigenvectors (C_o, C_v) of a nearby Fock matrix, the occupied orbitals are

    C = (C_o + C_v x)(1 + xᵀx)^-½

and their gradient is (C_vᵀ - x C_oᵀ) F C. Each step divides that by the gaps, and is extrapolated as Pulay did.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..backend.base import Array, Backend
from ..numerics.pulay import pulay_weights

#: The gaps of a degenerate open shell count as at least this.
_LEAST_GAP = 0.05
#: These steps of Newton's give (1 + xᵀx)^-½ to rounding for any turn of up to 45 degrees.
_NEWTON_STEPS = 9
_HISTORY = 10


class Rotation:
    """Of one set of orbitals, each of which is scaled by the root of its `occupation`."""

    def __init__(self, levels: Array, orbitals: Array, count: int, occupation: float, backend: Backend) -> None:
        """It starts at the lowest `count` of a Fock matrix's eigenvectors."""
        self._xp, self._scale = backend.xp, occupation**0.5
        self._frame, self._count = orbitals, count
        gaps = self._xp.maximum(levels[count:, None] - levels[:count], _LEAST_GAP)
        self._curvatures = occupation * gaps
        self.x = self._xp.zeros(gaps.shape)

    def orbitals(self) -> Array:
        identity = self._xp.eye(self._count)
        metric, root = identity + self.x.T @ self.x, identity
        for _ in range(_NEWTON_STEPS):
            root = root @ (3 * identity - root @ metric @ root) / 2
        return self._scale * (self._frame @ self._xp.concatenate([root, self.x @ root]))

    def gradient(self, product: Array) -> Array:
        """Return PySCF's orbital gradient, to first order in it, from the Fock matrix times the `orbitals`."""
        projected = self._frame.T @ product
        return self._scale * (projected[self._count :] - self.x @ projected[: self._count])

    def step(self, gradient: Array) -> Array:
        return -gradient / self._curvatures


@dataclass
class Extrapolation:
    """Moves the rotations of one molecule's spins towards a vanishing gradient."""

    rotations: Sequence[Rotation]
    backend: Backend
    #: For each earlier point: where its step led, and that step as one vector.
    _history: list[tuple[list[Array], Array]] = field(default_factory=list)

    def advance(self, gradients: Sequence[Array]) -> None:
        xp = self.backend.xp
        steps = [rotation.step(gradient) for rotation, gradient in zip(self.rotations, gradients)]
        ends = [rotation.x + step for rotation, step in zip(self.rotations, steps)]
        self._history = [*self._history, (ends, xp.concatenate([step.ravel() for step in steps]))][-_HISTORY:]
        errors = xp.stack([error for _, error in self._history])
        weights = pulay_weights(self.backend.to_host(errors @ errors.T))
        for spin, rotation in enumerate(self.rotations):
            rotation.x = sum(weight * ends[spin] for weight, (ends, _) in zip(weights, self._history))
