"""Methods and settings are data: a new row works as it stands, and each setting keeps what it declares."""

import ast
from dataclasses import replace

import pytest
from molecules import LOPSIDED_WATER, ROOT, make_jobs, molecule

import rsrpa_gpu as rs
from rsrpa_gpu import options
from rsrpa_gpu.cli.parser import parse_arguments
from rsrpa_gpu.methods import METHODS, Method
from rsrpa_gpu.methods.models import MODELS, RPAX
from rsrpa_gpu.methods.references import range_separated
from rsrpa_gpu.settings import DECLARED, Key, Settings
from rsrpa_gpu.store.entries import entry_key

OTHER_VALUES = {
    "point_charges": str(ROOT / "examples" / "geometries" / "charges.txt"),
    "solvent": "water",
    "mu": 0.7,
    "lambda_": 0.2,
    "xc": "srLDA",
    "frozen": 0,
    "precision": "light",
    "solver": "dense",
    "tol": 1e-7,
    "truncate": "tight",
    "quadrature": 9,
    "integrals": "exact",
    "auxbasis": "cc-pVDZ-RI",
    "grid_level": 2,
    "symmetry": False,
    "device": "cpu",
    "max_memory": 9000,
    "device_memory": 9000,
    "verbose": 3,
}


def key_of(method, **settings):
    (job,) = make_jobs(molecule(LOPSIDED_WATER, "STO-3G"), method, None, settings, counterpoise=False)
    return entry_key(job, job.methods[0], job.settings.device)


@pytest.mark.parametrize("name", DECLARED)
def test_a_setting_enters_the_key_as_it_declares(name):
    def moves(method):
        return key_of(method) != key_of(method, **{name: OTHER_VALUES[name]})

    assert moves("RS2H+RPAx-SO2") == (DECLARED[name].key is not Key.NEVER)
    if DECLARED[name].key is not Key.RESOLVED:
        assert moves("HF") == (DECLARED[name].key is Key.ALWAYS)


@pytest.mark.parametrize("name", DECLARED)
def test_a_setting_has_its_flag_its_keyword_and_its_place_in_the_manual(name):
    value, flag = OTHER_VALUES[name], name.rstrip("_").replace("_", "-")
    words = [f"--no-{flag}"] if value is False else [f"--{flag}", str(value)]
    parsed = getattr(parse_arguments(["energy", "FILE", *words]), name)
    assert Settings(**{name: parsed}) == Settings(**{name: value}) != Settings()
    assert name in options.Options.__annotations__ and f"`{words[0]}" in (ROOT / "docs" / "options.md").read_text()


def test_a_new_row_runs_with_its_own_interaction_under_its_own_key(monkeypatch):
    row = Method("RS2H+RPAx", range_separated("RS2H", mu=0.3, xc="srPBE", lambda_=0.0), RPAX)
    monkeypatch.setitem(METHODS, row.name.lower(), row)
    mol = molecule(LOPSIDED_WATER, "6-31G")
    expected = rs.energy(mol, "RSH+lrRPAx", mu=0.3, grid_level=1)["RSH+lrRPAx"]
    assert rs.energy(mol, row.name, grid_level=1)[row.name].e_tot == pytest.approx(expected.e_tot, abs=1e-9)
    assert key_of(row.name)["mu"] == 0.3


def test_a_model_without_its_file_does_not_pass_for_another():
    row = replace(METHODS["hf+rpa"], model=replace(RPAX, name="new", home="correlation.models.new:New"))
    with pytest.raises(rs.RsrpaError, match=r"correlation\.models\.new"):
        rs.energy(molecule("He", "6-31G"), [row])


def test_no_code_compares_with_the_name_of_a_reference_or_a_model():
    names = {model.name for model in MODELS} | {method.reference.name for method in METHODS.values()}
    reads_users_words = {"printed.py", "adoption.py"}
    for path in (ROOT / "rsrpa_gpu").rglob("*.py"):
        comparisons = (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Compare))
        compared = {node.value for one in comparisons for node in ast.walk(one) if isinstance(node, ast.Constant)}
        assert path.name in reads_users_words or not compared & names, path
