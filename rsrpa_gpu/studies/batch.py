"""Many geometries in one run. Each is a study of its own, and one campaign computes them all."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, Unpack

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor, Dispatcher
from ..engine.request import Source
from ..errors import InputError, RsrpaError
from ..files.known_values import read_known_values
from ..methods import DEFAULT_METHOD
from ..options import Options
from ..outputs import FilePath, check_outputs, protecting_inputs
from ..results.batch import BatchResult, Entry
from ..results.tables import shared_notes
from ..units import PER_HARTREE
from ..value_checks import choose
from .campaign import Campaign, Rehearsal
from .energy import EnergyStudy
from .entries import Sources, read_entries
from .forecast import Workload
from .gradient import GradientStudy
from .interaction import InteractionStudy
from .level import Level, Methods
from .near_pairs import BetterLevel
from .reactions import Reactions, at_one_precision, balance_notes, checked_reactions, reaction_energies
from .study import StorePath, Study
from .sums import Sum
from .surface import require_no_ghosts
from .training_set import annotations_of, labelled_frame, write_training_set

#: A file, or a value for each name.
References = str | PathLike[str] | Mapping[str, float] | None
_OfOneGeometry = EnergyStudy | InteractionStudy | GradientStudy
#: In a longer batch, one entry is planned for all that have its atoms and its state.
_PLANNED_ONE_BY_ONE = 25


class BatchStudy(Study):
    def __init__(
        self,
        sources: Sources,
        level: Level,
        *,
        energy: bool,
        reference: References,
        reference_unit: str | None,
        reactions: Reactions | None,
        forces: bool,
        counterpoise: bool,
        output: FilePath | None,
        decompose: bool,
        better: BetterLevel | None,
    ) -> None:
        self.level, self._better, self._decompose = level, better, decompose
        self._forces, self._counterpoise = forces, counterpoise
        self._has_totals = energy or forces or reactions is not None
        self.outputs = [] if output is None else [output]
        self._check_flags(reactions is not None)
        self._entries = read_entries(sources, level.options.get("unit"))
        self._reactions = {} if reactions is None else checked_reactions(reactions, self._entries.names)
        default_unit = "Eh" if self._has_totals and not self._reactions else "kcal/mol"
        self._unit = choose("--reference-unit", reference_unit or default_unit, tuple(PER_HARTREE))
        self._references = self._read_references(reference)
        self._studies: dict[str, _OfOneGeometry] = {}
        self._refused: dict[str, RsrpaError] = {}
        for name, source in self._entries.sources.items():
            try:
                self._studies[name] = self._study(name, source)
            except RsrpaError as error:
                self._refused[name] = error
        if not self._studies:
            raise next(iter(self._refused.values()), InputError("No geometry was given."))
        self._notes = self._prepare_reactions() if self._reactions else []
        check_outputs(*self.outputs)

    def _check_flags(self, has_reactions: bool) -> None:
        if (self.outputs or self._counterpoise) and not self._forces:
            raise InputError("In a batch, --output and --counterpoise are for forces. Add --forces.")
        if self.outputs and len(self.level.methods) > 1:
            raise InputError("A file of forces holds one method. Name one, or use --json.")
        if self._better and self._has_totals:
            raise InputError("A correction of near pairs is for interaction energies. Leave out --correct-with.")
        if self._decompose and self._has_totals:
            raise InputError("Only an interaction energy has terms. Leave out --decompose.")
        if has_reactions and self._forces:
            raise InputError("Reactions need no forces. Give --reactions or --forces.")

    def _read_references(self, given: References) -> dict[str, float]:
        """Return them in hartree. With reactions they are by the names of those, whose own table may have some too."""
        names = {name.lower(): name for name in self._reactions} or self._entries.names
        values = {name: one.reference for name, one in self._reactions.items() if one.reference is not None}
        if isinstance(given, Mapping):
            values |= {names[name.lower()]: float(given[name]) for name in given if name.lower() in names}
        elif given is not None:
            values |= read_known_values(given, names)
        return {name: values[name] / PER_HARTREE[self._unit] for name in self._rows if name in values}

    @property
    def _rows(self) -> list[str]:
        return list(self._reactions or self._entries.sources)

    def _study(self, name: str, source: Source | RsrpaError) -> _OfOneGeometry:
        if isinstance(source, RsrpaError):
            raise source
        level = self.level.labelled(name)
        if self._forces:
            study = GradientStudy(source, level, self._counterpoise)
            require_no_ghosts(study.series.job, "a training set")
            return study
        if self._has_totals:
            return EnergyStudy(source, level)
        return InteractionStudy(source, level, better=self._better, decompose=self._decompose)

    def _prepare_reactions(self) -> list[str]:
        """Check them, give all entries one precision, and return notes."""
        entries = at_one_precision({name: study.series for name, study in self._studies.items()})
        for name, study in self._studies.items():
            study.series = entries[name]
        return [note for name, one in self._reactions.items() for note in balance_notes(name, one, entries)]

    def dispatcher(self, store: StorePath, executor: AnyExecutor, dry_run: bool) -> Dispatcher:
        """A file of forces has a store beside it, unless another is named, so that a killed run goes on."""
        if store is not None or not self.outputs:
            return super().dispatcher(store, executor, dry_run)
        dispatcher = super().dispatcher(f"{self.outputs[0]}.store", executor, dry_run)
        dispatcher.keeps_references = False
        return dispatcher

    @property
    def sums(self) -> list[Sum]:
        return [one for study in self._studies.values() for one in study.sums]

    def workload(self, rehearsal: Rehearsal) -> Workload:
        return Workload(
            self.sums,
            refusals=[f"{name}: {error}" for name, error in self._refused.items()],
            remarks=[[f"note: {note}" for note in self._notes]],
            one_by_one=len(self._studies) <= _PLANNED_ONE_BY_ONE,
        )

    def _write(self, found: Mapping[str, Any]) -> list[str]:
        """Write the frames that have worked, and return a note that names the others."""
        frames = {
            name: labelled_frame(name, self._studies[name].series.job, annotations_of(self._entries.sources[name]), one)
            for name, one in found.items()
            if one.has_numbers
        }
        if frames:
            write_training_set(self.outputs[0], frames)
        missing = [name for name in self._entries.sources if name not in frames]
        return [f"{self.outputs[0]} lacks what has failed: {', '.join(missing)}."] if missing else []

    def _fields(self, campaign: Campaign, found: Mapping[str, Entry], notes: list[str]) -> dict[str, Any]:
        """A method counts as failed if it has for all entries."""
        first, *others = found.values()
        errors = {name: error for name, error in first.errors.items() if all(name in one.errors for one in others)}
        fields = campaign.fields(next(iter(self._studies.values())).series, errors)
        of_one_entry = "charge", "spin", "corrected_pairs"
        fields["settings"] = {name: value for name, value in first.settings.items() if name not in of_one_entry}
        fields["system"] = {"entries": len(self._entries.sources)}
        fields["notes"] = (*shared_notes({name: entry.notes for name, entry in found.items()}), *notes)
        return fields

    def run(self, campaign: Campaign) -> BatchResult:
        found: dict[str, Entry] = {name: study.run(campaign.branch()) for name, study in self._studies.items()}
        notes = [*self._notes, *(self._write(found) if self.outputs else [])]
        if self._references and (unmatched := [name for name in self._rows if name not in self._references]):
            notes.append(f"no reference value for {', '.join(unmatched)}")
        methods = [method.name for method in self.level.methods if self._reactions]
        results = found | self._refused
        return BatchResult(
            results={name: results[name] for name in self._entries.sources},
            reactions={method: reaction_energies(self._reactions, found, method) for method in methods},
            references=self._references,
            _rows=self._rows,
            _unit=self._unit,
            **self._fields(campaign, found, notes),
        )


def batch(
    sources: Sources,
    methods: Methods = DEFAULT_METHOD,
    *,
    basis: BasisChoice | None = None,
    energy: bool = False,
    decompose: bool = False,
    reference: References = None,
    reference_unit: str | None = None,
    reactions: Reactions | None = None,
    forces: bool = False,
    counterpoise: bool = False,
    output: FilePath | None = None,
    correct_with: str | None = None,
    correct_basis: BasisChoice | None = None,
    correct_within: float | None = None,
    store: StorePath = None,
    executor: AnyExecutor = None,
    dry_run: bool = False,
    **options: Unpack[Options],
) -> BatchResult:
    """Return the interaction energies of many geometries, or their total energies, `reactions` or `forces`.

    `sources` is a list of files or of other sources, or a dictionary of them by name. `reference` and `reactions` are
    files or dictionaries. With `forces`, `output` names an extended XYZ file. See docs/batches.md.
    """
    with protecting_inputs():
        study = BatchStudy(
            sources,
            Level.of(methods, basis, options),
            energy=energy,
            reference=reference,
            reference_unit=reference_unit,
            reactions=reactions,
            forces=forces,
            counterpoise=counterpoise,
            output=output,
            decompose=decompose,
            better=BetterLevel.of(correct_with, correct_basis, correct_within),
        )
    return study.answer(store, executor, dry_run)
