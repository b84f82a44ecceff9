"""The ring variants that contract with antisymmetrised integrals. They are dense, at a cost of n³.

With RPAx's kernels G₊ and G₋, B = (G₊ - G₋)/2, and the amplitudes T with exchange at λ = 1:

    RPA-II    = ¼ ∫ dλ tr[G₊ (Q - 1) + G₋ (Q⁻¹ - 1)]        with direct RPA's Q
    RPAx-II   = ¼ tr[B T] + ¾ tr[B₃ T₃]                      3 marks a closed shell's triplets
    RPAx-SO1  = ½ tr[B (T - T₃)]

An open shell has spin flips in place of the triplets.
"""

import numpy as np

from ..backend.base import Array
from ..errors import InputError, InstabilityError
from ..runtime.progress import counted
from . import dense
from .hessians import AnyHessians, Hessians, hessians_of
from .quadrature import coupling_quadrature, integrate_coupling
from .space import Correlation, ExcitationSpace, Space
from .stability import MARGIN


def _kernels(hessians: AnyHessians) -> list[tuple[Array, Array]]:
    return [(plus[0], minus[0]) for plus, minus in hessians.blocks([1.0], 0 * hessians.space.gaps)]


def rpa_ii_energy(space: ExcitationSpace, points: int) -> Correlation:
    backend, kernels, direct = space.backend, _kernels(Hessians(space, True)), Hessians(space, False)

    def integrand(coupling: float) -> Array:
        trace = 0.0
        for (plus, minus), both in zip(direct.blocks([coupling], space.gaps), kernels):
            energies, sums = dense.excitation_modes(plus[0], minus[0], backend)
            for kernel, columns in zip(both, (sums, plus[0] @ sums / energies)):  # Q⁻¹ = (X-Y)(X-Y)ᵀ
                trace = trace + ((kernel @ columns) * columns).sum() - kernel.diagonal().sum()
        return trace / 4

    values = [integrand(coupling) for coupling in counted(coupling_quadrature(points)[0].tolist(), "couplings")]
    return integrate_coupling(backend.xp.stack(values), backend, "dense")


def _contracted(hessians: AnyHessians, amplitudes: list[Array]) -> float:
    """Return tr[B T]."""
    return sum(
        float(((plus - minus) * block).sum()) / 2 for (plus, minus), block in zip(_kernels(hessians), amplitudes)
    )


def _spin_instability(kind: str) -> InstabilityError:
    return InstabilityError(
        f"The reference has a {kind} instability, so RPAx-II and RPAx-SO1 are undefined. "
        "Use RPAx or RPAx-SO2, which it does not touch."
    )


def _triplet_amplitudes(triplets: AnyHessians) -> list[Array]:
    try:
        return dense.exchange_amplitudes(triplets)
    except InstabilityError:
        raise _spin_instability("triplet") from None


def _spin_flip_energy(space: ExcitationSpace) -> float:
    """Return ¼ (Σ ω - tr A) of the flips α → β and β → α, which B couples with each other.

    Turning the whole spin costs nothing, so their Hessian H may be singular. The ω are the magnitudes of the
    eigenvalues of H^½ η H^½, where η is 1 for the first kind and -1 for the second.
    """
    backend, xp, (alpha, beta), diagonal = space.backend, space.backend.xp, space.channels, []
    for filled, empty, (occupied, virtual) in zip((alpha, beta), (beta, alpha), space.make_flip_factors()):
        shape = len(filled.occupied), len(empty.virtual)
        coulomb = occupied.reshape(len(occupied), -1).T @ virtual.reshape(len(virtual), -1)
        coulomb = coulomb.reshape(shape[0], *shape, shape[1]).transpose(0, 2, 1, 3).reshape(shape[0] * shape[1], -1)
        diagonal.append(
            xp.eye(len(coulomb)) * backend.to_device((empty.virtual - filled.occupied[:, None]).ravel()) - coulomb
        )
    crossed = space.factors[: alpha.size] @ space.factors[alpha.size :].T
    crossed = crossed.reshape(len(alpha.occupied), len(alpha.virtual), len(beta.occupied), -1).transpose(0, 3, 2, 1)
    coupling = -crossed.reshape(len(diagonal[0]), -1)
    rows = (xp.concatenate(row, axis=1) for row in ([diagonal[0], coupling], [coupling.T, diagonal[1]]))
    values, vectors = backend.eigh(xp.concatenate(list(rows)))
    if (levels := backend.to_host(values))[0] < -MARGIN:
        raise _spin_instability("spin-flip")
    vectors *= backend.to_device(np.sqrt(levels.clip(0)))
    first, second = vectors[: len(coupling)], vectors[len(coupling) :]
    return (
        float(np.abs(backend.to_host(backend.eigvalsh(first.T @ first - second.T @ second))).sum() - levels.sum()) / 4
    )


def rpax_ii_energy(space: ExcitationSpace) -> Correlation:
    conserving = Hessians(space, True)
    energy = _contracted(conserving, dense.exchange_amplitudes(conserving)) / 4
    if space.spin_factor == 2:
        triplets = Hessians(space, True, triplet=True)
        energy += 3 / 4 * _contracted(triplets, _triplet_amplitudes(triplets))
    elif len(space.channels) == 2:  # with one, B has no spin flips to couple
        energy += _spin_flip_energy(space)
    return Correlation(energy, "dense")


def so1_energy(space: Space) -> Correlation:
    if space.spin_factor != 2:
        raise InputError("RPAx-SO1 is defined for closed shells only. Use RPAx-SO2 or RPAx-II.")
    singlets = hessians_of(space, True)
    pairs = zip(dense.exchange_amplitudes(singlets), _triplet_amplitudes(hessians_of(space, True, triplet=True)))
    return Correlation(_contracted(singlets, [singlet - triplet for singlet, triplet in pairs]) / 2, "dense")
