"""The paper's equations, written literally in NumPy: the reference that every fast path is checked against.

Toulouse, Zhu, Ángyán and Savin, Phys. Rev. A 82, 032502 (2010), "Expressions in an orbital basis".
"""

import numpy as np

from .quadrature import coupling_quadrature
from .stability import instability


def _power(matrix: np.ndarray, exponent: float, hessian: str) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    if values[0] <= 0:
        raise instability(hessian)
    return (vectors * values**exponent) @ vectors.T


def printed_density_matrix(
    gaps: np.ndarray, direct: np.ndarray, coulomb: np.ndarray, exchange: np.ndarray, spin_factor: int, coupling: float
) -> np.ndarray:
    """Return P at one λ, from the n×n matrices K = (ia|jb), ξJ = ξ(ij|ab) and ξX = ξ(ib|ja)."""
    a = np.diag(gaps) + coupling * (spin_factor * direct - coulomb)
    b = coupling * (spin_factor * direct - exchange)
    root = _power(a - b, 0.5, "A-B")
    m = root @ (a + b) @ root
    return spin_factor * (root @ _power(m, -0.5, "A+B") @ root - np.eye(len(gaps)))


def printed_energy(
    gaps: np.ndarray, direct: np.ndarray, coulomb: np.ndarray, exchange: np.ndarray, spin_factor: int, points: int = 7
) -> float:
    """Return ½ ∫ dλ Σ K P by Gauss-Legendre quadrature."""
    return sum(
        weight
        / 2
        * float(np.sum(direct * printed_density_matrix(gaps, direct, coulomb, exchange, spin_factor, coupling)))
        for coupling, weight in zip(*(array.tolist() for array in coupling_quadrature(points)))
    )
