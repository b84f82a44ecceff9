"""The adjoints of the dense and of the subspace solver. For modes of energy ω, with P = A+B and N = A-B,

    d tr[KQ] = tr[Q dK] + tr[Γ₊ dP] + tr[Γ₋ dN]
    Γ₊ = -(X+Y) γ (X+Y)ᵀ        Γ₋ = (X-Y) γ (X-Y)ᵀ        γ = (X+Y)ᵀ K (X+Y) / (ω + ω′)

For SO2, d tr[KT] has T in place of Q, and 2 (Q+1)⁻¹ K (Q+1)⁻¹ in place of K within γ. No amplitude equations are
solved. The subspace solver applies this in each probe's own basis, and so keeps the energy's order.
"""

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


def _path(model: str, points: int, spin_factor: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the λ at which a model is evaluated, and their weights in its energy."""
    couplings, weights = (np.ones(1), np.ones(1)) if model == "RPAx-SO2" else coupling_quadrature(points)
    return couplings, spin_factor / 2 * weights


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


def add_dense_densities(densities: SpaceDensities, model: str, points: int) -> None:
    space, backend, exchange = densities.space, densities.space.backend, model != "RPA"
    sums = [backend.xp.zeros((3, len(members), len(members))) for members in space.blocks]
    for coupling, weight in counted(np.transpose(_path(model, points, space.spin_factor)).tolist(), "densities"):
        hessians = hessians_of(space, exchange).blocks([coupling], space.gaps)
        for members, (plus, minus), (by_plus, by_minus, by_gaps) in zip(space.blocks, hessians, sums):
            rows, (energies, columns) = backend.to_device(members), dense.excitation_modes(plus[0], minus[0], backend)
            modes = Modes(coupling, energies, columns, plus[0] @ columns / energies)
            plus, minus, response = _ring_derivatives(modes, space.factors[rows], model == "RPAx-SO2", backend)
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


def _expanded(group: Retired, model: str, path: tuple[Array, Array], backend: Backend) -> tuple[Array, ...]:
    """Return the bases as rows; Σ_λ λΓ₊, Σ_λ λΓ₋ and Σ_λ (Γ₊ + Γ₋) applied to them; the probes; and their response."""
    (couplings, weights), basis = path, group.basis
    modes, source = projected_modes(group.projected, couplings, backend), backend.xp.eye(basis.shape[1])[:, :1]
    plus, minus, response = _ring_derivatives(modes, source, model == "RPAx-SO2", backend)
    plain, scaled = (w[:, None, None] * group.weights[:, None, None, None] for w in (weights, weights * couplings))
    small = (scaled * plus).sum(axis=1), (scaled * minus).sum(axis=1), (plain * (plus + minus)).sum(axis=1)
    rows = (matrix.astype(basis.dtype) @ basis for matrix in small)
    responses = (weights[:, None, None] * response).sum(axis=1).swapaxes(1, 2) @ basis
    return *(r.reshape(-1, basis.shape[2]) for r in (basis, *rows)), basis[:, 0], responses[:, 0]


def _add_block(
    densities: SpaceDensities, members: np.ndarray, retired: list[Retired], model: str, points: int, dtype: type
) -> tuple[Array, Array]:
    """Add what the probes of one symmetry block give to dE/dV and dE/dD, and return its dE/dG₊ and dE/dG₋."""
    space, backend, xp = densities.space, densities.space.backend, densities.space.backend.xp
    couplings, weights = map(backend.to_device, _path(model, points, space.spin_factor))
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
        parts = backend.map(lambda group: _expanded(group, model, (couplings, weights), backend), batch)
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


def add_probe_densities(
    densities: SpaceDensities, retired: list[list[Retired]], model: str, points: int, dtype: type
) -> None:
    """`retired` has the probes of each symmetry block, or those of the whole space. They are used up."""
    space = densities.space
    blocks = space.blocks if len(retired) > 1 else [np.arange(space.size)]
    found = [_add_block(densities, members, own, model, points, dtype) for members, own in zip(blocks, retired)]
    by_plus, by_minus = (dense.scatter(space, list(matrices)) for matrices in zip(*found))
    del found
    densities.add_kernel_derivatives(by_plus, by_minus, True)
