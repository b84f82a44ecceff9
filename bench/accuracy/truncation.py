"""The truncated space against the whole one. Restartable; name sets to run only those."""

import argparse
from collections.abc import Iterator
from typing import Any

from ase.data import s22
from pyscf import gto

import rsrpa_gpu as rs
from bench import report
from bench.common import STORE, load, s22_molecule, save, show_progress
from bench.geometries import BENZENE, stack

RPAX, BOTH = ["RSH+lrRPAx"], ("normal", "tight")
SMALL = ("Water_dimer", "Formic_acid_dimer", "Methane_dimer", "Ethene_dimer")
FIVE = (*SMALL, "Benzene-water_complex")
WATER = "O 0 0 0; H 0 0 0.97; H 0.93 0 -0.26"
Case = tuple[str, gto.Mole, int, dict[str, Any]]


def from_s22(names: Any, basis: str) -> Iterator[Case]:
    cases = ((name, s22_molecule(name, basis), s22.data[name]["dimer atoms"][0], {}) for name in names)
    return iter(sorted(cases, key=lambda case: case[1].nao))


def open_or_charged() -> Iterator[Case]:
    for name, atoms, options in (
        ("water and chloride", "Cl 0 0 3.15", {"fragment_charges": [0, -1]}),
        ("water and amino", "N 0 0 3.0; H 0.1 0.8 3.64; H 0 -0.8 3.64", {"fragment_spins": [0, 1]}),
    ):
        state = {"charge": sum(options.get("fragment_charges", ())), "spin": None}
        yield name, gto.M(atom=f"{WATER}; {atoms}", basis="aug-cc-pVDZ", verbose=0, **state), 3, options


def argon_curve() -> Iterator[Case]:
    for distance in (6.0, 6.5, 7.0, 7.5, 8.0, 9.0):
        mol = gto.M(atom=f"Ar 0 0 0; Ar 0 0 {distance}", unit="Bohr", basis="aug-cc-pVTZ", verbose=0)
        yield f"{distance}", mol, 1, {}


#: Each set's complexes, methods and thresholds.
SETS = {
    "anion, radical": (open_or_charged(), [*RPAX, "RSH+lrRPAx-SO2", "RSH+lrSOSEX"], BOTH),
    "four small, aug-cc-pVDZ": (
        from_s22(SMALL, "aug-cc-pVDZ"),
        ["RSH+lrRPAx-SO2", "RSH+lrSOSEX", "HF+RPAx", "HF+RPAx-SO2", "HF+SOSEX"],
        BOTH,
    ),
    "five, aug-cc-pVDZ": (from_s22(FIVE, "aug-cc-pVDZ"), ["RSH+lrRPAx-SO1"], BOTH),
    "five, aug-cc-pVTZ": (from_s22(FIVE, "aug-cc-pVTZ"), RPAX, BOTH),
    "S22, aug-cc-pVDZ": (from_s22(s22.s22, "aug-cc-pVDZ"), RPAX, BOTH),
    "benzene dimer curve": (((f"{r}", stack(BENZENE, r), 12, {}) for r in (3.2, 3.4, 3.7, 4.1)), RPAX, ("normal",)),
    "Ar2 curve, aug-cc-pVTZ": (argon_curve(), ["RSH+lrCCSD(T)"], ("normal",)),
}


def errors(case: Case, methods: list[str], thresholds: tuple[str, ...]) -> Iterator[dict[str, Any]]:
    name, mol, first, options = case
    fragments = [range(first), range(first, mol.natm)]
    whole, *others = (
        rs.interaction(mol, fragments, methods, store=STORE, truncate=t, **options) for t in (None, *thresholds)
    )
    for threshold, small in zip(thresholds, others):
        for method in methods:
            exact, found = ((one.energies[method], *one.fragment_energies[method]) for one in (whole, small))
            parts = [
                {
                    "whole": a.e_corr,
                    "error": b.e_corr - a.e_corr,
                    "estimate": b.error_estimate,
                    "kept": b.excitations_kept,
                }
                for a, b in zip(exact, found)
            ]
            row = {"name": name, "method": method, "truncate": threshold}
            yield row | {"interaction_error": small[method] - whole[method], "parts": parts}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=list(SETS), metavar="SET", help="; ".join(SETS))
    parser.add_argument("--missing", action="store_true", help="pass over what the saved results have already")
    arguments = parser.parse_args()
    show_progress()
    for title in arguments.sets:
        cases, methods, thresholds = SETS[title]
        rows = [row for row in load("accuracy/truncation").get("rows", []) if arguments.missing or row["set"] != title]
        for case in cases:
            if not any((row["set"], row["name"]) == (title, case[0]) for row in rows):
                rows += [{"set": title, **row} for row in errors(case, methods, thresholds)]
                save("accuracy/truncation", {"rows": rows})
    report.update("accuracy/truncation")


if __name__ == "__main__":
    main()
