"""CCSD(T), and the MP2 that it starts from, against PySCF's own."""

import pytest
from molecules import AMINO, LOPSIDED_WATER, NITROGEN, WATER, reference
from pyscf import cc, mp

import rsrpa_gpu as rs

EXACT = {"integrals": "exact", "device": "cpu"}


@pytest.mark.parametrize(
    ("atoms", "spin", "core"),
    [(WATER, 0, 1), (LOPSIDED_WATER, 0, 0), (NITROGEN, 0, 2), (AMINO, 1, 1), ("N", 3, 1), ("Li", 1, 0)],
)
def test_mp2_and_ccsd_t_are_those_of_pyscf(atoms, spin, core):
    mf = reference(atoms, "6-31G*", "HF", spin)
    assert rs.MP2(mf, core, **EXACT).kernel() == pytest.approx(mp.MP2(mf, frozen=core).kernel()[0], abs=1e-9)
    stock = cc.CCSD(mf, frozen=core).run(conv_tol=1e-9, conv_tol_normt=1e-7)
    assert rs.CCSD_T(mf, core, **EXACT).kernel() == pytest.approx(stock.e_corr + stock.ccsd_t(), abs=1e-7)


def test_ladder_integrals_need_not_be_stored(monkeypatch):
    from rsrpa_gpu.coupled_cluster import ccsd

    mf = reference(WATER, "6-31G", "HF")
    stored, solver = rs.CCSD_T(mf).kernel(), ccsd._solver
    monkeypatch.setattr(ccsd, "_solver", lambda spins, memory: solver(spins, 0))
    assert rs.CCSD_T(mf).kernel() == pytest.approx(stored, abs=1e-12)
