"""rsrpa optimize."""

from argparse import Namespace

from ..studies.optimize import OptimizationStudy
from .common import keywords, level_of, report
from .report import Report


def run(arguments: Namespace) -> Report:
    surface = keywords(arguments, "counterpoise", "numerical")
    search = keywords(arguments, "output", "max_steps", "max_force", "constraints", "rigid", "transition_state")
    return report(arguments, OptimizationStudy(arguments.file, level_of(arguments), **surface, **search))
