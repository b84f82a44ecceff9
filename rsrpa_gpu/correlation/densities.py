"""The derivatives of a correlation energy by its ingredients: the factors V, the matrix J, and the Fock matrix in D.

For modes of energy ω, with P = A+B and N = A-B,

    d tr[KQ] = tr[Q dK] + tr[Γ₊ dP] + tr[Γ₋ dN]
    Γ₊ = -(X+Y) γ (X+Y)ᵀ        Γ₋ = (X-Y) γ (X-Y)ᵀ        γ = (X+Y)ᵀ K (X+Y) / (ω + ω′)

For SO2, d tr[KT] has T in place of Q, and 2 (Q+1)⁻¹ K (Q+1)⁻¹ in place of K within γ. No amplitude equations are
solved. The subspace solver applies this in each probe's own basis, and so keeps the energy's order.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..backend.base import Array, Backend
from ..runtime.progress import counted
from ..runtime.threads import consecutive, slices
from . import dense, frequency, mp2, subspace
from .hessians import Hessians, bands
from .probe_group import Retired
from .projection import Modes, projected_modes
from .quadrature import coupling_quadrature
from .space import Correlation, ExcitationSpace
from .strategy import Strategy

#: The densities' error is of first order in the residuals, where the energy's is of second. So the iterative
#: solvers converge this many times further.
STRICTNESS = 20
_ROWS = 1024


@dataclass
class Densities:
    """dE = Σ factors·dV + Σ_channels (occupied·dF_oo + virtual·dF_vv + coulomb·dJ). Arrays are on the device."""

    space: ExcitationSpace
    factors: Array  # [x, P]
    occupied: list[Array]
    virtual: list[Array]
    coulomb: list[Array]  # [ia, jb], or nothing without the exchange kernel

    @classmethod
    def zeros(cls, space: ExcitationSpace) -> "Densities":
        zeros = space.backend.xp.zeros
        blocks = ([zeros((len(getattr(c, kind)),) * 2) for c in space.channels] for kind in ("occupied", "virtual"))
        return cls(space, zeros(space.factors.shape), next(blocks), next(blocks), [])

    def add_gap_derivative(self, left: Array, right: Array) -> None:
        """Add dE/dD = leftᵀ right, made symmetric. D[ia, jb] = δᵢⱼ F[a, b] - F[i, j] δ_ab."""
        for rows, occupied, virtual in zip(_ranges(self.space), self.occupied, self.virtual):
            first, second = (side[:, rows].reshape(len(side), len(occupied), len(virtual)) for side in (left, right))
            among_virtual = first.reshape(-1, len(virtual)).T @ second.reshape(-1, len(virtual))
            among_occupied = (first @ second.swapaxes(1, 2)).sum(axis=0)
            virtual += (among_virtual + among_virtual.T) / 2
            occupied -= (among_occupied + among_occupied.T) / 2

    def add_kernel_derivatives(self, plus: Array, minus: Array, exchange: bool) -> None:
        """Add dE/dG₊ and dE/dG₋, where G₊ = 2sK - ξ (J + X) and G₋ = ξ (X - J)."""
        space, factors = self.space, self.space.factors.astype(plus.dtype, copy=False)
        self.factors += 4 * space.spin_factor * (plus @ factors)
        ranges = _ranges(space)
        for band in bands(space) if exchange else ():
            own, count = ranges[band.channel], band.rows.stop - band.rows.start
            by_exchange = (minus[band.rows, own] - plus[band.rows, own]).reshape(count, -1, count)
            self.factors[band.rows] += 2 * by_exchange.transpose(2, 1, 0).reshape(count, -1) @ factors[own]
        if exchange:
            plus += minus
            plus *= -1
            self.coulomb = [plus[own, own] for own in ranges]


def _ranges(space: ExcitationSpace) -> list[slice]:
    return consecutive(channel.size for channel in space.channels)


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


def _dense(space: ExcitationSpace, model: str, points: int) -> Densities:
    backend, result, exchange = space.backend, Densities.zeros(space), model != "RPA"
    by_plus, by_minus, by_gaps = backend.xp.zeros((3, space.size, space.size))
    for coupling, weight in counted(np.transpose(_path(model, points, space.spin_factor)).tolist(), "densities"):
        plus, minus = (matrices[0] for matrices in Hessians(space, exchange).blocks([coupling], space.gaps)[0])
        energies, sums = dense.excitation_modes(plus, minus, backend)
        modes = Modes(coupling, energies, sums, plus @ sums / energies)
        plus, minus, response = _ring_derivatives(modes, space.factors, model == "RPAx-SO2", backend)
        result.factors += 2 * weight * response
        by_gaps += weight * (plus + minus)
        by_plus += weight * coupling * plus
        by_minus += weight * coupling * minus
    result.add_gap_derivative(backend.xp.eye(space.size), by_gaps)
    result.add_kernel_derivatives(by_plus, by_minus, exchange)
    return result


def _symmetric_response(factors: Array, probes: Array, responses: Array, weights: Array) -> Array:
    """Return (Q - 1)V, from the responses (Q - 1)v of the probes, as one symmetric matrix would give it.

    The factors turn fast among themselves as atoms move, which cancels only then. Between two probes, the
    stronger one is trusted more, as it is converged further.
    """
    overlaps, projected = (probes @ responses.T) * (weights[:, None] / (weights[:, None] + weights)), probes @ factors
    return responses.T @ projected + probes.T @ (responses @ factors - (overlaps + overlaps.T) @ projected)


def _from_probes(space: ExcitationSpace, model: str, points: int, retired: list[Retired], dtype: type) -> Densities:
    backend, xp, result = space.backend, space.backend.xp, Densities.zeros(space)
    couplings, weights = map(backend.to_device, _path(model, points, space.spin_factor))

    def expanded(group: Retired) -> tuple[Array, ...]:
        """Return the bases as rows; Σ_λ λΓ₊, Σ_λ λΓ₋ and Σ_λ (Γ₊ + Γ₋) applied to them; the probes; their response."""
        source = xp.eye(group.basis.shape[1])[:, :1]
        plus, minus, response = _ring_derivatives(
            projected_modes(group.projected, couplings, backend), source, model == "RPAx-SO2", backend
        )
        plain, scaled = (w[:, None, None] * group.weights[:, None, None, None] for w in (weights, weights * couplings))
        small = (scaled * plus).sum(axis=1), (scaled * minus).sum(axis=1), (plain * (plus + minus)).sum(axis=1)
        rows = (matrix.astype(dtype) @ group.basis for matrix in small)
        responses = (weights[:, None, None] * response).sum(axis=1).swapaxes(1, 2) @ group.basis
        return *(r.reshape(-1, space.size) for r in (group.basis, *rows)), group.basis[:, 0], responses[:, 0]

    by_plus, by_minus = xp.zeros((space.size,) * 2, dtype), xp.zeros((space.size,) * 2, dtype)
    solved = []
    while retired:
        batch = [retired.pop()]
        while retired and sum(group.basis.shape[0] * group.basis.shape[1] for group in batch) < _ROWS:
            batch.append(retired.pop())
        basis, plus, minus, gaps, probes, responses = map(xp.concatenate, zip(*backend.map(expanded, batch)))
        solved.append((probes, responses, xp.concatenate([group.weights for group in batch])))
        result.add_gap_derivative(basis, gaps)
        for rows in slices(space.size, _ROWS):  # the lower triangle
            by_plus[rows, : rows.stop] += basis[:, rows].T @ plus[:, : rows.stop]
            by_minus[rows, : rows.stop] += basis[:, rows].T @ minus[:, : rows.stop]
    for rows in slices(space.size, _ROWS):
        for matrix in (by_plus, by_minus):
            matrix[: rows.start, rows] = matrix[rows, : rows.start].T
    if solved:
        result.factors += 2 * _symmetric_response(space.factors, *map(xp.concatenate, zip(*solved)))
    result.add_kernel_derivatives(by_plus, by_minus, True)
    return result


def _second_order(space: ExcitationSpace) -> Densities:
    """With t = K/(D + D′) and u = (sK - X)/(D + D′): dE/dK = -s u, and dE/dD = s t u."""
    result, spin, ranges = Densities.zeros(space), space.spin_factor, _ranges(space)
    gaps = space.backend.to_device(space.gaps)
    for band in counted(bands(space), "densities"):
        own, count = ranges[band.channel], band.rows.stop - band.rows.start
        amplitudes = (space.factors[band.rows] @ space.factors.T) / (gaps[band.rows, None] + gaps)
        weighted = spin * amplitudes
        weighted[:, own] -= amplitudes[:, own].reshape(count, -1, count).transpose(2, 1, 0).reshape(count, -1)
        result.factors[band.rows] = -2 * spin * (weighted @ space.factors)
        result.add_gap_derivative(spin * amplitudes, weighted)
    return result


def _over_frequencies(space: ExcitationSpace, points: int, tol: float) -> Densities:
    """Direct RPA at fourth order. Π = 2s Vᵀ Re (D + iω)⁻¹ V, and F = dE/dΠ has Π's eigenvectors."""
    backend, spin, result = space.backend, space.spin_factor, Densities.zeros(space)
    couplings, coupling_weights = (backend.to_device(array) for array in coupling_quadrature(points))
    gaps, factors = backend.to_device(space.gaps), space.factors
    nodes, weights, _ = frequency.frequency_grid(space.probes[0], space.gaps, spin, tol, backend)
    for omega, weight in counted(list(zip(nodes.tolist(), weights.tolist())), "densities"):
        real, imaginary = ((part / (gaps**2 + omega**2))[:, None] for part in (gaps, omega))
        values, vectors = backend.eigh(2 * spin * factors.T @ (real * factors))
        slopes = coupling_weights @ (1 - 1 / (1 + couplings[:, None] * values) ** 2)
        screened = factors @ ((vectors * (-weight / np.pi * spin * slopes)) @ vectors.T)
        result.factors += 2 * real * screened
        result.add_gap_derivative((-real * screened).T, (real * factors).T)
        result.add_gap_derivative((imaginary * screened).T, (imaginary * factors).T)
    return result


def energy_and_densities(
    space: ExcitationSpace, model: str, strategy: Strategy, points: int, tol: float
) -> tuple[Correlation, Densities]:
    """The space must be one block: the densities are not kept by symmetry."""
    if model == "MP2":
        return mp2.mp2_energy(space), _second_order(space)
    if strategy.solver == "dense":
        so2 = model == "RPAx-SO2"
        energy = dense.so2_energy(space) if so2 else dense.ring_energy(space, model == "RPAx", points, strategy.batch)
        return energy, _dense(space, model, points)
    if model == "RPA":
        return frequency.rpa_energy(space, points, tol), _over_frequencies(space, points, tol / 10)
    retired: list[Retired] = []
    workspace = replace(strategy.workspace, strictness=STRICTNESS)
    energy = subspace.exchange_energies(space, [model], points, tol, workspace, retired)[model]
    return energy, _from_probes(space, model, points, retired, workspace.dtype)
