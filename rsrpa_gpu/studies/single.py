"""Results at one geometry: energies and interaction energies, in one basis or at the limit of a series."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from os import PathLike
from typing import Any, Unpack

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor, Dispatcher
from ..engine.job import Job
from ..engine.records import Outcome, Record
from ..engine.request import Overrides, Source, make_job, read_source
from ..errors import ConvergenceError, InputError
from ..methods import DEFAULT_METHOD, Method, find_methods
from ..options import InteractionOptions, Options
from .extrapolation import TWO_BASES, at_limit, basis_series
from .many_body import expanded, many_body_fields
from .results import EnergyResult, InteractionResult, announce, common_fields, corrections_of

Methods = str | Iterable[str]
StorePath = str | PathLike[str] | None


def _refuse_corrections(methods: Sequence[Method]) -> None:
    for method in methods:
        if method.corrections:
            title = method.corrections[0].title
            raise InputError(
                f"The {title} of {method.name} acts between molecules, and has no meaning in the energy of "
                f"one. Take {method.plain.name}, or for a complex `interaction`, `binding` or --counterpoise."
            )


def make_jobs(
    source: Source,
    methods: Methods | Iterable[Method],
    basis: BasisChoice | None,
    options: Mapping[str, Any],
    counterpoise: bool,
    many_body: int | None = None,
) -> list[Job]:
    """Return the checked jobs of a request, one per basis. `options` holds settings and `Overrides`."""
    found, names = find_methods(methods), {field.name for field in fields(Overrides)}
    if not counterpoise:
        _refuse_corrections(found)
    overrides = Overrides(**{name: value for name, value in options.items() if name in names})
    settings = {name: value for name, value in options.items() if name not in names}
    if isinstance(basis, list | tuple) and len(basis) == 1 and isinstance(basis[0], str):
        basis = basis[0]
    label, read = (str(source) if isinstance(source, str | PathLike) else "", read_source(source, overrides.unit))
    bases: Sequence[BasisChoice | None] = basis_series(basis) or (basis,)
    jobs = [make_job(read, found, one, overrides, settings, counterpoise) for one in bases]
    jobs = jobs if many_body is None else [expanded(job, many_body) for job in jobs]
    return [replace(job, label=f"{label or job.whole.formula} in {job.basis_name}") for job in jobs]


def _typed(job: Job, records: dict[str, Record], **common: Any) -> EnergyResult | InteractionResult:
    ordered = {method.name: records[method.name] for method in job.methods if method.name in records}
    energies = {name: record.parts[0] for name, record in ordered.items()}
    if not job.fragments:
        return EnergyResult(energies=energies, **common)
    interactions = {name: record.interaction for name, record in ordered.items()}
    fragments = {name: record.parts[1:] for name, record in ordered.items()}
    common["corrections"] = corrections_of(ordered)
    common |= many_body_fields(job, ordered, common["notes"]) if job.many_body else {}
    return InteractionResult(interaction=interactions, energies=energies, fragment_energies=fragments, **common)


def gather(jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> Any:
    """Return the EnergyResult or InteractionResult of the jobs from `make_jobs`."""
    common = common_fields(jobs[-1], outcomes)
    if len(jobs) == 1:
        return _typed(jobs[0], outcomes[0].records, **common)
    limits = {}
    for name in [method.name for method in jobs[0].methods if method.name not in common["errors"]]:
        try:
            limits[name] = at_limit([outcome.records[name] for outcome in outcomes], jobs[-1].basis_name)
        except ConvergenceError as error:
            common["errors"][name] = error
    common["settings"]["basis"] = [job.basis_name for job in jobs]
    common["notes"] += tuple(dict.fromkeys(note for limit in limits.values() for note in limit.notes))
    if len(jobs) == 2:
        common["notes"] += (TWO_BASES,)
    by_basis = {job.basis_name: gather([job], [outcome]) for job, outcome in zip(jobs, outcomes)}
    return _typed(jobs[-1], limits, by_basis=by_basis, **common)


def has_numbers(result: EnergyResult | InteractionResult) -> bool:
    return any(one.energies for one in (result, *result.by_basis.values()))


def energy(
    source: Source,
    methods: Methods = DEFAULT_METHOD,
    *,
    basis: BasisChoice | None = None,
    store: StorePath = None,
    executor: AnyExecutor = None,
    **options: Unpack[Options],
) -> EnergyResult:
    """Return the energies of a molecule by one or more methods, which share the SCF and the integrals.

    `source` is a PySCF Mole, a file, ASE Atoms or a QCSchema molecule. A list of bases asks for their
    limit. The `options` are `charge`, `spin`, `unit` and the settings in docs/library.md.
    """
    jobs = make_jobs(source, methods, basis, options, counterpoise=False)
    result = gather(jobs, Dispatcher(store, executor).run(jobs))
    announce(result, has_numbers(result))
    return result


def interaction(
    source: Source,
    fragments: str | Sequence[Sequence[int]] | None = None,
    methods: Methods = DEFAULT_METHOD,
    *,
    basis: BasisChoice | None = None,
    store: StorePath = None,
    executor: AnyExecutor = None,
    many_body: int | None = None,
    **options: Unpack[InteractionOptions],
) -> InteractionResult:
    """Return counterpoise-corrected interaction energies.

    `fragments` holds lists of 0-based atom indices, or is text that counts from 1, such as '1-3,4-6'. By
    default they are the source's, or follow from the bonds. Beyond the `options` of `energy` there are
    `fragment_charges` and `fragment_spins`. `many_body` splits the energy into terms up to that order.
    """
    jobs = make_jobs(source, methods, basis, {**options, "fragments": fragments}, True, many_body)
    result = gather(jobs, Dispatcher(store, executor).run(jobs))
    announce(result, has_numbers(result))
    return result
