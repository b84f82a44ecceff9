"""rsrpa optimize."""

from argparse import Namespace

from ..errors import ResourceError
from ..studies.optimize import run_optimization
from ..studies.surface import Surface
from ..studies.trajectory import trajectory_files
from ..units import BOHR_IN_ANGSTROM
from .common import framed
from .gradient import by_atom, on_surface
from .report import Report, table


def run(arguments: Namespace) -> Report:
    def report(surface: Surface) -> Report:
        result = run_optimization(surface, arguments.output, arguments.max_steps, arguments.max_force)
        rows = ([str(k + 1), f"{energy:.9f}", f"{force:.1e}"] for k, (energy, force) in enumerate(result.steps))
        title = f"{'Converged' if result.converged else 'Last'} geometry in angstrom"
        if not any(isinstance(error, ResourceError) for error in result.errors.values()):
            title += f", saved as {arguments.output}"
        paragraphs = [
            table(["step", "energy / Eh", "largest force / Eh/bohr"], rows),
            by_atom(title, result.symbols, result.positions * BOHR_IN_ANGSTROM),
        ]
        return framed(result, paragraphs if result.steps else [], bool(result.steps))

    return on_surface(arguments, report, trajectory_files(arguments.output))
