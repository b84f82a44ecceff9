"""rsrpa optimize."""

from argparse import Namespace

from ..errors import ResourceError
from ..studies.gradient import require_free_atoms, surface_job
from ..studies.optimize import OptimizationResult, run_optimization
from ..studies.search_request import Search, search_of
from ..studies.surface import Surface
from ..studies.trajectory import trajectory_files
from ..units import BOHR_IN_ANGSTROM, PER_HARTREE
from .common import framed, request
from .gradient import by_atom, on_surface
from .report import Report, table


def _held(search: Search) -> list[str]:
    rows = [[str(one), f"{value * one.unit[1]:z.6f} {one.unit[0]}"] for one, value in search.kept]
    rows += [[f"atoms {' '.join(str(atom + 1) for atom in shape.atoms)}", "their shape"] for shape in search.shapes]
    return table(["held", "at"], rows)


def _steps(result: OptimizationResult) -> list[str]:
    rows = ([str(k + 1), f"{energy:.9f}", f"{force:.1e}"] for k, (energy, force) in enumerate(result.steps))
    return table(["step", "energy / Eh", "largest force / Eh/bohr"], rows)


def _scan(result: OptimizationResult, search: Search, path: object) -> list[str]:
    lowest, rows = min(point.energy for point in result.scan), []
    for number, point in enumerate(result.scan, start=1):
        above = (point.energy - lowest) * PER_HARTREE["kcal/mol"]
        rows.append([str(number), *(f"{x:z.4f}" for x in point.values.values()), f"{point.energy:.9f}", f"{above:.3f}"])
    header = ["point", *(f"{one} / {one.unit[0]}" for one in search.scanned), "energy / Eh", "kcal/mol"]
    return [f"Relaxed scan in {len(result.steps)} steps, with its geometries in {path}", *table(header, rows)]


def run(arguments: Namespace) -> Report:
    job = surface_job(arguments.file, *request(arguments), arguments.counterpoise, uses_fragments=arguments.rigid)
    require_free_atoms(job, "an optimisation")
    job, search = search_of(job, arguments.constraints, arguments.rigid, arguments.transition_state)
    outputs = trajectory_files(arguments.output, is_scan=bool(search.scanned))

    def report(surface: Surface) -> Report:
        result = run_optimization(surface, search, arguments.output, arguments.max_steps, arguments.max_force)
        title = f"{'Converged' if result.converged else 'Last'} geometry in angstrom"
        if not any(isinstance(error, ResourceError) for error in result.errors.values()):
            title += f", saved as {arguments.output}"
        paragraphs = [
            _held(search),
            _scan(result, search, outputs[-1]) if result.scan else _steps(result),
            by_atom(title, result.symbols, result.positions * BOHR_IN_ANGSTROM),
        ]
        return framed(result, paragraphs if result.steps else [], bool(result.steps))

    return on_surface(arguments, job, report, outputs)
