"""The correlation step of one reference: from orbitals and integrals to energies."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from ..backend.base import Backend
from ..backend.host import NumpyBackend
from ..correlation.densities import ChannelDensities, KeptDensities, WholeDensities
from ..correlation.hessians import exchange_kernels
from ..correlation.needs import density_bytes
from ..correlation.quadrature import coupling_notes
from ..correlation.solve import energy_and_densities, solve, within_memory
from ..correlation.space import Correlation, ExcitationSpace, Space
from ..correlation.stability import HESSIANS, lowest_eigenvalues
from ..correlation.strategy import Sizes, projected_sizes
from ..correlation.truncation import Truncation, truncate
from ..coupled_cluster.orbitals import ActiveOrbitals
from ..coupled_cluster.restart import Restart
from ..errors import InputError, ResourceError, RsrpaError, without_frames
from ..integrals.base import Integrals
from ..integrals.needs import pair_factor_bytes
from ..methods.models import RPAX, Model
from ..reference.orbitals import Reference, excitation_space
from ..runtime.memory import release_freed, resident_bytes
from ..runtime.threads import thread_count
from ..settings import TIGHTEST_TOL, Settings
from ..units import MEGABYTE

log = logging.getLogger(__name__)

#: A truncated space is kept for a second solve if it takes less than this part of the room. Making one takes more.
_KEPT_SHARE = 0.2
_PAIRS_ON_GRID = (
    "The factors are too large to store, so J of the truncated space is from a grid. That may move an interaction by "
    "a ten-thousandth of its correlation part."
)


@dataclass
class Reuse:
    """What solving a reference leaves for solving it again, with a tighter tolerance."""

    restart: Restart | None = None
    truncation: Truncation | None = None


@dataclass
class Correlator:
    """Correlates references that share integrals, within a budget of host memory in bytes."""

    integrals: Integrals
    backend: Backend
    settings: Settings
    budget: float
    notes: list[str]

    def device(self, model: Model) -> str:
        return self.backend.name if model.on_excitations else "cpu"

    def space(self, reference: Reference) -> ExcitationSpace | None:
        try:
            return excitation_space(reference, self.integrals, self.backend)
        except MemoryError:
            raise ResourceError(
                "The integral factors do not fit in memory. Use --device cpu or a smaller basis."
            ) from None

    def _host_room(self) -> float:
        if resident_bytes() > self.budget / 3:
            release_freed()
        return self.budget - resident_bytes()

    def _room(self) -> float:
        return self.backend.device_room() if self.backend.name == "gpu" else self._host_room()

    def _survey(self, space: Space) -> tuple[Sizes, float]:
        on_device, rank = self.backend.name == "gpu", space.factors.shape[1]
        channels = space.channels if isinstance(space, ExcitationSpace) else []
        missing = [(len(c.occupied), len(c.virtual)) for c in channels if "pair_factors" not in vars(c)]
        sizes = Sizes(
            blocks=tuple(map(len, space.blocks)),
            rank=rank,
            band=max((len(channel.virtual) for channel in channels), default=0),
            pair_bytes=pair_factor_bytes(missing, rank, self.integrals.mol.nao),
            coupling_trace=space.coupling_trace,
            workers=1 if on_device else thread_count(),
            on_device=on_device,
            spin_flips=len(channels) == 2,
        )
        sizes = sizes if channels else projected_sizes(sizes, space.size)
        return sizes, self._room()

    def energies(
        self, reference: Reference, models: Sequence[Model], tol: float, reuse: Reuse | None = None
    ) -> dict[Model, Correlation | RsrpaError]:
        """Return each model's correlation energy, or the error that stopped it."""
        results: dict[Model, Correlation | RsrpaError] = {}
        reuse = reuse or Reuse()
        try:
            results = self._ring_energies(reference, [model for model in models if model.on_excitations], tol, reuse)
            for model in models:
                if not model.on_excitations:
                    results[model] = self._from_orbitals(model, reference, tol, reuse.restart)
        except RsrpaError as error:
            results = dict.fromkeys(models, without_frames(error)) | results
        for model, result in results.items():
            if isinstance(result, Correlation):
                self._remark(model, result, tol)
        return results

    def _ring_energies(
        self, reference: Reference, models: Sequence[Model], tol: float, reuse: Reuse
    ) -> dict[Model, Correlation | RsrpaError]:
        truncated = [model for model in models if self.settings.threshold(model)]
        whole = [model for model in models if model not in truncated]
        results: dict[Model, Correlation | RsrpaError] = {}
        small = reuse.truncation
        if whole or (truncated and small is None):
            if (space := self.space(reference)) is None:
                return dict.fromkeys(models, Correlation(0.0, "none"))
            results = solve(space, whole, self.settings, tol, partial(self._survey, space), self.notes)
            try:
                small = small or (self._truncate(space, truncated) if truncated else None)
            except ResourceError as error:
                return results | dict.fromkeys(truncated, without_frames(error))
            del space
        if small is not None:
            found = solve(small.space, truncated, self.settings, tol, partial(self._survey, small.space), self.notes)
            results |= {m: r if isinstance(r, RsrpaError) else small.completed(m, r) for m, r in found.items()}
            reuse.truncation = small if small.space.bytes < _KEPT_SHARE * (self._room() + small.space.bytes) else None
        return results

    def _truncate(self, space: ExcitationSpace, models: Sequence[Model], differentiable: bool = False) -> Truncation:
        log.info("  truncating %d excitations", space.size)
        threshold = self.settings.threshold(models[0]) or 0.0
        with_coulomb = any(model.needs_coulomb for model in models)
        if with_coulomb and self.integrals.remakes_factors():
            self.notes.append(_PAIRS_ON_GRID)
        space.forget_solver_data()
        factor_bytes = float(space.factors.nbytes)

        def room() -> float:
            """J's pairs take the place of V."""
            return min(factor_bytes, self._room() / 2)

        try:
            return truncate(space, threshold, with_coulomb, room, differentiable)
        except MemoryError:
            raise ResourceError(
                "The truncation ran out of memory. Loosen --truncate, or take a smaller basis."
            ) from None

    def densities(self, reference: Reference, model: Model, tol: float) -> tuple[Correlation, list[ChannelDensities]]:
        """Return a model's energy, with its densities for each spin that has excitations."""
        if (whole := self.space(reference)) is None:
            return Correlation(0.0, "none"), []
        small = self._truncate(whole, [model], differentiable=True) if self.settings.threshold(model) else None
        space = small.space if small else whole
        del whole

        def survey() -> tuple[Sizes, float]:
            sizes, room = self._survey(space)
            solver = model.solvers.best_strategy(sizes, self.settings, tol, room).solver
            return sizes, room - density_bytes(model, sizes, solver)

        run = partial(energy_and_densities, space, model, points=self.settings.quadrature, tol=tol)
        result, densities = within_memory(run, model, self.settings, tol, survey, self.notes)
        self._remark(model, result, tol)
        if small:
            return small.completed(model, result), small.adjoint(cast(KeptDensities, densities))
        return result, cast(WholeDensities, densities).by_channel()

    def _remark(self, model: Model, result: Correlation, tol: float) -> None:
        self.notes.extend(coupling_notes(model, result.integrand))
        if self.settings.solver in ("auto", "dense") or result.solver != "dense":
            return
        if model.dense_only:
            self.notes.append(f"{model.name} has the dense solver only, so that was used.")
        elif tol < TIGHTEST_TOL:
            self.notes.append(
                f"{model.name} needs a tolerance below {TIGHTEST_TOL:g} Eh here, so the dense solver was used."
            )

    def _from_orbitals(self, model: Model, reference: Reference, tol: float, restart: Restart | None) -> Correlation:
        if not any(len(spin.occupied) and len(spin.virtual) for spin in reference.spins):
            return Correlation(0.0, "none")
        ao_factors = self.integrals.factors(reference.interaction)
        occupied = max(len(spin.occupied) for spin in reference.spins)
        virtual = max(len(spin.virtual) for spin in reference.spins)
        need = model.solvers.needs(occupied, virtual, ao_factors.rows, len(reference.spins) == 2).bytes
        room = self._host_room()
        if need > room:
            raise ResourceError(
                f"{model.name} needs {need / MEGABYTE:.0f} MB more memory, and {room / MEGABYTE:.0f} MB are left. "
                "Raise --max-memory, or take a smaller basis."
            )
        values, vectors = np.linalg.eigh(self.integrals.mol.intor("int1e_ovlp"))
        spins, root = [], vectors * np.sqrt(values.clip(0)) @ vectors.T
        for spin in reference.spins:
            sets = spin.occupied, spin.virtual.by_irrep()
            coefficients = np.hstack([orbitals.coefficients for orbitals in sets])
            energies, irreps = np.hstack([s.energies for s in sets]), np.hstack([s.irreps for s in sets])
            factors = ao_factors.transform(coefficients, coefficients, NumpyBackend())
            spins.append(ActiveOrbitals(len(spin.occupied), energies, irreps, factors, root @ coefficients))
        return model.solvers.energy(spins, self.settings.threshold(model), tol, room - need, self.notes, restart)

    def stability(self, reference: Reference) -> dict[str, dict[str, float]]:
        """Return the lowest eigenvalues of A+B and A-B at λ = 1, by the kind of excitation."""
        if self.settings.finer("truncate").truncate is not None:
            raise InputError("The stability report is of the whole space. Leave truncate out.")
        space = self.space(reference)
        if space is None:
            return {}
        settings = Settings(solver="subspace")
        report = {}
        for kind in ("singlet", "triplet") if space.spin_factor == 2 else ("spin-conserving",):
            sizes, room = self._survey(space)
            stored = RPAX.solvers.fitting_strategy(sizes, settings, TIGHTEST_TOL, room).workspace.stored
            kernels = exchange_kernels(space, np.float64, stored, triplet=kind == "triplet")
            lowest = np.min([lowest_eigenvalues(block, self.backend) for block in kernels], axis=0)
            report[kind] = dict(zip(HESSIANS, lowest.tolist()))
            del kernels
        return report
