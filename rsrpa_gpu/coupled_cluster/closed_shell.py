"""The CCSD equations of a closed shell, by symmetry blocks.

The singles are absorbed in the orbitals, as by Koch, Christiansen, Kobayashi, Jørgensen and Helgaker, Chem. Phys.
Lett. 228, 233 (1994): an occupied ket becomes i + Σ t[i, a] a, and a virtual bra a - Σ t[k, a] k. One ladder over
all orbitals then holds every term with more than two virtual indices but one. So the last two axes of the doubles
t[i, j, a, b] run over all orbitals, sorted by irrep, with zeros at the occupied ones.
"""

from typing import Any

import numpy as np

from .blocks import blocked
from .ladder import Ladder
from .orbitals import ActiveOrbitals
from .triples import Triples


class _Ring:
    """The excitations ia of one irrep, and where a matrix [ia, jb] lies among the doubles."""

    def __init__(self, i: np.ndarray, a: np.ndarray, rows: slice, occupied_factors: np.ndarray) -> None:
        self.i, self.a, self.rows = i, a, rows
        _, size, count = occupied_factors.shape
        self.direct = np.add.outer((i * count * size + a) * size, i * size**2 + a)  # [i, j, a, b]
        self.swapped = np.add.outer(i * count * size**2 + a, (i * size + a) * size)  # [i, j, b, a]
        self.factors = occupied_factors[rows, a, i]
        self.coulomb = self.factors.T @ self.factors


class ClosedShell:
    """A vector of amplitudes holds the singles and the distinct doubles that symmetry allows."""

    def __init__(self, spin: ActiveOrbitals, memory: float) -> None:
        order = np.argsort(spin.irreps, kind="stable")
        self._occupied, self._virtual = np.split(np.argsort(order), [spin.occupied])
        self._energies, self._irreps = spin.energies[order], spin.irreps[order]
        (self._factors,) = blocked([spin.factors], [spin.irreps])
        self._ladder: Ladder | None = Ladder(self._factors, self._factors, memory)
        self._kets = np.eye(len(order))[self._occupied]
        self._half = self._factors.half(self._kets)  # L[P, p, i]
        self._shape = (spin.occupied, spin.occupied, len(order), len(order))
        products = self._irreps[self._occupied, None] ^ self._irreps[self._virtual]
        self._rings = []
        for irrep, rows in enumerate(self._factors.rows):
            i, a = np.nonzero(products == irrep)
            self._rings.append(_Ring(i, self._virtual[a], rows, self._half))
        self._singles = self._rings[0].i, self._rings[0].a
        self._doubles = np.concatenate([ring.direct[np.tril_indices(len(ring.i))] for ring in self._rings])
        self._mirrored = np.concatenate([ring.direct.T[np.tril_indices(len(ring.i))] for ring in self._rings])

        integrals, gaps = np.zeros(self._shape), self._energies - self._energies[self._occupied, None]
        for ring in self._rings:
            integrals.put(ring.direct, ring.coulomb)
        self._exchange = [integrals.take(ring.swapped) for ring in self._rings]
        self._gaps = self._vector(gaps, gaps[:, None, :, None] + gaps[:, None, :])
        self._ranks = np.repeat([1, 2], [len(self._singles[0]), len(self._doubles)])
        self.first_order = -self._vector(np.zeros(gaps.shape), integrals) / self._gaps

    def _vector(self, t1: np.ndarray, t2: np.ndarray) -> np.ndarray:
        return np.concatenate([t1[self._singles], t2.take(self._doubles)])

    def _arrays(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        t1, t2 = np.zeros(self._kets.shape), np.zeros(self._shape)
        t1[self._singles], doubles = np.split(vector, [len(self._singles[0])])
        t2.put(self._doubles, doubles)
        t2.put(self._mirrored, doubles)
        return t1, t2

    def unpack(self, vector: np.ndarray) -> tuple[Any, Any]:
        t1, t2 = self._arrays(vector)
        return t1[:, self._virtual], t2.take(self._virtual, axis=2).take(self._virtual, axis=3)

    def pack(self, singles: Any, doubles: Any) -> np.ndarray:
        t1, t2 = np.zeros(self._kets.shape), np.zeros(self._shape)
        t1[:, self._virtual], t2[:, :, self._virtual[:, None], self._virtual] = singles, doubles
        return self._vector(t1, t2)

    def energy(self, vector: np.ndarray) -> float:
        t1, t2 = self._arrays(vector)
        total = 0.0
        for ring, exchange in zip(self._rings, self._exchange):
            singles, weights = t1[ring.i, ring.a], 2 * ring.coulomb - exchange
            total += np.vdot(weights, t2.take(ring.direct)) + singles @ weights @ singles
        return float(total)

    def step(self, vector: np.ndarray, shift: float) -> np.ndarray:
        """Return the change of the amplitudes in one Jacobi iteration."""
        singles, half = self._residuals(*self._arrays(vector))
        residual = np.concatenate([singles[self._singles], half.take(self._doubles) + half.take(self._mirrored)])
        return np.asarray(-residual / (self._gaps + shift * self._ranks))

    def _residuals(self, t1: np.ndarray, t2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return that of the singles, and what gives that of the doubles when its mirror image is added."""
        occupied, kets, factors = self._occupied, self._kets + t1, self._factors

        def bra(array: np.ndarray) -> np.ndarray:
            return np.asarray(array - t1.T @ array[..., occupied, :])

        change = factors.half(t1)
        dressed = self._half + change
        holes = dressed[:, occupied]  # L[P, k, i]
        fock = np.diag(self._energies) + 2 * factors.combine(np.einsum("Pkk->P", change[:, occupied]))
        fock -= np.tensordot(change, self._half, ((0, 2), (0, 2)))

        doubles = self._ladders(t1, t2)
        screened, singles = self._add_rings(doubles, t2, bra(dressed), bra(factors.combine(holes)), fock[occupied])
        driving = fock @ kets.T + factors.close(screened).T
        singles += bra(driving).T - np.tensordot(holes, screened, ((0, 1), (0, 2)))
        particles = bra(fock) - np.tensordot(screened, self._half, ((0, 2), (0, 2)))
        doubles += np.tensordot(t2, particles, (3, 1))
        doubles -= np.tensordot(driving[occupied], t2, (0, 0))
        return singles, doubles

    def _ladders(self, t1: np.ndarray, t2: np.ndarray) -> np.ndarray:
        """Return the bare interaction, and the ladders of two particles and of two holes."""
        assert self._ladder is not None
        occupied, kets, irreps = self._occupied, self._kets + t1, self._irreps[self._occupied]
        pairs = t2 + kets[:, None, :, None] * kets[:, None, :]
        half = self._ladder.half(pairs.reshape(-1, *t2.shape[2:]), (irreps[:, None] ^ irreps).ravel()).reshape(t2.shape)
        one_hole = half[:, :, occupied] + half[..., occupied].transpose(1, 0, 3, 2)
        half -= t1.T @ one_hole
        half += np.tensordot(one_hole[..., occupied] / 2, pairs, 2)
        return half

    def _add_rings(
        self, doubles: np.ndarray, t2: np.ndarray, dressed: np.ndarray, coulomb: np.ndarray, fock: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add the particle-hole terms, from L[P, a, i] and (ki|ac).

        With u = 2t less its exchange, return the products of u with L[P, c, k] and with fock[k, c].
        """
        screened, singles, flat = np.zeros(dressed.shape), np.zeros(fock.shape), doubles.reshape(-1)
        for ring, exchange in zip(self._rings, self._exchange):
            swapped, holes = t2.take(ring.swapped), coulomb.take(ring.swapped).T
            u = 2 * t2.take(ring.direct) - swapped
            screened[ring.rows, ring.a, ring.i] = folded = ring.factors @ u
            singles[ring.i, ring.a] = u @ fock[ring.i, ring.a]
            crossed = (holes - swapped @ exchange / 2) @ swapped
            direct = (2 * dressed[ring.rows, ring.a, ring.i] + folded).T @ ring.factors - holes - u @ exchange / 2
            flat[ring.direct] += (direct @ u - crossed) / 2
            flat[ring.swapped] -= crossed
        return screened, singles

    def triples(self, vector: np.ndarray) -> float:
        """Return (T). The ladder's integrals make room for it, so no step can follow."""
        self._ladder = None
        return Triples(self._factors, self._occupied, self._irreps, self._energies, *self._arrays(vector)).energy()
