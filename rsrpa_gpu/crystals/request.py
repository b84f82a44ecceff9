"""From what a user asks for to the checked crystals, their distinct clusters and the jobs of those."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from ..engine.job import Job
from ..engine.refusals import host_budget
from ..errors import InputError, ResourceError
from ..files.crystals import CrystalSource, blaming, read_cells
from ..lattice.clusters import Cluster, distinct_clusters
from ..lattice.hydrogens import short_bond_notes, with_standard_hydrogens
from ..lattice.model import model_bytes
from ..lattice.packing import Packing, compound, crystal_rulings, packing_of
from ..lattice.valence import check_valences, refuse_metal_salts, refuse_open_shells
from ..runtime.memory import resident_bytes
from ..settings import CUTOFF, TRIMER_CUTOFF
from ..system.cell import Cell
from ..units import BOHR_IN_ANGSTROM, MEGABYTE
from ..value_checks import positive, whole_number
from .monomers import moments_job
from .theory import Theory

ORDER_NAMES = {2: "dimer", 3: "trimer"}
#: In angstrom. Beyond these, a cluster's energy is far below its noise.
_LONGEST_CUTOFF, _LONGEST_TRIMER_CUTOFF = 30.0, 15.0


@dataclass(frozen=True)
class Reading:
    """How a source becomes molecules."""

    block: str | int | None = None
    standard_hydrogens: bool = False
    valence_check: bool = True
    part: str | None = None
    join: str | None = None

    def packing(self, cell: Cell, use_symmetry: bool) -> Packing:
        if self.valence_check:
            refuse_metal_salts(cell)
        packing = packing_of(cell, use_symmetry, crystal_rulings(cell, self.part, self.join))
        notes = check_valences(packing) if self.valence_check else []
        refuse_open_shells(packing)
        if self.standard_hydrogens:
            packing = with_standard_hydrogens(packing)
        return replace(packing, notes=(*packing.notes, *notes, *short_bond_notes(packing)))


def cutoffs_of(many_body: int, cutoff: float | None, trimer_cutoff: float | None) -> dict[int, float]:
    """Return the cutoff of each order that is asked for, in angstrom."""
    cutoffs = {2: positive("cutoff", CUTOFF if cutoff is None else cutoff, 0, _LONGEST_CUTOFF, "angstrom")}
    if whole_number("many_body", many_body, 2, 3) == 3:
        chosen = TRIMER_CUTOFF if trimer_cutoff is None else trimer_cutoff
        cutoffs[3] = positive("trimer_cutoff", chosen, 0, _LONGEST_TRIMER_CUTOFF, "angstrom")
    elif trimer_cutoff is not None:
        raise InputError("A trimer cutoff is for three bodies. Add --many-body 3, or leave it out.")
    return cutoffs


@dataclass(frozen=True)
class Expansion:
    """One crystal: the distinct shapes of its molecules, and its distinct clusters by order."""

    packing: Packing
    monomers: list[Cluster]
    clusters: dict[int, list[Cluster]]
    #: One for each of the monomers.
    moments_jobs: list[Job]
    #: By order, for each cluster: its job in each basis.
    jobs: dict[int, list[list[Job]]]

    @classmethod
    def of(cls, packing: Packing, cutoffs: dict[int, float], theory: Theory) -> "Expansion":
        monomers = distinct_clusters(packing, 1)
        clusters = {k: distinct_clusters(packing, k, cutoff / BOHR_IN_ANGSTROM) for k, cutoff in cutoffs.items()}
        if not clusters[2]:
            raise InputError(f"no two molecules are within the cutoff of {cutoffs[2]:g} angstrom. Lengthen it.")
        jobs = {
            order: [theory.jobs(one.molecules, _label(one, number)) for number, one in enumerate(own, start=1)]
            for order, own in clusters.items()
        }
        return cls(packing, monomers, clusters, [moments_job(theory, one.shape) for one in monomers], jobs)


def _label(cluster: Cluster, number: int) -> str:
    return f"{ORDER_NAMES[cluster.order]} {number} at {cluster.distance * BOHR_IN_ANGSTROM:.2f} angstrom"


def _composition(packing: Packing) -> dict[Hashable, Fraction]:
    counts = Counter(compound(packing.skeleton(index)) for index in range(len(packing.molecules)))
    return {kind: Fraction(count, counts.total()) for kind, count in counts.items()}


def _require_one_compound(packings: Sequence[Packing]) -> None:
    for other in packings[1:]:
        if _composition(other) != _composition(packings[0]):
            raise InputError(
                f"{packings[0].name} and {other.name} are not forms of one compound, so they cannot be ranked. Run "
                "each by itself. --block picks one structure of a file."
            )


def _with_distinct_names(cells: list[Cell]) -> list[Cell]:
    if len({cell.name for cell in cells}) == len(cells):
        return cells
    return [replace(cell, name=f"{cell.name} ({number})") for number, cell in enumerate(cells, start=1)]


@dataclass(frozen=True)
class CrystalRequest:
    theory: Theory
    cutoffs: dict[int, float]
    reading: Reading
    relax: bool
    expansions: list[Expansion]

    @classmethod
    def of(
        cls, sources: Sequence[CrystalSource], theory: Theory, cutoffs: dict[int, float], reading: Reading, relax: bool
    ) -> "CrystalRequest":
        if not sources:
            raise InputError("No crystal was given. Name a file.")
        packings, expansions = [], []
        for cell in _with_distinct_names([cell for source in sources for cell in read_cells(source, reading.block)]):
            with blaming(cell.name):
                packings.append(reading.packing(cell, theory.settings.symmetry))
        _require_one_compound(packings)
        for packing in packings:
            with blaming(packing.name):
                expansions.append(Expansion.of(packing, cutoffs, theory))
        return cls(theory, cutoffs, reading, relax, expansions)

    @property
    def model_bytes(self) -> float:
        """The most that this process holds while it sums the classical model."""
        return resident_bytes() + max(model_bytes(expansion.packing) for expansion in self.expansions)

    def require_memory(self) -> None:
        """The model comes after all clusters, so it is refused before them."""
        if self.model_bytes > (budget := host_budget(self.theory.settings)):
            raise ResourceError(
                f"The crystal's classical model needs about {self.model_bytes / MEGABYTE:.0f} MB of memory, and "
                f"{budget / MEGABYTE:.0f} MB are allowed. Raise --max-memory, or give a smaller cell."
            )
