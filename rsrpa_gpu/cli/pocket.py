"""rsrpa pocket."""

from argparse import Namespace

from ..studies.pocket import PocketStudy
from .common import keywords, level_of, report
from .plot import plot_file, plot_pocket
from .report import Report, csv_text


def run(arguments: Namespace) -> Report:
    own = keywords(arguments, "within", "whole", "output", "residue_charges")
    study = PocketStudy(
        arguments.receptor, arguments.ligand, level_of(arguments), charge=arguments.ligand_charge, **own
    )
    table = arguments.csv, lambda result: csv_text(result.csv_rows())
    return report(arguments, study, table, plot_file(arguments.plot, plot_pocket))
