"""CCSD(T), and the MP2 that it starts from, against PySCF's own."""

import tracemalloc

import numpy as np
import pytest
from molecules import AMINO, LOPSIDED_WATER, NITROGEN, WATER, molecule, reference
from pyscf import cc, lib, mp, scf

import rsrpa_gpu as rs
from rsrpa_gpu.coupled_cluster import blas, ccsd, ladder, triples
from rsrpa_gpu.coupled_cluster.needs import required_bytes
from rsrpa_gpu.coupled_cluster.orbitals import ActiveOrbitals
from rsrpa_gpu.coupled_cluster.restart import Restart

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


@pytest.mark.parametrize(
    ("atoms", "basis"),
    [
        ("H 0 0 0; H 0 0 0.74", "STO-3G"),  # no singles
        ("He 0 0 0; He 0 0 1.5", "6-31G"),  # irreps without orbitals
        ("F 0 0 0; H 0 0 0.92", "STO-3G"),  # one virtual
        ("Ne", "cc-pVDZ"),
        ("O 0 0 0; H 0.80 0 0.55; H -0.72 0 0.60", "6-31G"),
        ("N 0.62 0 0; N -0.62 0 0; H 0.9 1 0; H -0.9 -1 0", "6-31G"),
    ],
)
def test_closed_shells_of_any_group_agree_with_pyscf_to_the_last_digits(atoms, basis):
    mf = scf.RHF(molecule(atoms, basis)).run(conv_tol=1e-13, conv_tol_grad=1e-9)
    stock = cc.CCSD(mf).run(conv_tol=1e-12, conv_tol_normt=1e-9, max_cycle=200)
    assert rs.CCSD_T(mf, 0, tol=1e-12, **EXACT).kernel() == pytest.approx(stock.e_corr + stock.ccsd_t(), abs=1e-9)


@pytest.mark.parametrize(("occupied", "virtual", "order"), [(10, 14, 1), (2, 70, 1), (6, 40, 2)])
def test_the_planned_memory_suffices(occupied, virtual, order, monkeypatch):
    rng, size, rank = np.random.default_rng(0), occupied + virtual, 160
    irreps = np.r_[np.arange(occupied) % order, np.sort(np.arange(virtual) % order)]
    monkeypatch.setattr(ladder, "_TILE", 12)  # its temporaries have a fixed allowance, which is left out here
    monkeypatch.setattr(triples, "_TILE", 20)
    tracemalloc.start()
    factors = rng.normal(0, 0.002, (rank, size, size))
    factors += factors.swapaxes(1, 2)
    factors *= (np.arange(rank) % order)[:, None, None] == irreps[:, None] ^ irreps
    spin = ActiveOrbitals(occupied, np.r_[-np.ones(occupied), np.ones(virtual)], irreps, factors, np.eye(size))
    ccsd.ccsd_t_energy([spin], 1e-12, 0, [], Restart())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    planned = required_bytes(occupied, virtual, rank, False) - required_bytes(0, 0, 0, False)
    assert 0.5 * planned / order < peak < planned  # the plan ignores symmetry


@pytest.mark.parametrize(("atoms", "spin"), [(WATER, 0), (LOPSIDED_WATER, 0), (NITROGEN, 0), (AMINO, 1)])
def test_neither_symmetry_nor_tiles_nor_stored_integrals_change_the_energy(atoms, spin, monkeypatch):
    mf = reference(atoms, "6-31G", "HF", spin)
    plain, solve = rs.CCSD_T(mf, symmetry=False, tol=1e-11).kernel(), ccsd.ccsd_t_energy
    monkeypatch.setattr(ladder, "_TILE", 3)
    monkeypatch.setattr(triples, "_TILE", 2)
    monkeypatch.setattr(ccsd, "ccsd_t_energy", lambda spins, tol, memory, *rest: solve(spins, tol, 5000, *rest))
    assert rs.CCSD_T(mf, tol=1e-11).kernel() == pytest.approx(plain, abs=1e-9)


@pytest.mark.parametrize(("atoms", "spin"), [(WATER, 0), (AMINO, 1)])
def test_natural_virtuals_approach_the_whole_space(atoms, spin):
    mf = reference(atoms, "6-31G*", spin=spin)
    whole, small, every = (rs.CCSD_T(mf, truncate=threshold).run() for threshold in (None, 2e-5, 1e-16))
    assert every.e_corr == pytest.approx(whole.e_corr, abs=1e-8) and small.excitations_kept < every.excitations_kept
    assert 1e-8 < abs(small.e_corr - whole.e_corr) < 3 * small.error_estimate < 0.05 * abs(whole.e_corr)


def test_pyscfs_blas_gives_the_same_after_its_processor_is_corrected():
    matrix = np.random.default_rng(0).normal(size=(70, 70))
    blas.correct_processor()
    assert lib.ddot(matrix, matrix) == pytest.approx(matrix @ matrix, abs=1e-12)


@pytest.mark.parametrize(
    ("atoms", "options"),
    [(("He", "Ne"), {}), (("He", "Ne"), {"truncate": 1e-4}), (("He", "N"), {"fragment_spins": [0, 3]})],
)
def test_a_curve_starts_from_its_last_amplitudes(atoms, options, caplog):
    def energies_and_cycles(distances):
        caplog.clear()
        found = rs.curve(atoms, "HF+CCSD(T)", basis="cc-pVDZ", distances=distances, c6=False, device="cpu", **options)
        cycles = [record.args[0] for record in caplog.records if "CCSD: " in record.msg]
        return found.points[-1].interaction["HF+CCSD(T)"], sum(cycles[-3:])

    caplog.set_level("DEBUG", "rsrpa_gpu.coupled_cluster")
    (alone, cold), (second, warm) = energies_and_cycles([5.4]), energies_and_cycles([5.0, 5.4])
    assert second == pytest.approx(alone, abs=3e-9) and warm < cold


def test_a_named_truncation_is_the_number_in_the_manual():
    mf = reference(WATER, "cc-pVDZ")
    named, numbered, wider = (rs.CCSD_T(mf, truncate=level).run() for level in ("loose", 1e-7, 1e-6))
    assert named.excitations_kept == numbered.excitations_kept > wider.excitations_kept
