"""An excitation space that grows linearly: each localised occupied orbital i with its own natural virtuals Uᵢ.

    D[iα, jβ] = δᵢⱼ (Uᵢᵀ ε Uᵢ)[α, β] - Fᵢⱼ (Uᵢᵀ Uⱼ)[α, β]
    X[iα, jβ] = Σ_p (Uⱼᵀ Vᵢ)[β, p] (Uᵢᵀ Vⱼ)[α, p]

In the eigenvectors of D any solver applies. What the space lacks is added at second order: the MP2 energy of the
whole space, less that of the kept one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..backend.base import Array, Backend
from ..numerics.jacobi import joint_diagonaliser
from ..runtime.progress import counted
from ..runtime.threads import consecutive
from .amplitudes import LocalFactors, factorised_amplitudes
from .mp2 import mp2_energy
from .natural import natural_virtuals
from .space import Channel, Correlation, ExcitationSpace, ProjectedSpace

#: Factors are left out whose squared norm is below this multiple of the threshold.
_NEGLIGIBLE = 10.0
#: J is built for the pairs whose (ij|ij) is above this multiple of the threshold.
_OVERLAPPING = 10.0
#: Down to this threshold the factors are in float32, whose rounding is a hundredth of the truncation's error.
_SINGLE_PRECISION = 1e-9
#: The error's estimate, as a part of what second order adds. It is mostly of third order, which the λ
#: integral of RPAx weakens.
_ERROR_SHARES = {"RPAx": 0.2, "RPAx-SO2": 0.6, "SOSEX": 0.6, "RPAx-SO1": 0.6}


@dataclass(frozen=True)
class Truncation:
    space: ProjectedSpace
    whole_size: int
    rest: float  # the second-order energy of all that was left out

    def completed(self, model: str, result: Correlation) -> Correlation:
        """Return a result of the kept space with the rest added. At second order the integrand is 2λ times it."""
        nodes = np.polynomial.legendre.leggauss(len(result.integrand))[0] + 1 if result.integrand else np.zeros(0)
        error = _ERROR_SHARES[model] * abs(self.rest)
        return replace(
            result,
            energy=result.energy + self.rest,
            integrand=tuple((result.integrand + nodes * self.rest).tolist()),
            error=result.error + error,
            truncation_error=error,
            kept=self.space.size,
            excitations=self.whole_size,
        )


def _ranges(virtuals: list[Array]) -> list[slice]:
    return consecutive(block.shape[1] for block in virtuals)


def _gaps(channel: Channel, rotation: np.ndarray, virtuals: list[Array], backend: Backend) -> Array:
    owners = np.repeat(range(len(virtuals)), [block.shape[1] for block in virtuals])
    fock = (rotation.T * channel.occupied) @ rotation
    stacked, energies = backend.xp.concatenate(virtuals, axis=1), backend.to_device(channel.virtual)
    gaps = (stacked.T @ stacked) * backend.to_device(-fock[np.ix_(owners, owners)])
    for rows, block in zip(_ranges(virtuals), virtuals):
        gaps[rows, rows] += (block.T * energies) @ block
    return gaps


def _exchange(factors: LocalFactors, virtuals: list[Array], backend: Backend) -> Array:
    ranges, stacked = _ranges(virtuals), backend.xp.ascontiguousarray(backend.xp.concatenate(virtuals, axis=1).T)
    exchange = backend.xp.empty((len(stacked),) * 2, stacked.dtype)

    def band(i: int) -> None:
        crossed = stacked[: ranges[i].stop] @ factors.integrals[i]  # Uⱼᵀ Vᵢ for all j ≤ i
        for j, back in enumerate(stacked[ranges[i]] @ factors.integrals[: i + 1]):
            exchange[ranges[i], ranges[j]] = block = back @ crossed[ranges[j]].T
            exchange[ranges[j], ranges[i]] = block.T

    list(counted(backend.map(band, range(len(virtuals))), "exchange", len(virtuals)))
    return exchange


def truncation_precision(threshold: float) -> type:
    return np.float32 if threshold >= _SINGLE_PRECISION else np.float64


def truncate(space: ExcitationSpace, threshold: float, with_coulomb: bool, room: Callable[[], float]) -> Truncation:
    """Project a space. J is needed only by the models `with_coulomb`, and is built in the bytes of `room`."""
    backend, xp, spin = space.backend, space.backend.xp, space.spin_factor
    dtype = truncation_precision(threshold)
    rotations = [joint_diagonaliser(channel.local.positions()) for channel in space.channels]
    amplitudes = factorised_amplitudes(space, rotations, _NEGLIGIBLE * threshold, dtype)
    second_order, kept = -spin * spin / 2 * amplitudes.direct_trace, []
    while amplitudes.channels:  # each channel's factors are freed before J is built
        local = amplitudes.channels.pop(0)
        virtuals, exchange_trace = natural_virtuals(local, amplitudes.eigenvalues, spin, threshold, backend)
        second_order += spin / 2 * exchange_trace
        rounded = [block.astype(dtype) for block in virtuals]
        projected = xp.concatenate([block.T @ factors for block, factors in zip(rounded, local.integrals)])
        kept.append((virtuals, projected, _exchange(local, rounded, backend)))
        del local
    gaps, factors, exchanges, coulombs = [], [], [], []
    for channel, rotation in zip(space.channels, rotations):
        virtuals, projected, exchange = kept.pop(0)
        energies, modes = backend.eigh(_gaps(channel, rotation, virtuals, backend).astype(dtype, copy=False))
        gaps.append(backend.to_host(energies).astype(float))
        factors.append((modes.T @ projected).astype(float))
        exchanges.append(modes.T @ exchange @ modes)
        del exchange
        if with_coulomb:
            coulomb = channel.local.coulomb(rotation, virtuals, _OVERLAPPING * threshold, room(), dtype)
            coulombs.append(modes.T @ coulomb @ modes)
    small = ProjectedSpace(xp.concatenate(factors), spin, backend, np.concatenate(gaps), exchanges, coulombs)
    return Truncation(small, space.size, second_order - mp2_energy(small).energy)
