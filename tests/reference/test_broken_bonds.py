"""Stretched bonds, where the SCF and CCSD equations also have the solutions of excited states."""

import numpy as np
import pytest
from molecules import GEOMETRIES, SAMPLES, molecule
from pyscf import cc, dft, mcscf, scf

import rsrpa_gpu as rs

pytestmark = pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning", "error::RuntimeWarning")


def covalent_hydrogen(distance, xc):
    """Return the SCF energy of stock PySCF, which symmetry keeps from the ionic solution."""
    mol = molecule(f"H 0 0 0; H 0 0 {distance}", "6-31G", symmetry=True)
    mf = scf.RHF(mol)
    if xc != "HF":
        mf = dft.RKS(mol, xc)
        mf.grids.level = 7
    return mf.run(irrep_nelec={"A1g": 2}, conv_tol=1e-11).e_tot


@pytest.mark.parametrize("distance", [3, 6, 12])
def test_stretched_hydrogen_gives_numbers_or_named_errors(distance):
    mol = molecule(f"H 0 0 0; H 0 0 {distance}")
    methods = ["HF+RPA", "HF+RPAx", "HF+SOSEX", "HF+RPAx-SO2", "HF+CCSD(T)", "RSH+lrRPAx", "PBE+RPA"]
    result = rs.energy(mol, methods, integrals="exact")
    assert all(np.isfinite(energy.e_tot) for energy in result.energies.values())
    assert all(isinstance(error, rs.InstabilityError | rs.ConvergenceError) for error in result.errors.values())
    mf = scf.RHF(mol).run(conv_tol=1e-12)
    assert result["HF+RPAx"].e_corr == pytest.approx(rs.plain_correlation(mf), abs=1e-7)


@pytest.mark.parametrize(("distance", "xc"), [(7, "PBE"), (20, "HF")])
def test_the_scf_leaves_the_ionic_state(distance, xc):
    result = rs.energy(molecule(f"H 0 0 0; H 0 0 {distance}", "6-31G"), xc, integrals="exact")
    assert result[xc].e_tot == pytest.approx(covalent_hydrogen(distance, xc), abs=3e-6)


def test_the_scf_on_the_device_leaves_the_ionic_state(cupy):
    result = rs.energy(molecule("H 0 0 0; H 0 0 20", "6-31G"), "HF", device="gpu", integrals="exact")
    assert result.devices["scf"] == "gpu"
    assert result["HF"].e_tot == pytest.approx(covalent_hydrogen(20, "HF"), abs=3e-6)


@pytest.mark.parametrize(("element", "distance"), [("H", 7), ("H", 20), ("Li", 8)])
def test_ccsd_of_two_electrons_is_the_ground_state_of_full_ci(element, distance):
    mol = molecule(f"{element} 0 0 0; H 0 0 {distance}", "6-31G")
    result = rs.energy(mol, "HF+CCSD(T)", integrals="exact")
    core = mol.nelectron // 2 - 1
    full_ci = mcscf.CASCI(scf.UHF(mol).run().to_rhf(), mol.nao - core, 2)
    full_ci.fcisolver.davidson_only = False
    # The frozen 1s orbital of lithium depends a little on the SCF.
    assert result["HF+CCSD(T)"].e_tot == pytest.approx(full_ci.kernel()[0], abs=1e-4 if core else 1e-6)


def test_a_small_positive_pair_is_no_excited_state_and_large_amplitudes_are_noted():
    mol = molecule("F 0 0 0; F 0 0 2.2", "STO-3G")
    result = rs.energy(mol, "HF+CCSD(T)", integrals="exact")
    stock = cc.CCSD(scf.RHF(mol).run(conv_tol=1e-11), frozen=2).run(conv_tol=1e-9)
    assert result["HF+CCSD(T)"].e_tot == pytest.approx(stock.e_tot + stock.ccsd_t(), abs=1e-6)
    assert any("(T) is unreliable" in note for note in result.notes)


@pytest.mark.slow
def test_a_saddle_point_is_followed_downhill_by_the_functions_and_the_classes():
    mol = molecule("N 0 0 0; N 0 0 4", "6-31G")
    stock = scf.RHF(mol).run()
    saddle = stock.e_tot
    for _ in range(4):
        stock = stock.newton().run(stock.stability()[0], stock.mo_occ)
    result = rs.energy(mol, "HF,RSH", integrals="exact")
    assert result["HF"].e_tot == pytest.approx(stock.e_tot, abs=1e-6) and stock.e_tot < saddle - 0.1
    assert any("downhill" in note for note in result.notes) and any("unrestricted" in note for note in result.notes)
    assert rs.RSH(mol, device="cpu", integrals="exact").kernel() == pytest.approx(result["RSH"].e_tot, abs=5e-5)


def test_the_scf_on_the_device_leaves_a_saddle_point(cupy):
    on_gpu, on_cpu = (rs.energy(molecule("N 0 0 0; N 0 0 4", "6-31G"), "HF", device=d) for d in ("gpu", "cpu"))
    assert on_gpu["HF"].e_tot == pytest.approx(on_cpu["HF"].e_tot, abs=1e-5)


def test_a_sound_molecule_is_not_tested_for_a_saddle_point(monkeypatch):
    monkeypatch.delattr("rsrpa_gpu.reference.saddle.softest_mode")
    assert not rs.interaction(GEOMETRIES / "water_dimer.xyz", methods="HF,RSH,PBE", basis="6-31G").errors


@pytest.mark.parametrize(("other", "spins", "total"), [("H", [1, 1], 0), ("N", [3, 3], 0), ("N", [3, 1], 2)])
def test_opposed_spins_dissociate_into_their_fragments(other, spins, total):
    mol = molecule(f"{other} 0 0 0; {'N' if spins[1] == 3 else 'H'} 0 0 9", "6-31G")
    result = rs.interaction(mol, methods="HF+MP2,RSH+lrRPA", fragment_spins=spins, spin=total)
    assert max(map(abs, result.interaction.values())) < 1e-6
    assert result.energies["HF+MP2"].s_squared == pytest.approx(total / 2 * (total / 2 + 1) + min(spins), abs=0.02)


def test_the_energy_of_a_file_with_opposed_spins_has_broken_symmetry():
    found = rs.energy(SAMPLES / "h_h_singlet.psi4", "HF", basis="6-31G")["HF"]
    assert found.e_tot == pytest.approx(2 * scf.UHF(molecule("H", "6-31G", spin=1)).kernel(), abs=1e-5)
