"""The dense solver: one eigendecomposition per λ, at a cost of n³.

    Q = (A-B)^½ M^-½ (A-B)^½        E = (s/2) ∫ dλ tr[K (Q - 1)]

With A-B = C Cᵀ, the matrix Cᵀ (A+B) C = Z ω² Zᵀ is similar to M, and Q = C Z ω⁻¹ Zᵀ Cᵀ needs no square root.
"""

import numpy as np

from ..backend.base import Array, Backend, NotPositiveDefiniteError
from ..runtime.threads import slices
from .hessians import AnyHessians, hessians_of
from .quadrature import coupling_quadrature, integrate_coupling
from .space import Correlation, Space
from .stability import HESSIANS, MARGIN, ZERO, instability, stable_factor, zero_mode


def excitation_modes(plus: Array, minus: Array, backend: Backend) -> tuple[Array, Array]:
    """Return the excitation energies ω and the columns X+Y, for stacks of Hessians. Q = (X+Y)(X+Y)ᵀ."""
    factors = stable_factor(minus, "A-B", backend)
    squares, rotation = backend.eigh(factors.swapaxes(-1, -2) @ plus @ factors)
    if not float(squares.min()) > 0:
        raise instability("A+B")
    energies = backend.xp.sqrt(squares)
    return energies, (factors @ rotation) / backend.xp.sqrt(energies)[..., None, :]


def ring_energy(space: Space, exchange: bool, points: int, batch: int) -> Correlation:
    """Return the RPA or RPAx energy, holding the Hessians of `batch` values of λ at a time."""
    hessians = hessians_of(space, exchange)
    # Stability is tested first, at the end of the path, which lies beyond the last node.
    end = [1 / (1 + MARGIN)] if exchange else []
    couplings = end + coupling_quadrature(points)[0].tolist()
    parts = slices(len(couplings), batch)
    traces = [_coupling_traces(hessians, couplings[part], exchange and part.start == 0) for part in parts]
    return integrate_coupling(space.spin_factor / 2 * space.backend.xp.concatenate(traces), space.backend, "dense")


def _coupling_traces(hessians: AnyHessians, couplings: list[float], test_first: bool) -> Array:
    """Return tr[K (Q - 1)] at each λ, but for a first one at which stability alone is tested."""
    space, backend = hessians.space, hessians.space.backend
    traces = backend.xp.zeros(len(couplings) - test_first)
    for (plus, minus), probes in zip(hessians.blocks(couplings, space.gaps), space.probes):
        if test_first:
            stable_factor(minus[0], "A-B", backend)
            stable_factor(plus[0], "A+B", backend)
            plus, minus = plus[1:], minus[1:]
        if len(probes.weights) and len(traces):
            try:
                responses = backend.response_traces(plus, stable_factor(minus, "A-B", backend), probes.vectors.T)
            except NotPositiveDefiniteError:
                raise instability("A+B") from None
            traces += responses - (probes.vectors * probes.vectors).sum()
    return traces


def response_blocks(hessians: AnyHessians, coupling: float) -> list[Array]:
    """Return Q of each symmetry block."""
    blocks = hessians.blocks([coupling], hessians.space.gaps)
    modes = (excitation_modes(plus[0], minus[0], hessians.space.backend)[1] for plus, minus in blocks)
    return [columns @ columns.T for columns in modes]


def scatter(space: Space, blocks: list[Array]) -> Array:
    """Return the n×n matrix that has these symmetry blocks."""
    if len(blocks) == 1:
        return blocks[0]
    whole = space.backend.xp.zeros((space.size, space.size), blocks[0].dtype)
    for members, block in zip(map(space.backend.to_device, space.blocks), blocks):
        whole[members[:, None], members[None, :]] = block
    return whole


def density_matrix(space: Space, exchange: bool, coupling: float) -> np.ndarray:
    """Return the correlation density matrix P = s (Q - 1) at one λ."""
    response = space.backend.to_host(scatter(space, response_blocks(hessians_of(space, exchange), coupling)))
    return space.spin_factor * (response - np.eye(space.size))


def ring_amplitudes(hessians: AnyHessians) -> list[Array]:
    """Return T = (Q + 1)⁻¹ (Q - 1) at λ = 1, of each symmetry block."""
    xp = hessians.space.backend.xp
    return [xp.linalg.solve(q + xp.eye(len(q)), q - xp.eye(len(q))) for q in response_blocks(hessians, 1.0)]


def _require_no_zero_mode(hessians: AnyHessians) -> None:
    backend = hessians.space.backend
    for both in hessians.blocks([1 / (1 + MARGIN), 1 / (1 - ZERO)], hessians.space.gaps):
        for name, (lenient, strict) in zip(HESSIANS, both):
            try:
                backend.cholesky(strict)
            except NotPositiveDefiniteError:
                stable_factor(lenient, name, backend)
                raise zero_mode() from None


def exchange_amplitudes(hessians: AnyHessians) -> list[Array]:
    """Return the `ring_amplitudes` of Hessians that may be unstable or singular."""
    _require_no_zero_mode(hessians)
    return ring_amplitudes(hessians)


def so2_energy(space: Space) -> Correlation:
    """Return the RPAx-SO2 energy, (s/2) tr[K T]."""
    pairs = zip(space.probes, exchange_amplitudes(hessians_of(space, True)))
    trace = sum(float(((probes.vectors @ amplitudes) * probes.vectors).sum()) for probes, amplitudes in pairs)
    return Correlation(space.spin_factor / 2 * trace, "dense")
