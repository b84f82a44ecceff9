"""A group of probes, each with its own small orthonormal basis. The formulas are in projection.py."""

from dataclasses import dataclass

import numpy as np

from ..backend.base import Array
from . import projection
from .projection import IMAGES, Problem


@dataclass(frozen=True)
class Retired:
    """What a gradient needs of converged probes."""

    basis: Array  # [probe, vector, excitation]
    projected: Array
    weights: Array


class ProbeGroup:
    def __init__(self, vectors: Array, weights: np.ndarray, problem: Problem) -> None:
        xp, dtype = problem.backend.xp, problem.gaps.dtype
        self.problem, self.weights = problem, weights
        norms = xp.sqrt((vectors * vectors).sum(axis=1, keepdims=True))
        #: The vectors whose products with G₊ and G₋ are needed next: [probe, vector, excitation].
        self.pending = (vectors / norms).astype(dtype)[:, None, :]
        # [probe, vector, image, excitation], the images being u, Du, G₊u and G₋u.
        self._store = xp.empty((len(weights), 0, IMAGES, vectors.shape[1]), dtype=dtype)
        # [3, probe, vector, vector]: D, G₊ and G₋ in each basis.
        self._projected = xp.empty((3, len(weights), 0, 0))
        self._kept: Array = slice(None)

    @property
    def dimension(self) -> int:
        return self._store.shape[1]

    def extend(self, plus: Array, minus: Array) -> None:
        """Take the pending vectors into the bases, given their products with G₊ and G₋."""
        xp, old = self.problem.backend.xp, self.dimension
        count, added, size = self.pending.shape
        store = xp.empty((count, old + added, IMAGES, size), dtype=self._store.dtype)
        store[:, :old] = self._store[self._kept]
        for image, values in enumerate((self.pending, self.pending * self.problem.gaps, plus, minus)):
            store[:, old:, image] = values.reshape(count, added, size)
        columns = store[:, old:].reshape(count, IMAGES * added, size) @ store[:, :, 0].swapaxes(1, 2)
        columns = columns.reshape(count, added, IMAGES, -1).transpose(2, 0, 1, 3)[1:].astype(np.float64)
        projected = xp.zeros((3, count, old + added, old + added))
        projected[:, :, :old, :old] = self._projected[:, self._kept]
        projected[:, :, old:] = columns
        projected[:, :, :, old:] = columns.swapaxes(2, 3)
        projected = (projected + projected.swapaxes(2, 3)) / 2
        # A basis that has filled its space gets zero vectors. A unit gap keeps them apart from the rest.
        projected[0] += (projected[0] == 0) * xp.eye(old + added)
        self._store, self._projected, self._kept = store, projected, slice(None)

    def assess(self) -> np.ndarray:
        """Return each probe's weighted error, and leave the directions that would reduce it in `pending`."""
        problem, backend = self.problem, self.problem.backend
        couplings, sample_weights = backend.to_device(np.transpose(problem.samples(self.dimension)))
        modes = projection.projected_modes(self._projected, couplings, backend)
        residuals = projection.residuals(modes, self._store, problem)
        errors = projection.errors(residuals, problem) * sample_weights
        self.pending = projection.next_vectors(residuals, errors, backend)
        # RPAx and SO2 are separate results, so each has the whole tolerance.
        if problem.so2 and problem.couplings is not None:
            return backend.to_host(backend.xp.maximum(errors[:, :-1].sum(axis=1), errors[:, -1])) * self.weights
        return backend.to_host(errors.sum(axis=1)) * self.weights

    def retire(self, done: np.ndarray, retired: list[Retired] | None) -> tuple[Array, Array]:
        """Drop the probes that are `done`, and return their Σ w vᵀ(Q - 1)v at each λ and their Σ w vᵀTv."""
        backend, problem = self.problem.backend, self.problem
        responses, amplitude = 0.0, 0.0
        if done.any():
            chosen, weights = backend.to_device(np.flatnonzero(done)), backend.to_device(self.weights[done])
            projected = self._projected[:, chosen]
            if retired is not None:
                retired.append(Retired(self._store[:, :, 0][chosen], projected, weights))
            if problem.couplings is not None:
                modes = projection.projected_modes(projected, problem.couplings, backend)
                responses = backend.weighted_sums(projection.responses(modes).T, weights)
            if problem.so2:
                modes = projection.projected_modes(projected, backend.xp.ones(1), backend)
                amplitude = backend.weighted_sums(projection.amplitudes(modes, backend)[None], weights)[0]
            self._kept, self.weights = backend.to_device(np.flatnonzero(~done)), self.weights[~done]
        if len(self.weights):
            self._orthonormalise()
        return responses, amplitude

    def _orthonormalise(self) -> None:
        """Make the pending vectors orthonormal to the bases. One that lay within its basis becomes zero."""
        xp = self.problem.backend.xp
        basis, vectors = self._store[self._kept, :, 0], self.pending[self._kept]

        def normalise(vector: Array, floor: float) -> None:
            norms = xp.sqrt(vector @ vector.swapaxes(1, 2))
            vector *= (norms > floor) / xp.maximum(norms, floor)

        for index in range(vectors.shape[1]):
            vector, earlier = vectors[:, index : index + 1], [basis, vectors[:, :index]][: 1 + (index > 0)]
            normalise(vector, 1e-18)
            for floor in (1e-4 if vectors.dtype == np.float32 else 1e-9, 0.5):  # twice is enough
                for others in earlier:
                    vector -= (vector @ others.swapaxes(1, 2)) @ others
                normalise(vector, floor)
        self.pending = vectors
