"""What must hold whatever the numbers are."""

from dataclasses import replace

import numpy as np
import pytest
from molecules import AMINO, LOPSIDED_WATER, WATER, dimer, molecule, reference
from pyscf import dft, scf
from scipy.spatial.transform import Rotation

import rsrpa_gpu as rs
from rsrpa_gpu.correlation import dense, mp2, sosex
from rsrpa_gpu.methods import METHODS
from rsrpa_gpu.methods.references import Functional
from rsrpa_gpu.reference.functionals import xc_code
from rsrpa_gpu.reference.numint import FastNumInt

ALL = [method.name for method in METHODS.values() if not method.corrections]
RING = ["RSH+lrMP2", "RSH+lrRPA", "RSH+lrRPAx", "RSH+lrSOSEX", "RSH+lrRPAx-SO2"]


@pytest.mark.parametrize("model", [rs.MP2, rs.RPA, rs.RPAx, rs.SOSEX, rs.RPAxSO2, rs.CCSD_T])
def test_unrestricted_equals_restricted(model):
    mf = reference(WATER, "6-31G", "HF")
    assert model(scf.addons.convert_to_uhf(mf)).kernel() == pytest.approx(model(mf).kernel(), abs=3e-8)


@pytest.mark.parametrize(("atoms", "spin"), [(WATER, 0), (AMINO, 1)])
def test_exchange_models_are_mp2_at_second_order(atoms, spin):
    correlator, orbitals = rs.MP2(reference(atoms, "6-31G", "HF", spin), device="cpu")._prepare()
    space = correlator.space(orbitals)
    # Gaps 10⁴ times wider make the interaction that much weaker.
    weak = replace(
        space, channels=[replace(c, occupied=1e4 * c.occupied, virtual=1e4 * c.virtual) for c in space.channels]
    )
    found = dense.ring_energy(weak, True, 7, 8), sosex.dense_energy(weak), dense.so2_energy(weak)
    assert [1e4 * result.energy for result in found] == pytest.approx([mp2.mp2_energy(space).energy] * 3, rel=1e-4)


def test_limits_in_mu():
    mol = dimer("H", "H", 1.4, "cc-pVDZ")
    plain = rs.energy(mol, "HF+RPAx,HF+MP2,PBE")
    large, small = (rs.energy(mol, "RSH+lrRPAx,RSH+lrMP2", mu=mu) for mu in (300, 1e-5))
    for model in ("RPAx", "MP2"):
        assert large[f"RSH+lr{model}"].e_tot == pytest.approx(plain[f"HF+{model}"].e_tot, abs=1e-5)
        assert small[f"RSH+lr{model}"].e_tot == pytest.approx(plain["PBE"].e_tot, abs=1e-5)


@pytest.mark.parametrize(("first", "spin"), [("Be 0 0 0", 0), ("N 0 0 0", 3)])
def test_distant_fragments_add_up(first, spin):
    second = "H 0 0 300; H 0 0 300.74"
    parts = (f"{first}; {second}", spin), (first, spin), (second, 0)
    # SO1 is for closed shells, and Be is triplet-unstable.
    names = [name for name in ALL if not name.endswith(("SO1",) if spin else ("HF+RPAx-II", "HF+RPAx-SO1"))]
    whole, one, other = (rs.energy(molecule(atoms, "6-31G", spin=s), names, integrals="exact") for atoms, s in parts)
    for method in names:
        assert whole[method].e_tot == pytest.approx(one[method].e_tot + other[method].e_tot, abs=2e-7), method


@pytest.mark.parametrize("seed", range(2))
def test_rotation_translation_and_order_change_nothing_beyond_the_grid(seed):
    rng, mol, methods = np.random.default_rng(seed), molecule(LOPSIDED_WATER, "6-31G"), [*RING, "HF+RPAx"]
    positions = Rotation.random(random_state=seed).apply(mol.atom_coords()) + rng.normal(size=3)
    moved = molecule([(mol.atom_symbol(k), positions[k]) for k in rng.permutation(3)], "6-31G", unit="Bohr")
    before, after = rs.energy(mol, methods), rs.energy(moved, methods)
    for method in methods:
        assert after[method].e_corr == pytest.approx(before[method].e_corr, abs=3e-8)
        assert after[method].e_ref == pytest.approx(before[method].e_ref, abs=1e-9 if method == "HF+RPAx" else 2e-6)


@pytest.mark.parametrize("atoms", ["Ne 0 0 0; Ne 1.7 1.7 1.7", "H 0 0.37 0; H 0 -0.37 0; H 3 0.37 0; H 3 -0.37 0"])
def test_symmetry_is_only_a_shortcut(atoms):
    methods = ["RSH+lrRPAx", "HF+RPAx-SO2", "HF+CCSD(T)"]
    with_it, without = (
        rs.interaction(molecule(atoms), methods=methods, symmetry=s, grid_level=5) for s in (True, False)
    )
    assert with_it.interaction == pytest.approx(without.interaction, abs=2e-8)


def test_two_values_of_mu_do_not_affect_each_other():
    mol = molecule("Li 0 0 0; H 0 0 1.6", "6-31G")
    alone = rs.energy(mol, mu=0.3, grid_level=5)["RSH+lrRPAx"].e_tot
    first, second = rs.RSH(mol, mu=0.3, grid_level=5), rs.RSH(mol, mu=0.9)
    second.run(), first.run()
    other, again = rs.RPAx(second).run().e_tot, rs.RPAx(first).run().e_tot
    assert again == pytest.approx(alone, abs=1e-7) and abs(other - alone) > 1e-3
    assert mol.omega == 0


@pytest.mark.parametrize(("atoms", "spin"), [(WATER, 0), (AMINO, 1)])
@pytest.mark.parametrize(
    ("xc", "stock"), [("srPBE", "GGA_X_PBE_ERF_GWS,GGA_C_PBE_ERF_GWS"), ("srLDA", "LDA_X_ERF,LDA_C_PW_ERF")]
)
def test_rsh_is_that_of_stock_pyscf(atoms, spin, xc, stock):
    mol = molecule(atoms, "6-31G", spin=spin)
    ours = rs.RSH(mol, xc=xc, device="cpu", integrals="exact").run()
    theirs = (dft.UKS if spin else dft.RKS)(mol, xc=f"LR_HF(0.5)+{stock}").run(conv_tol=1e-11)
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=2e-8)
    assert rs.RPAx(theirs).run().mu == 0.5


@pytest.mark.parametrize("mu", [0.2, 1.3])
def test_short_range_lda_follows_mu(mu):
    mol = molecule(WATER, "6-31G")
    bound = 1e-6 * mol.nelectron  # point by point, libxc's two forms differ by up to 7e-7 Eh per electron
    stock = dft.RKS(mol, xc=f"LR_HF({mu})+LDA_X_ERF,LDA_C_PW-LDA_C_PMGB06").run(conv_tol=1e-11)
    assert rs.RSH(mol, mu, "srLDA", "cpu", integrals="exact").kernel() == pytest.approx(stock.e_tot, abs=bound)


@pytest.mark.parametrize("xc", ["srPBE", "srLDA"])
def test_a_dense_fully_polarised_gas_is_finite(xc):
    rho = np.zeros((2, 4, 30))
    rho[0, 0] = rho[0, 1] = np.geomspace(1e-12, 1e6, 30)
    assert all(
        np.isfinite(part).all() for part in FastNumInt().eval_xc_eff(xc_code(Functional(xc, 0.5)), rho, deriv=1)[:2]
    )


@pytest.mark.parametrize(("atoms", "charge", "spin"), [("H", 0, 1), ("Li", 0, 1), ("He", 1, 1)])
def test_one_correlated_electron_has_no_correlation_with_exchange(atoms, charge, spin):
    result = rs.energy(molecule(atoms, charge=charge, spin=spin), [name for name in ALL if "SO1" not in name])
    for name, energy in result.energies.items():
        if name.endswith("RPA-II"):  # its exchange removes that to second order only
            assert abs(energy.e_corr) < abs(result[name.removesuffix("-II")].e_corr) / 2
            continue
        direct = name.endswith("RPA")  # direct RPA correlates an electron with itself
        assert energy.e_corr < -1e-9 if direct else abs(energy.e_corr) < 1e-9, name
        assert energy.s_squared == pytest.approx(0.75, abs=1e-3)
