"""A GPU run lives on the GPU: what crosses the bus, what the host does, and what memory it takes. All are counts."""

import json
import os
import re
import subprocess
import sys
from bisect import bisect
from dataclasses import replace

import numpy as np
import pytest
from molecules import AMINO, GEOMETRIES, LOPSIDED_WATER, ROOT, STANDIN, make_jobs, molecule

import rsrpa_gpu as rs
from rsrpa_gpu.backend.choice import make_backend
from rsrpa_gpu.backend.device import CupyBackend
from rsrpa_gpu.engine.planning import make_plan
from rsrpa_gpu.integrals.device_store import DeviceStore
from rsrpa_gpu.integrals.fitted import FittedIntegrals
from rsrpa_gpu.methods.interactions import Interaction

COMPLEX = f"{LOPSIDED_WATER}; He 0.3 2.4 1"
QUICK = {"grid_level": 1, "device": "gpu"}


@pytest.mark.parametrize("truncate", ["none", "normal"])
def test_the_host_is_idle_and_nothing_large_crosses_the_bus(truncate):
    words = (
        "interaction",
        GEOMETRIES / "water_dimer.xyz",
        "--basis",
        "6-31G",
        "--grid-level",
        "1",
        "--truncate",
        truncate,
    )
    done = subprocess.run([sys.executable, STANDIN / "ledger.py", *words], capture_output=True, check=True)
    ledger = json.loads(done.stdout)
    host, device = (sum(ledger["operations"][side].values()) for side in ("host", "device"))
    assert ledger["result"]["devices"] == {"integrals": "gpu", "scf": "gpu", "correlation": "gpu"}
    assert 0 < host < 0.05 * device
    assert ledger["largest_download"] < 8 * 144**2  # a matrix over the excitations; the factors are 4 times that
    assert ledger["largest_upload"] < 3 * 8 * 7200  # the coarse grid's points


def test_waits_do_not_grow_with_the_orbitals(standin):
    waits = []
    for count in (2, 6):
        mf = rs.RSH(molecule([("He", (2.5 * k, 0.2 * k * k, 0)) for k in range(count)]), device="cpu").run()
        standin.reset()
        rs.RPAx(mf, device="gpu", truncate="normal", solver="dense", symmetry=False).run()
        waits.append(standin.state.waits["copy to the host"])
    assert waits[1] == waits[0]


def test_factors_that_the_host_makes_cross_once(standin):
    basis = {"O": "6-31G", "H": "6-31G", "He": [[0, [2.0, 1.0]], [0, [0.4, 1.0]], [5, [1.0, 1.0]]]}
    mol = molecule(COMPLEX, basis)
    with pytest.warns(rs.RsrpaWarning, match="The integrals and the RSH SCF ran on the CPU"):
        found = rs.interaction(mol, methods="RSH+lrRPAx", **QUICK)
    assert sum(size > 8 * 100 * mol.nao * (mol.nao + 1) // 2 for size in standin.state.uploads) == 1
    expected = rs.interaction(mol, methods="RSH+lrRPAx", **{**QUICK, "device": "cpu"})
    assert found.interaction == pytest.approx(expected.interaction, abs=1e-9)


def test_three_caps_hold_and_give_the_same_energy(standin, rsrpa, tmp_path):
    molecule(COMPLEX).tofile(str(path := tmp_path / "complex.xyz"))
    flags = "energy", path, "--basis", "cc-pVDZ", "--grid-level", "0", "--device", "gpu", "--json"
    energies, streamed = [], []
    caps = np.arange(20, 200, 0.02)
    least = caps[bisect(caps, False, key=lambda cap: rsrpa(*flags, "--device-memory", cap, "--dry-run")[0] == 0)]
    for cap in (400, least + 2, least + 0.2):
        plan = rsrpa(*flags, "--device-memory", cap, "--dry-run")[1]["dry_run"][0]["plans"][0]
        standin.reset()
        energies.append(rsrpa(*flags, "--device-memory", cap)[1]["energies"]["RSH+lrRPAx"]["e_tot"])
        assert standin.state.peak <= 1e6 * (plan["device_mb"] + 0.5) and plan["device_mb"] <= cap
        streamed.append(standin.state.streamed > 0)
    assert streamed == [False, False, True] and np.ptp(energies) < 1e-7


def test_pinned_memory_stays_within_the_plan(standin):
    job = make_jobs(molecule(COMPLEX), "RSH+lrRPAx", None, QUICK, counterpoise=False)[0]
    backend = make_backend("gpu")
    plan = make_plan(job, backend)
    allocation = replace(plan.allocation, kept={cache: size / 2 for cache, size in plan.allocation.kept.items()})
    half = allocation.spilled("gpu")
    with backend.session():
        replace(plan, allocation=allocation).integrals(job.whole.to_pyscf())
    assert 0.5 * half < standin.state.pinned_peak <= half


@pytest.mark.parametrize("atoms", [COMPLEX, f"{AMINO}; He 0.3 2.4 1"], ids=["closed", "open"])
def test_every_method_with_ghosts_and_general_contractions(cupy, atoms):
    mol = molecule(atoms, {"default": "6-31G", "He": "ano@2s1p", "N": "ano@3s2p", "O": "ano@3s2p"}, spin=None)
    models = "MP2", "RPA", "RPAx", "SOSEX", "RPAx-SO2"
    methods = [*(f"{kind}{model}" for kind in ("RSH+lr", "HF+") for model in models), "PBE+RPA", "RSH+lrCCSD(T)"]
    on_gpu, on_cpu = (rs.interaction(mol, methods=methods, grid_level=1, tol=1e-8, device=d) for d in ("gpu", "cpu"))
    for name in methods:
        ours, theirs = (
            [e.e_tot for e in (one.energies[name], *one.fragment_energies[name])] for one in (on_gpu, on_cpu)
        )
        assert ours == pytest.approx(theirs, abs=1e-7), name


def test_the_second_order_solver_builds_no_full_range_exchange(standin, monkeypatch):
    mf, asked, factors = rs.RSH(molecule(LOPSIDED_WATER, "STO-3G"), **QUICK).run(), set(), FittedIntegrals.factors
    monkeypatch.setattr(FittedIntegrals, "factors", lambda self, omega: (asked.add(omega), factors(self, omega))[1])
    sturdy = mf.newton()
    sturdy.conv_tol, sturdy.conv_tol_grad = 1e-9, 1e-5
    turned = mf.mo_coeff @ standin.asarray(np.linalg.qr(np.eye(7) + 0.02 * np.tri(7))[0])
    assert sturdy.kernel(turned, mf.mo_occ) == pytest.approx(mf.e_tot, abs=1e-8) and asked == {Interaction(0.5)}


def test_gpu4pyscfs_allocator_has_no_say_in_any_thread(standin):
    """It integrates the functional in a thread of its own, and would send those buffers around the cap."""
    rs.energy(molecule("He"), **QUICK)
    from gpu4pyscf.lib.cupy_helper import set_conditional_mempool_malloc

    def own_allocator(size):
        raise AssertionError(f"{size} bytes went around the pool")

    mf = rs.RSH(molecule(LOPSIDED_WATER, "STO-3G"), **QUICK)
    try:
        standin.cuda.set_allocator(lambda size: size < 100_000 or own_allocator(size))
        before = standin.cuda.get_allocator()
        assert rs.energy(mf.mol, **QUICK)["RSH+lrRPAx"].e_ref == pytest.approx(mf.kernel(), abs=1e-8)
        assert standin.cuda.get_allocator() is before and standin.state.limit == 0
    finally:
        set_conditional_mempool_malloc()


@pytest.mark.parametrize("capacity", [2e5, 5e6, 1.5e7, 2e7])
def test_running_out_at_any_stage_is_our_own_error(standin, capacity):
    standin.reset(capacity=capacity, reported=8e9)
    with pytest.raises(rs.ResourceError, match="device-memory"):
        rs.energy(molecule(LOPSIDED_WATER), **QUICK)
    with pytest.raises(rs.ResourceError, match="device-memory"):
        rs.RSH(molecule(LOPSIDED_WATER), **QUICK).run()


def test_a_librarys_own_failure_to_allocate_is_our_error_too(standin):
    with pytest.raises(rs.ResourceError, match="device-memory"), CupyBackend().session():
        raise RuntimeError("CUBLAS_STATUS_ALLOC_FAILED")
    with pytest.raises(RuntimeError, match="EXECUTION_FAILED"), CupyBackend().session():
        raise RuntimeError("CUBLAS_STATUS_EXECUTION_FAILED")


def test_pinned_memory_is_taken_to_the_byte_and_given_back(standin):
    standin.reset(pinnable=8 * 1100 * 130)
    store = DeviceStore(1100, 130, 0, CupyBackend())
    with pytest.raises(rs.ResourceError, match=r"cannot pin .* --device cpu"):
        DeviceStore(1, 130, 0, CupyBackend())
    del store
    assert standin.state.pinned == 0


@pytest.mark.slow
def test_the_coronene_dimer_is_planned_on_a_machine_without_a_gpu(rsrpa, coronene_dimer):
    words = "interaction", coronene_dimer, "--basis", "aug-cc-pVTZ", "--device", "gpu", "--dry-run", "--json"
    status, data, _ = rsrpa(*words, "--truncate", "normal", "--device-memory", 80_000, "--max-memory", 200_000)
    plan = data["dry_run"][0]["plans"][0]
    assert status == 0 and 40_000 < plan["device_mb"] <= 80_000 and plan["host_mb"] < 50_000
    small = "--device-memory", 24_000, "--max-memory", 32_000
    assert "Use --precision light" in rsrpa(*words, "--truncate", "normal", *small)[2]
    status, data, _ = rsrpa(*words, "--precision", "light", *small)
    plan = data["dry_run"][0]["plans"][0]
    assert status == 0 and plan["device_mb"] <= 24_000 and plan["host_mb"] < 20_000


def test_the_report_stops_without_a_device(tmp_path):
    command, hidden = [sys.executable, "-m", "bench", "gpu_report"], os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run(command, cwd=ROOT, env=hidden, capture_output=True, text=True)
    assert done.returncode == 1 and "no usable GPU" in done.stderr


def test_the_report_and_the_gpu_tests_need_no_more_than_a_bare_node_has():
    script = """import sys
sys.modules.update(dict.fromkeys("ase gemmi spglib matplotlib geometric distributed cclib qcelemental".split()))
import pytest
from bench import gpu_report
gpu_report.SECTIONS["Machine"]()
sys.exit(pytest.main(["--collect-only", "-q", "-p", "no:cacheprovider", "-m", "gpu", *gpu_report.TESTS]))"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    on_a_device = re.compile(r"def test_\w+\([^)]*\b(cupy|each_gpu4pyscf)\b")
    for path in (ROOT / "tests").rglob("test_*.py"):
        if on_a_device.search(path.read_text()) and path.parent.name != "crystals":  # which are built by ASE
            assert path.name in done.stdout
