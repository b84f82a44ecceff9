"""The CUDA sources: compiled for real architectures, and executed on the host or a device."""

import os
import re
import subprocess
import sys

import pytest
import wheels
from kernel_cases import check_all
from molecules import ROOT, STANDIN
from nvrtc import compile_source

from rsrpa_gpu.backend.device import KERNEL_SOURCES, CupyBackend, kernel_source
from rsrpa_gpu.backend.host import NumpyBackend


@pytest.mark.parametrize(("major", "architecture"), [(12, "sm_75"), (12, "sm_90"), (13, "sm_80"), (13, "sm_120")])
@pytest.mark.parametrize("name", KERNEL_SOURCES)
def test_nvrtc_compiles_it_without_a_warning_or_a_spill(name, major, architecture):
    status, log, size = compile_source(wheels.nvrtc(major), architecture, kernel_source(name))
    assert status == 0 and size > 0 and "warning" not in log, log
    assert set(re.findall(r"(\d+) bytes spill", log)) == {"0"}, log


def test_nvrtc_refuses_what_only_nvcc_would_take():
    status, log, _ = compile_source(wheels.nvrtc(12), "sm_80", "#include <math.h>")
    assert status != 0 and "math.h" in log


def test_numpy_backend_meets_the_same_cases():
    check_all(NumpyBackend())


def test_kernels_agree_with_numpy(cupy):
    check_all(CupyBackend())


def test_thread_order_does_not_matter(standin, monkeypatch):
    monkeypatch.setattr(standin.host_kernels, "reverse_threads", True)
    check_all(CupyBackend())


@pytest.mark.slow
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
