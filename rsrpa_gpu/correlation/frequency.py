"""Direct RPA by integration over imaginary frequencies, at a cost of n r² for K of rank r.

    Π(ω) = 2s Vᵀ D/(D² + ω²) V        (s/2) tr[K (Q - 1)] = -(1/2π) ∫ dω tr[λΠ² / (1 + λΠ)]

Integrating over λ in closed form would give ln det(1 + Π) - tr Π. Taking the eigenvalues of Π instead
gives the integrand at each λ, and with it the very quadrature that the dense solver does.
"""

from functools import partial

import numpy as np

from ..backend.base import Array, Backend
from ..numerics.frequency_grid import frequency_quadrature
from ..runtime.progress import counted
from ..runtime.threads import slices
from .densities import SpaceDensities
from .quadrature import coupling_quadrature, integrate_coupling
from .space import Correlation, Probes, Space

#: A bound on |vᵀ(Q - 1)v| for a probe too weak to keep.
WEAK_RESPONSE = 0.5
#: The excitations that a worker scales at a time.
PIECE = 8192


def _weighted_gram(vectors: Array, weights: Array, backend: Backend) -> Array:
    """Return Σ_x vectors[p, x] weights[x] vectors[q, x]."""
    gram = backend.xp.zeros((len(vectors),) * 2)
    for columns in slices(len(weights), PIECE):
        scaled = vectors[:, columns] * backend.xp.sqrt(weights[columns])
        gram += scaled @ scaled.T
    return gram


def _polarisability_eigenvalues(vectors: Array, gaps: Array, backend: Backend, frequency: float) -> Array:
    return backend.eigvalsh(_weighted_gram(vectors, gaps / (gaps**2 + frequency**2), backend))


def frequency_grid(
    probes: Probes, gaps: np.ndarray, spin: int, tol: float, backend: Backend
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the frequencies and their weights, and a bound on the energy's error."""
    coupling = backend.to_host(backend.xp.einsum("px,px->x", probes.vectors, probes.vectors))
    largest = float(gaps.max())
    highest = np.sqrt(largest**2 + 2 * spin * min(largest * probes.weights[-1], coupling @ gaps))
    # The second-order energy bounds the whole, and D + D' ≥ 2 sqrt(D D') bounds that.
    bound = spin**2 / 4 * float((_weighted_gram(probes.vectors, backend.to_device(gaps**-0.5), backend) ** 2).sum())
    frequencies, weights, relative = frequency_quadrature(gaps.min(), highest, tol / bound)
    return frequencies, weights, relative * bound


def rpa_energy(space: Space, points: int, tol: float) -> Correlation:
    backend, spin = space.backend, space.spin_factor
    couplings = backend.to_device(coupling_quadrature(points)[0])[:, None]
    share = tol / len(space.blocks)
    integrand, error = backend.xp.zeros(points), 0.0
    for members, all_probes in zip(space.blocks, space.probes):
        probes, dropped = all_probes.without_tail(0.1 * share / (spin * WEAK_RESPONSE))
        error += spin * WEAK_RESPONSE * dropped
        if not len(probes.weights):
            continue
        gaps = backend.to_device(space.gaps[members])
        frequencies, weights, grid_error = frequency_grid(probes, space.gaps[members], spin, 0.9 * share, backend)
        eigenvalues = backend.map(
            partial(_polarisability_eigenvalues, probes.vectors, gaps, backend), frequencies.tolist()
        )
        values = 2 * spin * backend.xp.concatenate(list(counted(eigenvalues, "frequencies", len(frequencies))))
        terms = couplings * values**2 / (1 + couplings * values)
        term_weights = backend.to_device(np.repeat(weights, len(probes.weights)))
        integrand -= backend.weighted_sums(terms, term_weights) / (2 * np.pi)
        error += grid_error
    return integrate_coupling(integrand, backend, "frequency", error)


def add_rpa_densities(densities: SpaceDensities, points: int, tol: float) -> None:
    """Π = 2s Vᵀ Re (D + iω)⁻¹ V, and dE/dΠ has its eigenvectors."""
    space, backend, spin = densities.space, densities.space.backend, densities.space.spin_factor
    couplings, coupling_weights = (backend.to_device(array) for array in coupling_quadrature(points))
    gaps, factors = backend.to_device(space.gaps), space.factors
    nodes, weights, _ = frequency_grid(space.whole_probes(), space.gaps, spin, tol, backend)
    for omega, weight in counted(list(zip(nodes.tolist(), weights.tolist())), "densities"):
        real, imaginary = ((part / (gaps**2 + omega**2))[:, None] for part in (gaps, omega))
        values, vectors = backend.eigh(2 * spin * factors.T @ (real * factors))
        slopes = coupling_weights @ (1 - 1 / (1 + couplings[:, None] * values) ** 2)
        screened = factors @ ((vectors * (-weight / np.pi * spin * slopes)) @ vectors.T)
        densities.factors += 2 * real * screened
        densities.add_gap_derivative((-real * screened).T, (real * factors).T)
        densities.add_gap_derivative((imaginary * screened).T, (imaginary * factors).T)
