"""Terms that a method adds between molecules. Each is a sum over a grid, of a function f of the reference's density:

    ∫ [f(complex) - Σ f(fragment)]

One molecule's own integral has no meaning, and enters no total energy.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class OverlapCorrection:
    """f = -a n² / (n + n₀)² - b |∇n|² / (n + n₀)^(4/3), in atomic units."""

    density_weight: float
    gradient_weight: float
    saturation: float

    name = "OC"
    title = "overlap correction"

    def __call__(self, density: Any) -> tuple[Any, Any]:
        """Return f and its derivatives, at the density n and its gradient [4, ...] on either side."""
        n, gradient = density[0], density[1:]
        shifted = n + self.saturation
        share = n / shifted
        damping = self.gradient_weight / shifted ** (4 / 3)
        of_gradient = damping * (gradient * gradient).sum(axis=0)
        derivatives = -2 * damping * density
        derivatives[0] = (4 / 3 * of_gradient - 2 * self.density_weight * share * (1 - share)) / shifted
        return -self.density_weight * share * share - of_gradient, derivatives


#: What a method may have among its corrections.
Correction = OverlapCorrection

#: `python -m bench.accuracy.overlap_fit` gives these numbers. They enter the store's key.
OC = OverlapCorrection(density_weight=0.00104, gradient_weight=0.00199, saturation=0.03)
