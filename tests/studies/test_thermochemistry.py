"""Thermochemistry against PySCF's on the same Hessian, and symmetry numbers."""

from dataclasses import replace

import numpy as np
import pytest
from ase.collections import g2
from molecules import GEOMETRIES, molecule
from pyscf import scf
from pyscf.hessian import thermo
from scipy.spatial.transform import Rotation

import rsrpa_gpu as rs
from rsrpa_gpu.studies.thermochemistry import Conditions, thermochemistry
from rsrpa_gpu.system.molecule import from_pyscf
from rsrpa_gpu.system.rotations import symmetry_number
from rsrpa_gpu.units import PER_HARTREE

pytestmark = pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")
AMMONIA = [("N", (0, 0, 0.42)), *(("H", (0.94 * np.cos(a), 0.94 * np.sin(a), 0)) for a in np.radians([0, 120, 240]))]


@pytest.mark.parametrize(
    ("atoms", "spin", "symmetry"),
    [("Ne", 0, 1), ("N 0 0 0; N 0 0 1.13", 0, 2), (AMMONIA, 0, 3), ("N 0 0 0; H 0.8 0 0.68; H -0.8 0 0.68", 1, 2)],
    ids=["atom", "linear", "symmetric top", "radical"],
)
def test_against_pyscf(atoms, spin, symmetry, monkeypatch):
    mol = molecule(atoms, "STO-3G", spin=spin)
    result = rs.frequencies(mol, "HF", temperature=350, pressure=2e5)
    masses, found = np.array(result.to_dict()["masses"]), result.thermochemistry["HF"]
    monkeypatch.setattr(type(mol), "atom_mass_list", lambda *_, **__: masses)  # its default is the mean of the isotopes
    hessian = result["HF"].hessian.reshape(mol.natm, 3, mol.natm, 3).swapaxes(1, 2)
    modes = thermo.harmonic_analysis(mol, hessian, mass=masses)["freq_au"] if mol.natm > 1 else np.zeros(0)
    expected = thermo.thermo(scf.HF(mol).set(e_tot=0.0), modes, 350, 2e5)
    ours = found.zero_point_energy, found.enthalpy, 350 * found.entropy, found.free_energy
    theirs = expected["ZPE"][0], expected["H_tot"][0], 350 * expected["S_tot"][0], expected["G_tot"][0]
    assert ours == pytest.approx(theirs, abs=3e-8)
    assert (found.symmetry_number, found.multiplicity) == (symmetry, spin + 1)


@pytest.mark.parametrize(
    ("name", "expected"),
    {"H2O": 2, "NH3": 3, "CH4": 12, "C6H6": 12, "C2H6": 6, "C2H4": 4, "C3H4_D2d": 4, "H2O2": 2, "CH3OH": 1}.items(),
)
def test_symmetry_numbers_of_a_turned_and_shaken_molecule(name, expected):
    rng = np.random.default_rng(0)
    positions = Rotation.random(random_state=rng).apply(g2[name].positions) + rng.normal(3, 2e-3, (len(g2[name]), 3))
    assert symmetry_number(from_pyscf(molecule(list(zip(g2[name].symbols, positions)), "STO-3G")), False) == expected


def test_isotopes_lower_the_symmetry_number():
    for atoms, is_linear, expected in (
        (list(zip(g2["CH4"].symbols, g2["CH4"].positions)), False, 3),
        ("H; H 1 0.7", True, 1),
    ):
        whole = from_pyscf(molecule(atoms, "STO-3G"))
        labelled = replace(whole, atoms=(*whole.atoms[:-1], replace(whole.atoms[-1], mass=2.014)))
        assert symmetry_number(labelled, is_linear) == expected


def test_the_quasi_harmonic_entropy_is_bounded_and_spares_stiff_modes():
    argon = from_pyscf(molecule("Ar 0 0 0; Ar 0 0 3.8", "STO-3G"))
    stiff, middle, soft = (thermochemistry(argon, np.array([w]), Conditions()) for w in (3000.0, 100.0, 1e-4))
    in_calories = 1000 * PER_HARTREE["kcal/mol"]
    assert stiff.quasi_harmonic_entropy == pytest.approx(stiff.entropy, rel=1e-6)
    # At the turning point it is the mean of 3.455 cal/mol/K for the oscillator and 2.855 for the rotor.
    assert (middle.quasi_harmonic_entropy - stiff.entropy) * in_calories == pytest.approx(3.155, abs=2e-3)
    assert (
        (soft.quasi_harmonic_entropy - stiff.entropy) * in_calories < 12 < (soft.entropy - stiff.entropy) * in_calories
    )


def test_light_frequencies_keep_the_whole_space_unless_told_otherwise():
    mol, options = molecule("H 0 0 0; H 0 0 0.74", "6-31G"), {"methods": "HF+RPAx", "precision": "light"}
    whole, kept = rs.frequencies(mol, **options), rs.frequencies(mol, truncate="normal", **options)
    assert whole.settings["truncate"] is None and any("whole space" in note for note in whole.notes)
    assert kept.settings["truncate"] == "normal" and any("soft modes" in note for note in kept.notes)


@pytest.mark.parametrize("options", [{"temperature": 0}, {"pressure": -1}, {"temperature": float("nan")}])
def test_impossible_conditions(options):
    with pytest.raises(rs.InputError, match=next(iter(options))):
        rs.frequencies(molecule("He"), **options)


@pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")
def test_a_rotor_that_is_too_cold_to_be_classical_is_noted(tmp_path):
    def is_noted(temperature):
        found = rs.frequencies(GEOMETRIES / "water.xyz", "HF", basis="STO-3G", temperature=temperature, store=tmp_path)
        return any("rotation as classical" in note for note in found.notes)

    assert [is_noted(temperature) for temperature in (1, 50, 150)] == [True, True, False]
