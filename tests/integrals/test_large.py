"""The path of large molecules, on small ones, against the path that stores everything."""

from dataclasses import replace

import numpy as np
import pytest
from molecules import AMINO, GEOMETRIES, LOPSIDED_WATER, molecule

import rsrpa_gpu as rs
from rsrpa_gpu.backend.host import HOST
from rsrpa_gpu.integrals import parts
from rsrpa_gpu.integrals.coulomb import DirectCoulomb
from rsrpa_gpu.integrals.factors import Grading
from rsrpa_gpu.integrals.fitted import FittedIntegrals
from rsrpa_gpu.integrals.fitting import FittingBasis
from rsrpa_gpu.integrals.metric import attenuated_rank
from rsrpa_gpu.integrals.operators import Density
from rsrpa_gpu.integrals.pairs import ScreenedPairs
from rsrpa_gpu.integrals.parts import Parts, Room, grading_of
from rsrpa_gpu.integrals.screening import significant_shells
from rsrpa_gpu.integrals.storage import GradedStore
from rsrpa_gpu.integrals.three_centre import CachedThreeCentre, ThreeCentre
from rsrpa_gpu.methods.interactions import Interaction

#: Far enough apart for pairs of functions to be screened.
LONG_RANGE = Interaction(0.5)
APART = f"{LOPSIDED_WATER}; Ne 5 0 1; He 9 1 0"


@pytest.mark.parametrize("light", [False, True])
@pytest.mark.parametrize(("memory", "pass_bytes"), [(1e9, 0), (1e5, 0), (0, 0), (1e5, 1e9), (1e9, 1)])
def test_screened_integrals_in_memory_on_scratch_and_made_again(light, memory, pass_bytes):
    mol, rng, basis = molecule(APART), np.random.default_rng(0), FittingBasis(light=light)
    plain = FittedIntegrals(mol, Parts(basis), Room(1e9, 1e9))
    chosen = Parts(basis, screened=True, grading=grading_of(basis), coulomb="direct", pass_bytes=pass_bytes)
    screened = FittedIntegrals(mol, chosen, Room(memory, memory))
    assert screened.factors(LONG_RANGE).at_hand().pairs.count < 0.9 * plain.factors(LONG_RANGE).pairs.count
    orbitals = rng.normal(size=(mol.nao, 3)) / 10
    density = Density((orbitals @ orbitals.T)[None], [orbitals])
    for operator, expected, tolerance in (
        (screened.coulomb_operator(), plain.coulomb_operator()(density), 1e-7),
        (screened.exchange_operator(LONG_RANGE), plain.exchange_operator(LONG_RANGE)(density), 1e-9),
    ):
        rough = operator.rough(density)
        assert np.vdot(density.matrices, rough) == pytest.approx(np.vdot(density.matrices, expected), rel=0.02)
        for exact in (operator(density), operator.refined(density, rough)):
            np.testing.assert_allclose(exact, expected, atol=1e-6 if light else tolerance)
    assert attenuated_rank(basis.molecule(mol, LONG_RANGE), LONG_RANGE) == plain.factors(LONG_RANGE).rows


@pytest.mark.parametrize("cartesian", [False, True])
def test_factors_that_are_made_again_do_all_that_stored_ones_do(cartesian, monkeypatch):
    monkeypatch.setattr("rsrpa_gpu.integrals.remade.BLOCK_BYTES", 50_000)
    mol, rng, basis = molecule(APART, cart=cartesian), np.random.default_rng(0), FittingBasis(light=True)
    chosen = Parts(basis, screened=True, grading=Grading(1.0, 0.3, 0.7), coulomb="direct")
    stored, remade = (
        FittedIntegrals(mol, replace(chosen, pass_bytes=size), Room(1e9, 0)).factors(LONG_RANGE) for size in (0, 2e5)
    )
    assert remade.held_bytes < 0.31 * stored.held_bytes
    left, right, other = rng.normal(size=(3, mol.nao, 4)) / 10
    weights = rng.normal(size=(2, stored.rows))
    for use in (
        lambda factors: factors.project((left @ right.T)[None]),
        lambda factors: factors.pairs.unpack(factors.combine(weights)),
        lambda factors: factors.exchange([(left, right), (other, other)]),
        lambda factors: factors.between(5, factors.rows - 3).exchange([(left, left), (other, other)]),
        lambda factors: factors.strong().transform(left, right[:, :3], HOST),
        lambda factors: factors.excitations(left, right[:, :3], HOST),
    ):
        np.testing.assert_allclose(use(remade), use(stored), atol=1e-6)


@pytest.mark.parametrize(("atoms", "spin"), [(LOPSIDED_WATER, 0), (AMINO, 1)])
def test_a_job_whose_factors_are_made_again(atoms, spin, monkeypatch):
    mol = molecule(f"{atoms}; Ne 0.3 2.9 1", "6-31+G*", spin=spin)
    options = {"methods": ["RSH+lrRPAx-SO2", "RSH+lrRPA"], "precision": "light", "device": "cpu"}
    expected = rs.interaction(mol, **options)
    monkeypatch.setattr(parts, "LARGE", 10)
    monkeypatch.setattr("rsrpa_gpu.engine.planning._MOST_SPILLED", -1)
    with pytest.warns(rs.RsrpaWarning, match="from a grid"):
        found = rs.interaction(mol, **options)
    assert found.interaction == pytest.approx(expected.interaction, abs=3e-7)
    for method, energy in expected.energies.items():
        assert found.energies[method].e_tot == pytest.approx(energy.e_tot, abs=2e-6)


def test_the_costliest_coulomb_blocks_are_not_made_again(monkeypatch):
    monkeypatch.setattr("rsrpa_gpu.integrals.three_centre.BLOCK_BYTES", 1)
    mol, made, make = molecule(f"{APART}; Ar 0 5 0", "aug-cc-pVDZ"), [], ThreeCentre.pieces
    auxmol, pairs = FittingBasis().molecule(mol), ScreenedPairs(mol, significant_shells(mol, False))
    integrals = CachedThreeCentre(mol, auxmol, pairs, 4 * auxmol.nao * pairs.count)
    integrals.for_each(lambda *_: None)
    monkeypatch.setattr(ThreeCentre, "pieces", lambda self, number: made.append(number) or make(self, number))
    integrals.for_each(lambda *_: None)
    per_pair = integrals.costs() / [columns.stop - columns.start for columns in integrals.columns]
    assert per_pair[made].max() <= np.delete(per_pair, made).min()


@pytest.mark.parametrize("case", ["complex", "radical", "class"])
def test_the_rough_potential_leads_to_the_same_energy(case, monkeypatch):
    def energies():
        if case == "class":
            return [rs.RPAx(rs.RSH(molecule(APART), device="cpu").run(), truncate="tight").run().e_tot]
        if case == "radical":
            return [rs.energy(molecule(AMINO, spin=1), "RSH+lrRPA", device="cpu")["RSH+lrRPA"].e_tot]
        found = rs.interaction(GEOMETRIES / "water_dimer.xyz", methods="RSH+lrMP2", basis="6-31+G*", device="cpu")
        return [one.e_tot for one in (found.energies["RSH+lrMP2"], *found.fragment_energies["RSH+lrMP2"])]

    expected = energies()
    monkeypatch.setattr(parts, "LARGE", 10)
    assert energies() == pytest.approx(expected, abs=5e-8)


def test_too_little_scratch_is_refused_before_the_scf(monkeypatch):
    monkeypatch.setattr("rsrpa_gpu.runtime.scratch.free_scratch", lambda: 1000)
    monkeypatch.delattr("rsrpa_gpu.engine.mean_fields.Convergence")
    monkeypatch.setattr("rsrpa_gpu.engine.planning.resident_bytes", lambda: 0)
    with pytest.raises(rs.ResourceError, match="scratch space"):
        rs.energy(GEOMETRIES / "water_dimer.xyz", basis="aug-cc-pVQZ", max_memory=900, device="cpu")


@pytest.mark.parametrize("memory", [0, 500, 1e6])
def test_a_graded_store_rounds_only_its_later_rows(memory):
    matrix, store = np.random.default_rng(0).normal(size=(9, 20)), GradedStore(9, 20, memory, 4)
    for rows, start in ((slice(0, 2), 0), (slice(2, 6), 0), (slice(6, 9), 0), (slice(0, 9), 12)):
        store.write(rows.start, start, matrix[rows, start : start + 12])
    matrix[4:] = matrix[4:].astype(np.float32)
    for rows, dtype in ((slice(1, 4), np.float64), (slice(2, 7), np.float64), (slice(4, 9), np.float32)):
        block = store.read(rows, slice(3, 17))
        assert block.dtype == dtype and np.array_equal(block, matrix[rows, 3:17])
    assert store.held_bytes <= memory


@pytest.mark.parametrize("atoms", [LOPSIDED_WATER, "S 0 0 0; H 0 0.96 0.93; H 0.1 -0.96 0.9"])
def test_one_exact_coulomb_matrix_converges_the_true_gradient(atoms, monkeypatch):
    plain, calls, exact = rs.RSH(molecule(atoms, "aug-cc-pVDZ"), device="cpu"), [], DirectCoulomb.__call__
    plain.two_electron_integrals()
    monkeypatch.setattr(parts, "LARGE", 10)
    monkeypatch.setattr(DirectCoulomb, "__call__", lambda *args: calls.append(1) or exact(*args))
    mf = rs.RSH(plain.mol, device="cpu").run(conv_tol_grad=3e-6)
    assert len(calls) == 1 and np.linalg.norm(plain.get_grad(mf.mo_coeff, mf.mo_occ)) < 6e-6


def test_a_model_that_needs_stored_factors_does_not_take_an_objects_remade_ones(monkeypatch):
    mol = molecule(LOPSIDED_WATER, "6-31G*")
    expected = rs.RPAx(rs.RSH(mol, device="cpu").run()).run().e_tot
    monkeypatch.setattr(parts, "LARGE", 10)
    monkeypatch.setattr("rsrpa_gpu.engine.planning._MOST_SPILLED", -1)
    mf = rs.RSH(mol, device="cpu").run()
    assert mf.two_electron_integrals().remakes_factors()
    monkeypatch.setattr("rsrpa_gpu.integrals.remade.RemadeFactors.excitations", None)
    assert rs.RPAx(mf).run().e_tot == pytest.approx(expected, abs=1e-7)
