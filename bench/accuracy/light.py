"""Counterpoise interactions with `precision="light"` against `full` in the whole space.

It is restartable through its store. Name some of the groups to run only those. S22's values with `full` in
aug-cc-pVDZ are those that accuracy.s22 has saved. With --saved-full, all the others are the saved ones too.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from ase.data import s22
from pyscf import gto
from scipy.spatial.transform import Rotation

import rsrpa_gpu as rs
from bench import report
from bench.accuracy.unlike_s22 import COMPLEXES
from bench.common import STACKED_BENZENE, STORE, load, s22_molecule, save

METHODS = ["RSH+lrRPAx", "RSH+lrRPAx-SO2", "RSH+lrRPA", "RSH+lrMP2"]
TRIPLE_ZETA = "Water_dimer", "Formic_acid_dimer", "Methane_dimer", "Ethene_dimer", "Benzene-water_complex"
QUADRUPLE_ZETA = "methane and Ne", "water and Kr", "water and Cl-", "water and NH2"
#: How far the stacked benzene rings are moved apart, in angstrom.
SHIFTS = -0.3, 0.0, 0.5, 1.5


@dataclass(frozen=True)
class Case:
    name: str
    mol: gto.Mole
    options: dict[str, Any] = field(default_factory=dict)
    #: The interactions with `full`, if they are known.
    full: dict[str, float] | None = None

    def interactions(self, **precision: str) -> dict[str, float]:
        return rs.interaction(self.mol, methods=METHODS, store=STORE, **self.options, **precision).interaction


def _s22_case(name: str, basis: str, full: dict[str, float] | None = None) -> Case:
    mol, first = s22_molecule(name, basis), s22.data[name]["dimer atoms"][0]
    return Case(name, mol, {"fragments": [range(first), range(first, mol.natm)]}, full)


def _s22() -> Iterator[Case]:
    saved = load("accuracy/s22")["complexes"]
    return (_s22_case(name, "aug-cc-pVDZ", saved[name]["interaction"]) for name in s22.s22)


def _unlike_s22(basis: str, mu: float) -> Iterator[Case]:
    return (Case(name, one.molecule(basis), {**one.split(), "mu": mu}) for name, one in COMPLEXES.items())


def _quadruple_zeta() -> Iterator[Case]:
    yield _s22_case("Water_dimer", "aug-cc-pVQZ")
    yield from (case for case in _unlike_s22("aug-cc-pVQZ", 0.5) if case.name in QUADRUPLE_ZETA)


def _core_potential() -> Iterator[Case]:
    atoms = "O 0 0 0; H 0.76 0.30 0.50; H -0.76 0.31 0.49; H 0 0 -2.05; I 0.02 0.05 -3.67"
    yield Case("water and HI", gto.M(atom=atoms, basis="def2-TZVPPD", ecp={"I": "def2-TZVPPD"}, verbose=0))


def _benzene_curve() -> Iterator[Case]:
    """The last case is the second one, turned. Its energies with `full` differ by the fine grid's 1e-7 Eh."""
    mol = s22_molecule(STACKED_BENZENE, "aug-cc-pVDZ")
    lower, upper = np.split(mol.atom_coords("angstrom"), 2)
    normal = np.linalg.svd(lower - lower.mean(axis=0))[2][2]
    normal *= np.sign(normal @ (upper - lower).mean(axis=0))
    for shift in SHIFTS:
        yield Case(f"{shift:+} angstrom", mol.set_geom_(np.vstack([lower, upper + shift * normal]), inplace=False))
    turned = Rotation.from_rotvec([0.4, 0.7, 0.3]).apply(np.vstack([lower, upper]))
    yield Case("turned", mol.set_geom_(turned, inplace=False))


GROUPS = {
    "s22": _s22,
    "s22-triple": lambda: (_s22_case(name, "aug-cc-pVTZ") for name in TRIPLE_ZETA),
    "quadruple": _quadruple_zeta,
    "core-potential": _core_potential,
    "others": lambda: _unlike_s22("aug-cc-pVDZ", 0.5),
    "others-triple": lambda: _unlike_s22("aug-cc-pVTZ", 0.5),
    "others-mu-0.3": lambda: _unlike_s22("aug-cc-pVDZ", 0.3),
    "others-mu-0.7": lambda: _unlike_s22("aug-cc-pVDZ", 0.7),
    "others-mu-1": lambda: _unlike_s22("aug-cc-pVDZ", 1.0),
    "benzene-curve": _benzene_curve,
}


def main() -> None:
    for group in [word for word in sys.argv[1:] if word != "--saved-full"] or GROUPS:
        rows, saved = {}, load("accuracy/light")["groups"].get(group, {}) if "--saved-full" in sys.argv else {}
        for case in GROUPS[group]():
            full = {method: values["full"] for method, values in saved.get(case.name, {}).items()}
            full, light = case.full or full or case.interactions(), case.interactions(precision="light")
            rows[case.name] = {method: {"full": full[method], "light": light[method]} for method in METHODS}
            print(group, case.name, *(f"{light[method] - full[method]:.1e}" for method in METHODS), flush=True)
        save("accuracy/light", {"groups": load("accuracy/light").get("groups", {}) | {group: rows}})


if __name__ == "__main__":
    main()
    report.update("accuracy/light")
