"""The lowest eigenvalues of the Hessians at full coupling.

Both Hessians are linear in λ and positive at λ = 0, so positive at λ = 1 means stable all the way.
"""

from collections.abc import Callable

import numpy as np

from ..backend.base import Array, Backend, NotPositiveDefiniteError
from ..errors import ConvergenceError, InstabilityError
from .hessians import Kernels

HESSIANS = ("A+B", "A-B")
#: A Hessian counts as stable if adding this part of D makes it positive. Turning the open shell of an
#: atom or a linear radical costs nothing, and that zero eigenvalue comes out with either sign.
MARGIN = 1e-4
#: SO2 is evaluated at λ = 1 itself, and so needs eigenvalues above this part of D, the SCF's noise.
ZERO = 5e-6
_BLOCK = 8
_MAX_STEPS = 100


def instability(hessian: str) -> InstabilityError:
    meaning = "a lower real" if hessian == "A+B" else "a lower complex"
    return InstabilityError(
        f"The Hessian {hessian} is not positive definite: the reference is unstable towards {meaning} "
        "solution, and the ring energy with exchange is undefined. Try direct RPA or SOSEX, which are "
        "always stable, another spin state, a smaller mu, or a reference converged past the instability."
    )


def zero_mode() -> InstabilityError:
    return InstabilityError(
        "A Hessian (A+B or A-B) is singular at full coupling, as for a degenerate open shell on Hartree-Fock "
        "orbitals, so the amplitudes of SO2 and RPAx-II are undefined. Try RPAx, or an RSH reference."
    )


def stable_factor(matrices: Array, hessian: str, backend: Backend) -> Array:
    """Return the Cholesky factors of a Hessian, or raise the error that names it."""
    try:
        return backend.cholesky(matrices)
    except NotPositiveDefiniteError:
        raise instability(hessian) from None


class _Search:
    """A block Davidson search for the lowest eigenvalue, which is block Lanczos if not preconditioned."""

    def __init__(self, gaps: np.ndarray, backend: Backend) -> None:
        self.backend, size = backend, len(gaps)
        # Random vectors reach every symmetry, and unit vectors are close to the usual lowest modes.
        start = np.random.default_rng(0).standard_normal((min(size, _BLOCK), size))
        units = np.zeros((min(size, _BLOCK // 2), size))
        units[range(len(units)), np.argsort(gaps)[: len(units)]] = 1
        self.basis = self.images = backend.xp.empty((0, size))
        self.pending = self._orthonormal(backend.to_device(np.vstack([start, units])))
        self.values, self.residual = np.zeros(0), np.inf

    def _orthonormal(self, vectors: Array) -> Array:
        xp = self.backend.xp
        vectors = vectors / xp.sqrt((vectors * vectors).sum(axis=1, keepdims=True) + 1e-300)
        for _ in range(2):
            if len(vectors):
                vectors = vectors - (vectors @ self.basis.T) @ self.basis
                squares, mixing = self.backend.eigh(vectors @ vectors.T)
                first = int((self.backend.to_host(squares) < 1e-10).sum())
                vectors = (mixing[:, first:] / xp.sqrt(squares[first:])).T @ vectors
        return vectors

    def step(self, images: Array, gaps: Array | None) -> None:
        xp = self.backend.xp
        self.basis, self.images = (xp.concatenate([self.basis, self.pending]), xp.concatenate([self.images, images]))
        values, mixing = self.backend.eigh(self.basis @ self.images.T)
        lowest = mixing[:, :_BLOCK].T
        residuals = lowest @ self.images - values[:_BLOCK, None] * (lowest @ self.basis)
        self.values, self.residual = self.backend.to_host(values), float(xp.sqrt((residuals[0] ** 2).sum()))
        self.pending = self._orthonormal(images if gaps is None else residuals / gaps)


def _search_both(
    kernels: Kernels, backend: Backend, scaled: bool, settled: Callable[[_Search, int], bool]
) -> list[float]:
    """Return the lowest eigenvalues of D + G±, or if `scaled` of 1 + D^-½ G± D^-½, which has the same signs."""
    gaps = backend.to_device(kernels.gaps)
    scale = 1 / backend.xp.sqrt(gaps) if scaled else 1.0
    searches = [_Search(kernels.gaps, backend) for _ in HESSIANS]
    for step in range(1, _MAX_STEPS):
        products = kernels.apply(*((search.pending * scale).astype(kernels.dtype) for search in searches))
        for search, product in zip(searches, products):
            if len(search.pending):
                search.step((search.pending * gaps * scale + product) * scale, None if scaled else gaps)
                search.pending = search.pending[:0] if settled(search, step) else search.pending
        if not any(len(search.pending) for search in searches):
            return [float(search.values[0]) for search in searches]
    raise ConvergenceError("The search for the lowest Hessian eigenvalue did not converge. Try --solver dense.")


def lowest_eigenvalues(kernels: Kernels, backend: Backend) -> list[float]:
    """Return the lowest eigenvalues of A+B and A-B, in hartree."""
    return _search_both(kernels, backend, False, lambda search, step: search.residual < 1e-6 and step > 5)


def require_stable(kernels: Kernels, backend: Backend) -> float:
    """Raise InstabilityError unless both Hessians are positive. Return their lowest eigenvalue relative to D."""

    def settled(search: _Search, step: int) -> bool:
        lowest, highest = search.values[0] + MARGIN, search.values[-1]
        if lowest < 0 or (search.residual < 1e-5 and step > 10):
            return True
        # Kuczyński and Woźniakowski (1992) bound the chance that Lanczos from one random vector has missed
        # an eigenvalue this far below the lowest found. The vectors of the block are independent trials.
        missed = 1.648 * np.sqrt(len(kernels.gaps)) * np.exp(-np.sqrt(lowest / (1.1 * highest)) * (2 * step - 1))
        return bool(missed**_BLOCK < 1e-8)

    lowest = _search_both(kernels, backend, True, settled)
    for name, value in reversed(list(zip(HESSIANS, lowest))):
        if value < -MARGIN:
            raise instability(name)
    return min(lowest)
