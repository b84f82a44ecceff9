"""The classes, on our mean-field objects and on the user's."""

import io
import pickle

import numpy as np
import pytest
from molecules import AMINO, LOPSIDED_WATER, NITROGEN, WATER, molecule, reference
from pyscf import dft, scf
from pyscf.gw import rpa
from pyscf.pbc import gto as periodic

import rsrpa_gpu as rs
from rsrpa_gpu.engine import mean_fields
from rsrpa_gpu.reference import cpu


def test_rsh_is_a_working_pyscf_object():
    mol = molecule(WATER, "6-31G")
    ours, stock = rs.RSH(mol, device="cpu"), dft.RKS(mol)
    stock.xc = ours.xc
    ours.grids.level = stock.grids.level = 2
    assert isinstance(ours, dft.rks.RKS)
    assert ours.kernel() == pytest.approx(stock.kernel(), abs=1e-5)
    np.testing.assert_allclose(ours.dip_moment(verbose=0), stock.dip_moment(verbose=0), atol=1e-4)
    np.testing.assert_allclose(ours.Gradients().kernel(), stock.Gradients().kernel(), atol=1e-4)
    stretched = molecule("O 0 0 0; H 0.9 0 0.6; H -0.8 0 0.6", "6-31G")
    assert ours.as_scanner()(stretched) == pytest.approx(stock.as_scanner()(stretched), abs=1e-5)


@pytest.mark.parametrize(
    "make", [lambda mol: scf.RHF(mol).density_fit(), lambda mol: scf.RHF(mol.copy().build(symmetry=True)), scf.UHF]
)
def test_variants_of_the_users_object_agree_and_are_not_changed(make):
    mf = make(molecule(NITROGEN)).run(conv_tol=1e-11)
    before, orbitals, environment = dict(vars(mf)), np.array(mf.mo_coeff), mf.mol._env.copy()
    found = rs.RPAx(mf).run()
    fitted = hasattr(mf, "with_df")
    assert found.e_corr == pytest.approx(
        rs.plain_correlation(reference(NITROGEN, kind="HF")), abs=2e-4 if fitted else 2e-5
    )
    assert found.e_ref == mf.e_tot and found.mu is None
    assert vars(mf).keys() == before.keys() and all(vars(mf)[key] is value for key, value in before.items())
    assert np.array_equal(mf.mo_coeff, orbitals) and np.array_equal(mf.mol._env, environment)


@pytest.mark.parametrize("xc", ["PBE", "CAMB3LYP"])
def test_other_functionals_get_the_full_range_and_the_hartree_fock_energy(xc):
    mf = dft.RKS(molecule(WATER, "6-31G"), xc=xc).run(conv_tol=1e-11)
    found = rs.RPA(mf, integrals="exact").run()
    assert found.mu is None
    assert found.e_ref == pytest.approx(scf.RHF(mf.mol).energy_tot(mf.make_rdm1()), abs=1e-10)
    assert found.e_corr == pytest.approx(rs.plain_correlation(mf, "RPA"), abs=1e-10)


def test_direct_rpa_is_that_of_pyscf():
    mf = dft.RKS(molecule(WATER), xc="PBE").density_fit("cc-pVDZ-RI").run(conv_tol=1e-11)
    theirs = rpa.RPA(mf)
    theirs.kernel(nw=60)
    ours = rs.RPA(mf, frozen="none", solver="frequency", auxbasis="cc-pVDZ-RI", tol=1e-9, quadrature=12).run()
    assert (ours.e_corr, ours.e_tot) == pytest.approx((theirs.e_corr, theirs.e_tot), abs=1e-7)


def test_one_electron_uhf_gets_fock_virtuals():
    mol = molecule("H", spin=1)
    assert rs.RPA(scf.UHF(mol).run()).kernel() == pytest.approx(rs.energy(mol, "HF+RPA")["HF+RPA"].e_corr, abs=1e-7)


def complex_orbitals(mol):
    mf = scf.RHF(mol).run()
    mf.mo_coeff = mf.mo_coeff * 1j
    return mf


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (scf.RHF, "not been run"),
        (lambda mol: scf.RHF(mol).run(max_cycle=1), "not converged"),
        (complex_orbitals, "Complex"),
        (lambda mol: scf.GHF(mol).run(), "Generalised"),
        (lambda mol: scf.ROHF(molecule(AMINO, "STO-3G", spin=1)).run(), "Restricted open-shell"),
        (lambda mol: scf.addons.smearing(scf.RHF(mol), sigma=0.2).run(), "Fractional"),
        (lambda mol: periodic.M(atom="He", a=4 * np.eye(3), verbose=0).RHF(), "Periodic"),
        (lambda mol: dft.RKS(mol, xc="LR_HF(0.3)+LDA_X_ERF,LDA_C_PW_ERF").run(), "stays at mu = 0.5"),
        (lambda mol: mol, "Expected a mean-field"),
    ],
)
def test_unsupported_objects_are_refused_with_the_reason(make, reason):
    with pytest.raises(rs.RsrpaError, match=reason):
        rs.RPAx(make(molecule(WATER, "STO-3G"))).run()


def test_settings_are_attributes_and_typos_are_errors():
    model = rs.RPAx(reference(WATER))
    model.frozen = 0
    assert model.kernel() == pytest.approx(rs.plain_correlation(reference(WATER), frozen="none"), abs=1e-10)
    with pytest.raises(AttributeError):
        model.frozn = 1
    for misuse in (
        lambda: model.run(tolerance=1),
        lambda: model.run(frozen=9),
        lambda: rs.energy(molecule("He"), mue=1),
    ):
        with pytest.raises(rs.InputError):
            misuse()


def test_verbose_and_max_memory_are_inherited_as_in_pyscf():
    for verbose in (0, 3):
        mf = reference(WATER).copy()
        mf.verbose, mf.stdout = verbose, io.StringIO()
        rs.RPAx(mf).run()
        assert ("E_corr" in mf.stdout.getvalue()) == bool(verbose)
    mf.max_memory = 10
    with pytest.raises(rs.ResourceError, match="max-memory"):
        rs.RPAx(mf).run()


@pytest.mark.parametrize(("atoms", "spin"), [(WATER, 0), (AMINO, 1)])
def test_an_unconverged_scf_is_retried_and_then_an_error(atoms, spin, monkeypatch):
    mol, criteria = molecule(atoms, "6-31G", spin=spin), mean_fields.set_criteria
    expected = rs.energy(mol, device="cpu")["RSH+lrRPAx"].e_tot

    def allow(cycles):
        monkeypatch.setattr(
            mean_fields, "set_criteria", lambda mf, *rest: (criteria(mf, *rest), mf.set(max_cycle=cycles))
        )

    allow(6)
    monkeypatch.setattr(cpu.SharedIntegrals, "DIIS", scf.diis.ADIIS)
    with pytest.warns(rs.RsrpaWarning, match="second-order solver"):
        assert rs.energy(mol, device="cpu")["RSH+lrRPAx"].e_tot == pytest.approx(expected, abs=2e-7)
    allow(1)
    with pytest.raises(rs.ConvergenceError, match="did not converge"):
        rs.energy(mol, device="cpu")


def test_the_class_retries_as_the_commands_do(monkeypatch):
    mol = molecule(WATER, "6-31G")
    expected = rs.RSH(mol, device="cpu").kernel()
    monkeypatch.setattr(cpu.SharedIntegrals, "DIIS", scf.diis.ADIIS)
    with pytest.warns(rs.RsrpaWarning, match="second-order solver"):
        mf = rs.RSH(mol, device="cpu").run(max_cycle=6)
    assert mf.converged and mf.e_tot == pytest.approx(expected, abs=2e-7)
    with pytest.warns(rs.RsrpaWarning, match="did not converge"):
        assert not rs.RSH(mol, device="cpu").run(max_cycle=1).converged


def test_noise_in_the_energy_does_not_keep_the_class_from_converging():
    mf, noise = rs.RSH(molecule(WATER, "6-31G"), device="cpu"), np.random.default_rng(0)
    repulsion = mf.energy_nuc()
    mf.energy_nuc = lambda: repulsion + noise.normal(0, 1e-7)
    assert mf.run().converged and mf.cycles < 12


def test_orbitals_of_another_molecule_or_theory_are_refused():
    moved = scf.RHF(molecule(WATER, "6-31G")).run().reset(molecule(LOPSIDED_WATER, "6-31G"))
    with pytest.raises(rs.InputError, match="geometry or basis changed"):
        rs.RPAx(moved).run()
    renamed = dft.RKS(molecule(WATER, "6-31G"), xc="LDA").run().set(xc="HF")
    for mf in (renamed, scf.ROHF(molecule(AMINO, "6-31G", spin=1)).run().to_uhf()):
        with pytest.raises(rs.ConvergenceError, match="orbital gradient"):
            rs.MP2(mf).run()


def test_shifted_rotated_and_restored_orbitals_give_the_canonical_energy(tmp_path):
    mol = molecule(WATER, "6-31G")
    plain = scf.RHF(mol).run(conv_tol=1e-12, chkfile=str(tmp_path / "chk"))
    shifted = scf.RHF(mol).run(conv_tol=1e-12, level_shift=0.3, conv_check=False)
    restored = scf.RHF(mol).update_from_chk(str(tmp_path / "chk"))
    rotated = plain.copy().set(mo_coeff=plain.mo_coeff.copy())
    rotated.mo_coeff[:, :5] = plain.mo_coeff[:, :5] @ np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    for mf in (shifted, restored, rotated):
        assert rs.MP2(mf).run().e_tot == pytest.approx(rs.MP2(plain).run().e_tot, abs=2e-7)


def test_warnings_of_a_faulty_functional_and_a_lost_core_potential():
    mf = dft.UKS(molecule("Li", "6-31G", spin=1), xc="LR_HF(0.5)+LDA_X_ERF,LDA_C_PW-LDA_C_PMGB06").run()
    with pytest.warns(rs.RsrpaWarning, match="spin polarisation"):
        rs.MP2(mf).run()
    with pytest.warns(rs.RsrpaWarning, match="ecp="):
        rs.RSH(molecule("Xe", "def2-TZVP"))


def test_a_ghost_takes_its_elements_basis_and_a_finished_model_pickles():
    mol = molecule("He 0 0 0; ghost-He 0 0 3", {"He": "cc-pVDZ"})
    assert rs.energy(mol, "HF").system["basis_functions"] == 10
    for mf in (rs.RSH(mol, device="cpu").run(), scf.RHF(mol).run()):
        model = rs.RPAx(mf).run()
        copy = pickle.loads(pickle.dumps(model))
        assert copy.e_tot == model.e_tot and copy.kernel() == pytest.approx(model.e_corr, abs=1e-10)


@pytest.mark.parametrize("spin", [0, 2])
def test_pyscfs_second_order_solver_takes_an_rsh_object(spin):
    mol = molecule("Li 0 0 0; H 0 0.2 1.6; He 2 0 0", "6-31G", spin=spin)
    sturdy = rs.RSH(mol, grid_level=1, device="cpu").newton().run()
    assert sturdy.converged and sturdy.e_tot == pytest.approx(rs.RSH(mol, grid_level=1).run().e_tot, abs=1e-7)
