"""rsrpa interaction."""

from argparse import Namespace

from ..studies.interaction import interaction_study
from .common import better_level, keywords, level_of, report
from .report import Report


def run(arguments: Namespace) -> Report:
    own = keywords(arguments, "many_body", "cutoff", "trimer_cutoff", "whole_reference", "decompose")
    source = [arguments.file, *arguments.others] if arguments.others else arguments.file
    return report(arguments, interaction_study(source, level_of(arguments), **own, better=better_level(arguments)))
