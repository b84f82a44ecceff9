import gc
import json
import sys

import pytest
from molecules import STANDIN

from rsrpa_gpu.backend.choice import gpu_obstacle
from rsrpa_gpu.cli.main import main

NO_GPU = gpu_obstacle()


def pytest_collection_modifyitems(items):
    for item in items:
        if NO_GPU and item.get_closest_marker("gpu"):
            item.add_marker(pytest.mark.skip(reason=f"needs a real GPU: {NO_GPU}"))


@pytest.fixture(scope="module", autouse=True)
def quick_collections():
    """Every calculation collects garbage. Keep it from walking all that pytest and earlier tests have loaded."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def standin(monkeypatch):
    """Put the stand-ins in the place of CuPy and gpu4pyscf, and return that of CuPy."""

    def loaded():
        return [name for name in sys.modules if name.split(".")[0] in ("cupy", "cupyx", "gpu4pyscf")]

    for name in loaded():
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.syspath_prepend(STANDIN)
    import cupy

    yield cupy
    for name in loaded():
        del sys.modules[name]


@pytest.fixture(params=["standin", pytest.param("real", marks=pytest.mark.gpu)])
def cupy(request):
    """Run a test on the stand-in, and again on a real device where there is one."""
    return request.getfixturevalue("standin") if request.param == "standin" else pytest.importorskip("cupy")


@pytest.fixture
def rsrpa(capsys):
    """Run the command in this process. Return its status, its output (parsed under --json) and its messages."""

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in words and out else out, err

    return run
