"""The errors of the fit against exact integrals, and of the subspace solver against the dense one."""

from pyscf import gto

import rsrpa_gpu as rs
from bench import report
from bench.common import s22_molecule, save
from bench.spaces import Case
from rsrpa_gpu.backend.host import NumpyBackend

METHODS = ["RSH+lrRPAx", "HF+MP2", "PBE+RPA"]
WATER = "O 0 0 0; H 0.757 0 0.586; H -0.757 0 0.586"
SMALL = [
    ("H2", "H 0 0 0; H 0 0 0.74", "STO-3G", 0, "HF"),
    ("stretched H2", "H 0 0 0; H 0 0 2.5", "cc-pVTZ", 0, "HF"),
    ("He", "He", "aug-cc-pVQZ", 0, "RSH"),
    ("Ne", "Ne", "aug-cc-pVTZ", 0, "HF"),
    ("Kr", "Kr", "cc-pVTZ", 0, "RSH"),
    ("Be2", "Be 0 0 0; Be 0 0 2.6", "cc-pVTZ", 0, "RSH"),
    ("LiH", "Li 0 0 0; H 0 0 1.6", "cc-pVTZ", 0, "HF"),
    ("N2", "N 0 0 0; N 0 0 1.0977", "cc-pVTZ", 0, "HF"),
    ("H2O", WATER, "aug-cc-pVTZ", 0, "RSH"),
    ("F-", "F", "aug-cc-pVDZ", -1, "RSH"),
    ("N atom", "N", "cc-pVTZ", 0, "RSH"),
    ("NH2", "N 0 0 0; H 0.8 0 0.64; H -0.8 0 0.64", "cc-pVDZ", 0, "HF"),
]


def fit_errors() -> list[dict]:
    systems = {
        f"{name.replace('_', ' ').lower()}/{basis}": s22_molecule(name, basis)
        for name, basis in (("Water_dimer", "cc-pVDZ"), ("Water_dimer", "aug-cc-pVDZ"), ("Ammonia_dimer", "def2-SVP"))
    }
    for element, distance, basis in (
        ("He", 5.92, "aug-cc-pVQZ"),
        ("Ne", 5.98, "aug-cc-pVTZ"),
        ("Ar", 7.18, "aug-cc-pVDZ"),
        ("Be", 4.92, "cc-pVTZ"),
    ):
        systems[f"{element}2/{basis}"] = gto.M(
            atom=f"{element} 0 0 0; {element} 0 0 {distance}", unit="Bohr", basis=basis, verbose=0
        )
    rows = []
    for name, mol in systems.items():
        fitted, exact = (
            rs.interaction(mol, methods=METHODS, integrals=kind).interaction for kind in ("fitted", "exact")
        )
        rows.append(
            {"system": name, "exact": exact, "error": {method: fitted[method] - exact[method] for method in METHODS}}
        )
        print(rows[-1], flush=True)
    return rows


def solver_errors() -> list[dict]:
    rows, backend = [], NumpyBackend()
    for name, atoms, basis, charge, kind in SMALL:
        spin = {"N atom": 3, "NH2": 1}.get(name, 0)
        case = Case.converged(gto.M(atom=atoms, basis=basis, charge=charge, spin=spin, verbose=0), kind)
        for model in ("RPAx", "RPAx-SO2"):
            exact = case.solve(model, "dense", backend).energy
            for tol in (1e-6, 1e-9):
                result = case.solve(model, "subspace", backend, tol)
                row = {"system": f"{name}/{basis}, {kind}", "model": model, "tol": tol}
                rows.append(row | {"error": result.energy - exact, "estimate": result.error})
                print(rows[-1], flush=True)
    return rows


if __name__ == "__main__":
    save("accuracy/errors", {"solver": solver_errors(), "fit": fit_errors()})
    report.update("accuracy/errors")
