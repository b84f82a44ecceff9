"""The quadrature over the coupling strength λ."""

from collections.abc import Sequence

import numpy as np

from ..backend.base import Array, Backend
from .space import Correlation


def coupling_quadrature(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gauss-Legendre nodes and weights on 0 < λ < 1."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def integrate_coupling(integrand: Array, backend: Backend, solver: str, error: float = 0.0) -> Correlation:
    """Integrate values at the Gauss-Legendre nodes."""
    weights = backend.to_device(coupling_quadrature(len(integrand))[1])
    energy = float(backend.weighted_sums(integrand.reshape(1, -1), weights)[0])
    return Correlation(energy, solver, error, tuple(backend.to_host(integrand).tolist()))


def coupling_error(integrand: Sequence[float]) -> float:
    """Estimate the λ quadrature's error, by extending the decay of the integrand's Legendre series."""
    count = len(integrand)
    if count < 4:
        return 0.0
    series = np.abs(np.polynomial.legendre.legfit(2 * coupling_quadrature(count)[0] - 1, integrand, count - 1))
    decay = min(1.0, (series[-1] / max(series[-3], 1e-300)) ** 0.5)
    return float(series[-1] * decay ** (count + 1))
