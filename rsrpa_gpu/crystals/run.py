"""The lattice energy of a crystal, from start to end. The relaxation is cheap, so it comes first and fails early."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor, Dispatcher
from ..engine.records import Outcome
from ..files.crystals import CrystalSource
from ..methods import DEFAULT_METHOD, find_methods
from ..options import CrystalOptions
from ..runtime.threads import consecutive
from ..studies.results import announce, common_fields
from ..studies.single import Methods, StorePath
from .assembly import Assembly
from .monomers import Monomers
from .ranking import ranked
from .relaxation import Relaxations, relax
from .request import ORDER_NAMES, CrystalRequest, Expansion, Reading, cutoffs_of
from .results import CrystalResult, RankingResult
from .theory import Theory

log = logging.getLogger(__name__)


def _relaxations(request: CrystalRequest, dispatcher: Dispatcher) -> tuple[Relaxations, list[dict[str, float]]]:
    """Return those of all molecules, and for each crystal their mean by method."""
    if not request.relax:
        return Relaxations(), [{} for _ in request.expansions]
    monomers = [expansion.monomers for expansion in request.expansions]
    found = relax(request.theory, [monomer.shape for own in monomers for monomer in own], dispatcher)
    if not found.energies:
        raise next(iter(found.errors.values()))
    means = [
        {name: float(energies[rows] @ [monomer.weight for monomer in own]) for name, energies in found.energies.items()}
        for own, rows in zip(monomers, consecutive(map(len, monomers)))
    ]
    return found, means


def _assembly(request: CrystalRequest, expansion: Expansion, dispatcher: Dispatcher) -> Assembly:
    counts = (f"{len(own)} distinct {ORDER_NAMES[order]}s" for order, own in expansion.clusters.items())
    log.info("%s: %s", expansion.packing.name, " and ".join(counts))
    # An executor gets all of a crystal's jobs at once.
    groups = [expansion.moments_jobs, *(group for own in expansion.jobs.values() for group in own)]
    of_monomers, *of_clusters = dispatcher.run_groups(groups)
    by_order = zip(expansion.jobs, consecutive(map(len, expansion.jobs.values())))
    outcomes = {order: of_clusters[rows] for order, rows in by_order}
    return Assembly(request, expansion, Monomers(expansion.moments_jobs, of_monomers), outcomes)


def run_crystals(request: CrystalRequest, dispatcher: Dispatcher) -> CrystalResult | RankingResult:
    request.require_memory()
    relaxations, means = _relaxations(request, dispatcher)
    results = [
        _assembly(request, expansion, dispatcher).result(mean, relaxations.errors)
        for expansion, mean in zip(request.expansions, means)
    ]
    result = results[0] if len(results) == 1 else ranked(request, results)
    # All forms share the relaxations, so the time and the notes of those come last.
    own = Outcome(timings=result.timings, notes=[*result.notes, *relaxations.notes], reused=result.reused)
    fields = common_fields(request.expansions[0].moments_jobs[0], [own, *relaxations.outcomes])
    return replace(result, timings=fields["timings"], notes=fields["notes"], reused=fields["reused"])


def crystal(
    source: CrystalSource | Sequence[CrystalSource],
    methods: Methods = DEFAULT_METHOD,
    *,
    basis: BasisChoice | None = None,
    many_body: int = 2,
    cutoff: float | None = None,
    trimer_cutoff: float | None = None,
    relax: bool = True,
    standard_hydrogens: bool = False,
    valence_check: bool = True,
    block: str | int | None = None,
    part: str | None = None,
    join: str | None = None,
    store: StorePath = None,
    executor: AnyExecutor = None,
    **options: Unpack[CrystalOptions],
) -> CrystalResult | RankingResult:
    """Return the lattice energy of a molecular crystal, by a many-body expansion up to the order `many_body`.

    `source` is a CIF, an extended XYZ or POSCAR file, or ASE Atoms. Several structures, in a list or in one file,
    must be forms of one compound, and give a RankingResult. The cutoffs are in angstrom, between the closest atoms.
    See docs/crystals.md.
    """
    request = CrystalRequest.of(
        list(source) if isinstance(source, list | tuple) else [source],  # type: ignore[list-item]
        Theory(find_methods(methods), basis, options),
        cutoffs_of(many_body, cutoff, trimer_cutoff),
        Reading(block, standard_hydrogens, valence_check, part, join),
        relax,
    )
    result = run_crystals(request, Dispatcher(store, executor))
    announce(result, len(result.errors) < len(request.theory.methods))
    return result
