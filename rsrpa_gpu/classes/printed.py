"""The CPU reference: the paper's formula on PySCF's exact integrals, sharing no fast path."""

import warnings

import numpy as np
from pyscf import ao2mo
from scipy.linalg import block_diag

from ..correlation.plain import printed_energy
from ..errors import RsrpaWarning
from ..integrals.metric import attenuated
from ..reference.adoption import own_reference
from ..reference.frozen_core import freeze
from ..reference.orbitals import Orbitals
from ..reference.protocol import MeanField
from ..settings import Settings
from ..system.core import frozen_counts
from ..system.molecule import from_pyscf
from ..value_checks import choose


def printed_matrices(
    mf: MeanField, frozen: str | int = "valence"
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]:
    """Return the gaps D, the matrices K = (ia|jb), J = (ij|ab) and X = (ib|ja), and the spin factor s."""
    notes: list[str] = []
    reference, molecule, frozen = own_reference(mf, notes), from_pyscf(mf.mol), Settings(frozen=frozen).frozen
    count, overlap = frozen_counts(molecule, (), frozen)[0], mf.mol.intor("int1e_ovlp")
    reference = freeze(reference, molecule, count, frozen == "valence", overlap, notes)[0]
    for note in notes:
        warnings.warn(note, RsrpaWarning, stacklevel=3)
    spins = [spin for spin in reference.spins if len(spin.occupied) and len(spin.virtual)]
    if not spins:
        return np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 0)), 1

    def integrals(*sets: Orbitals) -> np.ndarray:
        four = [orbitals.coefficients for orbitals in sets]
        return reference.interaction.summed(lambda omega: ao2mo.general(attenuated(mf.mol, omega), four, compact=False))

    direct = [[integrals(a.occupied, a.virtual, b.occupied, b.virtual) for b in spins] for a in spins]
    coulomb, exchange = [], []
    for k, spin in enumerate(spins):
        o, v = len(spin.occupied), len(spin.virtual)
        oovv = integrals(spin.occupied, spin.occupied, spin.virtual, spin.virtual).reshape(o, o, v, v)
        coulomb.append(oovv.transpose(0, 2, 1, 3).reshape(o * v, o * v))
        exchange.append(direct[k][k].reshape(o, v, o, v).transpose(0, 3, 2, 1).reshape(o * v, o * v))
    gaps = np.concatenate([(spin.virtual.energies - spin.occupied.energies[:, None]).ravel() for spin in spins])
    return gaps, np.block(direct), block_diag(*coulomb), block_diag(*exchange), 2 // len(reference.spins)


def plain_correlation(mf: MeanField, model: str = "RPAx", frozen: str | int = "valence", quadrature: int = 7) -> float:
    """Return the RPA or RPAx correlation energy by the paper's equations as printed. It costs N⁶."""
    xi = choose("model", model, ("RPA", "RPAx")) == "RPAx"
    points = Settings(quadrature=quadrature).quadrature
    gaps, direct, coulomb, exchange, spin_factor = printed_matrices(mf, frozen)
    return printed_energy(gaps, direct, xi * coulomb, xi * exchange, spin_factor, points) if len(gaps) else 0.0
