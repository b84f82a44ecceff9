"""rsrpa frequencies."""

from argparse import Namespace

from ..errors import InputError
from ..studies.frequencies import FrequencyStudy
from .common import keywords, level_of, report
from .report import Report


def run(arguments: Namespace) -> Report:
    level = level_of(arguments)
    if arguments.molden and len(level.methods) > 1:
        raise InputError("A Molden file holds the modes of one method. Name one, or use --json.")
    own = keywords(arguments, "temperature", "pressure", "counterpoise", "numerical")
    study = FrequencyStudy(arguments.file, level, **own)
    return report(arguments, study, (arguments.molden, lambda result: result.molden(level.methods[0].name)))
