"""Density-fitted integrals: (pq|rs) = Σ_P L[P, pq] L[P, rs], with the metric attenuated like the integrals."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from pyscf import gto, lib

from ..backend.base import Array, Backend
from ..backend.device import CupyBackend
from ..backend.host import HOST
from ..methods.interactions import COULOMB, Interaction
from ..runtime.threads import slices
from .axial import AxialFactors, axial_bytes
from .base import Integrals, OrbitalPair
from .coulomb import DirectCoulomb, FittedCoulomb, StoredCoulomb
from .device_coulomb import CoreHamiltonians, EngineCoulomb
from .device_evaluator import DeviceThreeCentre
from .evaluator import Evaluator
from .exchange import fitted_exchange
from .factorising import deferred_factors, packed_factors, uploaded
from .factors import UNGRADED, Factors, PackedFactors, moved, squares_at_a_time, transform_squares
from .operators import Operator
from .pairs import AllPairs, HostPairs, ScreenedPairs
from .parts import Parts, Room
from .remade import RemadeFactors
from .screening import significant_shells
from .storage import GradedStore
from .three_centre import CachedThreeCentre, ThreeCentre

#: The factors of J are made from AO intermediates of at most this size.
PASS_BYTES = 200_000_000


class FittedIntegrals(Integrals):
    """Those of any size and on either side, made of `parts`. Each part is built when it is first needed."""

    def __init__(self, mol: gto.Mole, parts: Parts, room: Room) -> None:
        self.mol, self.parts, self._room = mol, parts, room
        self.backend, self.device = parts.backend, parts.backend.name
        self._factors: dict[Interaction, Factors] = {}

    def auxmol(self, interaction: Interaction) -> gto.Mole:
        return self.parts.basis.molecule(self.mol, interaction)

    @cached_property
    def _host_pairs(self) -> HostPairs:
        if self.parts.screened:
            return ScreenedPairs(self.mol, significant_shells(self.mol, self.parts.basis.light))
        return AllPairs(self.mol)

    def _evaluator(self, auxmol: gto.Mole, interaction: Interaction, pairs: HostPairs | None = None) -> Evaluator:
        if isinstance(self.backend, CupyBackend):
            return DeviceThreeCentre(self.mol, auxmol, interaction, self.backend)
        return ThreeCentre(self.mol, auxmol, interaction, pairs or self._host_pairs)

    @cached_property
    def point_charges(self) -> Evaluator:
        """The integrals with a unit charge at each atom, in place of the fitting functions."""
        return self._evaluator(gto.fakemol_for_charges(self.mol.atom_coords()), COULOMB, AllPairs(self.mol))

    @cached_property
    def core_hamiltonians(self) -> CoreHamiltonians:
        """Those on the device. The host has PySCF's."""
        return CoreHamiltonians(self.mol, cast(CupyBackend, self.backend))

    def _make_factors(self, interaction: Interaction) -> Factors:
        auxmol, only_for_coulomb = self.auxmol(interaction), interaction.is_coulomb and not self.parts.shares_coulomb
        allowed = self._room.factors + self._room.coulomb - sum(held.held_bytes for held in self._factors.values())
        memory = min(allowed, self._room.coulomb if only_for_coulomb else self._room.factors)
        if self.parts.axial and axial_bytes(self.mol, auxmol) <= memory:
            return AxialFactors(self.mol, auxmol, interaction)
        evaluator = self._evaluator(auxmol, interaction)
        if only_for_coulomb and self.backend.name == "cpu":
            return deferred_factors(evaluator, evaluator.root, memory, double=auxmol.nao)
        grading = self.parts.grading if interaction.is_smooth else UNGRADED
        if interaction.is_smooth and self.parts.pass_bytes:
            return RemadeFactors(cast(ThreeCentre, evaluator), grading, memory, self.parts.pass_bytes)
        return packed_factors(evaluator, grading, memory, self.parts.differentiable)

    def factors(self, interaction: Interaction) -> Factors:
        if interaction not in self._factors:
            self._factors[interaction] = self._make_factors(interaction)
        return self._factors[interaction]

    def factor_derivatives(self, interaction: Interaction) -> tuple[PackedFactors, GradedStore]:
        """Return differentiable factors, and zeros to which their adjoints can add."""
        factors = cast(PackedFactors, self.factors(interaction))
        return factors, factors.new_derivatives(self._room.derivatives)

    @cached_property
    def _coulomb(self) -> FittedCoulomb:
        if self.parts.coulomb == "stored":
            return StoredCoulomb(self.factors(COULOMB))
        if isinstance(self.backend, CupyBackend):
            return EngineCoulomb(self.mol, self.auxmol(COULOMB), self.backend)
        return DirectCoulomb(CachedThreeCentre(self.mol, self.auxmol(COULOMB), self._host_pairs, self._room.coulomb))

    def rough_fitting_basis(self) -> gto.Mole | None:
        return self.parts.rough_fitting_basis(self.mol)

    def coulomb_of(self, auxmol: gto.Mole, coefficients: np.ndarray) -> Array:
        """Return J of some densities, each of which is a row of `coefficients` of other functions."""
        return self._evaluator(auxmol, COULOMB).potentials(self.backend.to_device(coefficients))

    def coulomb_operator(self, interaction: Interaction = COULOMB) -> FittedCoulomb:
        return self._coulomb if interaction.is_coulomb else StoredCoulomb(self.factors(interaction))

    def exchange_operator(self, interaction: Interaction) -> Operator:
        return fitted_exchange(self.factors(interaction))

    def keep_only(self, interaction: Interaction) -> None:
        self._factors = {key: factors for key, factors in self._factors.items() if key == interaction}
        for name in ("_coulomb", "core_hamiltonians"):
            vars(self).pop(name, None)

    def prepare(self, interaction: Interaction) -> None:
        self.factors(interaction)

    def take_over(self, earlier: Integrals) -> None:
        """Adopt the factors of full-range methods for J, if it would store the same ones and has room for them."""
        factors = earlier._factors.get(COULOMB) if isinstance(earlier, FittedIntegrals) else None
        if factors is None or self.parts.coulomb != "stored" or factors.backend.name != self.backend.name:
            return
        ours = self.auxmol(COULOMB)
        theirs = cast(FittedIntegrals, earlier).auxmol(COULOMB)
        if np.array_equal(ours._env, theirs._env) and factors.held_bytes <= self._room.coulomb:
            self._factors[COULOMB] = factors

    def sent_to(self, backend: CupyBackend, interaction: Interaction, memory: float) -> "FittedIntegrals":
        """Return integrals for the correlation step on a device. Factors of the host cross the bus once."""
        if self.backend.name == "gpu":
            return self
        sent = FittedIntegrals(self.mol, replace(self.parts, backend=backend, coulomb="stored"), Room(memory, 0))
        sent._factors[interaction], sent.device = (
            uploaded(self.factors(interaction), self.mol.nao, memory, backend),
            self.device,
        )
        return sent

    def remakes_factors(self) -> bool:
        return self.parts.pass_bytes > 0

    def orbital_integrals(self, orbitals: np.ndarray, interaction: Interaction) -> np.ndarray:
        every = self.factors(interaction)
        factors = every.between(0, every.grading.leading(every.rows)).transform(orbitals, orbitals, HOST)
        return np.tensordot(factors, factors, (0, 0))

    def excitation_factors(self, channels: Sequence[OrbitalPair], interaction: Interaction, backend: Backend) -> Array:
        factors = self.factors(interaction)
        parts = [factors.excitations(*channel, backend) for channel in channels]
        return parts[0] if len(parts) == 1 else backend.xp.concatenate(parts)

    def pair_factors(self, channel: OrbitalPair, interaction: Interaction, backend: Backend) -> tuple[Array, Array]:
        (occupied, virtual), factors = channel, self.factors(interaction)
        own, (first, second) = factors.backend, np.tril_indices(occupied.shape[1])
        products = factors.transform(occupied, occupied, own)
        if len(first) >= factors.rows:
            return moved(products, own, backend), factors.transform(virtual, virtual, backend)
        # There are fewer pairs ij than factors, so each pair's own sum Σ_P L[P, ij] L[P] goes to the virtuals.
        weights, orbitals = products[:, own.to_device(first), own.to_device(second)].T, own.to_device(virtual)
        result = own.xp.empty((len(first), virtual.shape[1], virtual.shape[1]))
        for part in slices(len(first), (PASS_BYTES if own.name == "cpu" else own.batch_bytes) // (4 * self.mol.nao**2)):
            _transform_into(result[part], factors, factors.combine(own.xp.ascontiguousarray(weights[part])), orbitals)
        return backend.to_device(lib.unpack_tril(np.eye(len(first)))), moved(result, own, backend)


def _transform_into(result: Array, factors: Factors, packed: Array, orbitals: Array) -> None:
    def piece(rows: slice) -> None:
        result[rows] = transform_squares(factors.pairs.unpack(packed[rows]), orbitals, orbitals)

    list(factors.backend.map(piece, slices(len(packed), squares_at_a_time(len(orbitals), factors.backend))))
