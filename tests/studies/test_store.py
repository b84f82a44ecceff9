"""The result store, and running on dispatch."""

import errno
import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import basis_set_exchange as bse
import pytest
from molecules import dimer, molecule
from processes import dask_cluster, running, wait_for

import rsrpa_gpu as rs
from rsrpa_gpu import dispatch
from rsrpa_gpu.engine import mean_fields

MOL = dimer("He", "He", 5.5, "6-31G")
DISTANCES = [4.5, 5, 5.5, 6, 6.5, 7, 7.5, 8]
CURVE = ["curve", "He", "He", "--distances", ",".join(map(str, DISTANCES)), "--no-c6", "--json", "--quiet"]


@pytest.fixture(scope="module")
def expected():
    return pytest.approx(
        [point.interaction["RSH+lrRPAx"] for point in rs.curve(("He", "He"), distances=DISTANCES, c6=False).points],
        abs=1e-10,
    )


def energies(output):
    return [point["interaction"]["RSH+lrRPAx"] for point in json.loads(output)["points"]]


def test_a_rerun_does_only_what_is_missing(tmp_path, monkeypatch):
    first, asked, run_job = rs.interaction(MOL, methods="HF+MP2", store=tmp_path), [], dispatch.run_job
    monkeypatch.setattr(dispatch, "run_job", lambda job, *rest: (asked.extend(job.methods), run_job(job, *rest))[1])
    second = rs.interaction(MOL, methods="HF+RPA,HF+MP2", store=tmp_path, mu=0.9, max_memory=9000)
    assert [method.name for method in asked] == ["HF+RPA"] and second.reused == 1
    assert second.fragment_energies["HF+MP2"] == first.fragment_energies["HF+MP2"]


def test_whatever_decides_the_number_is_in_the_key(tmp_path):
    changes = [
        *(
            {},
            {"mu": 0.6},
            {"xc": "srLDA"},
            {"basis": "3-21G"},
            {"auxbasis": "def2-universal-jkfit"},
            {"integrals": "exact"},
        ),
        *(
            {"frozen": 1},
            {"quadrature": 3},
            {"tol": 1e-7},
            {"solver": "subspace"},
            {"grid_level": 2},
            {"symmetry": False},
            {"charge": 2},
        ),
    ]
    assert not any(rs.energy(MOL, store=tmp_path, **change).reused for change in changes)
    assert not rs.energy(dimer("He", "He", 5.500001, "6-31G"), store=tmp_path).reused
    assert not rs.interaction(MOL, store=tmp_path).reused
    assert rs.energy(MOL, store=tmp_path).reused


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:100],
        lambda text: "",
        lambda text: "[]",
        lambda text: text.replace('"e_ref": -5', '"e_ref": -6'),
    ],
)
def test_a_damaged_entry_is_computed_again(tmp_path, damage):
    first = rs.energy(MOL, "HF", store=tmp_path)
    (entry,) = tmp_path.glob("*.json")
    entry.write_text(damage(entry.read_text()))
    with pytest.warns(rs.RsrpaWarning, match="damaged"):
        assert rs.energy(MOL, "HF", store=tmp_path)["HF"].e_tot == pytest.approx(first["HF"].e_tot, abs=1e-12)
    assert rs.energy(MOL, "HF", store=tmp_path).reused


def test_a_full_disk_loses_no_result(tmp_path, monkeypatch):
    rs.energy(MOL, "HF", store=tmp_path)

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(rs.RsrpaWarning, match="No space left"):
        result = rs.energy(MOL, "HF,HF+MP2", store=tmp_path)
    assert result.reused == 1 and result["HF+MP2"].e_corr < 0 and len(list(tmp_path.rglob("*.*"))) == 2


def test_a_killed_run_and_two_at_once(tmp_path, expected):
    with running("rsrpa_gpu", *CURVE, "--store", tmp_path):
        wait_for(lambda: len(list(tmp_path.glob("*.json"))) >= 2)
    finished = len(list(tmp_path.glob("*.json")))
    with (
        running("rsrpa_gpu", *CURVE, "--store", tmp_path) as one,
        running("rsrpa_gpu", *CURVE, "--store", tmp_path) as other,
    ):
        for output in (one.communicate()[0], other.communicate()[0]):
            assert energies(output) == expected and json.loads(output)["reused"] >= finished
    assert len(list(tmp_path.glob("*.json"))) == len(DISTANCES)


def test_any_executor(expected):
    with ThreadPoolExecutor(2) as executor:
        result = rs.curve(("He", "He"), distances=DISTANCES, c6=False, executor=executor)
    assert [point.interaction["RSH+lrRPAx"] for point in result.points] == expected


@pytest.mark.slow
def test_dask_with_a_worker_killed_midway(tmp_path, expected, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with (
        dask_cluster(tmp_path) as (client, workers),
        running("rsrpa_gpu", *CURVE, "--scheduler", client.scheduler.address, "--store", tmp_path / "store") as command,
    ):
        wait_for(lambda: list(tmp_path.glob("store/*.json")))
        assert all(client.processing().values())
        workers[0].kill()
        assert energies(command.communicate(timeout=300)[0]) == expected and command.returncode == 0
        assert len(client.nthreads()) == 1


def test_a_worker_gets_its_threads_its_memory_and_no_files_and_a_lost_scheduler_is_named(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    def allotment():
        from threadpoolctl import threadpool_info

        from rsrpa_gpu.runtime.memory import default_budget
        from rsrpa_gpu.runtime.threads import allotted_threads

        with allotted_threads():
            return max(f["num_threads"] for f in threadpool_info() if f["user_api"] == "blas"), default_budget()

    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "memory_limit": "1GB"}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster, timeout=2) as client:
        count, budget = client.submit(allotment).result()
        assert count == 2 and 4e8 < budget <= 8e8
        with pytest.raises(rs.ResourceError, match=r"800 MB are allowed.*worker's --memory-limit"):
            argon = molecule("Ar 0 0 0; Ar 4 0 0; Ar 0 4.1 0; Ar 0 0 4.2", "aug-cc-pVQZ")
            rs.energy(argon, solver="dense", executor=client, max_memory=9000)
        monkeypatch.chdir(tmp_path)  # where the worker is not
        (tmp_path / "fit.nw").write_text(bse.get_basis("def2-universal-jkfit", elements=["He"], fmt="nwchem"))
        remote, local = (rs.energy(MOL, "HF", auxbasis="fit.nw", executor=where) for where in (client, None))
        assert remote["HF"].e_tot == pytest.approx(local["HF"].e_tot, abs=1e-10)
        threading.Thread(target=lambda: (wait_for(lambda: list(tmp_path.glob("s/*.json"))), cluster.close())).start()
        with pytest.warns(rs.RsrpaWarning, match="scheduler has gone away"):
            result = rs.curve(("He", "He"), distances=range(5, 65), c6=False, executor=client, store="s")
    assert len(list(tmp_path.glob("s/*.json"))) == sum(bool(point.interaction) for point in result.points) > 0


@pytest.mark.parametrize("remote", [False, True])
def test_a_second_method_and_a_killed_job_need_no_scf(tmp_path, monkeypatch, remote):
    mol, converge, run = dimer("He", "Ne", 5.5, "6-31G"), mean_fields.MeanFields._converge, []

    def dying(self, index, *rest):
        if index == 0 and len(run) == 2:
            run.append("killed")
            raise MemoryError
        run.append(index)
        return converge(self, index, *rest)

    expected = rs.interaction(mol, methods="RSH+lrRPA,RSH+lrMP2").interaction
    monkeypatch.setattr(mean_fields.MeanFields, "_converge", dying)
    with ThreadPoolExecutor(1) as pool:
        options = {"store": tmp_path, "executor": pool if remote else None}
        with pytest.raises(rs.ResourceError):
            rs.interaction(mol, methods="RSH+lrRPA", **options)
        found = {name: rs.interaction(mol, methods=name, **options)[name] for name in expected}
    assert run == [1, 2, "killed", 0] and found == pytest.approx(expected, abs=1e-11)


def test_a_damaged_reference_is_converged_again(tmp_path):
    rs.energy(MOL, "HF", store=tmp_path)
    (path,) = tmp_path.glob("references/*.npz")
    data = bytearray(path.read_bytes())
    data[data.index(b"orbitals0.npy") + 200] ^= 1
    path.write_bytes(data)
    with pytest.warns(rs.RsrpaWarning, match="damaged"):
        found = rs.energy(MOL, "HF+MP2", store=tmp_path)["HF+MP2"]
    assert found.e_tot == pytest.approx(rs.energy(MOL, "HF+MP2")["HF+MP2"].e_tot, abs=1e-10)


def test_a_cluster_that_will_never_work_is_an_error_that_names_its_limit(monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr("rsrpa_gpu.cluster._PAUSED_WAIT", 1.0)
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=1, protocol="tcp", memory_limit="20MB", **options) as cluster,
        Client(cluster) as client,
    ):
        wait_for(lambda: all(worker.status.name == "paused" for worker in cluster.workers.values()))
        with pytest.raises(rs.ResourceError, match=r"paused.* 20 MB.*--memory-limit"):
            rs.energy(MOL, "HF", executor=client, max_memory=3500)
        cluster.scale(0)
        wait_for(lambda: not client.nthreads())
        monkeypatch.setenv("RSRPA_CLUSTER_WAIT", "1.5")
        with pytest.raises(rs.ResourceError, match=r"No Dask worker has run a task for 1\.5 s"):
            rs.energy(MOL, "HF", executor=client)
