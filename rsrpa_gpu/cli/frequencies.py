"""rsrpa frequencies."""

from argparse import Namespace

from ..engine.precision import for_differences
from ..errors import InputError
from ..studies.frequencies import Vibrations, geometry_count, run_frequencies
from ..studies.gradient import surface_job
from ..studies.surface import Surface
from ..studies.thermochemistry import Conditions, Thermochemistry
from ..system.molecule import Molecule
from ..units import PER_HARTREE
from .common import framed, request
from .gradient import on_surface
from .report import Report, number, table, write_result

_KCAL = PER_HARTREE["kcal/mol"]


def _table(name: str, found: Vibrations) -> list[str]:
    intensities = [None] * len(found.wavenumbers) if found.intensities is None else found.intensities.tolist()
    rows = ([str(k + 1), f"{w:.1f}", number(i, ".2f")] for k, (w, i) in enumerate(zip(found.wavenumbers, intensities)))
    energy = found.zero_point_energy
    title = f"{name}: zero-point energy {energy:.6f} Eh, {energy * _KCAL:.3f} kcal/mol"
    return [title, *table(["mode", "frequency / 1/cm", "intensity / km/mol"], rows)]


def _thermal(name: str, energy: float, found: Thermochemistry) -> list[str]:
    title = (
        f"{name} at {found.temperature:g} K and {found.pressure:g} Pa: symmetry number {found.symmetry_number}, "
        f"multiplicity {found.multiplicity}"
    )
    if found.imaginary_modes:
        title += f", without {found.imaginary_modes} imaginary mode{'s' * (found.imaginary_modes > 1)}"
    columns = [(found.entropy, found.free_energy), (found.quasi_harmonic_entropy, found.quasi_harmonic_free_energy)]
    cells = [
        [
            f"{found.enthalpy * _KCAL:.3f}",
            f"{1000 * entropy * _KCAL:.3f}",
            f"{free_energy * _KCAL:.3f}",
            f"{energy + found.enthalpy:.6f}",
            f"{energy + free_energy:.6f}",
        ]
        for entropy, free_energy in columns
    ]
    labels = "H - E / kcal/mol", "S / cal/mol/K", "G - E / kcal/mol", "H / Eh", "G / Eh"
    rule = f"quasi-harmonic: {found.quasi_harmonic_rule}"
    return [title, *table(["ideal gas", "harmonic", "quasi-harmonic"], zip(labels, *cells)), rule]


def _masses(molecule: Molecule) -> list[str]:
    rows = (
        [f"{k + 1} {atom.element}", f"{mass:.6f}", "the input" if atom.mass else "the most abundant isotope"]
        for k, (atom, mass) in enumerate(zip(molecule.atoms, molecule.masses))
    )
    return table(["atom", "mass / u", "from"], rows)


def run(arguments: Namespace) -> Report:
    job = for_differences(surface_job(arguments.file, *request(arguments), arguments.counterpoise))
    conditions = Conditions(arguments.temperature, arguments.pressure)

    def report(surface: Surface) -> Report:
        if arguments.molden and len(surface.job.methods) > 1:
            raise InputError("A Molden file holds the modes of one method. Name one, or use --json.")
        result, tables = run_frequencies(surface, conditions), [_masses(surface.job.whole)]
        for name, vibrations in result.vibrations.items():
            tables += [
                _table(name, vibrations),
                _thermal(name, result.surface_energies[name], result.thermochemistry[name]),
            ]
        found = framed(result, tables, bool(result.vibrations))
        for name in result.vibrations if arguments.molden else ():
            found.failures += write_result(arguments.molden, result.molden(name))
        return found

    return on_surface(arguments, job, report, [arguments.molden], geometry_count(job))
