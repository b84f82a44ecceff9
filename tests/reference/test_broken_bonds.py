"""Stretched bonds, where the SCF and CCSD equations also have the solutions of excited states."""

import numpy as np
import pytest
from molecules import molecule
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
