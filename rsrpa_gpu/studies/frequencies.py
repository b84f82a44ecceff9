"""Harmonic frequencies and infrared intensities, from central differences of gradients and dipoles."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor, Dispatcher
from ..engine.request import Source
from ..files.writing import molden_modes
from ..methods import DEFAULT_METHOD
from ..options import Options
from ..system.molecule import Molecule
from ..units import HARTREE_IN_WAVENUMBERS
from .gradient import require_free_atoms, surface_fields, surface_job
from .normal_modes import normal_modes
from .results import Result, announce
from .single import Methods, StorePath
from .surface import Point, Surface, central_differences, displaced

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

    def __getitem__(self, method: str) -> Vibrations:
        return self._pick(self.vibrations, method)

    def molden(self, method: str) -> str:
        """Return the text of a Molden file with a method's modes."""
        return molden_modes(self._molecule, self[method].wavenumbers, self[method].modes, self[method].intensities)

    def to_dict(self) -> dict[str, Any]:
        vibrations = {name: found.to_dict() for name, found in self.vibrations.items()}
        return super().to_dict() | {"vibrations": vibrations, "masses": self._molecule.masses.tolist()}


def _analyse(molecule: Molecule, centre: Point, others: list[Point], notes: list[str]) -> Vibrations:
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


def run_frequencies(surface: Surface) -> FrequencyResult:
    require_free_atoms(surface.job, "vibrations")
    molecule = surface.job.whole.moved_to(positions := np.array(surface.job.given))
    points = surface.at([positions, *displaced(positions, _STEP)])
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
            fields["notes"] += (f"{name} has imaginary frequencies ({imaginary}), which are given as negative.",)
    return FrequencyResult(vibrations=vibrations, _molecule=molecule, **fields)


def frequencies(
    source: Source,
    methods: Methods = DEFAULT_METHOD,
    *,
    basis: BasisChoice | None = None,
    counterpoise: bool = False,
    numerical: bool = False,
    store: StorePath = None,
    executor: AnyExecutor = None,
    **options: Unpack[Options],
) -> FrequencyResult:
    """Return harmonic vibrations, from six gradients per atom. The arguments are those of `gradient`."""
    job = surface_job(source, methods, basis, options, counterpoise)
    result = run_frequencies(Surface(job, Dispatcher(store, executor), numerical))
    announce(result, bool(result.vibrations))
    return result
