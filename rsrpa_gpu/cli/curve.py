"""rsrpa curve."""

from argparse import Namespace

from ..outputs import check_outputs
from ..studies.curve import CurveResult, prepare_scan, run_scan, typical_points
from .common import dispatcher, framed, request
from .dry_run import dry_run
from .plot import check_plot, plot_curves
from .report import Report, number, table, write_csv


def _constants(result: CurveResult) -> list[str]:
    header = ["method", "sigma / bohr", "R_e / bohr", "D_e / mEh", "omega_e / cm-1", "C6 / a.u.", "C6 spread"]
    rows = (
        [
            name,
            *map(
                number,
                (c.sigma, c.r_e, c.d_e and 1e3 * c.d_e, c.omega_e, c.c6, c.c6_spread),
                (".3f", ".3f", "#.4g", ".1f", ".5g", ".1%"),
            ),
        ]
        for name, c in result.properties.items()
    )
    return table(header, rows)


def _remarks(result: CurveResult) -> list[str]:
    lines = [f"masses, by default of the most abundant isotopes: {result.masses[0]:.6f} and {result.masses[1]:.6f} u"]
    if result.settings["truncate"] and result.c6_points:
        lines.append("C6 is from the whole space, as the truncation's noise would swamp the distant points")
    for name, constants in result.properties.items():
        for reason in dict.fromkeys(constants.reasons.values()):
            missing = ", ".join(key for key, why in constants.reasons.items() if why == reason)
            lines.append(f"{name} has no {missing}: {reason}")
    return lines


def _columns(result: CurveResult) -> dict[str, list[float | None]]:
    """Return the values of each method at the points, and after them those of its corrections."""
    columns = {}
    for name in result.properties:
        columns[name] = [point.interaction.get(name) for point in result.points]
        corrections = [point.corrections.get(name, {}) for point in result.points]
        for term in dict.fromkeys(term for own in corrections for term in own):
            columns[f"of which {term}"] = [own.get(term) for own in corrections]
    return columns


def run(arguments: Namespace) -> Report:
    source = arguments.system[0] if len(arguments.system) == 1 else arguments.system
    scan = prepare_scan(source, *request(arguments))
    check_plot(arguments.plot)
    check_outputs(arguments.csv, arguments.plot)
    distances = arguments.distances and [distance for group in arguments.distances for distance in group]
    if arguments.dry_run:
        jobs, repeats = zip(*typical_points(scan, distances, arguments.c6))
        return dry_run(
            jobs, repeats, arguments.store, "" if distances else ", if the curve takes the usual number of points"
        )
    with dispatcher(arguments) as runner:
        result = run_scan(scan, distances, arguments.c6, runner)
    names = list(result.properties)
    columns = _columns(result)
    rows = (
        [f"{point.r:.3f}", *(number(value and 1e3 * value, ".6f") for value in values)]
        for point, *values in zip(result.points, *columns.values())
    )
    points = table(["R / bohr", *(f"{title} / mEh" for title in columns)], rows)
    report = framed(result, [points, _constants(result), _remarks(result)], bool(names))
    if arguments.csv:
        header = ["r_bohr", *(f"{title}_hartree" for title in columns)]
        values = zip((point.r for point in result.points), *columns.values())
        report.failures += write_csv(arguments.csv, [header, *values])
    if arguments.plot and names:
        report.failures += plot_curves(result, arguments.plot)
    return report
