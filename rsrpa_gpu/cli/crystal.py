"""rsrpa crystal."""

from argparse import Namespace
from dataclasses import replace

from ..crystals.expansion import Clusters
from ..crystals.reading import Reading
from ..crystals.study import CrystalStudy
from ..results.crystal import cluster_rows
from .common import better_level, keywords, level_of, report
from .plot import plot_file, plot_running_sums
from .report import Report, csv_text


def run(arguments: Namespace) -> Report:
    reading = Reading(**keywords(arguments, "block", "standard_hydrogens", "valence_check", "part", "join"))
    level = level_of(arguments)
    level = replace(level, options={name: value for name, value in level.options.items() if name not in vars(reading)})
    own = keywords(arguments, "many_body", "cutoff", "trimer_cutoff", "trimer_basis")
    clusters = Clusters.of(**own, better=better_level(arguments))
    study = CrystalStudy(arguments.files, level, clusters, reading, arguments.relax)
    table = arguments.csv, lambda result: csv_text(cluster_rows(result))
    return report(arguments, study, table, plot_file(arguments.plot, plot_running_sums))
