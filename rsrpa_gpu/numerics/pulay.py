"""Pulay's extrapolation (DIIS)."""

import numpy as np
from pyscf import lib


def pulay_weights(overlaps: np.ndarray) -> list[float]:
    """Return the weights, adding up to 1, that minimise the combined error, from the errors' overlaps."""
    scale = (overlaps.diagonal() + 1e-100) ** -0.5
    scaled = overlaps * scale * scale[:, None] + 1e-13 * np.eye(len(scale))
    weights = scale * np.linalg.solve(scaled, scale)
    return (weights / weights.sum()).tolist()


class ScaledDIIS(lib.diis.DIIS):
    """PySCF's DIIS discards errors below 1e-7 as noise. This one scales them, and so converges to rounding."""

    def extrapolate(self, nd: int | None = None) -> np.ndarray:
        count = self.get_num_vec() if nd is None else nd
        weights = pulay_weights(self._H[1 : count + 1, 1 : count + 1].real)
        return np.asarray(sum(weight * np.asarray(self.get_vec(k)) for k, weight in enumerate(weights)))
