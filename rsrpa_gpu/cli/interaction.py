"""rsrpa interaction."""

from argparse import Namespace

from ..studies.interaction import interaction_study
from .common import better_level, keywords, level_of, report
from .report import Report


def run(arguments: Namespace) -> Report:
    own = keywords(arguments, "many_body", "cutoff", "trimer_cutoff", "whole_reference")
    return report(
        arguments, interaction_study(arguments.file, level_of(arguments), **own, better=better_level(arguments))
    )
