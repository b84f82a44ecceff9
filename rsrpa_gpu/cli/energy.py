"""rsrpa energy."""

from argparse import Namespace

from ..studies.energy import EnergyStudy
from .common import level_of, report
from .report import Report


def run(arguments: Namespace) -> Report:
    return report(arguments, EnergyStudy(arguments.file, level_of(arguments)))
