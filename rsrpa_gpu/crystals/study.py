"""The lattice energy of a crystal, from start to end. The relaxation is cheap, so it comes first and fails early."""

import logging
from collections.abc import Sequence
from operator import itemgetter
from typing import Any, Unpack

import numpy as np

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor
from ..engine.refusals import host_budget
from ..errors import ResourceError
from ..files.crystals import CrystalSource, blaming
from ..lattice.model import model_bytes, model_seconds
from ..methods import DEFAULT_METHOD
from ..options import CrystalOptions
from ..results.crystal import ORDER_NAMES, CrystalResult, RankingResult, cluster_counts, crystal_heading
from ..runtime.memory import resident_bytes
from ..runtime.threads import consecutive
from ..studies.campaign import ByMethod, Campaign, Rehearsal
from ..studies.forecast import LastStage, Workload
from ..studies.level import Level, Methods
from ..studies.near_pairs import BetterLevel
from ..studies.study import StorePath, Study
from ..units import MEGABYTE
from .assembly import LatticeSum, crystal_result
from .expansion import Clusters, Expansion
from .fits import SHARPNESSES
from .jobs import check_level
from .ranking import ranked, shapes_differ
from .reading import Reading
from .relaxation import Relaxation

log = logging.getLogger(__name__)


class CrystalStudy(Study):
    def __init__(
        self, sources: Sequence[CrystalSource], level: Level, clusters: Clusters, reading: Reading, relax: bool
    ) -> None:
        check_level(level)
        self.level, self._cutoffs = level, clusters.cutoffs
        self._expansions = []
        for packing in reading.forms(sources, level.settings.symmetry):
            with blaming(packing.name):
                self._expansions.append(Expansion(packing, clusters, level))
        shapes = [monomer.shape for expansion in self._expansions for monomer in expansion.monomers]
        self._relaxation = Relaxation(level, shapes) if relax else None
        self._settings: dict[str, Any] = {"relax": relax, "standard_hydrogens": reading.standard_hydrogens}

    def _model_stage(self) -> LastStage:
        packings = [expansion.packing for expansion in self._expansions]
        sums = len(self.level.methods) * (len(SHARPNESSES) if 3 in self._cutoffs else 1)
        need = resident_bytes() + max(map(model_bytes, packings))
        return LastStage("classical model", need, sums * sum(map(model_seconds, packings)))

    def _memory_refusal(self) -> str | None:
        """The model comes after all clusters, so it is refused before them."""
        need = self._model_stage().bytes
        if need <= (budget := host_budget(self.level.settings)):
            return None
        return (
            f"The crystal's classical model needs about {need / MEGABYTE:.0f} MB of memory, and "
            f"{budget / MEGABYTE:.0f} MB are allowed. Raise --max-memory, or give a smaller cell."
        )

    def workload(self, rehearsal: Rehearsal) -> Workload:
        remarks, crystals = [], []
        for expansion in self._expansions:
            system = expansion.describe()
            notes = list(expansion.packing.notes)
            new = {order: sum(map(rehearsal.lacks, own)) for order, own in expansion.increments.items()}
            to_do = ", ".join(f"{count} of the {ORDER_NAMES[order]}s" for order, count in new.items())
            remarks.append([*crystal_heading(system, expansion.settings), f"to compute: {to_do}"])
            remarks[-1] += [f"note: {note}" for note in notes]
            crystals.append(system | {"new_clusters": {str(order): new[order] for order in new}, "notes": notes})
        guessed = self._relaxation.guessed(rehearsal) if self._relaxation else []
        return Workload(
            sums=[one for expansion in self._expansions for one in expansion.sums],
            guessed=guessed,
            proviso=", if the molecules relax in the usual number of steps" if guessed else "",
            last=self._model_stage(),
            refusals=list(filter(None, [self._memory_refusal()])),
            remarks=remarks,
            details={"crystals": crystals},
        )

    def _form(
        self, campaign: Campaign, expansion: Expansion, relaxations: ByMethod[np.ndarray] | None
    ) -> CrystalResult:
        """`relaxations` has that of each of the form's distinct molecules."""
        counts = cluster_counts(expansion.describe()["distinct_clusters"], expansion.settings)
        log.info("%s: distinct are %s", expansion.packing.name, counts)
        campaign.notes += expansion.packing.notes
        campaign.compute(expansion.sums)
        methods = {method.name: method for method in self.level.methods}
        weights = [monomer.weight for monomer in expansion.monomers]

        def lattice_sum(name: str) -> LatticeSum:
            relaxation = None if relaxations is None else float(relaxations[name] @ weights)
            return LatticeSum(campaign, expansion, methods[name], relaxation)

        sums = ByMethod(methods, lattice_sum)
        fields = campaign.fields(expansion.nearest, sums.errors, **expansion.settings, **self._settings)
        return crystal_result(expansion, sums, fields)

    def _relaxations(self, campaign: Campaign) -> list[ByMethod[np.ndarray] | None]:
        """Return those of each form."""
        if (relaxation := self._relaxation) is None:
            return [None] * len(self._expansions)
        methods = {method.name: method for method in self.level.methods}
        found = ByMethod(methods, lambda name: relaxation.energies(methods[name], campaign))
        if not found:
            raise next(iter(found.errors.values()))
        ranges = consecutive(len(expansion.monomers) for expansion in self._expansions)
        return [found.each(itemgetter(rows)) for rows in ranges]

    def run(self, campaign: Campaign) -> CrystalResult | RankingResult:
        if refusal := self._memory_refusal():
            raise ResourceError(refusal)
        relaxations = self._relaxations(campaign)
        if len(self._expansions) == 1:
            return self._form(campaign, self._expansions[0], relaxations[0])
        if not self._relaxation and shapes_differ(self._expansions):
            campaign.notes.append(
                "The molecules' shapes differ between the forms, and without relaxation their cost is not ranked."
            )
        nearest = self._expansions[0].nearest
        notes = campaign.fields(nearest, {})["notes"]
        campaign.compute(one for expansion in self._expansions for one in expansion.sums)
        forms = [self._form(campaign.branch(), *own) for own in zip(self._expansions, relaxations)]
        settings = {name: value for name, value in forms[0].settings.items() if name != "corrected_pairs"}
        return ranked(forms, campaign.fields(nearest, {}, **settings), notes)


def crystal(
    source: CrystalSource | Sequence[CrystalSource],
    methods: Methods = DEFAULT_METHOD,
    *,
    basis: BasisChoice | None = None,
    many_body: int = 2,
    cutoff: float | None = None,
    trimer_cutoff: float | None = None,
    trimer_basis: BasisChoice | None = None,
    correct_with: str | None = None,
    correct_basis: BasisChoice | None = None,
    correct_within: float | None = None,
    relax: bool = True,
    standard_hydrogens: bool = False,
    valence_check: bool = True,
    block: str | int | None = None,
    part: str | None = None,
    join: str | None = None,
    store: StorePath = None,
    executor: AnyExecutor = None,
    dry_run: bool = False,
    **options: Unpack[CrystalOptions],
) -> CrystalResult | RankingResult:
    """Return the lattice energy of a molecular crystal, by a many-body expansion up to the order `many_body`.

    `source` is a CIF, an extended XYZ or POSCAR file, or ASE Atoms. Several structures, in a list or in one file,
    must be forms of one compound, and give a RankingResult. The cutoffs are in angstrom, between the closest atoms.
    See docs/crystals.md.
    """
    better = BetterLevel.of(correct_with, correct_basis, correct_within)
    study = CrystalStudy(
        list(source) if isinstance(source, list | tuple) else [source],  # type: ignore[list-item]
        Level.of(methods, basis, options),
        Clusters.of(many_body, cutoff, trimer_cutoff, trimer_basis, better),
        Reading(block, standard_hydrogens, valence_check, part, join),
        relax,
    )
    return study.answer(store, executor, dry_run)
