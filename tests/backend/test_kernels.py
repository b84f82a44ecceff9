"""The CUDA sources: compiled for real architectures, and executed on the host or a device."""

import os
import shutil
import subprocess
import sys

import pytest
from kernel_cases import check_all
from molecules import ROOT, STANDIN

from rsrpa_gpu.backend.device import CupyBackend
from rsrpa_gpu.backend.host import NumpyBackend

NVCC = shutil.which("nvcc") or shutil.which("nvcc", path="/usr/local/cuda/bin")


@pytest.mark.skipif(not NVCC, reason="nvcc is not installed")
@pytest.mark.parametrize("architecture", ["sm_80", "sm_90", "sm_120"])
@pytest.mark.parametrize("source", sorted((ROOT / "kernels").glob("*.cu")), ids=lambda path: path.name)
def test_compiles_without_warnings(source, architecture, tmp_path):
    if architecture not in subprocess.run([NVCC, "--list-gpu-code"], capture_output=True, text=True).stdout.split():
        pytest.skip(f"this nvcc does not know {architecture}")
    output = tmp_path / "kernel.cubin"
    subprocess.run(
        [NVCC, "-cubin", f"-arch={architecture}", "-Werror", "all-warnings", source, "-o", output], check=True
    )
    assert output.stat().st_size > 0


def test_numpy_backend_meets_the_same_cases():
    check_all(NumpyBackend())


def test_kernels_agree_with_numpy(cupy):
    check_all(CupyBackend())


def test_thread_order_does_not_matter(standin, monkeypatch):
    monkeypatch.setattr(standin.host_kernels, "reverse_threads", True)
    check_all(CupyBackend())


def test_kernels_stay_in_bounds_under_address_sanitizer():
    def library(name):
        return subprocess.run(["g++", f"-print-file-name={name}"], capture_output=True, text=True).stdout.strip()

    if not os.path.isabs(library("libasan.so")):
        pytest.skip("g++ has no AddressSanitizer here")
    settings = {"STANDIN_ASAN": "1", "ASAN_OPTIONS": "detect_leaks=0", "PYTHONPATH": str(STANDIN)}
    environment = os.environ | settings | {"LD_PRELOAD": f"{library('libasan.so')} {library('libstdc++.so')}"}
    command = [sys.executable, ROOT / "tests" / "kernel_cases.py"]
    clean, faulty = (
        subprocess.run(command + extra, env=environment, capture_output=True, text=True) for extra in ([], ["overrun"])
    )
    assert clean.returncode == 0, clean.stderr
    assert "heap-buffer-overflow" in faulty.stderr
