"""The limits that a container, a batch system and the shell set."""

import os
import resource
import subprocess
import sys

import pytest

from rsrpa_gpu.runtime import threads
from rsrpa_gpu.runtime.allotment import container_cores, container_headroom
from rsrpa_gpu.runtime.memory import default_budget, resident_bytes


def test_container_limits_of_both_cgroup_versions(tmp_path):
    files = {
        "self": "0::/job/step\n4:memory:/old\n3:cpu:/other\n",
        "job/memory.max": "1000\n",
        "job/memory.stat": "anon 300\nfile 600\n",
        "job/cpu.max": "250000 100000\n",
        "job/step/cpu.max": "max 100000\n",
        "cpu/other/cpu.cfs_quota_us": "100000\n",
        "cpu/other/cpu.cfs_period_us": "100000\n",
        "cpu/cpu.cfs_quota_us": "-1\n",
        "job/step/memory.max": "max\n",
        "memory/old/memory.limit_in_bytes": "500\n",
        "memory/old/memory.stat": "total_rss 100\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert container_headroom(tmp_path, tmp_path / "self") == [700, 400]
    assert container_cores(tmp_path, tmp_path / "self") == [3, 1]


def test_slurm_memory_per_cpu(monkeypatch):
    megabytes = resident_bytes() // 2**21 + 100
    monkeypatch.setenv("SLURM_MEM_PER_CPU", str(megabytes))
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", "2(x3)")
    assert resident_bytes() + 1e8 < default_budget() < 2 * megabytes * 2**20


def test_a_quota_limits_the_threads_unless_the_user_has_set_them(monkeypatch):
    monkeypatch.setattr(threads, "_quotas", lambda: [1])
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with threads.lib.with_omp_threads(4):
        with threads.allotted_threads():
            assert threads.thread_count() == threads.lib.num_threads() == 1
            assert {found["num_threads"] for found in threads._controller().select(user_api="blas").info()} == {1}
        monkeypatch.setenv("OMP_NUM_THREADS", "4")
        assert threads.thread_count() == 4


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce it")
def test_the_limit_on_address_space():
    done = subprocess.run(
        [sys.executable, "-c", "from rsrpa_gpu.runtime.memory import default_budget; print(default_budget())"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2),
        env=os.environ | {"OMP_NUM_THREADS": "2"},
        capture_output=True,
        check=True,
    )
    assert 3e8 < int(done.stdout) < 2e9
