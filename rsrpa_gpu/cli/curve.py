"""rsrpa curve."""

from argparse import Namespace

from ..studies.curve import CurveStudy
from .common import level_of, report
from .plot import plot_curves, plot_file
from .report import Report, csv_text


def run(arguments: Namespace) -> Report:
    source = arguments.system[0] if len(arguments.system) == 1 else arguments.system
    distances = arguments.distances and [distance for group in arguments.distances for distance in group]
    study = CurveStudy(source, level_of(arguments), distances, arguments.c6, arguments.decompose)
    table = arguments.csv, lambda result: csv_text(result.csv_rows())
    return report(arguments, study, table, plot_file(arguments.plot, plot_curves))
