"""Each extra, installed as a user would. Only the answers that need a device are made up."""

import json
import os
import re
import subprocess
import sys

import pytest
from molecules import ROOT

IN_THE_ENVIRONMENT = """
import ctypes.util, json, sys
from unittest import mock
import cupy, cupyx
from cupy.cuda import compiler
from rsrpa_gpu.backend.device import KERNEL_SOURCES, kernel_source
from rsrpa_gpu.backend.gpu4pyscf import import_obstacle

sizes = dict(totalGlobalMem=2**36, sharedMemPerBlockOptin=166912, sharedMemPerBlock=49152, multiProcessorCount=108)
with (
    mock.patch("ctypes.util.find_library", return_value=None),  # as on a system without a toolkit
    mock.patch("cupy.cuda.runtime.getDeviceCount", return_value=4),
    mock.patch("cupy.cuda.runtime.getDeviceProperties", return_value=sizes),
    mock.patch("cupy.cuda.runtime.deviceCanAccessPeer"),
    mock.patch("cupy.get_default_memory_pool"),
):
    assert import_obstacle() is None, import_obstacle()
import gpu4pyscf
assert gpu4pyscf.__config__.num_devices == 1 and gpu4pyscf.lib.cutensor.cutensor is cupyx.cutensor
for name in KERNEL_SOURCES:
    with mock.patch.object(compiler, "_get_arch_for_options_for_nvrtc", return_value=("-arch=sm_80", "cubin")):
        assert compiler.compile_using_nvrtc(kernel_source(name), ("-ftz=true",))[0]
for name in sys.argv[1:]:
    eval(name)
print(json.dumps(sorted({line.split()[-1] for line in open("/proc/self/maps") if "/lib" in line})))
"""


def names_that_we_use(standin):
    source = "".join(path.read_text() for path in (ROOT / "rsrpa_gpu").rglob("*.py"))
    names = {f"cupy.{name}" for name in re.findall(r"\b(?:xp|cupy)\.([a-zA-Z_]\w*(?:\.[a-zA-Z_]\w*)*)", source)}
    pool = (f"cupy.cuda.MemoryPool.{name}" for name in re.findall(r"\bpool\.(\w+_(?:limit|bytes|blocks))", source))
    allocators = "cupy.cuda.get_allocator", "cupy.cuda.set_allocator", "cupy.cuda.PinnedMemoryPool.free_all_blocks"
    return [*names, *pool, *allocators, *(f"cupy.ndarray.{name}" for name in standin.METHODS)]


@pytest.mark.slow
@pytest.mark.parametrize("extra", ["cuda12", "cuda13"])
def test_an_extra_needs_only_the_driver(extra, standin, tmp_path_factory):
    folder = tmp_path_factory.mktemp(extra)
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("CUDA", "LD_LIBRARY", "PYTHONPATH"))}
    environment["CUDA_VISIBLE_DEVICES"] = ""  # so that any machine is a login node

    def run(*words):
        return subprocess.run(list(map(str, words)), cwd=folder, env=environment, capture_output=True, text=True)

    try:
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", "--no-compile", f"{ROOT}[{extra}]"], check=True)
        done = run(folder / "bin/python", "-c", IN_THE_ENVIRONMENT, *names_that_we_use(standin))
        assert done.returncode == 0, done.stderr
        mapped = json.loads(done.stdout.splitlines()[-1])
        for library in ("cublas", "cusolver", "cutensor", "cutensorMg", "nvrtc"):
            paths = [path for path in mapped if f"/lib{library}.so" in path]
            assert paths and all(path.startswith(str(folder)) for path in paths), library

        done = run(folder / "bin/rsrpa", "doctor", "--json")
        loaded = {library["name"]: library["ok"] for library in json.loads(done.stdout)["libraries"]}
        assert done.returncode == 0 and all(loaded.values()) and {"gpu4pyscf", "cuTENSOR in gpu4pyscf"} <= set(loaded)

        next(folder.glob("lib/*/site-packages/gpu4pyscf/lib/libgvhf_rys.so")).unlink()
        done = run(folder / "bin/rsrpa", "doctor")
        assert done.returncode == 1 and "gpu4pyscf: DOES NOT LOAD" in done.stdout and "CuPy: loads" in done.stdout
    finally:
        subprocess.run(["rm", "-rf", folder], check=True)  # it holds gigabytes
