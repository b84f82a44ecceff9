"""The sets of dimers on which the overlap correction is trained and tested.

A directory has for each set a table SET.csv, with the columns `name`, `reference` and any functionals' values in
kcal/mol, and SET/NAME.xyz with the fragments and their charges in the title. All are in GSCDB (Liang and Head-Gordon,
arXiv 2508.13468), which has them from Řezáč, Hobza and others.
"""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from bench.common import STORE
from rsrpa_gpu.units import HARTREE_IN_EV, PER_HARTREE

#: aug-cc-pVTZ has no iodine.
BASIS = "I=aug-cc-pVTZ-PP,default=aug-cc-pVTZ"
_SEED = 0
#: Training and the curves take the complexes of up to so many atoms, for the sake of time.
_SMALL = {"A24": 13, "X40": 24, "X40x5": 11, "HB262": 13, "IHB100": 12, "S22x5": 12}
_STRETCHES = 0.9, 1.0, 1.2, 1.5
#: Of the halved sets, so many are drawn from the unseen half.
_DRAWN = 40
#: With the number of the last complex of each.
_S66_CLASSES = {"S66, hydrogen bonds": 23, "S66, dispersion": 46, "S66, mixed": 66}


@dataclass(frozen=True)
class Dimer:
    set: str
    name: str
    path: Path
    #: In kcal/mol: the `reference`, and the functionals' values.
    published: dict[str, float]

    @property
    def elements(self) -> list[str]:
        return [line.split()[0] for line in self.path.read_text().splitlines()[2:] if line.strip()]

    @property
    def group(self) -> str:
        """The row of a table in which it is counted."""
        if self.set in ("X40x5", "S22x5"):
            return f"{self.set} at {self.name[-4:]} of the distance"
        if self.set == "X40" and self.elements.count("C") >= 6:
            return "X40, aromatic"
        if self.set == "S66":
            return next(name for name, last in _S66_CLASSES.items() if int(self.name[:2]) <= last)
        return self.set


def whole_set(directory: Path, name: str) -> list[Dimer]:
    with open(directory / f"{name}.csv") as file:
        rows = {row.pop("name"): row for row in csv.DictReader(file)}
    return [
        Dimer(name, own, directory / name / f"{own}.xyz", {key: float(value) for key, value in row.items()})
        for own, row in rows.items()
    ]


def _halves(directory: Path, name: str) -> tuple[list[Dimer], list[Dimer]]:
    """Return the half that may be trained on and the unseen one, each in a random order."""
    dimers = whole_set(directory, name)
    shuffled = [dimers[index] for index in np.random.default_rng(_SEED).permutation(len(dimers))]
    return shuffled[: len(dimers) // 2], shuffled[len(dimers) // 2 :]


def training_set(directory: Path) -> list[Dimer]:
    curves = [
        dimer
        for dimer in whole_set(directory, "X40x5")
        if dimer.name.endswith(("0.90", "1.50")) and not {"Br", "I"} & set(dimer.elements)
    ]
    candidates = [
        *whole_set(directory, "A24"),
        *whole_set(directory, "X40"),
        *curves,
        *_halves(directory, "HB262")[0],
        *_halves(directory, "IHB100")[0],
    ]
    return [dimer for dimer in candidates if len(dimer.elements) <= _SMALL[dimer.set]]


def unseen(directory: Path, name: str) -> list[Dimer]:
    return _halves(directory, name)[1][:_DRAWN]


def s22_curves(directory: Path) -> list[Dimer]:
    """Return the points of S22x5's smaller complexes, which ASE has. Their files are written to the store."""
    from ase.data import s22  # which the runs on a GPU must do without

    dimers, folder = [], STORE / "S22x5"
    folder.mkdir(parents=True, exist_ok=True)
    for stretch, name in product(_STRETCHES, s22.s22):
        atoms, first = s22.create_s22_system(name, stretch), s22.data[name]["dimer atoms"][0]
        if len(atoms) <= _SMALL["S22x5"]:
            path, title = folder / f"{name}_{stretch}.xyz", f"fragments=1-{first},{first + 1}-{len(atoms)}"
            atoms.write(path, format="xyz", comment=title)
            reference = s22.get_interaction_energy_s22x5(name, stretch) / HARTREE_IN_EV * PER_HARTREE["kcal/mol"]
            dimers.append(Dimer("S22x5", f"{name}_{stretch:.2f}", path, {"reference": round(reference, 4)}))
    return dimers


TEST_SETS: dict[str, Callable[[Path], list[Dimer]]] = {
    "S66": partial(whole_set, name="S66"),
    "HB262": partial(unseen, name="HB262"),
    "IHB100": partial(unseen, name="IHB100"),
    "S22x5": s22_curves,
}
