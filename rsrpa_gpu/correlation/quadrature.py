"""The quadrature over the coupling strength λ."""

from collections.abc import Sequence

import numpy as np

from ..backend.base import Array, Backend
from ..methods.models import Model
from .space import Correlation

#: In hartree. The user is told when the quadrature may be off by more.
_NOTABLE = 1e-5
_FEW_POINTS = 5
#: In hartree. A residual far below this is of modes that the quadrature integrates far better than it interpolates.
#: With it, the estimate is over three times the error for all gaps from 1e-3 Eh on.
_STEEP_RESIDUAL = 0.1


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
    """Estimate the λ quadrature's error from above, by what the polynomial through the nodes leaves out.

    That shows in its last Legendre coefficient, and at λ = 0, where the true integrand vanishes. No decay of the
    series is assumed, since that of a small gap hardly falls off.
    """
    count = len(integrand)
    if not count:
        return 0.0
    series = np.polynomial.legendre.legfit(2 * coupling_quadrature(count)[0] - 1, integrand, count - 1)
    last = abs(series[-1])
    following = last**2 / max(np.abs(series[-2:]).max(), 1e-300)
    residual = max(abs(np.polynomial.legendre.legval(-1, series)), following)
    return float(residual / count * min(1, (residual / _STEEP_RESIDUAL) ** 0.5))


def coupling_notes(model: Model | None, integrand: Sequence[float]) -> list[str]:
    if model is None or coupling_error(integrand) <= _NOTABLE:
        return []
    cause = "steep, as with a small gap" if len(integrand) > _FEW_POINTS else "too curved for so few points"
    return [f"The λ integrand of {model.name} is {cause}. Check it with more --quadrature points."]
