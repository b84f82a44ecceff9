"""Harmonic frequencies, infrared intensities and thermochemistry, from central differences of gradients and dipoles."""

from dataclasses import asdict, dataclass, field
from typing import Any, Unpack

import numpy as np

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor, Dispatcher
from ..engine.job import Job
from ..engine.precision import for_differences
from ..engine.request import Source
from ..files.writing import molden_modes
from ..methods import DEFAULT_METHOD
from ..options import Options
from ..settings import PRESSURE, TEMPERATURE
from ..system.molecule import Molecule
from ..units import HARTREE_IN_WAVENUMBERS
from .gradient import require_no_ghosts, surface_fields, surface_job
from .normal_modes import normal_modes
from .results import Result, announce
from .single import Methods, StorePath
from .surface import Point, Surface, central_differences, displaced
from .thermochemistry import Conditions, Thermochemistry, classical_limit_notes, thermochemistry

#: In bohr. It leaves about 0.1/cm in a stretch, and keeps the gradients' noise below that in a soft mode.
_STEP = 5e-3
#: A larger force, in Eh/bohr, moves the soft modes of a complex by several 1/cm.
_STATIONARY = 1e-4
#: km/mol per e²/dalton: N_A e² / (12 ε₀ c² u).
_INTENSITY_UNIT = 974.88011


@dataclass(frozen=True)
class Vibrations:
    """In rising order, without translations and rotations. An imaginary frequency is given as a negative one."""

    wavenumbers: np.ndarray  # 1/cm
    intensities: np.ndarray | None  # km/mol, if the gradients are analytic
    modes: np.ndarray  # [mode, atom, 3], Cartesian displacements of unit length
    zero_point_energy: float  # Eh, of the real frequencies
    hessian: np.ndarray  # Eh/bohr²
    largest_force: float  # Eh/bohr

    def to_dict(self) -> dict[str, Any]:
        return {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in vars(self).items()}


@dataclass(frozen=True, kw_only=True)
class FrequencyResult(Result):
    """`result[method]` is that method's `Vibrations`."""

    vibrations: dict[str, Vibrations]
    _molecule: Molecule
    #: By method: the electronic energy, with any counterpoise correction, and what the motions add to it.
    surface_energies: dict[str, float] = field(default_factory=dict)
    thermochemistry: dict[str, Thermochemistry] = field(default_factory=dict)

    def __getitem__(self, method: str) -> Vibrations:
        return self._pick(self.vibrations, method)

    def molden(self, method: str) -> str:
        """Return the text of a Molden file with a method's modes."""
        return molden_modes(self._molecule, self[method].wavenumbers, self[method].modes, self[method].intensities)

    def to_dict(self) -> dict[str, Any]:
        vibrations = {name: found.to_dict() for name, found in self.vibrations.items()}
        thermal = {name: asdict(found) for name, found in self.thermochemistry.items()}
        modes = {"vibrations": vibrations, "masses": self._molecule.masses.tolist()}
        return super().to_dict() | modes | {"surface_energies": self.surface_energies, "thermochemistry": thermal}


def _analyse(molecule: Molecule, centre: Point, others: list[Point], notes: list[str]) -> Vibrations:
    if not others:  # an atom
        return Vibrations(np.zeros(0), np.zeros(0), np.zeros((0, 1, 3)), 0.0, np.zeros((3, 3)), 0.0)
    hessian = central_differences([point.gradient.ravel() for point in others], _STEP)
    hessian = (hessian + hessian.T) / 2
    wavenumbers, modes = normal_modes(molecule.positions, molecule.masses, hessian, notes)
    intensities = None
    if centre.dipole is not None:
        slopes = modes.reshape(len(modes), -1) @ central_differences([point.dipole for point in others], _STEP)
        intensities = _INTENSITY_UNIT * (slopes**2).sum(axis=1)
    zero_point = float(wavenumbers.clip(0).sum() / 2 / HARTREE_IN_WAVENUMBERS)
    modes = modes / np.linalg.norm(modes, axis=(1, 2), keepdims=True)
    return Vibrations(wavenumbers, intensities, modes, zero_point, hessian, float(np.abs(centre.gradient).max()))


def geometry_count(job: Job) -> int:
    """Return the number of gradients that the frequencies take."""
    return 1 + 6 * len(job.whole.atoms) * (len(job.whole.atoms) > 1)


def run_frequencies(surface: Surface, conditions: Conditions, positions: np.ndarray | None = None) -> FrequencyResult:
    """The `positions` are by default the job's."""
    require_no_ghosts(surface.job, "vibrations")
    positions = np.array(surface.job.given) if positions is None else positions
    molecule = surface.job.whole.moved_to(positions)
    points = surface.at([positions, *displaced(positions, _STEP)][: geometry_count(surface.job)])
    notes: list[str] = []
    vibrations = {name: _analyse(molecule, centre, others, notes) for name, (centre, *others) in points.items()}
    fields = surface_fields(surface)
    fields["notes"] += tuple(dict.fromkeys(notes))
    for name, found in vibrations.items():
        if found.largest_force > _STATIONARY:
            fields["notes"] += (
                f"This geometry is not stationary for {name}: a force is {found.largest_force:.1e} Eh/bohr. "
                "Optimise it first, with the same settings.",
            )
        if imaginary := int((found.wavenumbers < 0).sum()):
            fields["notes"] += (
                f"{name} has imaginary frequencies ({imaginary}), which are given as negative. They are left out of "
                "the zero-point energy and the thermochemistry.",
            )
    if any(surface.job.settings.threshold(method.model) for method in surface.job.methods):
        fields["notes"] += ("A truncation can move the soft modes of a complex by several percent.",)
    if molecule.spin and any(len(found.wavenumbers) > 3 * len(positions) - 6 for found in vibrations.values()):
        fields["notes"] += ("The entropy counts the degeneracy of the spin, and none of the orbitals.",)
    for modes in {len(found.wavenumbers) for found in vibrations.values()}:
        fields["notes"] += tuple(classical_limit_notes(molecule, modes, conditions))
    return FrequencyResult(
        vibrations=vibrations,
        _molecule=molecule,
        surface_energies={name: found[0].energy for name, found in points.items()},
        thermochemistry={name: thermochemistry(molecule, v.wavenumbers, conditions) for name, v in vibrations.items()},
        **fields,
    )


def frequencies(
    source: Source,
    methods: Methods = DEFAULT_METHOD,
    *,
    temperature: float = TEMPERATURE,
    pressure: float = PRESSURE,
    basis: BasisChoice | None = None,
    counterpoise: bool = False,
    numerical: bool = False,
    store: StorePath = None,
    executor: AnyExecutor = None,
    **options: Unpack[Options],
) -> FrequencyResult:
    """Return harmonic vibrations, from six gradients per atom, and the thermochemistry of the ideal gas.

    `temperature` is in K, and `pressure` in Pa. The other arguments are those of `gradient`.
    """
    conditions, job = Conditions(temperature, pressure), surface_job(source, methods, basis, options, counterpoise)
    result = run_frequencies(Surface(for_differences(job), Dispatcher(store, executor), numerical), conditions)
    announce(result, bool(result.vibrations))
    return result
