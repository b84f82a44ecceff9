"""rsrpa batch."""

from argparse import Namespace

from ..studies.batch import BatchStudy
from .common import keywords, level_of, report
from .report import Report, csv_text


def run(arguments: Namespace) -> Report:
    study = BatchStudy(
        arguments.files, level_of(arguments), **keywords(arguments, "energy", "reference", "reference_unit")
    )
    return report(arguments, study, (arguments.csv, lambda result: csv_text(result.csv_rows())))
