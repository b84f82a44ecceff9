"""rsrpa binding."""

from argparse import Namespace

from ..files.writing import xyz_frame
from ..outputs import check_outputs
from ..studies.binding import BindingRequest, BindingResult, run_binding
from ..studies.thermochemistry import QUASI_HARMONIC_RULE, Conditions
from ..studies.trajectory import trajectory_files
from ..units import BOHR_IN_ANGSTROM, HARTREE_IN_WAVENUMBERS, PER_HARTREE
from .common import dispatcher, framed, request
from .dry_run import dry_run
from .gradient import by_atom
from .report import Report, number, table, write_result

_LABELS = {
    "interaction": "interaction",
    "deformation": "deformation",
    "d_e": "D_e",
    "zero_point_energy": "change of the zero-point energy",
    "d_0": "D_0",
    "enthalpy": "enthalpy of binding",
    "free_energy": "free energy, harmonic",
    "quasi_harmonic_free_energy": "free energy, quasi-harmonic",
}
_UNITS = {"kcal/mol": (PER_HARTREE["kcal/mol"], "z.3f"), "kJ/mol": (PER_HARTREE["kJ/mol"], "z.2f")}
_UNITS["1/cm"] = HARTREE_IN_WAVENUMBERS, "z.1f"


def _minima(result: BindingResult) -> list[str]:
    rows = (
        [
            f"{'fragment' if index else 'complex'} {minimum.molecule.formula}",
            str(minimum.steps),
            number(next(iter(minimum.wavenumbers), None), ".1f"),
            f"{minimum.thermochemistry.zero_point_energy * PER_HARTREE['kcal/mol']:.3f}",
            str(minimum.thermochemistry.symmetry_number),
        ]
        for index, minimum in enumerate(result.minima)
    )
    title = "Geometries by {geometry_method}, frequencies by {frequency_method}".format(**result.settings)
    return [title, *table(["minimum", "steps", "lowest mode / 1/cm", "zero point / kcal/mol", "symmetry number"], rows)]


def _energies(result: BindingResult) -> list[list[str]]:
    settings, paragraphs = result.settings, []
    basis = settings["final_basis"]
    basis = f"in {basis}" if isinstance(basis, str) else f"at the limit of {', '.join(basis)}"
    for name, found in result.binding.items():
        interaction, *rest = ((label, getattr(found, key)) for key, label in _LABELS.items())
        corrections = ((f"  of which {term}", added) for term, added in result.corrections.get(name, {}).items())
        rows = (
            [label, *(format(energy * factor, form) for factor, form in _UNITS.values())]
            for label, energy in (interaction, *corrections, *rest)
        )
        paragraphs.append(table([f"{name} {basis}", *_UNITS], rows))
    conditions = f"Ideal gases at {settings['temperature']:g} K and {settings['pressure']:g} Pa"
    return [*paragraphs, [f"{conditions}; quasi-harmonic: {QUASI_HARMONIC_RULE}"]]


def run(arguments: Namespace) -> Report:
    asked = BindingRequest.of(
        arguments.file,
        *request(arguments),
        final_basis=arguments.final_basis,
        frequency_method=arguments.frequency_method,
        conditions=Conditions(arguments.temperature, arguments.pressure),
        numerical=arguments.numerical,
        max_steps=arguments.max_steps,
        max_force=arguments.max_force,
    )
    check_outputs(arguments.output and trajectory_files(arguments.output)[0])
    if arguments.dry_run:
        jobs, counts = zip(*asked.expected_jobs())
        return dry_run(jobs, counts, None, ", if the optimisations take their usual number of steps")
    with dispatcher(arguments) as runner:
        result = run_binding(asked, runner)
    whole = result.minima[0].molecule
    symbols = [atom.element for atom in whole.atoms]
    geometry = by_atom("The complex in angstrom", symbols, whole.positions * BOHR_IN_ANGSTROM)
    report = framed(result, [geometry, _minima(result), *_energies(result)], bool(result.binding))
    if arguments.output:
        report.failures += write_result(arguments.output, xyz_frame(whole, asked.geometry.fragments, ""))
    return report
