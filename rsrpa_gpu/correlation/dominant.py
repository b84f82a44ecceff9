"""The eigenvectors of S Sᵀ above a threshold, for many matrices S, by subspace iteration.

From k random vectors Ω, which are somewhat more than are wanted,

    Q = orthonormal(S Ω)        R = orthonormal(Sᵀ Q)        Z = S R

and the eigenvectors of Z Zᵀ stand for those of S Sᵀ. That is three matrix products, and an eigenproblem of order k.
"""

import logging
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from ..backend.base import Array, Backend
from ..runtime.progress import counted
from ..runtime.threads import slices

log = logging.getLogger(__name__)

#: k is so many times the number that is expected, plus so many. It is enough if half of that was to spare.
_FACTOR, _MORE = 1.3, 45
#: If k is above this part of the order, the whole eigenproblem costs no more.
_WHOLE = 0.6
#: Added to the unit diagonal of a Gram matrix, so that vectors beyond the rank of S do no harm.
_RIDGE = 1e-13
#: Enough matrices to keep a CPU's threads busy. The first batch, which finds k, is smaller.
_LEAST_BATCH, _FIRST_BATCH = 16, 2


def _with_spare(count: int) -> int:
    return int(_FACTOR * count) + _MORE


def _orthonormal(vectors: Array, backend: Backend) -> Array:
    """By the Cholesky factor of their Gram matrix, in float64."""
    wide = vectors.astype(float)
    wide /= backend.xp.sqrt((wide * wide).sum(axis=0)) + 1e-300
    gram = wide.T @ wide + _RIDGE * len(wide) ** 0.5 * backend.xp.eye(wide.shape[1])
    return (wide @ backend.inverse_factor(gram).T).astype(vectors.dtype, copy=False)


def _leading(matrix: Array, random: Array, backend: Backend) -> tuple[Array, Array]:
    """Return the eigenvalues of S Sᵀ, rising, and their vectors: as many as there are `random` ones, or all."""
    order, count = len(matrix), random.shape[1]
    if count > _WHOLE * order or count >= matrix.shape[1]:
        matrix = matrix.astype(float, copy=False)
        return backend.eigh(matrix @ matrix.T)
    left = _orthonormal(matrix @ random[: matrix.shape[1]].astype(matrix.dtype), backend)
    image = (matrix @ _orthonormal(matrix.T @ left, backend)).astype(float, copy=False)
    values, mixing = backend.eigh(image.T @ image)
    return values, image @ (mixing / backend.xp.sqrt(abs(values) + 1e-300))


def eigenvectors_above(
    matrix: Callable[[int], Array],
    shape: tuple[int, int, int],
    threshold: float,
    guess: int,
    backend: Backend,
    stage: str,
) -> list[tuple[np.ndarray, Array]]:
    """Return the eigenvalues above a threshold, at least one, and their vectors, for each `matrix(i)`.

    `shape` is the number of the matrices, their rows and their most columns. `guess` is how many one may have. The host
    learns the true numbers a batch at a time, so that it does not wait for each.
    """
    count, order, columns = shape
    found: dict[int, tuple[np.ndarray, Array]] = {}
    rng = np.random.default_rng(0)
    size, most = _with_spare(guess), 0
    first = min(count, _FIRST_BATCH) if size <= _WHOLE * order else 0
    later = slices(count - first, max(_LEAST_BATCH, backend.batch_bytes // (8 * order**2)))
    batches = [range(first), *(range(first + rows.start, first + rows.stop) for rows in later)]

    @lru_cache(maxsize=1)
    def random_vectors(size: int) -> Array:
        return backend.to_device(rng.standard_normal((columns, size), np.float32))

    def leading(i: int, random: Array) -> tuple[Array, Array]:
        return _leading(matrix(i), random, backend)

    for batch in counted(batches, stage):
        while waiting := [i for i in batch if i not in found]:
            values, vectors = zip(*backend.map(partial(leading, random=random_vectors(size)), waiting))
            on_host = np.split(backend.to_host(backend.xp.concatenate(values)), np.cumsum([len(v) for v in values]))
            for i, own_values, own_vectors in zip(waiting, on_host, vectors):
                kept = max(1, int((own_values > threshold).sum()))
                most = max(most, kept)
                if len(own_values) == order or kept + _with_spare(kept) <= 2 * size:
                    found[i] = own_values[-kept:], _polished(own_vectors[:, -kept:], backend)
            size = _with_spare(most)
    log.debug("    %s: up to %d for an orbital", stage, most)
    return [found[i] for i in range(count)]


def _polished(vectors: Array, backend: Backend) -> Array:
    """Those of small eigenvalues have lost half their digits. One step of Newton's makes them orthonormal again."""
    return vectors @ (1.5 * backend.xp.eye(vectors.shape[1]) - 0.5 * (vectors.T @ vectors))
