"""What the stand-ins offer must exist in the released CuPy and gpu4pyscf.

RSRPA_GPU_WHEELS names a directory with the two wheels. `make wheels` downloads them.
"""

import ast
import inspect
import os
import re
import zipfile
from pathlib import Path

import pytest
from molecules import ROOT

WHEELS = Path(os.environ.get("RSRPA_GPU_WHEELS", ROOT / "build" / "wheels"))


def wheel(prefix):
    paths = sorted(WHEELS.glob(f"{prefix}*.whl"))
    if not paths:
        pytest.skip(f"no {prefix} wheel was downloaded (make wheels)")
    return zipfile.ZipFile(paths[-1])


def defines(source, name):
    return re.search(rf"^\s*(def {name}\b|class {name}\b|{name} = |from .* import .*\b{name}\b)", source, re.MULTILINE)


def compiled(archive, prefix):
    return next(archive.read(name) for name in archive.namelist() if name.startswith(prefix) and name.endswith(".so"))


def parameters(source, name):
    """Return the parameter names of every function of this name."""
    functions = (
        node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef) and node.name == name
    )
    return [{argument.arg for argument in (*node.args.args, *node.args.kwonlyargs)} for node in functions]


def test_cupy_has_what_the_standin_has(standin):
    archive = wheel("cupy")
    top = archive.read("cupy/__init__.py").decode()
    for name in (
        *standin.FUNCTIONS,
        "empty",
        "empty_like",
        "asarray",
        "asnumpy",
        "RawKernel",
        "ndarray",
        "get_default_memory_pool",
    ):
        assert defines(top, name), name
    for name in vars(standin.linalg):
        assert defines(archive.read("cupy/linalg/__init__.py").decode(), name), name
    core, runtime = (compiled(archive, "cupy/_core/core."), compiled(archive, "cupy_backends/cuda/api/runtime."))
    for name in (*standin.METHODS, "get", "set"):
        assert (
            f"_ndarray_base.{name}".encode() in core
            or f"ndarray_base_{name}".encode() in core
            or f"\0{name}(self".encode() in core
        ), name
    for name in vars(standin.cuda.runtime):
        assert name.encode() in runtime, name
    for name in vars(standin.get_default_memory_pool()):
        assert name.encode() in compiled(archive, "cupy/cuda/memory."), name
    for name in ("Stream", "get_current_stream", "using_allocator"):
        assert defines(archive.read("cupy/cuda/__init__.py").decode(), name), name
    assert all(name in compiled(archive, "cupy/cuda/stream.") for name in (b"wait_event", b"record", b"non_blocking"))
    assert defines(archive.read("cupyx/__init__.py").decode(), "empty_pinned")
    assert any("linalg" in names for names in parameters(archive.read("cupyx/_ufunc_config.py"), "errstate"))
    assert any(
        "dtype" in names for names in parameters(archive.read("cupy/_creation/from_data.py"), "ascontiguousarray")
    )


def test_gpu4pyscf_has_what_the_standin_has(standin):
    import gpu4pyscf

    archive = wheel("gpu4pyscf")

    def source(path):
        return archive.read(f"gpu4pyscf/{path.replace('.', '/')}.py").decode()

    assert defines(source("__init__"), "__version__")
    for path, kind in gpu4pyscf.MODULES.items():
        assert f"class {kind.__name__}" in source(path)
    classes = source("scf.hf") + source("dft.rks") + source("df.df_jk")
    for name in {*gpu4pyscf.SCF.ATTRIBUTES, *gpu4pyscf.SecondOrder.__slots__} - {"_host"}:
        assert re.search(rf"(\.|^\s+){name}\s*=", classes, re.MULTILINE), name
    for method, path, name in (
        *((getattr(gpu4pyscf.SCF, name), "scf.hf", name) for name in ("get_j", "get_k", "get_jk")),
        *(
            (getattr(gpu4pyscf.Int3c2eOpt, name), "df.int3c2e_bdiv", name)
            for name in ("build", "aux_coeff", "int3c2e_evaluator", "pair_and_diag_indices")
        ),
        (gpu4pyscf.int2c2e, "df.int3c2e_bdiv", "int2c2e"),
        (gpu4pyscf.SCF.kernel, "scf.hf", "scf"),
        (gpu4pyscf.SecondOrder.kernel, "scf.soscf", "kernel"),
        (gpu4pyscf.NumInt.eval_xc_eff, "dft.numint", "eval_xc_eff"),
    ):
        wanted = set(inspect.signature(getattr(method, "fget", method)).parameters) - {"self"}
        assert any(wanted <= names for names in parameters(source(path), name)), name
    assert all(defines(source("scf.hf"), name) for name in ("newton", "get_veff", "get_fock", "energy_tot", "get_ovlp"))
    assert all("vk = ks.get_k(mol, dm, hermi, omega, alpha, hyb)" in source(f"dft.{kind}") for kind in ("rks", "uks"))
    assert "def evaluate_j3c(shl_pair_batch_id=0" in source("df.int3c2e_bdiv")
    assert "vj, vk = mf.get_jk(mol, dm1, hermi=hermi)" in source("scf._response_functions")
    assert source("__config__").index("num_devices =") < source("__config__").index("from pyscf.__config__ import *")
    assert defines(source("dft.numint"), "to_cpu")
    assert "ni.eval_xc_eff(" in source("dft.numint")  # the hook of the short-range functionals
