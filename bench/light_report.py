"""The manual's tables on the accuracy of precision 'light'."""

from typing import Any

import numpy as np

from bench.common import load
from bench.pages import markdown
from rsrpa_gpu.units import PER_HARTREE

Data = dict[str, Any]
_KCAL = PER_HARTREE["kcal/mol"]
_GROUPS = {
    "s22": "S22, aug-cc-pVDZ",
    "s22-triple": "five of S22, aug-cc-pVTZ",
    "quadruple": "five small ones, with an anion and a radical; aug-cc-pVQZ",
    "core-potential": "water and HI, def2-TZVPPD with a core potential",
    "others": "S, Cl, Br, Ne, Ar, Kr, ions and radicals; aug-cc-pVDZ",
    "others-triple": "the same, aug-cc-pVTZ",
    "others-mu-0.3": "the same, aug-cc-pVDZ, mu = 0.3",
    "others-mu-0.7": "the same, mu = 0.7",
    "others-mu-1": "the same, mu = 1",
    "benzene-curve": "benzene dimer, four distances and a turned copy",
}


def _errors(cases: Data, method: str) -> np.ndarray:
    return _KCAL * np.array([case[method]["light"] - case[method]["full"] for case in cases.values()])


def light_errors(data: Data) -> str:
    groups = {name: data["groups"][name] for name in _GROUPS if name in data["groups"]}
    methods = list(next(iter(next(iter(groups.values())).values())))
    rows = (
        [_GROUPS[name], len(cases), *(f"{np.abs(_errors(cases, method)).max():.4f}" for method in methods)]
        for name, cases in groups.items()
    )
    text = markdown(["largest error / kcal/mol", "complexes", *methods], rows)
    if curve := groups.get("benzene-curve"):
        errors = np.array([_errors(curve, method) for method in methods])
        along, turned = np.abs(np.diff(errors[:, :-1])).max(), np.abs(errors[:, -1] - errors[:, 1]).max()
        text += (
            f"\n\nFor the benzene dimer, the error changes by at most {along:.4f} kcal/mol between neighbouring "
            f"distances, and by {turned:.4f} when the complex is turned."
        )
    return text


def l7(_: Data) -> str:
    """The table has the runs of both devices."""
    cells: dict[str, dict[str, str]] = {}
    published = {}
    for results in ("accuracy/l7_gpu", "accuracy/l7"):
        for name, one in load(results).get("complexes", {}).items():
            published[name] = one["published"]
            for basis, run in one["runs"].items():
                if "corrected" in run:
                    energies = (f"{_KCAL * run[key]:.2f}" for key in ("interaction", "corrected"))
                    cells.setdefault(name, {})[basis] = " / ".join(energies)
    bases = sorted({basis for own in cells.values() for basis in own})
    rows = ([name, *(own.get(basis, "") for basis in bases), *published[name]] for name, own in cells.items())
    return markdown(["kcal/mol, without / with OC", *bases, "LNO-CCSD(T)", "DMC", "MP2"], rows)
