"""rsrpa gradient."""

from argparse import Namespace

from ..studies.gradient import GradientStudy
from .common import level_of, report
from .report import Report


def run(arguments: Namespace) -> Report:
    study = GradientStudy(arguments.file, level_of(arguments), arguments.counterpoise, arguments.numerical)
    return report(arguments, study)
