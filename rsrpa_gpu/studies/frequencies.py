"""Harmonic frequencies, infrared intensities and thermochemistry, from central differences of gradients and dipoles."""

from functools import cached_property
from typing import Unpack

import numpy as np

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor
from ..engine.precision import for_differences
from ..engine.request import Source
from ..methods import DEFAULT_METHOD
from ..options import Options
from ..results.frequencies import FrequencyResult, Vibrations
from ..settings import PRESSURE, TEMPERATURE
from ..system.molecule import Molecule
from ..units import HARTREE_IN_WAVENUMBERS
from .campaign import ByMethod, Campaign, Rehearsal
from .forecast import Workload
from .level import Level, Methods
from .normal_modes import normal_modes
from .study import StorePath, Study
from .sums import Sum
from .surface import Point, Surface, central_differences, displaced, require_no_ghosts, surface_series
from .thermochemistry import Conditions, classical_limit_notes, thermochemistry

#: In bohr. It leaves about 0.1/cm in a stretch, and keeps the gradients' noise below that in a soft mode.
_STEP = 5e-3
#: A larger force, in Eh/bohr, moves the soft modes of a complex by several 1/cm.
_STATIONARY = 1e-4
#: km/mol per e²/dalton: N_A e² / (12 ε₀ c² u).
_INTENSITY_UNIT = 974.88011


def stencil(surface: Surface, positions: np.ndarray) -> list[list[Sum]]:
    """Return the sums of each point that the frequencies take. The first is at the `positions`."""
    others = displaced(positions, _STEP) if len(positions) > 1 else []
    return [surface.sums(one) for one in (positions, *others)]


def vibrations(molecule: Molecule, points: list[Point], notes: list[str]) -> Vibrations:
    """Return them from the points of a `stencil`."""
    centre, *others = points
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


def _doubts(name: str, found: Vibrations) -> list[str]:
    notes = []
    if found.largest_force > _STATIONARY:
        notes.append(
            f"This geometry is not stationary for {name}: a force is {found.largest_force:.1e} Eh/bohr. "
            "Optimise it first, with the same settings."
        )
    if imaginary := int((found.wavenumbers < 0).sum()):
        notes.append(
            f"{name} has imaginary frequencies ({imaginary}), which are given as negative. They are left out of "
            "the zero-point energy and the thermochemistry."
        )
    return notes


class FrequencyStudy(Study):
    def __init__(
        self, source: Source, level: Level, *, temperature: float, pressure: float, counterpoise: bool, numerical: bool
    ) -> None:
        self.level = level
        self._conditions = Conditions(temperature, pressure)
        series = surface_series(source, level, counterpoise).each(for_differences)
        require_no_ghosts(series.job, "vibrations")
        series.job.settings.require_free_space("an analysis of vibrations")
        self._surface = Surface(series, numerical)
        self._molecule = series.job.in_own_frame

    @cached_property
    def _stencil(self) -> list[list[Sum]]:
        return stencil(self._surface, self._molecule.positions)

    @property
    def sums(self) -> list[Sum]:
        return [one for sums in self._stencil for one in sums]

    def workload(self, rehearsal: Rehearsal) -> Workload:
        return Workload(self.sums, details={"geometries": len(self.sums)})

    def _limits_of_the_model(self, modes: int) -> list[str]:
        notes = []
        if self._surface.job.is_truncated:
            notes.append("A truncation can move the soft modes of a complex by several percent.")
        if self._molecule.spin and modes > 3 * len(self._molecule.atoms) - 6:
            notes.append("The entropy counts the degeneracy of the spin, and none of the orbitals.")
        return notes + classical_limit_notes(self._molecule, modes, self._conditions)

    def run(self, campaign: Campaign) -> FrequencyResult:
        surface, molecule = self._surface, self._molecule
        points = ByMethod(surface.series.names, lambda name: [surface.point(campaign, s, name) for s in self._stencil])
        found = {name: vibrations(molecule, own, campaign.notes) for name, own in points.items()}
        for name, own in found.items():
            campaign.notes += _doubts(name, own) + self._limits_of_the_model(len(own.wavenumbers))
        return FrequencyResult(
            vibrations=found,
            _molecule=molecule,
            surface_energies={name: own[0].energy for name, own in points.items()},
            thermochemistry={
                name: thermochemistry(molecule, found[name].wavenumbers, self._conditions) for name in found
            },
            **surface.fields(campaign, points.errors),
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
    dry_run: bool = False,
    **options: Unpack[Options],
) -> FrequencyResult:
    """Return harmonic vibrations, from six gradients per atom, and the thermochemistry of the ideal gas.

    `temperature` is in K, and `pressure` in Pa. The other arguments are those of `gradient`.
    """
    level = Level.of(methods, basis, options)
    study = FrequencyStudy(
        source, level, temperature=temperature, pressure=pressure, counterpoise=counterpoise, numerical=numerical
    )
    return study.answer(store, executor, dry_run)
