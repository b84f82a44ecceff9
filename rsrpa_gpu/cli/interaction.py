"""rsrpa interaction."""

from argparse import Namespace

from ..studies.interaction import InteractionStudy
from .common import level_of, report
from .report import Report


def run(arguments: Namespace) -> Report:
    return report(arguments, InteractionStudy(arguments.file, level_of(arguments), arguments.many_body))
