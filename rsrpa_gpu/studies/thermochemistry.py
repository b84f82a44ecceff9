"""The thermochemistry of an ideal gas of rigid rotors and harmonic oscillators, with a second rule for soft modes.

A harmonic mode's entropy grows without bound as it softens. Grimme's quasi-harmonic rule, Chem. Eur. J. 18, 9955
(2012), blends it with that of a free rotor of the same frequency:

    S = w S_harmonic + (1 - w) S_rotor        w = 1 / (1 + (100/cm / ν)⁴)
"""

from dataclasses import dataclass

import numpy as np
from scipy import constants

from ..results.frequencies import Thermochemistry
from ..settings import PRESSURE, TEMPERATURE
from ..system.molecule import Molecule
from ..system.rotations import symmetry_number
from ..units import BOHR_IN_ANGSTROM, DALTON_IN_ELECTRON_MASSES, HARTREE_IN_EV, HARTREE_IN_WAVENUMBERS
from ..value_checks import positive

_BOLTZMANN = constants.k / constants.e / HARTREE_IN_EV  # Eh/K
_BOHR = BOHR_IN_ANGSTROM * 1e-10  # m
_PASCAL = _BOHR**3 / (HARTREE_IN_EV * constants.e)  # Eh/bohr³
#: Grimme's turning point in 1/cm, and his bound on a rotor's moment of inertia, 1e-44 kg m², in atomic units.
_TURNING, _LARGEST_MOMENT = 100.0, 1e-44 / (constants.m_e * _BOHR**2)
#: A rotor is classical above so many times its rotational temperature. Even H2's entropy is then within 0.03 k.
_CLASSICAL = 2.5
#: In units of Boltzmann's constant. Below this entropy of translation, the molecules' waves overlap.
_DILUTE = 5.0


@dataclass(frozen=True)
class Conditions:
    temperature: float = TEMPERATURE  # K
    pressure: float = PRESSURE  # Pa

    def __post_init__(self) -> None:
        object.__setattr__(self, "temperature", positive("temperature", self.temperature, 1e-3, 1e5, "K"))
        object.__setattr__(self, "pressure", positive("pressure", self.pressure, 1e-12, 1e12, "Pa"))


def _moments(molecule: Molecule, axes: int) -> np.ndarray:
    """Return the largest moments of inertia."""
    masses = molecule.masses * DALTON_IN_ELECTRON_MASSES
    offsets = molecule.positions - masses @ molecule.positions / masses.sum()
    spreads = np.linalg.eigvalsh(offsets.T * masses @ offsets)
    return np.asarray((spreads.sum() - spreads)[:axes])


def _translation(molecule: Molecule, conditions: Conditions) -> float:
    """Return its entropy, in units of Boltzmann's constant."""
    thermal = _BOLTZMANN * conditions.temperature
    mass = molecule.masses.sum() * DALTON_IN_ELECTRON_MASSES
    return float(np.log((mass * thermal / (2 * np.pi)) ** 1.5 * thermal / (conditions.pressure * _PASCAL)) + 2.5)


def classical_limit_notes(molecule: Molecule, modes: int, conditions: Conditions) -> list[str]:
    """Say where a molecule with so many vibrations is too cold or too dense to turn and move classically."""
    notes = []
    moments = _moments(molecule, 3 * len(molecule.atoms) - 3 - modes)
    coldest = _CLASSICAL / (2 * moments.min(initial=np.inf) * _BOLTZMANN)
    if conditions.temperature < coldest:
        notes.append(
            f"The entropy and the free energy of {molecule.formula} take its rotation as classical, which it is not "
            f"below {coldest:.3g} K. Do not rely on them at this temperature."
        )
    if _translation(molecule, conditions) < _DILUTE:
        notes.append(f"At this temperature and pressure {molecule.formula} is no ideal gas, as its entropy assumes.")
    return notes


def _rotation(molecule: Molecule, axes: int, symmetry: int, thermal: float) -> float:
    """Return the entropy, in units of Boltzmann's constant, of turning about so many `axes`."""
    moments = _moments(molecule, axes)
    states = np.sqrt(np.pi ** (axes == 3) * np.prod(2 * moments * thermal)) / symmetry
    return float(np.log(states) + axes / 2)


def thermochemistry(molecule: Molecule, wavenumbers: np.ndarray, conditions: Conditions) -> Thermochemistry:
    """The number of `wavenumbers`, of which the imaginary ones are negative, tells whether the molecule is linear."""
    temperature, thermal = conditions.temperature, _BOLTZMANN * conditions.temperature
    axes, real = 3 * len(molecule.atoms) - 3 - len(wavenumbers), wavenumbers[wavenumbers > 0]
    symmetry = symmetry_number(molecule, is_linear=axes == 2)
    others = (
        _translation(molecule, conditions) + _rotation(molecule, axes, symmetry, thermal) + np.log(molecule.spin + 1)
    )

    quanta = real / HARTREE_IN_WAVENUMBERS
    ground = -np.expm1(-quanta / thermal)  # the share of each mode's lowest state
    excitation = quanta * np.exp(-quanta / thermal) / ground
    harmonic = excitation / thermal - np.log(ground)
    moments = 1 / (2 * quanta + 1 / _LARGEST_MOMENT)
    weights, rotors = 1 / (1 + (_TURNING / real) ** 4), 0.5 + np.log(2 * np.pi * moments * thermal) / 2
    entropy, blended = (
        float(_BOLTZMANN * (others + modes.sum())) for modes in (harmonic, weights * harmonic + (1 - weights) * rotors)
    )
    enthalpy = float(quanta.sum() / 2 + excitation.sum() + (2.5 + axes / 2) * thermal)
    return Thermochemistry(
        temperature=temperature,
        pressure=conditions.pressure,
        symmetry_number=symmetry,
        multiplicity=molecule.spin + 1,
        imaginary_modes=len(wavenumbers) - len(real),
        zero_point_energy=float(quanta.sum() / 2),
        enthalpy=enthalpy,
        entropy=entropy,
        free_energy=enthalpy - temperature * entropy,
        quasi_harmonic_entropy=blended,
        quasi_harmonic_free_energy=enthalpy - temperature * blended,
    )
