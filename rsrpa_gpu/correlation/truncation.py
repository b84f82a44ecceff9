"""An excitation space that grows linearly: each localised occupied orbital with its own natural virtuals.

In the eigenvectors of the projected D any solver applies. What the space lacks is added at second order:

    E = E(kept) - E_MP2(kept) + E_MP2(whole)

The densities are those of this energy at fixed local orbitals and natural virtuals. They approximate the densities
of the whole space, and need no response of either choice.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..backend.base import Array
from ..methods.models import Model
from ..numerics.jacobi import joint_diagonaliser
from ..runtime.memory import trim_heap
from ..runtime.threads import slices
from .amplitudes import factorised_amplitudes
from .compression import Compressed, compress
from .densities import ChannelDensities, KeptDensities, PairDensities
from .kept_orbitals import KeptOrbitals
from .local_mp2 import LocalDensities, second_order_densities
from .mp2 import add_mp2_densities, mp2_energy
from .natural import natural_virtuals, wide_spaces
from .space import Correlation, ExcitationSpace, ProjectedSpace

#: Factors are left out whose squared norm is below this multiple of the threshold.
_NEGLIGIBLE = 10.0
#: J is built for the pairs whose (ij|ij) is above this multiple of the threshold.
_OVERLAPPING = 10.0
#: Down to this threshold the factors are in float32, whose rounding is a hundredth of the truncation's error.
_SINGLE_PRECISION = 1e-9
#: Of a matrix in the kept space, so many rows are turned at a time.
_BAND = 1024


@dataclass
class _Projection:
    """The way from one channel of the whole space to the kept one."""

    rotation: np.ndarray  # to the local orbitals
    orbitals: KeptOrbitals
    # The rest is kept only for the way back.
    modes: Array = None  # the eigenvectors of D
    local: Array = None  # V [i, a, p]
    densities: LocalDensities | None = None  # of the whole MP2 energy


@dataclass(frozen=True)
class Truncation:
    space: ProjectedSpace
    whole_size: int
    rest: float  # the second-order energy of all that was left out
    threshold: float
    #: The estimated energy of the virtuals that the compression has left out, which `rest` lacks.
    lost: float
    #: If it is differentiable: the combinations [P, p] of factors that it has, and each channel's projection.
    directions: Array
    projections: list[_Projection]

    def completed(self, model: Model, result: Correlation) -> Correlation:
        """Return a result of the kept space with the rest added. At second order the integrand is 2λ times it."""
        nodes = np.polynomial.legendre.leggauss(len(result.integrand))[0] + 1 if result.integrand else np.zeros(0)
        assert model.truncating
        error = model.truncating.error_share * abs(self.rest) + self.lost
        return replace(
            result,
            energy=result.energy + self.rest,
            integrand=tuple((result.integrand + nodes * self.rest).tolist()),
            error=result.error + error,
            truncation_error=error,
            kept=self.space.size,
            excitations=self.whole_size,
        )

    def adjoint(self, kept: KeptDensities) -> list[ChannelDensities]:
        """Return the densities of the `completed` energy, from those of the kept space. It serves only once."""
        add_mp2_densities(kept, -1.0)
        return [self._channel_adjoint(number, self.projections.pop(0), kept) for number in range(len(kept.gaps))]

    def _channel_adjoint(self, number: int, projection: _Projection, kept: KeptDensities) -> ChannelDensities:
        backend, orbitals, modes, whole = (
            self.space.backend,
            projection.orbitals,
            projection.modes,
            projection.densities,
        )
        assert whole is not None

        def in_local_orbitals(matrix: Array) -> Array:
            return modes @ matrix.astype(modes.dtype, copy=False) @ modes.T

        orbitals.factors_adjoint(modes @ kept.factors[self.space.ranges[number]].astype(modes.dtype), whole.factors)
        orbitals.exchange_adjoint(projection.local, in_local_orbitals(kept.exchange[number]), whole.factors)
        projection.local = None
        by_gaps = kept.gaps[number]
        by_occupied, by_virtual = orbitals.gaps_adjoint(in_local_orbitals((by_gaps + by_gaps.T) / 2))
        pairs, rotation = None, backend.to_device(projection.rotation)
        if kept.coulomb:
            by_coulomb, negligible = in_local_orbitals(kept.coulomb[number]), _OVERLAPPING * self.threshold
            pairs = PairDensities(by_coulomb, projection.rotation, orbitals.virtuals, negligible)
        count, order, width = whole.factors.shape
        canonical = rotation.astype(modes.dtype) @ whole.factors.reshape(count, -1)
        factors = (self.directions @ canonical.reshape(-1, width).T).reshape(-1, count, order)
        occupied = rotation @ (whole.occupied + by_occupied) @ rotation.T
        return ChannelDensities(factors, occupied, whole.virtual + by_virtual, pairs)


def truncation_precision(threshold: float) -> type:
    return np.float32 if threshold >= _SINGLE_PRECISION else np.float64


def _turned(matrix: Array, modes: Array) -> Array:
    """Put Mᵀ A M in the place of a symmetric A. In bands of its lower triangle, the second product costs half."""
    half = matrix @ modes
    for rows in slices(len(matrix), _BAND):
        band = modes[:, rows].T @ half[:, : rows.stop]
        matrix[rows, : rows.stop], matrix[: rows.start, rows] = band, band[:, : rows.start].T
    return matrix


def truncate(
    whole: ExcitationSpace,
    threshold: float,
    with_coulomb: bool,
    room: Callable[[], float],
    differentiable: bool = False,
) -> Truncation:
    """Project a space, which is used up. J is needed only by the models `with_coulomb`, and takes the bytes of `room`.

    A `differentiable` one is chosen from all virtuals, since the gradient would need the response of a compression.
    """
    compressed = Compressed(whole) if differentiable else compress(whole, threshold)
    space = compressed.space
    backend, xp, spin = space.backend, space.backend.xp, space.spin_factor
    dtype = truncation_precision(threshold)
    rotations = [joint_diagonaliser(channel.local.positions()) for channel in space.channels]
    amplitudes = factorised_amplitudes(space, rotations, _NEGLIGIBLE * threshold, dtype)
    second_order, projections, projected = -spin * spin / 2 * amplitudes.direct_trace, [], []
    for rotation in rotations:
        local = amplitudes.channels.pop(0)  # each channel's factors are freed before J is built
        wide = wide_spaces(local, amplitudes.eigenvalues, spin, threshold, backend, in_place=not differentiable)
        projection = _Projection(rotation, KeptOrbitals(natural_virtuals(wide, threshold), dtype, backend))
        if differentiable:
            projection.local = local.integrals
            projection.densities = second_order_densities(local, amplitudes, wide, spin)
        own_factors = projection.orbitals.factors(local.integrals)
        del local
        trim_heap()
        trace, exchange = wide.exchange(projection.orbitals)
        second_order += spin / 2 * trace
        projected.append((own_factors, exchange))
        projections.append(projection)
        del wide, exchange
        trim_heap()
    gaps, factors, exchanges, coulombs = [], [], [], []
    for channel, projection in zip(space.channels, projections):
        rotation, orbitals, (own_factors, exchange) = projection.rotation, projection.orbitals, projected.pop(0)
        fock = (rotation.T * channel.occupied) @ rotation, xp.diag(backend.to_device(channel.virtual))
        energies, modes = backend.eigh(orbitals.gaps(*fock).astype(dtype, copy=False))
        gaps.append(backend.to_host(energies).astype(float))
        factors.append((modes.T @ own_factors).astype(float))
        exchanges.append(_turned(exchange, modes))
        trim_heap()
        if with_coulomb:
            coulomb = channel.local.coulomb(rotation, orbitals.virtuals, _OVERLAPPING * threshold, room(), dtype)
            coulombs.append(_turned(coulomb, modes))
        if differentiable:
            projection.modes = modes
    small = ProjectedSpace(xp.concatenate(factors), spin, backend, np.concatenate(gaps), exchanges, coulombs)
    way_back = (amplitudes.directions, projections) if differentiable else (None, [])
    rest = second_order - mp2_energy(small).energy
    return Truncation(small, whole.size, rest, threshold, compressed.error, *way_back)
