"""rsrpa batch."""

from argparse import Namespace

from ..studies.batch import BatchStudy
from .common import better_level, keywords, level_of, report
from .report import Report, csv_text


def run(arguments: Namespace) -> Report:
    tables = keywords(arguments, "reference", "reference_unit", "reactions")
    wanted = keywords(arguments, "energy", "forces", "counterpoise", "output", "decompose")
    study = BatchStudy(arguments.files, level_of(arguments), **tables, **wanted, better=better_level(arguments))
    return report(arguments, study, (arguments.csv, lambda result: csv_text(result.csv_rows())))
