"""The equations that the device's results must obey, on the job's own numbers.

Each costs a few products with one vector. The device keeps count of the failures, so the host does not wait for them.
"""

import numpy as np

from .agreement import fault
from .base import Array, Backend

#: Terms in float32 may be flushed to zero below this.
_UNDERFLOW = 1e-30


def _rounding(array: Array) -> float:
    """Return the relative error that a sound result stays well below. It grows with the length of its sums."""
    return float(100 * (array.shape[-1] + 100) ** 0.75 * np.finfo(array.dtype).eps)


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


class Identities:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._failures: dict[str, Array] = {}

    def hold(self, what: str, residual: Array, tolerance: Array) -> None:
        self._failures[what] = self._failures.get(what, 0) + (abs(residual) > tolerance).sum()

    def confirm(self) -> None:
        """Raise DeviceError if any has failed since the last call."""
        failures, self._failures = self._failures, {}
        if not failures:
            return
        counts = self._backend.to_host(self._backend.xp.stack(list(failures.values())))
        for what, count in zip(failures, counts):
            if count:
                raise fault(f"The GPU's {what} fail their own equation")

    def _probe(self, matrices: Array) -> Array:
        """Return a column x of numbers of order one that have no pattern."""
        xp = self._backend.xp
        return xp.cos(xp.arange(matrices.shape[-1]) ** 1.5).astype(matrices.dtype)[:, None]

    def _symmetric_product(self, matrices: Array, column: Array) -> Array:
        """Multiply by the symmetric matrices that have these lower triangles, which are all that a solver reads."""
        lower = self._backend.xp.tril(matrices)
        return lower @ column + _transposed(lower) @ column - matrices.diagonal(0, -2, -1)[..., None] * column

    def of_eigenvectors(self, matrices: Array, values: Array, vectors: Array) -> None:
        """A V x = V w x, and Vᵀ V x = x."""
        probe = self._probe(matrices)
        turned = vectors @ probe
        residual = self._symmetric_product(matrices, turned) - vectors @ (values[..., None] * probe)
        self.hold("eigenvectors", residual, _rounding(matrices) * abs(values).max())
        self.hold("eigenvectors", _transposed(vectors) @ turned - probe, _rounding(matrices))

    def of_eigenvalues(self, matrix: Array, values: Array) -> None:
        """They add up to the trace, and their squares to those of the elements."""
        diagonal = matrix.diagonal()
        squares = 2 * (self._backend.xp.tril(matrix) ** 2).sum() - diagonal @ diagonal
        self.hold("eigenvalues", values @ values - squares, _rounding(matrix) * squares)
        self.hold("eigenvalues", values.sum() - diagonal.sum(), _rounding(matrix) * abs(values).sum())

    def of_cholesky(self, matrices: Array, factors: Array) -> None:
        """L Lᵀ x = A x."""
        probe = self._probe(matrices)
        residual = factors @ (_transposed(factors) @ probe) - self._symmetric_product(matrices, probe)
        self.hold("Cholesky factors", residual, _rounding(matrices) * matrices.diagonal(0, -2, -1).max())

    def of_inverse(self, matrix: Array, inverse: Array) -> None:
        """A A⁻¹ x = x, as far as the condition of A allows."""
        probe = self._probe(matrix)
        condition = self._backend.xp.linalg.norm(matrix) * self._backend.xp.linalg.norm(inverse)
        self.hold("inverses", matrix @ (inverse @ probe) - probe, _rounding(matrix) * condition)

    def of_sums(self, what: str, sums: Array, terms: Array) -> None:
        """A kernel's sums are those of the `terms` along their last axis."""
        self.hold(what, sums - terms.sum(axis=-1), _rounding(terms) * abs(terms).sum(axis=-1) + _UNDERFLOW)
