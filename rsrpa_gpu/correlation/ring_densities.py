"""The adjoints of the dense and of the subspace solver. For modes of energy ω, with P = A+B and N = A-B,

    d tr[KQ] = tr[Q dK] + tr[Γ₊ dP] + tr[Γ₋ dN]
    Γ₊ = -(X+Y) γ (X+Y)ᵀ        Γ₋ = (X-Y) γ (X-Y)ᵀ        γ = (X+Y)ᵀ K (X+Y) / (ω + ω′)

For SO2, d tr[KT] has T in place of Q, and 2 (Q+1)⁻¹ K (Q+1)⁻¹ in place of K within γ. No amplitude equations are
solved. The subspace solver applies this in each probe's own basis, and so keeps the energy's order.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..backend.base import Array, Backend
from ..runtime.progress import counted
from ..runtime.threads import slices
from . import dense
from .densities import SpaceDensities
from .hessians import hessians_of
from .probe_group import Retired
from .projection import Modes, projected_modes
from .quadrature import coupling_quadrature

_ROWS = 1024


@dataclass(frozen=True)
class Path:
    """The λ at which a model is evaluated, and their weights in its energy."""

    couplings: Array
    weights: Array
    #: Whether K is contracted with the amplitudes T, as in SO2, and not with Q - 1.
    has_amplitudes: bool

    @classmethod
    def over_couplings(cls, points: int) -> "Path":
        return cls(*coupling_quadrature(points), has_amplitudes=False)

    @classmethod
    def of_amplitudes(cls) -> "Path":
        return cls(np.ones(1), np.ones(1), has_amplitudes=True)


def _ring_derivatives(modes: Modes, source: Array, so2: bool, backend: Backend) -> tuple[Array, Array, Array]:
    """Return Γ₊, Γ₋, and Q - 1 or T applied to the `source`, for K = source sourceᵀ. Leading axes are kept."""
    sums, differences = modes.sums, modes.differences
    transposed = sums.swapaxes(-1, -2)
    if so2:
        resolved = backend.xp.linalg.inv(sums @ transposed + backend.xp.eye(sums.shape[-1])) @ source
        overlaps, response = 2**0.5 * transposed @ resolved, source - 2 * resolved
    else:
        overlaps = transposed @ source
        response = sums @ overlaps - source
    core = (overlaps @ overlaps.swapaxes(-1, -2)) / (modes.energies[..., None] + modes.energies[..., None, :])
    return -(sums @ core @ transposed), differences @ core @ differences.swapaxes(-1, -2), response


def add_dense_densities(densities: SpaceDensities, path: Path, exchange: bool) -> None:
    space, backend = densities.space, densities.space.backend
    weights = space.spin_factor / 2 * path.weights
    sums = [backend.xp.zeros((3, len(members), len(members))) for members in space.blocks]
    for coupling, weight in counted(np.transpose([path.couplings, weights]).tolist(), "densities"):
        hessians = hessians_of(space, exchange).blocks([coupling], space.gaps)
        for members, (plus, minus), (by_plus, by_minus, by_gaps) in zip(space.blocks, hessians, sums):
            rows, (energies, columns) = backend.to_device(members), dense.excitation_modes(plus[0], minus[0], backend)
            modes = Modes(coupling, energies, columns, plus[0] @ columns / energies)
            plus, minus, response = _ring_derivatives(modes, space.factors[rows], path.has_amplitudes, backend)
            densities.factors[rows] += 2 * weight * response
            by_gaps += weight * (plus + minus)
            by_plus += weight * coupling * plus
            by_minus += weight * coupling * minus
    by_plus, by_minus, by_gaps = (dense.scatter(space, list(blocks)) for blocks in zip(*sums))
    densities.add_gap_derivative(backend.xp.eye(space.size), by_gaps)
    densities.add_kernel_derivatives(by_plus, by_minus, exchange)


def _symmetric_response(factors: Array, probes: Array, responses: Array, weights: Array) -> Array:
    """Return (Q - 1)V, from the responses (Q - 1)v of the probes, as one symmetric matrix would give it.

    Between two probes, the stronger one is trusted more, as it is converged further.
    """
    overlaps, projected = (probes @ responses.T) * (weights[:, None] / (weights[:, None] + weights)), probes @ factors
    return responses.T @ projected + probes.T @ (responses @ factors - (overlaps + overlaps.T) @ projected)


def _expanded(group: Retired, path: Path, backend: Backend) -> tuple[Array, ...]:
    """Return the bases as rows; Σ_λ λΓ₊, Σ_λ λΓ₋ and Σ_λ (Γ₊ + Γ₋) applied to them; the probes; and their response."""
    couplings, weights, basis = path.couplings, path.weights, group.basis
    modes, source = projected_modes(group.projected, couplings, backend), backend.xp.eye(basis.shape[1])[:, :1]
    plus, minus, response = _ring_derivatives(modes, source, path.has_amplitudes, backend)
    plain, scaled = (w[:, None, None] * group.weights[:, None, None, None] for w in (weights, weights * couplings))
    small = (scaled * plus).sum(axis=1), (scaled * minus).sum(axis=1), (plain * (plus + minus)).sum(axis=1)
    rows = (matrix.astype(basis.dtype) @ basis for matrix in small)
    responses = (weights[:, None, None] * response).sum(axis=1).swapaxes(1, 2) @ basis
    return *(r.reshape(-1, basis.shape[2]) for r in (basis, *rows)), basis[:, 0], responses[:, 0]


def _add_block(
    densities: SpaceDensities, members: np.ndarray, retired: list[Retired], path: Path, dtype: type
) -> tuple[Array, Array]:
    """Add what the probes of one symmetry block give to dE/dV and dE/dD, and return its dE/dG₊ and dE/dG₋."""
    space, backend, xp = densities.space, densities.space.backend, densities.space.backend.xp
    weights = backend.to_device(space.spin_factor / 2 * path.weights)
    path = replace(path, couplings=backend.to_device(path.couplings), weights=weights)
    size, places, solved = len(members), backend.to_device(members), []
    by_plus, by_minus = xp.zeros((size, size), dtype), xp.zeros((size, size), dtype)

    def in_whole_space(rows: Array) -> Array:
        if size == space.size:
            return rows
        padded = xp.zeros((len(rows), space.size), dtype)
        padded[:, places] = rows
        return padded

    while retired:
        batch = [retired.pop()]
        while retired and sum(group.basis.shape[0] * group.basis.shape[1] for group in batch) < _ROWS:
            batch.append(retired.pop())
        parts = backend.map(lambda group: _expanded(group, path, backend), batch)
        basis, plus, minus, gaps, probes, responses = map(xp.concatenate, zip(*parts))
        solved.append((probes, responses, xp.concatenate([group.weights for group in batch])))
        densities.add_gap_derivative(in_whole_space(basis), in_whole_space(gaps))
        for rows in slices(size, _ROWS):  # the lower triangle
            by_plus[rows, : rows.stop] += basis[:, rows].T @ plus[:, : rows.stop]
            by_minus[rows, : rows.stop] += basis[:, rows].T @ minus[:, : rows.stop]
    for rows in slices(size, _ROWS):
        for matrix in (by_plus, by_minus):
            matrix[: rows.start, rows] = matrix[rows, : rows.start].T
    if solved:
        densities.factors[places] += 2 * _symmetric_response(space.factors[places], *map(xp.concatenate, zip(*solved)))
    return by_plus, by_minus


def add_probe_densities(densities: SpaceDensities, retired: list[list[Retired]], path: Path, dtype: type) -> None:
    """`retired` has the probes of each symmetry block, or those of the whole space. They are used up."""
    space = densities.space
    blocks = space.blocks if len(retired) > 1 else [np.arange(space.size)]
    found = [_add_block(densities, members, own, path, dtype) for members, own in zip(blocks, retired)]
    by_plus, by_minus = (dense.scatter(space, list(matrices)) for matrices in zip(*found))
    del found
    densities.add_kernel_derivatives(by_plus, by_minus, True)
