"""Second routes to some constants on which we and the paper differ. It rewrites its table in docs/paper.md."""

import numpy as np
from common import load
from pages import markdown, publish
from paper_tables import PRINTED
from pyscf import dft, gto
from pyscf.data.elements import COMMON_ISOTOPE_MASSES

import rsrpa_gpu as rs
from rsrpa_gpu.units import DALTON_IN_ELECTRON_MASSES, HARTREE_IN_WAVENUMBERS
from rsrpa_gpu.workflows.printed import printed_matrices

BASIS, STEP = "aug-cc-pV5Z", 0.04


def differenced_frequency(method: str, r_e: float) -> float:
    """Return ω_e of He2 from three new points around the minimum, with no interpolation."""
    molecules = (
        gto.M(atom=f"He 0 0 0; He 0 0 {r_e + k * STEP}", unit="Bohr", basis=BASIS, verbose=0)
        for k in (-1, 0, 1)
    )
    curvature = (
        np.dot([1, -2, 1], [rs.interaction(mol, methods=method)[method] for mol in molecules]) / STEP**2
    )
    return float(
        HARTREE_IN_WAVENUMBERS
        * np.sqrt(curvature / (COMMON_ISOTOPE_MASSES[2] / 2 * DALTON_IN_ELECTRON_MASSES))
    )


def oscillators(element: str) -> tuple[np.ndarray, np.ndarray]:
    """Return an atom's direct-RPA excitation energies and oscillator strengths, from stock PBE and exact integrals."""
    mf = dft.RKS(gto.M(atom=element, basis=BASIS, verbose=0), xc="PBE").run(conv_tol=1e-11)
    gaps, direct, *_ = printed_matrices(mf)
    occupied, virtual = mf.mo_coeff[:, mf.mo_occ > 0], mf.mo_coeff[:, mf.mo_occ == 0]
    dipoles = (occupied.T @ mf.mol.intor("int1e_r")[2] @ virtual).ravel()[-len(gaps) :]
    squares, modes = np.linalg.eigh(np.diag(gaps**2) + 4 * np.sqrt(np.outer(gaps, gaps)) * direct)
    return np.sqrt(squares), 4 * (dipoles * np.sqrt(gaps) @ modes) ** 2


def main() -> None:
    rows = []
    for method in ("HF+RPA", "RSH+lrMP2", "RSH+lrRPAx"):
        ours = load("paper/He-He")["properties"][method]
        values = f"{ours['omega_e']:.2f}", f"{differenced_frequency(method, ours['r_e']):.2f}"
        rows.append(
            ["He-He", method, "ω_e, by finite differences", *values, PRINTED["He-He", method]["omega_e_cm-1"]]
        )
    atoms = {element: oscillators(element) for element in ("He", "Ne")}
    for dimer in ("He-He", "He-Ne", "Ne-Ne"):
        (w, f), (x, g) = (atoms[element] for element in dimer.split("-"))
        limit = 1.5 * np.sum(np.outer(f / w, g / x) / np.add.outer(w, x))
        values = f"{load(f'paper/{dimer}')['properties']['PBE+RPA']['c6']:.3f}", f"{limit:.3f}"
        rows.append(
            [
                dimer,
                "PBE+RPA",
                "C6 at infinite R, from the atoms' response",
                *values,
                PRINTED[dimer, "PBE+RPA"]["c6_au"],
            ]
        )
    publish(
        "paper.md",
        "checks",
        markdown(["dimer", "method", "check", "our curve", "second route", "paper"], rows),
    )


if __name__ == "__main__":
    main()
