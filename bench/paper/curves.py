"""Reproduce Toulouse, Zhu, Ángyán and Savin, Phys. Rev. A 82, 032502 (2010), whose tables are tables.csv.

Restartable: run it again, and it does what its store lacks. It ends by writing docs/paper.md.
"""

import argparse
from dataclasses import asdict
from typing import Any

from pyscf import gto

import rsrpa_gpu as rs
from bench.common import STORE, load, save, show_progress
from bench.paper import report as paper_report
from bench.paper.tables import BOTH_WAYS, COUPLED_CLUSTER, DIMERS, HEAVY, NINE, PRINTED, SERIES, SEVEN, TRUNCATED
from rsrpa_gpu.cluster import dask_executor
from rsrpa_gpu.results.curve import curve_of


def update(name: str, section: str, values: dict[str, Any]) -> None:
    saved = load(f"paper/{name}")
    save(f"paper/{name}", saved | {section: saved.get(section, {}) | values})


def curve(dimer: str, methods: list[str], executor: Any, truncate: str = "none") -> rs.CurveResult:
    basis = PRINTED[dimer, "exact"]["basis"]
    return rs.curve(dimer.split("-"), methods, basis=basis, truncate=truncate, store=STORE, executor=executor)


def run_curves(dimer: str, methods: list[str], executor: Any, truncate: str = "none") -> None:
    if not methods:
        return
    result = curve(dimer, methods, executor, truncate)
    update(dimer, "properties", {name: asdict(constants) for name, constants in result.properties.items()})
    update(dimer, "curves", {name: curve_of(result.points, name) for name in result.properties})
    update(dimer, "c6_points", {name: curve_of(result.c6_points, name) for name in result.properties})


def at_printed_minimum(dimer: str, method: str, basis: Any, executor: Any) -> rs.InteractionResult:
    distance = float(PRINTED[dimer, method]["r_e_bohr"])
    mol = gto.M(atom=list(zip(dimer.split("-"), [(0, 0, 0), (0, 0, distance)])), unit="Bohr", verbose=0)
    return rs.interaction(mol, methods=method, basis=basis, store=STORE, executor=executor)


def run_basis_series(methods: list[str], executor: Any) -> None:
    for method in methods:
        result = at_printed_minimum("Ar-Ar", method, SERIES, executor)
        values: dict[str, Any] = {basis: -one[method] for basis, one in result.by_basis.items()}
        if method in result.errors:  # two bases extrapolate the correlation energy alone
            values["reason"] = str(result.errors[method])
            result = at_printed_minimum("Ar-Ar", method, SERIES[1:], executor)
        values["limit"] = -result[method]
        update("basis-series", "d_e", {method: values})


def main() -> None:
    parts = ("curves", "series", "ccsd")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dimers", nargs="+", choices=DIMERS, default=DIMERS)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--methods", nargs="+", choices=NINE, default=NINE, metavar="METHOD")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    parser.add_argument("--missing", action="store_true", help="pass over what the saved results have already")
    arguments = parser.parse_args()
    show_progress()

    def wanted(name: str, section: str, methods: list[str]) -> list[str]:
        saved = load(f"paper/{name}").get(section, {}) if arguments.missing else {}
        return [method for method in methods if method in arguments.methods and method not in saved]

    with dask_executor(arguments.scheduler) as executor:
        for dimer in arguments.dimers if "curves" in arguments.parts else ():
            run_curves(dimer, wanted(dimer, "properties", SEVEN), executor)
        if "series" in arguments.parts and "Ar-Ar" in arguments.dimers:
            run_basis_series(wanted("basis-series", "d_e", NINE), executor)
        for dimer in arguments.dimers if "ccsd" in arguments.parts else ():
            for method in wanted(dimer, "properties", COUPLED_CLUSTER):
                run_curves(dimer, [method], executor, "normal" if method == TRUNCATED and dimer in HEAVY else "none")
            for method in wanted(dimer, "truncated", [TRUNCATED]) if dimer in BOTH_WAYS else ():
                update(dimer, "truncated", {method: asdict(curve(dimer, [method], executor, "normal")[method])})
    paper_report.update()


if __name__ == "__main__":
    main()
