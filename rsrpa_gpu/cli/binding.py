"""rsrpa binding."""

from argparse import Namespace

from ..files.writing import xyz_frame
from ..results.binding import BindingResult
from ..results.description import provenance
from ..studies.binding import BindingStudy
from ..studies.trajectory import trajectory_files
from .common import better_level, keywords, level_of, report
from .report import Report


def run(arguments: Namespace) -> Report:
    search = keywords(arguments, "max_steps", "max_force", "numerical")
    own = keywords(arguments, "final_basis", "frequency_method", "temperature", "pressure")
    study = BindingStudy(arguments.file, level_of(arguments), **search, **own, better=better_level(arguments))

    def geometry(result: BindingResult) -> str:
        made = provenance(result.settings, result.settings["geometry_method"])
        return xyz_frame(result.minima[0].molecule, study.geometry.job.fragments, made)

    output = None if arguments.output is None else str(trajectory_files(arguments.output)[0])
    return report(arguments, study, (output, geometry))
