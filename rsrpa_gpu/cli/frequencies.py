"""rsrpa frequencies."""

from argparse import Namespace

from ..errors import InputError
from ..studies.frequencies import Vibrations, run_frequencies
from ..studies.surface import Surface
from ..system.molecule import Molecule
from ..units import PER_HARTREE
from .common import framed
from .gradient import on_surface
from .report import Report, number, table, write_result


def _table(name: str, found: Vibrations) -> list[str]:
    intensities = [None] * len(found.wavenumbers) if found.intensities is None else found.intensities.tolist()
    rows = ([str(k + 1), f"{w:.1f}", number(i, ".2f")] for k, (w, i) in enumerate(zip(found.wavenumbers, intensities)))
    energy = found.zero_point_energy
    title = f"{name}: zero-point energy {energy:.6f} Eh, {energy * PER_HARTREE['kcal/mol']:.3f} kcal/mol"
    return [title, *table(["mode", "frequency / 1/cm", "intensity / km/mol"], rows)]


def _masses(molecule: Molecule) -> list[str]:
    rows = (
        [f"{k + 1} {atom.element}", f"{mass:.6f}", "the input" if atom.mass else "the most abundant isotope"]
        for k, (atom, mass) in enumerate(zip(molecule.atoms, molecule.masses))
    )
    return table(["atom", "mass / u", "from"], rows)


def run(arguments: Namespace) -> Report:
    def report(surface: Surface) -> Report:
        if arguments.molden and len(surface.job.methods) > 1:
            raise InputError("A Molden file holds the modes of one method. Name one, or use --json.")
        result = run_frequencies(surface)
        tables = [_table(*item) for item in result.vibrations.items()]
        found = framed(result, [_masses(surface.job.whole), *tables], bool(result.vibrations))
        for name in result.vibrations if arguments.molden else ():
            found.failures += write_result(arguments.molden, result.molden(name))
        return found

    return on_surface(arguments, report, [arguments.molden], lambda job: 1 + 6 * len(job.whole.atoms))
