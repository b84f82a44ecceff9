"""The space of single excitations ia, with everything that a correlation model needs to know."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..backend.base import Array, Backend
from ..errors import InstabilityError
from ..runtime.threads import consecutive


def require_gap(gaps: np.ndarray) -> None:
    if not gaps.min() > 1e-8:
        raise InstabilityError(
            f"The reference has no gap: the lowest excitation costs {gaps.min():.2e} Eh. "
            "Converge it to the ground state, or try another spin."
        )


class LocalIntegrals(Protocol):
    """What truncation needs of a channel's orbitals."""

    def within(self, rotation: np.ndarray) -> "LocalIntegrals":
        """Return those of some combinations of the virtuals."""

    def positions(self) -> np.ndarray: ...

    def coulomb(
        self, rotation: np.ndarray, virtuals: list[Array], negligible: float, room: float, dtype: type
    ) -> Array: ...


@dataclass
class Channel:
    """The correlated orbitals of one spin, or of both for a closed shell."""

    occupied: np.ndarray  # orbital energies
    virtual: np.ndarray
    #: Returns O[q, i, j] and U[q, a, b] with (ij|ab) = Σ_q O U. Only exchange kernels call for them.
    make_pair_factors: Callable[[], tuple[Array, Array]]
    #: Per excitation, its irreducible representation. Excitations of different ones do not couple.
    irreps: np.ndarray
    local: LocalIntegrals

    @property
    def size(self) -> int:
        return len(self.occupied) * len(self.virtual)

    @cached_property
    def pair_factors(self) -> tuple[Array, Array]:
        return self.make_pair_factors()


@dataclass(frozen=True)
class Probes:
    """K = Σ_p w_p v_p v_pᵀ within one symmetry block, with orthonormal v_p and rising weights w_p."""

    vectors: Array  # rows are sqrt(w_p) v_p
    weights: np.ndarray

    def without_tail(self, negligible: float) -> tuple["Probes", float]:
        """Drop the weakest probes while their weights add up to at most `negligible`. Return that sum too."""
        count = int(np.searchsorted(np.cumsum(self.weights), negligible, side="right"))
        return Probes(self.vectors[count:], self.weights[count:]), float(self.weights[:count].sum())


class Space:
    """Orthonormal excitations in which D is diagonal."""

    factors: Array  # V[x, P] with K = V Vᵀ, on the device
    spin_factor: int  # s: 2 for a closed shell, 1 for spin orbitals
    backend: Backend
    gaps: np.ndarray  # D

    @property
    def size(self) -> int:
        return len(self.gaps)

    @property
    def ranges(self) -> list[slice]:
        """The excitations of each spin channel."""
        raise NotImplementedError

    @cached_property
    def coupling_trace(self) -> float:
        return float(self.backend.xp.einsum("xp,xp->x", self.factors, self.factors).sum())

    @cached_property
    def blocks(self) -> list[np.ndarray]:
        """The excitations of each irreducible representation."""
        return [np.arange(self.size)]

    @cached_property
    def probes(self) -> list[Probes]:
        if len(self.blocks) == 1:
            return [self.diagonalise_coupling(self.factors)]
        members = map(self.backend.to_device, self.blocks)
        return list(self.backend.map(lambda rows: self.diagonalise_coupling(self.factors[rows]), members))

    def whole_probes(self) -> Probes:
        """Return the probes of the space as one block."""
        return self.probes[0] if len(self.blocks) == 1 else self.diagonalise_coupling(self.factors)

    def diagonalise_coupling(self, factors: Array) -> Probes:
        backend = self.backend
        # With symmetry-adapted factors, most columns vanish within a block.
        norms = backend.to_host(backend.xp.einsum("xp,xp->p", factors, factors))
        present = np.flatnonzero(norms >= 1e-18 * norms.max())
        factors = factors if len(present) == len(norms) else factors[:, backend.to_device(present)]
        tall = factors.shape[0] > factors.shape[1]
        values, vectors = backend.eigh(factors.T @ factors if tall else factors @ factors.T)
        weights = backend.to_host(values)
        first = int(np.searchsorted(weights, 1e-15 * max(weights[-1], 1e-30), side="right"))
        rows = backend.xp.ascontiguousarray(vectors[:, first:].T)
        scaled = rows @ factors.T if tall else rows * backend.xp.sqrt(values[first:])[:, None]
        return Probes(scaled, weights[first:])


@dataclass
class ExcitationSpace(Space):
    """All excitations ia. They run over the channels in turn, then over i, then over a."""

    channels: list[Channel]
    factors: Array
    spin_factor: int
    backend: Backend
    #: Like a channel's pair factors, between its occupied orbitals and the other channel's virtuals.
    make_flip_factors: Callable[[], Iterable[tuple[Array, Array]]] = tuple

    def __post_init__(self) -> None:
        self.gaps = np.concatenate([(c.virtual - c.occupied[:, None]).ravel() for c in self.channels])
        require_gap(self.gaps)

    def forget_solver_data(self) -> None:
        """Free the probes and the factors of J, which a solver of the whole space may have left."""
        vars(self).pop("probes", None)
        for channel in self.channels:
            vars(channel).pop("pair_factors", None)

    def give_up_factors(self) -> Array:
        """Return V for a use that overwrites or frees it, however long the space is held. It serves no solver then."""
        self.forget_solver_data()
        factors, self.factors = self.factors, self.backend.xp.empty((0, self.factors.shape[1]))
        return factors

    @property
    def starts(self) -> list[int]:
        """Where each channel's excitations begin."""
        return [rows.start for rows in self.ranges]

    @property
    def ranges(self) -> list[slice]:
        return consecutive(channel.size for channel in self.channels)

    @cached_property
    def blocks(self) -> list[np.ndarray]:
        irreps = np.concatenate([channel.irreps for channel in self.channels])
        return [np.flatnonzero(irreps == irrep) for irrep in np.unique(irreps)]


@dataclass
class ProjectedSpace(Space):
    """Combinations of the excitations. X is no longer a transpose of K, so it is held, like J."""

    factors: Array
    spin_factor: int
    backend: Backend
    gaps: np.ndarray
    exchange: list[Array]  # X of each spin channel
    coulomb: list[Array]  # J likewise, or nothing if no model needs it

    @property
    def bytes(self) -> int:
        return sum(array.nbytes for array in (self.factors, *self.exchange, *self.coulomb))

    @property
    def ranges(self) -> list[slice]:
        return consecutive(map(len, self.exchange))


@dataclass(frozen=True)
class Correlation:
    """A correlation energy, in hartree, and how it was obtained."""

    energy: float
    solver: str
    #: The estimated error of an iterative solver against the dense one, plus that of a truncation.
    error: float = 0.0
    #: For RPA and RPAx, (s/2) tr[K (Q - 1)] at each node of the λ quadrature.
    integrand: tuple[float, ...] = ()
    #: For a truncated space: its part of the error, the excitations kept, and all of them.
    truncation_error: float = 0.0
    kept: int | None = None
    excitations: int | None = None
