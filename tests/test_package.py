"""The package as a whole: its structure, its examples, its manual and its installation."""

import ast
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter

import pytest
from molecules import GEOMETRIES, ROOT

import rsrpa_gpu as rs

PACKAGE = ROOT / "rsrpa_gpu"
#: What each subpackage may import, beyond itself, runtime and the top-level helpers.
LAYERS = {
    "runtime": set(),
    "numerics": set(),
    "system": set(),
    "files": {"system"},
    "lattice": {"system"},
    "optimiser": {"numerics", "system"},
    "backend": {"numerics"},
    "correlation": {"numerics", "backend"},
    "coupled_cluster": {"numerics", "correlation"},
    "integrals": {"numerics", "system", "backend"},
    "reference": {"numerics", "system", "backend", "integrals", "correlation"},
}
LAYERS["gradients"] = LAYERS["reference"] | {"reference"}
LAYERS["engine"] = set(LAYERS)
LAYERS["store"] = set(LAYERS)
LAYERS["results"] = set(LAYERS)
LAYERS["studies"] = LAYERS["classes"] = set(LAYERS)
LAYERS["crystals"] = set(LAYERS)


def imports(path):
    """Yield the dotted names that a module imports, those of the package without its name."""
    here = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [*(here[: len(here) - node.level + 1] if node.level else ["external"]), *filter(None, [node.module])]
            yield from (".".join(base + extra) for alias in node.names for extra in ([], [alias.name]))


def test_imports_run_one_way():
    graph = {
        ".".join(path.relative_to(PACKAGE).with_suffix("").parts): set(imports(path)) for path in PACKAGE.rglob("*.py")
    }
    TopologicalSorter(graph).prepare()  # raises on a cycle
    for module, names in graph.items():
        layer, used = module.split(".")[0], {name.split(".")[0] for name in names}
        if layer in LAYERS:
            assert used & {*LAYERS, "cli"} <= LAYERS[layer] | {layer, "runtime"}, module
        if any(re.match(r"(external\.)?(cupy|gpu4pyscf)", name) for name in names):
            assert layer == "backend" or module == "reference.gpu" or module.split(".")[-1].startswith("device_")


def test_the_public_names_are_the_documented_ones():
    documented = (ROOT / "docs" / "library.md").read_text()
    assert sorted(dir(rs)) == sorted(rs.__all__)
    for name in rs.__all__:
        assert getattr(rs, name) and re.search(rf"\b{name}\b", documented), name
    assert f"version: {rs.__version__}" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example(example, capsys):
    runpy.run_path(str(example), run_name="__main__")
    assert re.search(r"\d\.\d{3}", capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installs_and_runs_outside_the_checkout(route, tmp_path):
    def run(*words):
        return subprocess.run(list(map(str, words)), cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True).stdout

    run(sys.executable, "-m", "venv", "environment")
    pip, rsrpa = tmp_path / "environment/bin/pip", tmp_path / "environment/bin/rsrpa"
    if route == "wheel":
        run("git", "clone", "--quiet", ROOT, "clone")
        run(pip, "wheel", "--no-deps", "./clone")
        shutil.rmtree(tmp_path / "clone")
    run(pip, "install", "--no-compile", *(tmp_path.glob("*.whl") if route == "wheel" else [f"git+file://{ROOT}"]))
    assert "CUDA kernel sources: found" in run(rsrpa, "doctor")
    assert "RSH+lrRPAx" in run(rsrpa, "energy", GEOMETRIES / "water.xyz")
    assert "kcal/mol" in run(rsrpa, "interaction", GEOMETRIES / "be2.xyz", "--basis", "cc-pVDZ")
    assert "R_e" in run(rsrpa, "curve", "He", "He", "--no-c6")
    (site,) = tmp_path.glob("environment/lib/*/site-packages")
    assert (site / "rsrpa_gpu/py.typed").exists() and not (site / "kernels").exists()


@pytest.mark.slow
def test_the_oldest_versions_that_are_allowed_pass_the_tests(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    oldest = [name.replace(">=", "==") for name in project["dependencies"] + project["optional-dependencies"]["test"]]
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "environment"], check=True)
    python = tmp_path / "environment/bin/python"
    subprocess.run([python, "-m", "pip", "install", *(name for name in oldest if "==" in name)], check=True)
    subprocess.run([python, "-m", "pip", "install", "--no-deps", "--editable", ROOT], check=True)
    assert subprocess.run([python, "-m", "pytest", "-x", "-n", "2"], cwd=ROOT).returncode == 0
