"""The systems that the tests share, with their SCFs cached."""

from functools import cache
from pathlib import Path

import numpy as np
from pyscf import gto, scf

import rsrpa_gpu as rs
from rsrpa_gpu.studies.level import Level

ROOT = Path(__file__).parents[1]
STANDIN = ROOT / "tests" / "standin"
SAMPLES = ROOT / "tests" / "files" / "samples"
GEOMETRIES = ROOT / "examples" / "geometries"
_HALF_ANGLE = np.radians(104.52 / 2)
_X, _Z = 0.9572 * np.sin(_HALF_ANGLE), 0.9572 * np.cos(_HALF_ANGLE)
WATER = f"O 0 0 0; H {_X} 0 {_Z}; H {-_X} 0 {_Z}"
LOPSIDED_WATER = "O 0 0 0.02; H 0.80 0.1 0.55; H -0.72 0.05 0.60"
NITROGEN = "N 0 0 0; N 0 0 1.0977"
AMINO = "N 0 0 0; H 0.8 0 0.64; H -0.8 0 0.64"
#: Closed-shell C2 has a lower real and a lower complex Hartree-Fock solution.
UNSTABLE = "C 0 0 0; C 0 0 1.25"


def molecule(atoms, basis="cc-pVDZ", **options):
    return gto.M(atom=atoms, basis=basis, verbose=0, **options)


def dimer(first, second, distance, basis):
    return molecule(f"{first} 0 0 0; {second} 0 0 {distance}", basis, unit="Bohr")


@cache
def reference(atoms, basis="cc-pVDZ", kind="RSH", spin=0):
    """Return a converged RSH of ours, or a stock HF, on exact integrals. Do not change it."""
    mol = molecule(atoms, basis, spin=spin)
    mf = rs.RSH(mol, device="cpu", integrals="exact") if kind == "RSH" else (scf.UHF if spin else scf.RHF)(mol)
    return mf.run(conv_tol=1e-11, conv_tol_grad=1e-7)


def make_jobs(source, methods, basis, options, counterpoise):
    return Level.of(methods, basis, options).series(source, counterpoise).jobs
