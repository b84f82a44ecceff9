"""Quadratures over the coupling strength λ and over imaginary frequencies."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ellipj, ellipkm1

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


def frequency_quadrature(lowest: float, highest: float, relative_error: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Return nodes and weights on ω > 0 for functions with poles at ±i[lowest, highest], and their error.

    The midpoint rule under ω = lowest sc(u) converges at the best rate that such poles allow. Points are
    added until ∫ dω / (x² + ω²)², the hardest term, has `relative_error` for every x in the range.
    """
    complement = min(0.5, (lowest / highest) ** 2)
    highest, quarter_period = lowest / np.sqrt(complement), ellipkm1(complement)
    poles = np.geomspace(lowest, highest, 400)[:, None]
    for count in range(4, 200, 2):
        # cn loses digits near the quarter period, so the upper half is the mirror image of the lower.
        sn, cn, dn, _ = ellipj((np.arange(count // 2) + 0.5) * quarter_period / count, 1 - complement)
        lower, steps = lowest * sn / cn, lowest * dn / cn**2 * quarter_period / count
        nodes = np.concatenate([lower, lowest * highest / lower])
        weights = np.concatenate([steps, steps * lowest * highest / lower**2])
        error = float(np.abs((poles**2 + nodes**2) ** -2 @ weights * (4 * poles[:, 0] ** 3 / np.pi) - 1).max())
        if error <= max(relative_error, 1e-12):
            break
    return nodes, weights, error
