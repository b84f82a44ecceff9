"""The quick copy of a user's object builds the object's own Fock matrix."""

import numpy as np
import pytest
from molecules import AMINO, LOPSIDED_WATER, molecule
from pyscf import dft

from rsrpa_gpu.integrals.choice import make_integrals
from rsrpa_gpu.methods.interactions import COULOMB
from rsrpa_gpu.reference.twin import quick_twin
from rsrpa_gpu.settings import Settings


def fock(mf, dm):
    return mf.get_fock(dm=dm)


@pytest.mark.parametrize(
    ("atoms", "xc", "auxbasis"),
    [
        (LOPSIDED_WATER, "PBE", "cc-pVDZ-RI"),
        (AMINO, "PBE", "cc-pVDZ-RI"),
        (LOPSIDED_WATER, "PBE", "def2-svp-jkfit"),
        (LOPSIDED_WATER, "CAMB3LYP", "cc-pVDZ-RI"),
        (LOPSIDED_WATER, "TPSS", "cc-pVDZ-RI"),
        (LOPSIDED_WATER, "LR_HF(0.5)+LDA_X_ERF,GGA_C_PBE_ERF_GWS", "cc-pVDZ-RI"),
    ],
)
def test_the_fock_matrix_is_the_objects_own(atoms, xc, auxbasis):
    mol = molecule(atoms, spin=None)
    mf = dft.KS(mol, xc=xc).density_fit("cc-pVDZ-RI")
    mf.grids.level, dm = 1, mf.get_init_guess()
    twin = quick_twin(mf, make_integrals(mol, Settings(auxbasis=auxbasis), COULOMB, 1e9))
    np.testing.assert_allclose(fock(twin, dm), fock(mf, dm), atol=1e-7)
    assert type(mf._numint) is dft.numint.NumInt and "get_jk" not in vars(mf.with_df)


def test_a_plain_object_needs_neither_pyscfs_quadrature_nor_its_integrals(monkeypatch):
    mol = molecule(LOPSIDED_WATER)
    mf = dft.RKS(mol, xc="PBE").density_fit("cc-pVDZ-RI").run()
    twin = quick_twin(mf, make_integrals(mol, Settings(auxbasis="cc-pVDZ-RI"), COULOMB, 1e9))
    monkeypatch.delattr("pyscf.dft.numint.nr_rks")
    monkeypatch.delattr("pyscf.df.df_jk.get_jk")
    assert twin.energy_tot() == pytest.approx(mf.e_tot, abs=1e-8)


def test_a_replaced_method_is_kept():
    mf = dft.RKS(molecule(LOPSIDED_WATER, "STO-3G"), xc="PBE")
    plain, dm = mf._numint.nr_rks, mf.get_init_guess()
    before = fock(mf, dm)
    mf._numint.nr_rks = lambda *given, **named: [0.5 * part for part in plain(*given, **named)]
    np.testing.assert_allclose(fock(quick_twin(mf), dm), fock(mf, dm), atol=1e-12)
    assert np.abs(fock(mf, dm) - before).max() > 0.1
