"""RPA-II, RPAx-II and RPAx-SO1."""

import numpy as np
import pytest
import scipy.linalg
from molecules import AMINO, WATER, dimer, molecule, reference
from pyscf import ao2mo, scf

import rsrpa_gpu as rs

VARIANTS = rs.RPAII, rs.RPAxII, rs.RPAxSO1


@pytest.mark.parametrize("symmetry", [True, False])
def test_water_against_the_printed_formulas(symmetry):
    found = [model(reference(WATER), symmetry=symmetry).kernel() for model in VARIANTS]
    assert found == pytest.approx([-0.006640917, -0.008458794, -0.008166648], abs=1e-7)


def test_quack_and_molgw():
    """QuAcK's ring CCD in Rtest_ref.dat, and MolGW's test lih_rpax, whose integrals are fitted."""
    helium = rs.energy(molecule("He", "6-31G"), "HF+RPAx-II", integrals="exact")
    assert helium["HF+RPAx-II"].e_corr == pytest.approx(-0.016836325, abs=1e-8)
    mol = molecule("Li 0 0 0; H 0 0 3", "cc-pVTZ", unit="Bohr", cart=True)
    found = rs.energy(mol, "HF+RPAx-II", integrals="exact", frozen="none")
    assert found["HF+RPAx-II"].e_tot == pytest.approx(-8.059949837, abs=2e-6)


def test_each_is_mp2_at_second_order():
    """The long-range interaction weakens with mu, and the difference to MP2 with it."""
    names = [f"RSH+lr{name}" for name in ("MP2", "RPA-II", "RPAx-II", "RPAx-SO1")]
    for atoms, spin, methods in ((WATER, 0, names), (AMINO, 1, names[:3])):
        found = rs.energy(molecule(atoms, "6-31G", spin=spin), methods, mu=0.02, grid_level=0, integrals="exact")
        shifted = [energy.e_corr / found[names[0]].e_corr for energy in found.energies.values()]
        assert shifted == pytest.approx([1] * len(methods), abs=0.06)


def test_an_unrestricted_closed_shell_gives_the_same():
    mf = reference(WATER, "6-31G", "HF")
    for model in VARIANTS[:2]:
        assert model(scf.addons.convert_to_uhf(mf)).kernel() == pytest.approx(model(mf).kernel(), abs=1e-9)


def test_a_radical_against_the_plasmon_formula_in_spin_orbitals():
    mf = reference(AMINO, "STO-3G", "HF", 1)
    orbitals, levels, filled = np.hstack(mf.mo_coeff), np.hstack(mf.mo_energy), np.hstack(mf.mo_occ) > 0
    same = scipy.linalg.block_diag(*[np.ones((mf.mol.nao,) * 2)] * 2)
    g = ao2mo.restore(1, ao2mo.full(mf.mol, orbitals), len(levels)) * same * same[:, :, None, None]
    o, v = np.flatnonzero(filled)[levels[filled] > -5], np.flatnonzero(~filled)
    direct, size = g[np.ix_(o, v, o, v)], len(o) * len(v)
    a = (direct - g[np.ix_(o, o, v, v)].transpose(0, 2, 1, 3)).reshape(size, size)
    a += np.diag((levels[v] - levels[o, None]).ravel())
    b = (direct - direct.transpose(0, 3, 2, 1)).reshape(size, size)
    expected = (np.sqrt(np.abs(np.linalg.eigvals((a - b) @ (a + b)))).sum() - np.trace(a)) / 4
    assert rs.RPAxII(mf, integrals="exact").kernel() == pytest.approx(expected, abs=1e-7)
    with pytest.raises(rs.InputError, match="closed shells"):
        rs.RPAxSO1(mf).run()


def test_a_triplet_instability_leaves_the_other_methods():
    with pytest.warns(rs.RsrpaWarning, match="triplet instability"):
        found = rs.energy(dimer("Be", "Be", 4.7, "6-31G"), "HF+RPAx,HF+RPA-II,HF+RPAx-II,HF+RPAx-SO1")
    assert list(found.energies) == ["HF+RPAx", "HF+RPA-II"]
    assert [type(error) for error in found.errors.values()] == [rs.InstabilityError] * 2


def test_a_truncated_space_keeps_the_triplet_instability():
    with pytest.raises(rs.InstabilityError, match="triplet"):
        rs.energy(dimer("Be", "Be", 4.7, "cc-pVDZ"), "HF+RPAx-SO1", truncate="loose")


def test_the_device_gives_the_same(cupy):
    for mf, models in ((reference(WATER, "STO-3G"), VARIANTS), (reference(AMINO, "STO-3G", "HF", 1), VARIANTS[:2])):
        for model in models:
            assert model(mf, device="gpu").kernel() == pytest.approx(model(mf, device="cpu").kernel(), abs=1e-9)
