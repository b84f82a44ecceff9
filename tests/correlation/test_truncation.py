"""The truncated space against the whole one."""

import numpy as np
import pytest
from molecules import AMINO, GEOMETRIES, LOPSIDED_WATER, molecule, reference
from scipy.spatial.transform import Rotation

import rsrpa_gpu as rs
from rsrpa_gpu.numerics.cauchy import separated_denominators
from rsrpa_gpu.units import PER_HARTREE

DIMER = GEOMETRIES / "water_dimer.xyz"


def models(mf):
    return [rs.RPAx, rs.RPAxSO2, rs.SOSEX] + [rs.RPAxSO1] * (mf.mol.spin == 0)


@pytest.mark.parametrize("solver", ["dense", "subspace"])
@pytest.mark.parametrize(("atoms", "kind", "spin"), [(LOPSIDED_WATER, "RSH", 0), (AMINO, "RSH", 1), (AMINO, "HF", 1)])
def test_a_vanishing_threshold_gives_the_whole_space(atoms, kind, spin, solver):
    mf = reference(atoms, "6-31G", kind, spin)
    for model in models(mf) if solver == "dense" else models(mf)[:3]:  # SO1 has no other
        found = model(mf, solver=solver, truncate=1e-15, tol=1e-9).run()
        assert found.e_corr == pytest.approx(model(mf, solver="dense").kernel(), abs=2e-9)


@pytest.mark.parametrize(("atoms", "spin"), [(LOPSIDED_WATER, 0), (AMINO, 1)])
def test_the_error_falls_with_the_threshold_and_is_estimated(atoms, spin):
    mf = reference(atoms, "aug-cc-pVDZ", "RSH", spin)
    for model in models(mf):
        whole, found = model(mf, solver="dense").kernel(), [model(mf, truncate=t).run() for t in ("loose", "tight")]
        errors = [abs(one.e_corr - whole) for one in found]
        assert errors[1] < min(errors[0], 3e-4 * abs(whole)) and found[0].excitations_kept < found[1].excitations_kept
        assert all(error < 3 * one.error_estimate for error, one in zip(errors, found))
    rpax = rs.RPAx(mf, truncate="loose").run()
    assert rpax.weights @ rpax.integrand == pytest.approx(rpax.e_corr, abs=1e-14)


def test_an_interaction_its_report_and_its_place_in_the_store(rsrpa, tmp_path):
    flags = "interaction", DIMER, "--method", "RSH+lrRPAx,RSH+lrMP2", "--store", tmp_path
    whole, small = (rsrpa(*flags, "--json", "--truncate", threshold)[1] for threshold in ("none", "Normal"))
    difference = small["interaction"]["RSH+lrRPAx"] - whole["interaction"]["RSH+lrRPAx"]
    assert 0 < abs(difference) * PER_HARTREE["kcal/mol"] < 0.003
    assert small["reused"] == 1 and small["interaction"]["RSH+lrMP2"] == whole["interaction"]["RSH+lrMP2"]
    energy = small["energies"]["RSH+lrRPAx"]
    assert 0 < energy["excitations_kept"] < energy["excitations"] == 8 * 72
    text = rsrpa(*flags, "--truncate", "5e-8")[1]
    assert f"kept {energy['excitations_kept']} of 576" in text and "2 results came from the store" in text


@pytest.mark.parametrize("seed", range(2))
def test_a_turned_copy_in_another_order_has_the_same_error(seed):
    rng, mol = np.random.default_rng(seed), molecule(str(DIMER), "6-31+G*")
    positions = Rotation.random(random_state=seed).apply(mol.atom_coords())
    moved = molecule([(mol.atom_symbol(k), positions[k]) for k in rng.permutation(6)], "6-31+G*", unit="Bohr")
    means = [rs.RSH(one, device="cpu").run() for one in (mol, moved)]
    first, second = (rs.RPAx(mf, truncate="loose").kernel() - rs.RPAx(mf, solver="dense").kernel() for mf in means)
    assert second == pytest.approx(first, rel=0.1)


def test_truncation_on_the_device(cupy):
    for mf in (reference(LOPSIDED_WATER, "6-31G"), reference(AMINO, "6-31G", spin=1)):
        for model in models(mf):
            on_gpu, on_cpu = (model(mf, device=device, truncate="loose").run() for device in ("gpu", "cpu"))
            assert on_gpu.e_corr == pytest.approx(on_cpu.e_corr, abs=1e-7) and on_gpu.device_used == "gpu"


def test_a_job_too_large_for_the_whole_space_is_told_to_truncate(rsrpa, tmp_path):
    rows = (f"Ne {3 * (k % 4)} {3 * (k // 4 % 4)} {3.1 * (k // 16) + 0.01 * k}" for k in range(40))
    (tmp_path / "cluster.xyz").write_text("\n".join(rows))
    flags = "energy", tmp_path / "cluster.xyz", "--max-memory", "12000", "--dry-run", "--json", "--device", "cpu"
    status, _, message = rsrpa(*flags)
    assert status == 2 and "--truncate normal" in message
    plan = rsrpa(*flags, "--truncate", "normal")[1]["dry_run"][0]["plans"][0]
    assert plan["host_mb"] <= 12000 and plan["cpu_seconds"] > 0


@pytest.mark.parametrize("value", ["sloppy", -1, 0, 5, float("nan"), True])
def test_a_threshold_that_is_none_is_refused(value):
    with pytest.raises(rs.InputError, match="truncate must"):
        rs.energy(DIMER, truncate=value)


def test_separated_denominators():
    values = np.geomspace(0.1, 300, 200)
    terms, means = separated_denominators(values, 1 / values**2)
    np.testing.assert_allclose(terms.T @ terms, 1 / (values + values[:, None]), rtol=1e-9)
    assert (np.diff(means) <= 0).all()
