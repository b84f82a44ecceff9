"""The binding energy of a complex, from its own minimum and those of its fragments.

    D_e = -(interaction + deformation)        D_0 = D_e - (zero-point energy of the complex - those of the fragments)

The deformation is what the fragments pay, each in its own basis, for their shapes in the complex.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Unpack

import numpy as np

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor, Dispatcher
from ..engine.job import Job
from ..engine.precision import for_differences
from ..engine.records import Outcome
from ..engine.request import Source, read_source
from ..errors import InputError, RsrpaError
from ..methods import DEFAULT_METHOD, find_methods
from ..options import Options
from ..settings import MAX_FORCE, MAX_STEPS, PRESSURE, TEMPERATURE
from ..value_checks import positive, whole_number
from .extrapolation import difference_at_limit
from .frequencies import geometry_count
from .gradient import require_free_atoms
from .minima import Minimum, MinimumFinder
from .results import Corrections, Result, announce, common_fields
from .single import Methods, StorePath, gather, make_jobs
from .surface import Surface, alone
from .thermochemistry import Conditions

#: For a dry run: the steps that an optimisation takes, of a complex and of a fragment.
_STEPS = 25, 8


@dataclass(frozen=True)
class Binding:
    """In Eh. `d_e` and `d_0` are positive for a bound complex. The others are the complex's less the fragments'."""

    interaction: float
    deformation: float
    d_e: float
    zero_point_energy: float
    d_0: float
    enthalpy: float
    free_energy: float
    quasi_harmonic_free_energy: float

    @classmethod
    def of(cls, interaction: float, deformation: float, minima: Sequence[Minimum]) -> "Binding":
        def change(name: str) -> float:
            whole, *fragments = (getattr(minimum.thermochemistry, name) for minimum in minima)
            return float(whole - sum(fragments))

        energy, zero_point = interaction + deformation, change("zero_point_energy")
        thermal = (energy + change(name) for name in ("enthalpy", "free_energy", "quasi_harmonic_free_energy"))
        return cls(interaction, deformation, -energy, zero_point, -energy - zero_point, *thermal)


@dataclass(frozen=True, kw_only=True)
class BindingResult(Result):
    """`result[method]` is that method's `Binding`. `minima` has the complex, and then each fragment."""

    binding: dict[str, Binding]
    minima: tuple[Minimum, ...]
    #: Their part of the interaction.
    corrections: Corrections = field(default_factory=dict)

    def __getitem__(self, method: str) -> Binding:
        return self._pick(self.binding, method)

    def to_dict(self) -> dict[str, Any]:
        minima = [
            {
                "symbols": [atom.element for atom in minimum.molecule.atoms],
                "positions": minimum.molecule.positions.tolist(),
                "steps": minimum.steps,
                "wavenumbers": minimum.wavenumbers.tolist(),
                "thermochemistry": asdict(minimum.thermochemistry),
            }
            for minimum in self.minima
        ]
        binding = {name: asdict(found) for name, found in self.binding.items()}
        return super().to_dict() | {"binding": binding, "corrections": self.corrections, "minima": minima}


def _with_fragments(job: Job) -> list[Job]:
    """Return the job of a complex, and that of each fragment in its own basis."""
    own = (alone(job, k).moved_to(np.array(job.given)[p.real_atoms]) for k, p in enumerate(job.fragments, start=1))
    return [job, *own]


@dataclass(frozen=True)
class BindingRequest:
    """The counterpoise jobs of the geometry, of the frequencies, and of the final energies in each of their bases."""

    geometry: Job
    frequencies: Job
    energies: list[Job]
    conditions: Conditions
    numerical: bool
    max_steps: int
    max_force: float

    @classmethod
    def of(
        cls,
        source: Source,
        methods: Methods,
        basis: BasisChoice | None,
        options: Mapping[str, Any],
        *,
        final_basis: BasisChoice | None,
        frequency_method: str | None,
        conditions: Conditions,
        numerical: bool,
        max_steps: int,
        max_force: float,
    ) -> "BindingRequest":
        read, names = read_source(source, options.get("unit")), [method.name for method in find_methods(methods)]
        geometry, *series = make_jobs(read, names[0], basis, options, counterpoise=True)
        if series:
            raise InputError("A geometry takes one basis. For the limit of the energies, use --final-basis.")
        require_free_atoms(geometry, "a binding energy")
        if geometry.constraints:
            demand = geometry.constraints[0].text
            raise InputError(f"{demand}, but a binding energy is between free minima. Remove that from the input.")
        frequencies = for_differences(make_jobs(read, frequency_method or names[0], basis, options, True)[0])
        if len(frequencies.methods) > 1:
            raise InputError("The frequencies take one method.")
        if not numerical:
            geometry.require_analytic()
            frequencies.require_analytic()
        energies = make_jobs(read, names, basis if final_basis is None else final_basis, options, True)
        limits = whole_number("max_steps", max_steps, 1, 10**6), positive("max_force", max_force, 1e-7, 1, "Eh/bohr")
        return cls(geometry, frequencies, energies, conditions, numerical, *limits)

    def finders(self, dispatcher: Dispatcher) -> list[MinimumFinder]:
        """Return that of the complex, and that of each fragment."""
        finders = []
        for jobs in zip(_with_fragments(self.geometry), _with_fragments(self.frequencies)):
            geometry, frequencies = (Surface(job, dispatcher, self.numerical) for job in jobs)
            is_same = (jobs[0].methods, jobs[0].settings) == (jobs[1].methods, jobs[1].settings)
            surfaces = geometry, geometry if is_same else frequencies
            finders.append(MinimumFinder(*surfaces, self.conditions, self.max_steps, self.max_force))
        return finders

    def expected_jobs(self) -> list[tuple[Job, int]]:
        """Return each kind of job, and about how many of it there will be."""
        expected = []
        for number, finder in enumerate(self.finders(Dispatcher())):
            atoms, steps = len(finder.geometry.job.whole.atoms), _STEPS[number > 0]
            if atoms == 1:
                continue
            gradients = [(finder.frequencies, steps + geometry_count(finder.frequencies.job))]
            if finder.geometry is not finder.frequencies:
                gradients.append((finder.geometry, steps))
            for surface, count in gradients:
                expected += [(job, count * surface.jobs_per_gradient) for job, _ in surface.terms]
        for whole, *fragments in map(_with_fragments, self.energies):
            expected += [(whole, 1), *((job, 2) for job in fragments if len(job.whole.atoms) > 1)]
        return expected


def _final_jobs(template: Job, minima: Sequence[Minimum]) -> list[Job]:
    """Return the complex, and then each fragment that has a shape: as it is in the complex, and relaxed."""
    whole, *fragments = _with_fragments(template.moved_to(minima[0].molecule.positions))
    pairs = ((job, job.moved_to(minimum.molecule.positions)) for job, minimum in zip(fragments, minima[1:]))
    return [whole, *(job for pair in pairs if len(pair[0].whole.atoms) > 1 for job in pair)]


def _deformation(name: str, outcomes: Sequence[Sequence[Outcome]], basis: str) -> float:
    """`outcomes` are those of the `_final_jobs` in each basis, of which `basis` is the largest."""
    total = 0.0
    for index in range(1, len(outcomes[0]), 2):
        deformed, relaxed = ([own[k].records[name] for own in outcomes] for k in (index, index + 1))
        total += difference_at_limit(deformed, relaxed, basis)
    return total


def run_binding(request: BindingRequest, dispatcher: Dispatcher) -> BindingResult:
    finders = request.finders(dispatcher)
    try:
        minima = [finder.find() for finder in finders]
    except RsrpaError as error:
        kept = "The steps so far are in the store." if dispatcher.store else "With --store, a rerun keeps the steps."
        raise type(error)(f"{error} {kept}") from error
    jobs = [_final_jobs(template, minima) for template in request.energies]
    outcomes = dispatcher.run_groups(jobs)
    interactions = gather([own[0] for own in jobs], [own[0] for own in outcomes])
    surfaces = {id(surface): surface for finder in finders for surface in (finder.geometry, finder.frequencies)}
    earlier = [outcome for surface in surfaces.values() for outcome in surface.outcomes]
    fields = common_fields(request.geometry, [*earlier, *(outcome for own in outcomes for outcome in own)])
    fields["errors"] |= interactions.errors
    notes = [*fields["notes"], *request.frequencies.notes, *interactions.notes, *(n for m in minima for n in m.notes)]
    binding = {}
    for name in (name for name in interactions.interaction if name not in fields["errors"]):
        try:
            binding[name] = Binding.of(interactions[name], _deformation(name, outcomes, jobs[-1][0].basis_name), minima)
        except RsrpaError as error:
            fields["errors"][name] = error
    notes += [
        f"With {name} the complex is not bound at its zero-point level." for name, b in binding.items() if b.d_0 <= 0
    ]
    fields["settings"] |= {
        "methods": [method.name for method in request.energies[0].methods],
        "geometry_method": request.geometry.methods[0].name,
        "frequency_method": request.frequencies.methods[0].name,
        "final_basis": interactions.settings["basis"],
        "counterpoise": True,
        "numerical": request.numerical,
        **asdict(request.conditions),
    }
    fields["notes"] = tuple(dict.fromkeys(notes))
    return BindingResult(binding=binding, minima=tuple(minima), corrections=interactions.corrections, **fields)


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
    store: StorePath = None,
    executor: AnyExecutor = None,
    **options: Unpack[Options],
) -> BindingResult:
    """Return D_e, D_0, and the enthalpy and free energy of binding, from a rough geometry of a complex.

    The first method gives the geometries, and unless there is a `frequency_method` the frequencies. All give final
    energies, in a `final_basis` or at the limit of a list of them. The rest is as for `optimize` and `frequencies`.
    """
    request = BindingRequest.of(
        source,
        methods,
        basis,
        options,
        final_basis=final_basis,
        frequency_method=frequency_method,
        conditions=Conditions(temperature, pressure),
        numerical=numerical,
        max_steps=max_steps,
        max_force=max_force,
    )
    result = run_binding(request, Dispatcher(store, executor))
    announce(result, bool(result.binding))
    return result
