"""The NumPy backend."""

from collections.abc import Callable, Iterable, Iterator
from typing import cast

import numpy as np
from scipy.linalg import blas, eigh, eigvalsh_tridiagonal, lapack

from ..numerics.frequency_grid import frequency_quadrature
from ..runtime.threads import parallel_map, slices
from .base import Array, Assembly, Backend, Item, NotPositiveDefiniteError, Tile, Value

#: From this order on, one matrix keeps all threads busy, and it pays to avoid forming eigenvectors.
_LARGE = 900


class NumpyBackend(Backend):
    name = "cpu"
    xp = np
    batch_bytes = 8_000_000

    def to_device(self, array: np.ndarray) -> Array:
        return array

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def free_bytes(self) -> int | None:
        return None

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
        return parallel_map(function, items)

    def summed_product(self, first: Array, second: Array, axis: int) -> Array:
        return np.einsum("...k,...k->...", np.moveaxis(first, axis, -1), np.moveaxis(second, axis, -1))

    def gram(self, matrix: Array) -> Array:
        return matrix.T @ matrix

    def cholesky(self, matrices: Array) -> Array:
        if matrices.shape[-1] < _LARGE:
            try:
                return np.linalg.cholesky(matrices)
            except np.linalg.LinAlgError:
                raise NotPositiveDefiniteError from None
        factors = np.array(matrices, order="C")
        for factor in factors.reshape(-1, *factors.shape[-2:]):
            if lapack.dpotrf(factor.T, lower=0, overwrite_a=1)[1]:
                raise NotPositiveDefiniteError
        return factors

    def inverse_factor(self, matrix: Array) -> Array:
        factor, status = lapack.dpotrf(matrix.T if matrix.flags.c_contiguous else matrix, lower=1, overwrite_a=1)
        if status:
            raise NotPositiveDefiniteError
        return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]

    def eigh(self, matrices: Array) -> tuple[Array, Array]:
        if matrices.dtype == np.float32 and matrices.ndim == 2 and len(matrices) >= _LARGE:  # NumPy would widen it
            return cast(tuple[Array, Array], eigh(matrices, driver="evd", check_finite=False))
        return np.linalg.eigh(matrices)

    def eigvalsh(self, matrix: Array) -> Array:
        return np.linalg.eigvalsh(matrix)

    def response_traces(self, plus: Array, factors: Array, vectors: Array) -> Array:
        if plus.shape[-1] >= _LARGE:
            return np.array([_tridiagonal_trace(*pair, vectors) for pair in zip(plus, factors)])
        general = super().response_traces
        return np.concatenate(list(parallel_map(lambda k: general(plus[k], factors[k], vectors), slices(len(plus), 1))))

    def assemble(self, tile: Tile, target: Assembly) -> None:
        count = tile.direct.shape[0]
        plus, minus = tile.direct * tile.direct.dtype.type(target.direct_weight), np.zeros_like(tile.direct)
        if tile.coulomb is not None:
            for j, coulomb in enumerate(tile.coulomb.astype(plus.dtype, copy=False)):
                exchange = tile.direct[:, j].T.copy()
                np.subtract(exchange, coulomb, out=minus[:, j])
                exchange += coulomb
                plus[:, j] -= exchange
        plus, minus = plus.reshape(count, -1), minus.reshape(count, -1)
        layout = target.layout
        for members, offset in zip(layout.members, layout.offsets):
            size = len(members)
            top, bottom = np.searchsorted(members, (tile.first_row, tile.first_row + count))
            left, right = np.searchsorted(members, (tile.first_column, tile.first_column + plus.shape[1]))
            rows, columns = members[top:bottom] - tile.first_row, members[left:right] - tile.first_column
            diagonal = np.arange(max(top, left), min(bottom, right))
            start = offset - target.origin
            for kernel, storage in ((plus, target.plus), (minus, target.minus)):
                part = kernel if len(layout.members) == 1 else kernel[rows].take(columns, axis=1)
                for coupling, matrix in zip(target.couplings.astype(part.dtype), storage):
                    band = matrix[start + top * size : start + bottom * size].reshape(-1, size)
                    np.multiply(part, coupling, out=band[:, left:right])
                    band[diagonal - top, diagonal] += target.gaps[members[diagonal]]

    def mode_sums(self, amplitudes: Array, squares: Array) -> Array:
        return (np.einsum("mkp,mkp->mk", amplitudes, amplitudes) / np.sqrt(squares)).sum(axis=1)

    def weighted_sums(self, values: Array, weights: Array) -> Array:
        return (values * weights).sum(axis=1)

    def precondition(self, residuals: Array, shifts: Array, diagonal: Array) -> Array:
        overlaps = np.empty(shifts.shape)
        for pair, shift, overlap in zip(residuals, shifts.astype(residuals.dtype), overlaps):
            denominators = diagonal + shift[:, None]
            pair[0] /= denominators
            overlap[:] = np.vecdot(pair[0], pair[1])
            pair[1] /= denominators
        return overlaps


HOST = NumpyBackend()


def _tridiagonal_trace(plus: np.ndarray, factor: np.ndarray, vectors: np.ndarray) -> float:
    """Do `Backend.response_traces` for one matrix, stopping the eigensolver at the tridiagonal form T.

    The Householder reflectors act on the few vectors alone, and T^-½ = (2/π) ∫ dω (T + ω²)⁻¹.
    """
    size, upper = len(plus), factor.T  # LAPACK's view of the factor, without a copy
    reduced = blas.dtrmm(1.0, upper, blas.dtrmm(1.0, upper, plus.T), side=1, trans_a=1, overwrite_b=1)
    rotated = blas.dtrmm(1.0, upper, vectors)
    reflectors, diagonal, off_diagonal, tau, _ = lapack.dsytrd(reduced, lower=1, lwork=64 * size, overwrite_a=1)
    rotated[1:] = lapack.dormqr("L", "T", reflectors[1:, :-1], tau, rotated[1:], 64 * (size + 128), overwrite_c=1)[0]
    lowest, highest = (eigvalsh_tridiagonal(diagonal, off_diagonal, "i", (k, k))[0] for k in (0, size - 1))
    if not lowest > 0:
        raise NotPositiveDefiniteError
    frequencies, weights, _ = frequency_quadrature(np.sqrt(lowest), np.sqrt(highest), 0)
    # Forward substitution with T + ω² = L Δ Lᵀ, for all frequencies at once.
    shifts, total = frequencies**2, 0.0
    pivots, solved = np.ones(len(shifts)), np.zeros((len(shifts), rotated.shape[1]))
    for row, entry, coupling in zip(np.ascontiguousarray(rotated), diagonal, (0.0, *off_diagonal)):
        solved *= (-coupling / pivots)[:, None]
        solved += row
        pivots = entry + shifts - coupling**2 / pivots
        total += np.vecdot(solved, solved) @ (weights / pivots)
    return float(2 / np.pi * total)
