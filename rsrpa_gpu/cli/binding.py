"""rsrpa binding."""

from argparse import Namespace

from ..files.writing import xyz_frame
from ..results.binding import BindingResult
from ..studies.binding import BindingStudy
from ..studies.trajectory import trajectory_files
from .common import keywords, level_of, report
from .report import Report


def run(arguments: Namespace) -> Report:
    search = keywords(arguments, "max_steps", "max_force", "numerical")
    own = keywords(arguments, "final_basis", "frequency_method", "temperature", "pressure")
    study = BindingStudy(arguments.file, level_of(arguments), **search, **own)

    def geometry(result: BindingResult) -> str:
        return xyz_frame(result.minima[0].molecule, study.geometry.job.fragments, "")

    output = None if arguments.output is None else str(trajectory_files(arguments.output)[0])
    return report(arguments, study, (output, geometry))
