"""The allocator, and what a plan leaves out."""

import pytest
from molecules import GEOMETRIES, make_jobs, molecule

import rsrpa_gpu as rs
from rsrpa_gpu.backend.host import HOST
from rsrpa_gpu.engine import correlate
from rsrpa_gpu.engine.planning import make_plan
from rsrpa_gpu.runtime.allocator import ShortageError, allocate
from rsrpa_gpu.runtime.stages import Cache, Stage, Use, Work


def stage(host, *caches, device=0):
    return Stage("", "cpu", Work(), host, device, tuple(map(Use, caches)))


def test_a_cache_gets_what_the_fullest_of_its_own_stages_leaves():
    first, second, third = Cache("a", 50, 0), Cache("b", 50, 1), Cache("c", 50, 2, spills=False)
    allocation = allocate([stage(10, third, second, first), stage(60, first), stage(85)], 10, 100, 0)
    assert allocation.kept == {first: 30, second: 50, third: 0}
    assert allocation.host == [100, 100, 95] and allocation.spilled("cpu") == 20


def test_what_the_device_spills_takes_room_on_the_host():
    stages = [stage(10, Cache("a", 50, 0, "gpu"), device=20)]
    allocation = allocate(stages, 5, 100, 40)
    assert (allocation.device, allocation.host, allocation.spilled("gpu")) == ([40], [45], 30)
    for rooms, side, need in (((44, 40), "cpu", 45), ((100, 19), "gpu", 20)):
        with pytest.raises(ShortageError) as caught:
            allocate(stages, 5, *rooms)
        assert (caught.value.side, caught.value.need) == (side, need)


def test_a_plan_skips_what_the_store_has(rsrpa, tmp_path, monkeypatch):
    store = tmp_path / "store"
    words = "interaction", GEOMETRIES / "water_dimer.xyz", "--basis", "6-31G", "--device", "cpu", "--store", store

    def stages(method):
        (planned,) = rsrpa(*words, "--method", method, "--dry-run", "--json")[1]["dry_run"]
        return [stage["name"] for plan in planned["plans"] for stage in plan["stages"]]

    assert stages("RSH+lrMP2") == ["factors", "Coulomb integrals", "RSH SCF", "RSH+lrMP2 correlation"]
    assert not store.exists()
    assert rsrpa(*words, "--method", "RSH+lrMP2")[0] == 0
    assert stages("RSH+lrMP2,RSH+lrRPA") == ["factors", "RSH+lrRPA correlation"]
    assert stages("RSH+lrMP2") == stages("RSH") == []
    assert "The store has RSH+lrMP2 already" in rsrpa(*words, "--method", "RSH+lrMP2", "--dry-run")[1]
    monkeypatch.delattr("rsrpa_gpu.integrals.fitted.StoredCoulomb")
    assert rsrpa(*words, "--method", "RSH+lrRPA")[0] == 0
    monkeypatch.delattr("rsrpa_gpu.integrals.fitted.packed_factors")
    assert rsrpa(*words, "--method", "RSH")[0] == 0


def test_a_tightened_tolerance_does_not_truncate_again(monkeypatch):
    truncations, tolerances, truncate, solve = [], [], correlate.truncate, correlate.solve
    monkeypatch.setattr(correlate, "truncate", lambda *given: truncations.append(1) or truncate(*given))
    monkeypatch.setattr(correlate, "solve", lambda *given: tolerances.append(given[3]) or solve(*given))
    mol = molecule("Ne 0 0 0; H 0 0.37 4; H 0 -0.37 4.1")
    found = rs.interaction(mol, solver="subspace", tol=1e-4, truncate=1e-12, device="cpu").interaction
    assert len(set(tolerances)) > 1 and len(truncations) == 3
    assert found == pytest.approx(rs.interaction(mol, solver="dense", device="cpu").interaction, rel=1e-3)


@pytest.mark.parametrize(
    ("truncate", "disk", "is_remade"),
    [("normal", 1e12, False), ("normal", -1, True), ("none", -1, False)],
    ids=["there is room", "the disk is full", "the whole space needs them stored"],
)
def test_factors_are_made_again_only_if_scratch_will_not_do(truncate, disk, is_remade, monkeypatch):
    monkeypatch.setattr("rsrpa_gpu.engine.planning.free_scratch", lambda: disk)
    options = {"precision": "light", "truncate": truncate, "device": "cpu"}
    (job,) = make_jobs(GEOMETRIES / "methane_dimer.xyz", "RSH+lrRPAx", "aug-cc-pVTZ", options, counterpoise=False)
    assert make_plan(job, HOST).remakes_factors == is_remade


@pytest.mark.slow
@pytest.mark.parametrize(("basis", "scratch"), [("aug-cc-pVTZ", 10_000), ("aug-cc-pVQZ", 30_000)])
def test_the_coronene_dimer_is_planned_in_20_gb(basis, scratch, rsrpa, coronene_dimer, monkeypatch):
    """In quadruple zeta its stored factors would take 60 GB, and a pass has less room than it would like."""
    monkeypatch.setattr("rsrpa_gpu.engine.planning.resident_bytes", lambda: 200e6)
    monkeypatch.setattr("rsrpa_gpu.engine.planning.host_budget", lambda _: 20e9)
    monkeypatch.setattr("rsrpa_gpu.engine.planning.require_scratch", lambda *_: None)
    monkeypatch.setattr("rsrpa_gpu.engine.planning.free_scratch", lambda: 1e12)
    options = "--basis", basis, "--method", "RSH+lrRPAx-SO2", "--precision", "light", "--device", "cpu"
    status, data, _ = rsrpa("interaction", coronene_dimer, *options, "--no-symmetry", "--dry-run", "--json")
    plan = data["dry_run"][0]["plans"][0]
    assert status == 0 and plan["host_mb"] <= 20_000 and plan["scratch_mb"] < scratch
