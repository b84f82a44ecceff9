"""The binding energy of a complex, from its own minimum and those of its fragments.

    D_e = -(interaction + deformation)        D_0 = D_e - (zero-point energy of the complex - those of the fragments)

The deformation is what the fragments pay, each in its own basis, for their shapes in the complex.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Unpack

import numpy as np

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor
from ..engine.precision import for_differences
from ..engine.request import Source
from ..errors import InputError, RsrpaError
from ..methods import DEFAULT_METHOD, find_methods
from ..options import Options
from ..results.binding import Binding, BindingResult, Minimum
from ..settings import MAX_FORCE, MAX_STEPS, PRESSURE, TEMPERATURE
from .campaign import ByMethod, Campaign, Rehearsal
from .forecast import Workload
from .level import Level, Methods, Series
from .minima import MinimumFinder
from .near_pairs import NEAR_PAIRS, BetterLevel, NearPairs
from .study import StorePath, Study
from .sums import Sum, counterpoise, total
from .surface import Surface, require_free_atoms
from .thermochemistry import Conditions
from .walk import Limits

#: For a dry run: the steps that an optimisation takes, of a complex and of a fragment.
_COMPLEX_STEPS, _FRAGMENT_STEPS = 25, 8


def _require_free(series: Series) -> None:
    if len(series.jobs) > 2:
        raise InputError("A geometry takes one basis or two. For the limit of the energies, use --final-basis.")
    require_free_atoms(series.job, "a binding energy")
    if demands := series.job.constraints:
        raise InputError(f"{demands[0].text}, but a binding energy is between free minima. Remove that from the input.")


class BindingStudy(Study):
    def __init__(
        self,
        source: Source,
        level: Level,
        *,
        final_basis: BasisChoice | None,
        frequency_method: str | None,
        temperature: float,
        pressure: float,
        max_steps: int,
        max_force: float,
        numerical: bool,
        better: BetterLevel | None,
    ) -> None:
        self.level, self._numerical = level, numerical
        self._conditions = Conditions(temperature, pressure)
        self._limits = Limits(max_steps, max_force)
        read = level.read(source)
        of_geometry = replace(level, methods=level.methods[:1])
        of_frequencies = replace(level, methods=find_methods(frequency_method or of_geometry.methods))
        if len(of_frequencies.methods) > 1:
            raise InputError("The frequencies take one method.")
        self.geometry = of_geometry.series(read, counterpoise=True)
        _require_free(self.geometry)
        self._frequencies = of_frequencies.series(read, counterpoise=True).each(for_differences)
        fragments = map(self._finder, self.geometry.alone(), self._frequencies.alone())
        self._finders = [self._finder(self.geometry, self._frequencies), *fragments]
        of_energies = level if final_basis is None else replace(level, basis=final_basis)
        self._final = of_energies.series(read, counterpoise=True)
        self._within = better.within if better else None
        self._templates = better.templates(read, of_energies) if better else None

    def _finder(self, geometry: Series, frequencies: Series) -> MinimumFinder:
        first = Surface(geometry, self._numerical)
        second = first if geometry.job.task == frequencies.job.task else Surface(frequencies, self._numerical)
        return MinimumFinder(first, second, self._conditions, self._limits)

    def _near(self, positions: np.ndarray) -> NearPairs | None:
        if self._templates is None:
            return None
        better, main = (series.moved_to(positions) for series in self._templates)
        return NearPairs.of_complex(better, main, self._within)

    def _final_sums(self, minima: Sequence[Minimum]) -> list[Sum]:
        """Return the interaction, and then the deformation of each fragment that has a shape."""
        whole = self._final.moved_to(minima[0].molecule.positions)
        deformations = [
            total(deformed) - total(deformed.moved_to(relaxed.molecule.positions))
            for deformed, relaxed in zip(whole.alone(), minima[1:])
            if len(relaxed.molecule.atoms) > 1
        ]
        return [counterpoise(whole), *deformations]

    def workload(self, rehearsal: Rehearsal) -> Workload:
        minima = [rehearsal.through(finder.find) for finder in self._finders]
        near = self._near(minima[0].molecule.positions if minima[0] else self.geometry.positions)
        corrections = near.sums if near else []
        if all(minima):
            return Workload([*self._final_sums(list(filter(None, minima))), *corrections])
        guessed = [(one.geometries[0], 1) for one in corrections]
        for number, (finder, minimum) in enumerate(zip(self._finders, minima)):
            if minimum is None:
                guessed += finder.guessed(_FRAGMENT_STEPS if number else _COMPLEX_STEPS)
        guessed += [(self._final, 1), *((one, 2) for one in self._final.alone() if len(one.positions) > 1)]
        return Workload([], guessed, ", if the optimisations take their usual number of steps")

    def _minima(self, campaign: Campaign) -> list[Minimum]:
        try:
            return [finder.find(campaign) for finder in self._finders]
        except RsrpaError as error:
            if campaign.dispatcher.store:
                raise type(error)(f"{error} The steps so far are in the store.") from error
            raise type(error)(f"{error} With --store, a rerun keeps the steps.") from error

    def run(self, campaign: Campaign) -> BindingResult:
        minima = self._minima(campaign)
        campaign.notes += [note for minimum in minima for note in minimum.notes]
        sums = self._final_sums(minima)
        near = self._near(minima[0].molecule.positions)
        campaign.compute([*sums, *(near.sums if near else [])])

        def binding_by(name: str) -> tuple[Binding, dict[str, float]]:
            interaction, *deformations = (campaign.value(one, name) for one in sums)
            if near:
                interaction = interaction.with_correction(NEAR_PAIRS, near.shares(campaign, name).values())
            binding = Binding.of(interaction.energy, sum((one.energy for one in deformations), 0.0), minima)
            if binding.d_0 <= 0:
                campaign.notes.append(f"With {name} the complex is not bound at its zero-point level.")
            return binding, interaction.corrections

        found = ByMethod(self._final.names, binding_by)
        settings = {
            "methods": self._final.names,
            "geometry_method": self.geometry.names[0],
            "frequency_method": self._frequencies.names[0],
            "final_basis": self._final.basis,
            "counterpoise": True,
            "numerical": self._numerical,
            **asdict(self._conditions),
            **(near.settings if near else {}),
        }
        return BindingResult(
            binding={name: own for name, (own, _) in found.items()},
            minima=tuple(minima),
            corrections={name: corrections for name, (_, corrections) in found.items() if corrections},
            **campaign.fields(self.geometry, found.errors, **settings),
        )


def binding(
    source: Source,
    methods: Methods = DEFAULT_METHOD,
    *,
    basis: BasisChoice | None = None,
    final_basis: BasisChoice | None = None,
    frequency_method: str | None = None,
    temperature: float = TEMPERATURE,
    pressure: float = PRESSURE,
    max_steps: int = MAX_STEPS,
    max_force: float = MAX_FORCE,
    numerical: bool = False,
    correct_with: str | None = None,
    correct_basis: BasisChoice | None = None,
    correct_within: float | None = None,
    store: StorePath = None,
    executor: AnyExecutor = None,
    dry_run: bool = False,
    **options: Unpack[Options],
) -> BindingResult:
    """Return D_e, D_0, and the enthalpy and free energy of binding, from a rough geometry of a complex.

    The first method gives the geometries, and unless there is a `frequency_method` the frequencies. All give final
    energies, in a `final_basis` or at the limit of a list of them. The rest is as for `optimize` and `frequencies`.
    """
    study = BindingStudy(
        source,
        Level.of(methods, basis, options),
        final_basis=final_basis,
        frequency_method=frequency_method,
        temperature=temperature,
        pressure=pressure,
        max_steps=max_steps,
        max_force=max_force,
        numerical=numerical,
        better=BetterLevel.of(correct_with, correct_basis, correct_within),
    )
    return study.answer(store, executor, dry_run)
