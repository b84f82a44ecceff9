"""One set of natural virtuals for all pairs, made canonical again. What they lack is added at second order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..correlation.space import Correlation, require_gap
from .ccsd import ccsd_t_energy
from .orbitals import ActiveOrbitals
from .restart import Restart

#: The error's estimate, as a part of what second order adds.
_ERROR_SHARE = 0.6


def _second_order(spins: Sequence[ActiveOrbitals]) -> tuple[float, list[np.ndarray]]:
    """Return the MP2 energy, and each spin's density among the virtuals."""
    energy, densities, spin_factor = 0.0, [], 2 // len(spins)
    for left in spins:
        shape = left.block("ov").shape[1:]
        densities.append(np.zeros((shape[1],) * 2))
        for right in spins:
            integrals = np.tensordot(left.block("ov"), right.block("ov"), (0, 0))
            amplitudes = -integrals / np.add.outer(left.gaps, right.gaps).reshape(integrals.shape)
            weighted = spin_factor * amplitudes - (amplitudes.swapaxes(1, 3) if right is left else 0)
            energy += spin_factor / 2 * float(np.vdot(weighted, integrals))
            densities[-1] += np.tensordot(weighted, amplitudes, ((0, 2, 3), (0, 2, 3)))
    return energy, densities


def _kept(spin: ActiveOrbitals, density: np.ndarray, total: int) -> ActiveOrbitals:
    """Return `total` orbitals: the occupied ones, and the most occupied natural virtuals."""
    count, size = spin.occupied, len(spin.energies)
    blocks = [np.flatnonzero(spin.irreps[count:] == irrep) for irrep in np.unique(spin.irreps[count:])]
    solved = [np.linalg.eigh(density[np.ix_(members, members)]) for members in blocks]
    ranks = np.argsort(np.argsort(-np.hstack([[], *(values for values, _ in solved)])))
    columns, energies, irreps = [np.eye(size, count)], [spin.energies[:count]], [spin.irreps[:count]]
    for members, (_, vectors) in zip(blocks, solved):  # the virtuals are sorted by irrep, and so are the ranks
        natural = vectors[:, ranks[members] < total - count]
        levels, canonical = np.linalg.eigh(natural.T * spin.energies[count + members] @ natural)
        columns.append(np.eye(size)[:, count + members] @ natural @ canonical)
        energies.append(levels)
        irreps.append(np.full(len(levels), spin.irreps[count + members[0]]))
    rotation = np.hstack(columns)
    factors = rotation.T @ spin.factors @ rotation
    return ActiveOrbitals(count, np.hstack(energies), np.hstack(irreps), factors, spin.coefficients @ rotation)


def truncated_energy(
    spins: Sequence[ActiveOrbitals],
    threshold: float,
    tol: float,
    memory: float,
    notes: list[str],
    restart: Restart | None,
) -> Correlation:
    require_gap(np.concatenate([spin.gaps for spin in spins]))
    whole, densities = _second_order(spins)
    # PySCF needs as many orbitals of one spin as of the other.
    total = max(s.occupied + max(1, int((np.linalg.eigvalsh(d) > threshold).sum())) for s, d in zip(spins, densities))
    small = [_kept(spin, density, total) for spin, density in zip(spins, densities)]
    rest, result = whole - _second_order(small)[0], ccsd_t_energy(small, tol, memory, notes, restart)
    error, (kept, excitations) = _ERROR_SHARE * abs(rest), (sum(len(s.gaps) for s in one) for one in (small, spins))
    return replace(
        result,
        energy=result.energy + rest,
        error=result.error + error,
        truncation_error=error,
        kept=kept,
        excitations=excitations,
    )
