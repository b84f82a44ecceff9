import gc
import json

import pytest
from emulation import emulated
from model_potential import ModelEngine
from molecules import ROOT
from wheels import GPU4PYSCF

from rsrpa_gpu.backend.choice import gpu_obstacle
from rsrpa_gpu.cli.main import main

NO_GPU = gpu_obstacle()
REAL = pytest.param("real", marks=pytest.mark.gpu)


def pytest_collection_modifyitems(items):
    for item in items:
        if NO_GPU and item.get_closest_marker("gpu"):
            item.add_marker(pytest.mark.skip(reason=f"needs a real GPU: {NO_GPU.cause}"))


@pytest.fixture(scope="module", autouse=True)
def quick_collections():
    """Every calculation collects garbage. Keep it from walking all that pytest and earlier tests have loaded."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def standin():
    """The stand-in for CuPy, under the newest gpu4pyscf."""
    with emulated() as cupy:
        yield cupy


def _on(request):
    if request.param == "real":
        yield pytest.importorskip("cupy")
    else:
        with emulated(GPU4PYSCF[request.param]) as cupy:
            yield cupy


@pytest.fixture(params=["newest", REAL])
def cupy(request):
    """Run a test on the stand-in, and again on a real device where there is one."""
    yield from _on(request)


@pytest.fixture(params=["oldest", "newest", REAL])
def each_gpu4pyscf(request):
    """Like `cupy`, and with the oldest gpu4pyscf that we allow too."""
    yield from _on(request)


@pytest.fixture
def rsrpa(capsys):
    """Run the command in this process. Return its status, its output (parsed under --json) and its messages."""

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in words and out else out, err

    return run


@pytest.fixture
def model(monkeypatch):
    """Put the model potential in the place of the engine."""
    engine = ModelEngine()
    monkeypatch.setattr("rsrpa_gpu.dispatch.run_job", engine)
    return engine


@pytest.fixture
def coronene_dimer(tmp_path, monkeypatch):
    """A file with the benchmarks' stack of 72 atoms."""
    monkeypatch.syspath_prepend(ROOT)
    from bench.geometries import CORONENE, stack

    stack(CORONENE).tofile(str(path := tmp_path / "stack.xyz"))
    return path
