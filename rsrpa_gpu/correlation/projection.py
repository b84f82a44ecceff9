"""A group of probes, each with its own small orthonormal basis, and the Hessians projected on it.

In a basis whose first vector is the probe v, the dense formula gives vᵀQv with an error of second
order in the residuals. With modes k of energy ω_k, overlaps c_k = vᵀ(X+Y)_k, and the parts a_k and b_k of
the two rows of the RPA equations that fall outside the basis, perturbation theory gives that error as

    4 Σ_l g_l·α_l + 2 |Σ_l g_l|²        g_l = c_l b_l / (A + ω_l),   α_l = Σ_k c_k a_k / (ω_k + ω_l)

where A is taken as its diagonal. The same two vectors, α/(A + ω) and Σ g, are the best to add next.
With one occupied orbital b vanishes, and the leading error is B between two outside vectors α/(A + ω).
That term is added, with K's diagonal for B. For a closed shell the two diagonals are equal, and for spin
orbitals B's own is zero.
"""

from dataclasses import dataclass

import numpy as np

from ..backend.base import Array, Backend
from .dense import excitation_modes

#: The error of the λ integral is sampled with the two-point Radau rule. Its last node stops just short of
#: λ = 1, where a degenerate open shell has a zero mode.
_RADAU = ((1 / 3, 3 / 4), (0.999, 1 / 4))
#: New vectors suit the sampled λ best, so a larger basis than this would be right at fixed nodes alone.
_FIXED_DIMENSION = 7
#: SO2's estimate counts twice. It has no integral over λ to average it, and has been 1.7 times too low.
_SO2_SAMPLE = (1.0, 2.0)
_GOLDEN = (5**0.5 - 1) / 2


def _coupling_samples(dimension: int) -> tuple[tuple[float, float], ...]:
    if dimension <= _FIXED_DIMENSION:
        return _RADAU
    shift = dimension // 2 * _GOLDEN % 1  # each round lands in the widest gap that the earlier ones left
    return (0.45 * shift, 0.45), (0.45 + 0.45 * shift, 0.45), (0.999, 0.1)


@dataclass(frozen=True)
class Problem:
    """What all groups of one symmetry block share. Arrays are on the device."""

    backend: Backend
    gaps: Array  # D, in the working precision
    diagonal: Array  # of A, in the working precision
    pair_diagonal: Array  # of K, likewise
    couplings: Array  # the λ nodes of RPAx, or None if it is not wanted
    so2: bool

    def samples(self, dimension: int) -> list[tuple[float, float]]:
        """Return the λ and weight at which the error of a basis is estimated. That of SO2 comes last."""
        samples = list(_coupling_samples(dimension)) if self.couplings is not None else []
        return [*samples, _SO2_SAMPLE] if self.so2 else samples


class ProbeGroup:
    def __init__(self, vectors: Array, weights: np.ndarray, problem: Problem) -> None:
        xp, dtype = problem.backend.xp, problem.gaps.dtype
        self.problem, self.weights = problem, weights
        norms = xp.sqrt((vectors * vectors).sum(axis=1, keepdims=True))
        #: The vectors whose products with G₊ and G₋ are needed next: [probe, vector, excitation].
        self.pending = (vectors / norms).astype(dtype)[:, None, :]
        # [probe, vector, kind, excitation], the kinds being u, Du, G₊u and G₋u.
        self._store = xp.empty((len(weights), 0, 4, vectors.shape[1]), dtype=dtype)
        # [kind, probe, vector, vector]: D, G₊ and G₋ in each basis.
        self._projected = xp.empty((3, len(weights), 0, 0))
        self._kept: Array = slice(None)

    @property
    def dimension(self) -> int:
        return self._store.shape[1]

    def extend(self, plus: Array, minus: Array) -> None:
        """Take the pending vectors into the bases, given their products with G₊ and G₋."""
        xp, old = self.problem.backend.xp, self.dimension
        count, added, size = self.pending.shape
        store = xp.empty((count, old + added, 4, size), dtype=self._store.dtype)
        store[:, :old] = self._store[self._kept]
        for kind, values in enumerate((self.pending, self.pending * self.problem.gaps, plus, minus)):
            store[:, old:, kind] = values.reshape(count, added, size)
        columns = store[:, old:].reshape(count, 4 * added, size) @ store[:, :, 0].swapaxes(1, 2)
        columns = columns.reshape(count, added, 4, -1).transpose(2, 0, 1, 3)[1:].astype(np.float64)
        projected = xp.zeros((3, count, old + added, old + added))
        projected[:, :, :old, :old] = self._projected[:, self._kept]
        projected[:, :, old:] = columns
        projected[:, :, :, old:] = columns.swapaxes(2, 3)
        projected = (projected + projected.swapaxes(2, 3)) / 2
        # A basis that has filled its space gets zero vectors. A unit gap keeps them apart from the rest.
        projected[0] += (projected[0] == 0) * xp.eye(old + added)
        self._store, self._projected, self._kept = store, projected, slice(None)

    def _modes(self, projected: Array, couplings: Array) -> tuple[Array, Array, Array]:
        """Return ω, X+Y and X-Y, indexed [probe, λ, ...]."""
        gaps, plus, minus = projected[:, :, None]
        plus, minus = gaps + couplings[:, None, None] * plus, gaps + couplings[:, None, None] * minus
        energies, sums = excitation_modes(plus, minus, self.problem.backend)
        return energies, sums, (plus @ sums) / energies[..., None, :]

    def _resolvent(self, sums: Array) -> Array:
        """Return z = (Q + 1)⁻¹ v, so that vᵀTv = 1 - 2 vᵀz."""
        xp = self.problem.backend.xp
        identity = xp.eye(sums.shape[-1])
        return xp.linalg.inv(sums @ sums.swapaxes(-1, -2) + identity)[..., 0]

    def _residual_coefficients(self, couplings: Array) -> tuple[Array, Array, Array]:
        """Return what makes c_l b_l and α_l from the store, as [probe, 2, λ and l, vector and kind].

        Also return ω_l, and the weights with which the α_l/(A + ω_l) make a typical outside vector.
        """
        xp = self.problem.backend.xp
        energies, sums, differences = self._modes(self._projected, couplings)
        overlaps = sums[:, :, 0].copy()
        if self.problem.so2:  # the error of vᵀTv is 2 zᵀ δQ z
            overlaps[:, -1] = 2**0.5 * (self._resolvent(sums[:, -1])[:, None] @ sums[:, -1])[:, 0]
        s, t = ((m * overlaps[:, :, None] / 2).swapaxes(2, 3) for m in (sums, differences))
        frequency, strength = energies[..., None], couplings[:, None, None]
        count, samples, size = energies.shape
        a, b = (
            xp.stack([-frequency * (t + sign * s), s + sign * t, strength * s, sign * strength * t], axis=-1)
            for sign in (1, -1)
        )
        alpha = (1 / (frequency + frequency.swapaxes(2, 3))) @ a.reshape(count, samples, size, -1)
        both = xp.stack([b.reshape(alpha.shape), alpha], axis=1).reshape(count, 2, samples * size, -1)
        shares = overlaps**2 / (overlaps**2).sum(axis=2, keepdims=True)
        return both, energies.reshape(count, -1), shares * xp.sqrt(energies)

    def assess(self) -> np.ndarray:
        """Return each probe's weighted error, and leave the directions that would reduce it in `pending`."""
        backend, xp, dtype = self.problem.backend, self.problem.backend.xp, self._store.dtype
        count, size, _, length = self._store.shape
        couplings, sample_weights = backend.to_device(np.transpose(self.problem.samples(size)))
        coefficients, shifts, shares = self._residual_coefficients(couplings)
        flat = self._store.reshape(count, 4 * size, length)
        residuals = (coefficients.reshape(count, -1, 4 * size).astype(dtype) @ flat).reshape(count, 2, -1, length)
        overlaps = backend.precondition(residuals, shifts, self.problem.diagonal).reshape(count, -1, size)
        totals = residuals[:, 0].reshape(count, -1, size, length).sum(axis=2)
        squares = xp.einsum("psx,psx->ps", totals, totals).astype(np.float64) * sample_weights
        outside = (shares.astype(dtype)[:, :, None] @ residuals[:, 1].reshape(count, -1, size, length))[:, :, 0]
        third_order = 8 * couplings * ((outside * outside) @ self.problem.pair_diagonal)
        errors = (4 * xp.abs(overlaps.sum(axis=2)) + third_order) * sample_weights + 2 * squares
        # Next come the α_l of the largest term in the worst sample, and the sum of the g_l, in every other
        # round weighted as the Y part of the response at that ω_l.
        worst = (errors == errors.max(axis=1, keepdims=True))[:, :, None]
        terms, shifts = xp.abs(overlaps) * worst, shifts.reshape(overlaps.shape)
        largest = (terms == terms.max(axis=(1, 2), keepdims=True)) * worst
        frequency = (shifts * largest).sum(axis=(1, 2), keepdims=True)
        mixture = worst / (shifts + frequency) if size % 4 == 3 else worst * xp.ones(size)
        choices = ((largest, residuals[:, 1]), (mixture, residuals[:, 0]))
        self.pending = xp.concatenate([w.astype(dtype).reshape(count, 1, -1) @ r for w, r in choices], axis=1)
        # RPAx and SO2 are separate results, so each has the whole tolerance.
        if self.problem.so2 and self.problem.couplings is not None:
            return backend.to_host(xp.maximum(errors[:, :-1].sum(axis=1), errors[:, -1])) * self.weights
        return backend.to_host(errors.sum(axis=1)) * self.weights

    def retire(self, done: np.ndarray) -> tuple[Array, Array]:
        """Drop the probes that are `done`, and return their Σ w vᵀ(Q - 1)v at each λ and their Σ w vᵀTv."""
        backend, problem = self.problem.backend, self.problem
        responses, amplitude = 0.0, 0.0
        if done.any():
            projected = self._projected[:, backend.to_device(np.flatnonzero(done))]
            weights = backend.to_device(self.weights[done])
            if problem.couplings is not None:
                first_row = self._modes(projected, problem.couplings)[1][:, :, 0]
                responses = backend.weighted_sums(((first_row * first_row).sum(axis=2) - 1).T, weights)
            if problem.so2:
                resolvent = self._resolvent(self._modes(projected, backend.xp.ones(1))[1])
                amplitude = backend.weighted_sums((1 - 2 * resolvent[:, :, 0]).T, weights)[0]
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
