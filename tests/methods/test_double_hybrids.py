"""The range-separated double hybrids: against the printed equations, at their limits, and with the other features."""

import numpy as np
import pytest
from molecules import AMINO, GEOMETRIES, LOPSIDED_WATER, WATER, molecule
from pyscf import dft, mp
from pyscf.dft import libxc

import rsrpa_gpu as rs

pytestmark = pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")
BOTH = MP2, SO2 = "RS2H+MP2", "RS2H+RPAx-SO2"
QUICK = {"grid_level": 1, "device": "cpu"}
SHELLS = pytest.mark.parametrize(("atoms", "spin"), [(LOPSIDED_WATER, 0), (AMINO, 1)], ids=["closed", "open"])


def totals(mol, methods, **options):
    return [energy.e_tot for energy in rs.energy(mol, methods, **QUICK | options).energies.values()]


def test_the_printed_equations_on_stock_pyscf():
    """The totals are from those equations with exact integrals, on a grid of level 5."""
    assert totals(molecule(WATER), BOTH, integrals="exact", grid_level=4) == pytest.approx(
        [-76.3094586, -76.3394005], abs=5e-6
    )


def test_an_open_shell_against_stock_pyscf():
    mol, mu, share = molecule(AMINO, "6-31G", spin=1), 0.46, 0.58

    def functional(code, rho, spin=0, relativity=0, deriv=1, omega=None, verbose=None):
        own = libxc.eval_xc(f"{1 - share}*GGA_X_PBE_ERF_GWS,GGA_C_PBE_ERF_GWS", rho, spin, omega=mu)
        scaled = libxc.eval_xc(",GGA_C_PBE_ERF_GWS", rho, spin, omega=mu * share**0.5)
        return own[0] - share**2 * scaled[0], [a - share**2 * b for a, b in zip(own[1][:2], scaled[1])], None, None

    mf = dft.UKS(mol, xc=f"RSH({mu},1,{share - 1})+GGA_X_PBE_ERF_GWS").define_xc_(
        functional, "GGA", rsh=(mu, 1, share - 1)
    )
    mf.grids.level = 1
    mf.run(conv_tol=1e-11)
    with mol.with_range_coulomb(mu):
        long_range = mol.intor("int2e", aosym="s8")
    mf._eri = (1 - share) * long_range + share * mol.intor("int2e", aosym="s8")
    correlation = mp.ump2.UMP2(mf, frozen=1).kernel()[0]
    found = rs.energy(mol, MP2, integrals="exact", **QUICK)[MP2]
    assert (found.e_ref, found.e_corr) == pytest.approx((mf.e_tot, correlation), abs=2e-7)


@SHELLS
@pytest.mark.parametrize("xc", ["srPBE", "srLDA"])
def test_the_limits_in_lambda(atoms, spin, xc):
    mol = molecule(atoms, "6-31G", spin=spin)
    for limit, step, others in ((0, 1e-7, "RSH+lrMP2,RSH+lrRPAx-SO2"), (1, -1e-7, "HF+MP2,HF+RPAx-SO2")):
        expected = totals(mol, others, mu=0.7, xc=xc, integrals="exact")
        for share in (limit, limit + step):  # at the limit itself, the interaction has one term
            found = totals(mol, BOTH, mu=0.7, xc=xc, lambda_=share, integrals="exact")
            assert found == pytest.approx(expected, abs=2e-7)


@pytest.mark.parametrize("atoms", [LOPSIDED_WATER, "F 0 0 0; H 0 0 0.92"], ids=["bent", "linear"])
def test_fitted_truncated_and_iterative(atoms):
    mol = molecule(atoms, "aug-cc-pVDZ")
    fitted = totals(mol, BOTH)
    assert fitted == pytest.approx(totals(mol, BOTH, integrals="exact"), abs=2e-5)
    assert totals(mol, SO2, solver="subspace") == pytest.approx(fitted[1:], abs=1e-6)
    truncated = rs.energy(mol, SO2, truncate="normal", **QUICK)[SO2]
    assert truncated.excitations_kept < truncated.excitations
    assert truncated.e_tot == pytest.approx(fitted[1], abs=3e-6)


@SHELLS
def test_on_the_device(atoms, spin, each_gpu4pyscf):
    mol = molecule(atoms, "STO-3G", spin=spin)
    on_host, on_device = (rs.gradient(mol, SO2, grid_level=1, device=device) for device in ("cpu", "gpu"))
    assert set(on_device.devices.values()) == {"gpu"}
    assert on_device.surface_energies == pytest.approx(on_host.surface_energies, abs=1e-7)
    np.testing.assert_allclose(on_device[SO2], on_host[SO2], atol=1e-6)


def test_exact_integrals_leave_the_scf_to_the_host_and_say_so(cupy):
    mol = molecule(LOPSIDED_WATER, "STO-3G")
    found = rs.energy(mol, MP2, grid_level=1, device="gpu", integrals="exact")
    assert found[MP2].e_tot == pytest.approx(totals(mol, MP2, integrals="exact")[0], abs=1e-8)
    assert found.devices["scf"] == "cpu" and any("double hybrid" in note for note in found.notes)


def test_each_has_its_own_parameters_unless_flags_give_them(rsrpa, tmp_path):
    words = "energy", GEOMETRIES / "water.xyz", "--basis", "STO-3G", "--grid-level", 1, "--store", tmp_path
    words += "--method", f"RSH,{MP2},{SO2}"
    own = rsrpa(*words, "--json")[1]
    assert own["settings"]["mu"] == 0.5
    assert own["settings"]["parameters"][SO2] == {"mu": 0.48, "lambda_": 0.34, "xc": "srPBE"}
    assert "mu 0.5 (RSH), mu 0.46 and lambda 0.58 (RS2H+MP2), mu 0.48" in rsrpa(*words)[1]
    changed = rsrpa(*words, "--mu", 0.46, "--lambda", 0.58, "--json")[1]
    assert changed["reused"] == 1 and changed["energies"][MP2] == own["energies"][MP2]
    assert changed["energies"][SO2]["e_ref"] == own["energies"][MP2]["e_ref"] != own["energies"][SO2]["e_ref"]


def test_a_lambda_that_is_wrong_or_idle():
    mol = molecule("He", "6-31G")
    for wrong in (-0.1, 1.5, float("nan"), "0.5", True):
        with pytest.raises(rs.InputError, match="from 0 to 1"):
            rs.energy(mol, MP2, lambda_=wrong)
    assert any("does not change RSH" in note for note in rs.energy(mol, "RSH", lambda_=0.3).notes)


def test_the_stability_report_tells_their_references_apart(rsrpa):
    report = rsrpa("stability", GEOMETRIES / "water.xyz", "--basis", "STO-3G", "--method", ",".join(BOTH), "--json")[1]
    first, second = (report["stability"][f"RS2H of {name}"] for name in BOTH)
    assert first != second


def test_a_crystal_of_both():
    from ase.build import bulk  # a bare GPU node has no ASE

    found = rs.crystal(bulk("He", "fcc", a=3), BOTH, basis="6-31G", cutoff=2.5, **QUICK)
    pair = rs.interaction(molecule(f"He 0 0 0; He 0 0 {3 / 2**0.5}", "6-31G"), methods=BOTH, **QUICK)
    assert [found.terms[name]["dimers"] for name in BOTH] == pytest.approx([6 * pair[name] for name in BOTH], rel=1e-4)


@pytest.mark.slow
def test_a_published_atomisation_energy():
    """Triplet CH2 of Kalai, Mussard and Toulouse (2019). At this geometry, RSH+lrRPAx-SO2 is 0.07 off theirs too."""
    from ase.build import molecule as from_g2

    def total(atoms, unpaired):
        return rs.energy(molecule(atoms, "aug-cc-pVTZ", spin=unpaired), SO2)[SO2].e_tot

    methylene = from_g2("CH2_s3B1d")
    energy = total("C", 2) + 2 * total("H", 1) - total(list(zip(methylene.symbols, methylene.positions)), 2)
    assert 627.5095 * energy == pytest.approx(191.80, abs=0.2)


@pytest.mark.slow
def test_the_lower_state_of_methylidyne_is_taken_with_a_note():
    """It is spin-contaminated. Programs that stay on the saddle point bind CH by 0.8 kcal/mol more."""
    found = rs.energy(molecule("C 0 0 0; H 0 0 1.12", spin=1), SO2, **QUICK)
    assert found[SO2].s_squared > 0.9 and any("saddle point" in note for note in found.notes)


@SHELLS
def test_the_paths_of_a_large_molecule_and_a_truncated_gradient(atoms, spin, monkeypatch):
    mol = molecule(atoms, "6-31G", spin=spin)
    expected = rs.gradient(mol, SO2, **QUICK)
    monkeypatch.setattr("rsrpa_gpu.integrals.parts.LARGE", 0)
    found = rs.gradient(mol, SO2, truncate="tight", **QUICK)
    assert found.surface_energies == pytest.approx(expected.surface_energies, abs=1e-6)
    np.testing.assert_allclose(found[SO2], expected[SO2], atol=1e-5)
