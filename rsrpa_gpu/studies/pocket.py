"""A ligand's interaction with each piece of its pocket, and with all of them at once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor
from ..errors import InputError, ResourceError
from ..files.reading import Readable, read_geometry
from ..files.writing import pdb_text, xyz_frame
from ..methods import DEFAULT_METHOD
from ..options import PocketOptions
from ..outputs import FilePath, check_outputs, protecting_inputs, write_atomically
from ..results.base import Result
from ..results.forecast import Forecast
from ..results.pocket import PocketResult, piece_lines
from ..settings import POCKET_WITHIN
from ..system.geometry import Centre, Geometry, Residue, formula_of
from ..system.joining import stated_spin
from ..system.pocket import Receptor, ligand_charge
from ..value_checks import positive, whole_number
from .campaign import ByMethod, Campaign, Rehearsal
from .decomposition import decomposed, is_splittable, terms_of
from .forecast import Workload
from .level import Level, Methods, Series
from .study import StorePath, Study
from .sums import Sum, counterpoise

WHOLE = "the whole pocket"
#: By the name of a residue, or as text such as ZN301=2,HEM=-2.
ResidueCharges = str | Mapping[str, int] | None


def _residue_charges(given: ResidueCharges) -> dict[str, int]:
    if isinstance(given, str):
        try:
            given = {name.strip(): int(charge) for name, charge in (item.split("=") for item in given.split(","))}
        except ValueError:
            raise InputError(f"Cannot read the residue charges {given!r}. Write them as ZN301=2,HEM=-2.") from None
    return {name: whole_number(f"The charge of {name}", charge, -20, 20) for name, charge in (given or {}).items()}


class PocketStudy(Study):
    def __init__(
        self,
        receptor: Readable,
        ligand: Readable,
        level: Level,
        *,
        within: float,
        whole: bool,
        output: FilePath | None,
        charge: int | None,
        residue_charges: ResidueCharges,
    ) -> None:
        level.require_for_pieces("pocket", "It has ligand_charge and residue_charges.")
        if output is not None and Path(output).suffix.lower() not in (".pdb", ".xyz"):
            raise InputError(f"Cannot tell the model's format from {output}. End the name in .pdb or .xyz.")
        self.level, self.outputs = level, [] if output is None else [output]
        self._within = positive("within", within, 0, 30, "angstrom")
        structure = read_geometry(receptor)
        self._ligand = read_geometry(ligand)
        cut = Receptor(structure, self._ligand.centres)
        self._charge = ligand_charge(self._ligand) if charge is None else whole_number("ligand_charge", charge, -20, 20)
        self._pieces = cut.pieces(self._within, _residue_charges(residue_charges))
        self._notes = [*structure.notes, *self._ligand.notes]
        self._has_terms = all(map(is_splittable, level.methods)) and not level.settings.solvent
        if not self._has_terms:
            self._notes.append("There are no terms, since neither CCSD(T) nor a solvent can be split.")
        self._series = {
            piece.name: self._with_ligand(piece.name, piece.centres, piece.charge) for piece in self._pieces
        }
        everything = cut.capped({atom for piece in self._pieces for atom in piece.atoms})
        self._model = self._with_ligand(WHOLE, everything, sum(piece.charge for piece in self._pieces), not whole)
        if whole:
            self._series[WHOLE] = self._model
        check_outputs(*self.outputs)

    def _with_ligand(self, name: str, centres: Sequence[Centre], charge: int, in_pieces: bool = False) -> Series:
        ligand = tuple(replace(one, residue=one.residue or Residue("LIG", "1", "L")) for one in self._ligand.centres)
        atoms = range(len(ligand) + len(centres))
        spin = stated_spin(self._ligand)
        geometry = Geometry(
            (*ligand, *centres),
            fragments=(tuple(atoms[: len(ligand)]), tuple(atoms[len(ligand) :])),
            fragment_charges=(self._charge, charge),
            fragment_spins=(spin, 0) if spin else None,
        )
        series = self.level.series(geometry, counterpoise=True, in_pieces=in_pieces).named(name)
        return decomposed(series) if self._has_terms else series

    @property
    def sums(self) -> list[Sum]:
        return list(map(counterpoise, self._series.values()))

    def _system(self) -> dict[str, Any]:
        ligand = {"formula": formula_of(one.element for one in self._ligand.centres), "charge": self._charge}
        stated = "formula", "charge", "distance", "carbonyls"
        pieces = {piece.name: {key: getattr(piece, key) for key in stated} for piece in self._pieces}
        return {"ligand": ligand, "pieces": pieces, "model_atoms": len(self._model.positions), "within": self._within}

    def workload(self, rehearsal: Rehearsal) -> Workload:
        remarks = [piece_lines(self._system()), [f"note: {note}" for note in self._notes]]
        return Workload(self.sums, remarks=remarks, details={"pocket": self._system()})

    def carry_out(self, store: StorePath, executor: AnyExecutor, dry_run: bool) -> Result | Forecast:
        """The model is written first, and by a dry run too, so that it can be looked at before the work is done."""
        job = self._model.job
        for path in self.outputs:
            is_pdb = Path(path).suffix.lower() == ".pdb"
            fragments = [part.moved_to(self._model.positions) for part in job.fragments]
            try:
                write_atomically(path, pdb_text(fragments) if is_pdb else xyz_frame(job.in_own_frame, fragments, {}))
            except OSError as error:
                raise ResourceError(f"Cannot write {path}: {error.strerror}. Name another file.") from None
        return super().carry_out(store, executor, dry_run)

    def _by_piece(self, campaign: Campaign, method: str, piece: str) -> tuple[float, dict[str, float]]:
        series = self._series[piece]
        value = campaign.value(counterpoise(series), method)
        return value.energy, terms_of(campaign, series, method, value) if self._has_terms else {}

    def run(self, campaign: Campaign) -> PocketResult:
        campaign.notes += self._notes
        found = {name: ByMethod(self._series, partial(self._by_piece, campaign, name)) for name in self._model.names}
        errors = {name: next(iter(own.errors.values())) for name, own in found.items() if own.errors}
        fields = campaign.fields(self._model, errors)
        fields["settings"] = {key: value for key, value in fields["settings"].items() if key not in ("charge", "spin")}
        fields["system"] = self._system()
        whole = {name: own.pop(WHOLE) for name, own in found.items() if WHOLE in own}
        return PocketResult(
            interaction={name: {piece: own[piece][0] for piece in own} for name, own in found.items()},
            decomposition={
                name: {piece: own[piece][1] for piece in own} for name, own in found.items() if self._has_terms
            },
            whole={name: energy for name, (energy, _) in whole.items()},
            whole_decomposition={name: terms for name, (_, terms) in whole.items() if terms},
            **fields,
        )


def pocket(
    receptor: Readable,
    ligand: Readable,
    methods: Methods = DEFAULT_METHOD,
    *,
    basis: BasisChoice | None = None,
    within: float = POCKET_WITHIN,
    whole: bool = False,
    output: FilePath | None = None,
    ligand_charge: int | None = None,
    residue_charges: ResidueCharges = None,
    store: StorePath = None,
    executor: AnyExecutor = None,
    dry_run: bool = False,
    **options: Unpack[PocketOptions],
) -> PocketResult:
    """Return a ligand's interaction, and its terms, with each residue, water and ion `within` so many angstrom.

    With `whole`, it is also computed with all of them at once. `output` gets the capped model. See docs/pockets.md.
    """
    with protecting_inputs():
        study = PocketStudy(
            receptor,
            ligand,
            Level.of(methods, basis, options),
            within=within,
            whole=whole,
            output=output,
            charge=ligand_charge,
            residue_charges=residue_charges,
        )
    return study.answer(store, executor, dry_run)
