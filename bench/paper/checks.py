"""Second routes to the constants on which we and the paper differ. It rewrites three tables in docs/paper.md."""

from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from pyscf import gto, scf
from pyscf.data.elements import COMMON_ISOTOPE_MASSES
from scipy.linalg import block_diag

import rsrpa_gpu as rs
from bench.common import load
from bench.pages import markdown, publish
from bench.paper.tables import DIMERS, NINE, PRINTED
from rsrpa_gpu.classes.printed import printed_matrices
from rsrpa_gpu.correlation.plain import printed_energy
from rsrpa_gpu.methods import METHODS
from rsrpa_gpu.methods.models import MP2, RPAX
from rsrpa_gpu.methods.references import ReferenceKind
from rsrpa_gpu.reference.functionals import xc_code
from rsrpa_gpu.studies.constants import LocalFit
from rsrpa_gpu.units import DALTON_IN_ELECTRON_MASSES, HARTREE_IN_WAVENUMBERS

BASIS, STEP = "aug-cc-pV5Z", 0.04
FREQUENCY_MISSES = ("HF+RPA", "RSH+lrMP2", "RSH+lrRPAx")
DISPERSION_MISSES = (
    ("He-He", "PBE+RPA"),
    ("He-Ne", "PBE+RPA"),
    ("Ne-Ne", "PBE+RPA"),
    ("Ne-Ne", "HF+MP2"),
    ("Ne-Ne", "RSH+lrRPAx"),
)
MIXED_MISSES = (
    ("He-Ne", "HF+CCSD(T)"),
    ("He-Ne", "RSH+lrCCSD(T)"),
    ("He-Ar", "HF+CCSD(T)"),
    ("He-Kr", "HF+CCSD(T)"),
    ("Ne-Ar", "HF+CCSD(T)"),
    ("Ar-Kr", "HF+CCSD(T)"),
)
SPACINGS = (0.1, 0.2, 0.25, 0.3)
#: The distance of the two point dipoles, in bohr. Terms beyond R^-6 are a millionth there.
DIPOLE_DISTANCE = 20.0


def differenced_frequency(method: str, r_e: float) -> float:
    """Return ω_e of He2 from three new points around the minimum, with no interpolation."""
    energies = []
    for distance in (r_e - STEP, r_e, r_e + STEP):
        mol = gto.M(atom=f"He 0 0 0; He 0 0 {distance}", unit="Bohr", basis=BASIS, verbose=0)
        energies.append(rs.interaction(mol, methods=method)[method])
    curvature = np.dot([1, -2, 1], energies) / STEP**2
    reduced_mass = COMMON_ISOTOPE_MASSES[2] / 2 * DALTON_IN_ELECTRON_MASSES
    return float(HARTREE_IN_WAVENUMBERS * np.sqrt(curvature / reduced_mass))


@cache
def free_atom(element: str, reference: ReferenceKind) -> tuple[np.ndarray, ...]:
    """Return D, K, J, X and the transition dipoles of an atom, from stock PySCF with exact integrals."""
    mol = gto.M(atom=element, basis=BASIS, verbose=0)
    mf = mol.RKS(xc=xc_code(reference.functional)) if reference.functional else scf.RHF(mol)
    *matrices, _ = printed_matrices(mf.run(conv_tol=1e-11))
    occupied, virtual = mf.mo_coeff[:, mf.mo_occ > 0], mf.mo_coeff[:, mf.mo_occ == 0]
    dipoles = (occupied.T @ mol.intor("int1e_r") @ virtual).reshape(3, -1)
    return *matrices, dipoles[:, -len(matrices[0]) :]


def dipole_c6(dimer: str, name: str) -> float:
    """Return C6 from the printed formula, for two free atoms that are coupled as point dipoles."""
    method = METHODS[name.lower()]
    gaps, *kernels, dipoles = zip(*(free_atom(element, method.reference) for element in dimer.split("-")))
    coupling = dipoles[0].T * [1, 1, -2] @ dipoles[1]
    if method.model == MP2:
        return float(4 * np.sum(coupling**2 / np.add.outer(*gaps)))
    apart, coulomb, exchange = (block_diag(*pair) for pair in kernels)
    coupled, first, xi = apart.copy(), len(gaps[0]), method.model == RPAX
    coupled[:first, first:] = coupling / DIPOLE_DISTANCE**3
    coupled[first:, :first] = coupled[:first, first:].T
    energies = [printed_energy(np.hstack(gaps), k, xi * coulomb, xi * exchange, 2) for k in (apart, coupled)]
    return (energies[0] - energies[1]) * DIPOLE_DISTANCE**6


def second_routes() -> str:
    rows = []
    for method in FREQUENCY_MISSES:
        ours = load("paper/He-He")["properties"][method]
        values = f"{ours['omega_e']:.2f}", f"{differenced_frequency(method, ours['r_e']):.2f}"
        printed = PRINTED["He-He", method]["omega_e_cm-1"]
        rows.append(["He-He", method, "ω_e, by finite differences", *values, printed])
    for dimer, method in DISPERSION_MISSES:
        ours = load(f"paper/{dimer}")["properties"][method]
        values = f"{ours['c6']:.3f}", f"{dipole_c6(dimer, method):.3f}"
        rows.append([dimer, method, "C6, from the free atoms", *values, PRINTED[dimer, method]["c6_au"]])
    return markdown(["dimer", "method", "check", "our curve", "second route", "paper"], rows)


def mixed_dispersion() -> str:
    """Compare the C6 of a mixed dimer with the geometric mean of the two pure ones, which bounds it."""
    rows = []
    for dimer, method in MIXED_MISSES:
        three = [dimer, *(f"{element}-{element}" for element in dimer.split("-"))]
        sources = [[load(f"paper/{name}")["properties"][method]["c6"] for name in three]]
        sources += [[float(PRINTED[name, column]["c6_au"]) for name in three] for column in (method, "exact")]
        rows.append([dimer, method, *(f"{mixed / np.sqrt(one * other):.3f}" for mixed, one, other in sources)])
    return markdown(["C6 / geometric mean", "method", "ours", "paper", "estimated exact"], rows)


def cubic_shift(curve: list[list[float]], r_e: float, spacing: float) -> float:
    """Return the relative change of ω_e if it is taken from a cubic through four multiples of `spacing`."""
    fit = LocalFit(*map(np.array, curve), r_e)
    nodes = spacing * (r_e // spacing + np.arange(-1, 3))
    cubic = Polynomial.fit(nodes, [fit(node) for node in nodes], 3)
    minimum = min(cubic.deriv().roots().real, key=lambda root: abs(root - r_e))
    return float(np.sqrt(cubic.deriv(2)(minimum) * r_e**2 / fit(r_e, 2)) - 1)


def interpolation_bias() -> str:
    observed, shifts = [], []
    for dimer in DIMERS:
        saved = load(f"paper/{dimer}")
        for method in NINE:
            if (ours := saved["properties"][method])["omega_e"]:
                observed.append(float(PRINTED[dimer, method]["omega_e_cm-1"]) / ours["omega_e"] - 1)
                shifts.append([cubic_shift(saved["curves"][method], ours["r_e"], h) for h in SPACINGS])
    rows = [["the paper", f"{np.mean(observed):+.1%}", "", ""]]
    for spacing, shift in zip(SPACINGS, np.transpose(shifts)):
        agreeing = np.sum(np.abs((1 + shift) / (1 + np.array(observed)) - 1) <= 0.05)
        likeness = f"{np.corrcoef(shift, observed)[0, 1]:.2f}", f"{agreeing} of {len(observed)}"
        rows.append([f"a cubic on our curves, points {spacing} bohr apart", f"{shift.mean():+.1%}", *likeness])
    return markdown(["ω_e from", "mean shift", "correlation with the paper's shifts", "within 5% of it"], rows)


if __name__ == "__main__":
    publish("paper.md", "checks", second_routes())
    publish("paper.md", "mixed", mixed_dispersion())
    publish("paper.md", "cubic", interpolation_bias())
