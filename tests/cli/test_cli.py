"""The commands, their output and their exit status."""

import csv
import json
import signal
import subprocess
import sys
import tracemalloc

import pytest
from molecules import GEOMETRIES, UNSTABLE

import rsrpa_gpu as rs
from rsrpa_gpu import dispatch
from rsrpa_gpu.runtime import progress

WATER, DIMER = GEOMETRIES / "water.xyz", GEOMETRIES / "water_dimer.xyz"
COMMAND = [sys.executable, "-m", "rsrpa_gpu"]


def test_energy_as_json_and_as_a_table(rsrpa):
    flags = (
        "energy",
        WATER,
        "--basis",
        "6-31G",
        "--method",
        "rsh+LRrpa,RSH+lrRPAx",
        "--method",
        "hf",
        "--device",
        "cpu",
    )
    status, data, progress = rsrpa(*flags, "--json", "--verbose", "4")
    assert status == 0 and "RSH reference" in progress and "converged SCF" in progress
    assert list(data["energies"]) == ["RSH+lrRPA", "RSH+lrRPAx", "HF"]
    assert data["schema_version"] == 1 and data["settings"]["mu"] == 0.5 and "pyscf" in data["versions"]
    assert data["devices"]["correlation"] == "cpu" and data["timings"]["scf"] > 0
    rpax = data["energies"]["RSH+lrRPAx"]
    assert (
        rpax["e_tot"]
        == rpax["e_ref"] + rpax["e_corr"]
        == pytest.approx(rs.energy(WATER, basis="6-31G")["RSH+lrRPAx"].e_tot, abs=1e-7)
    )
    _, table, progress = rsrpa(*flags, "--quiet")
    assert f"{rpax['e_tot']:.9f}" in table and not progress


def test_interaction_in_three_units(rsrpa):
    flags = ("interaction", DIMER, "--basis", "STO-3G", "--method", "HF+MP2")
    value = rsrpa(*flags, "--fragments", "1+2-3,4-6", "--json")[1]["interaction"]["HF+MP2"]
    row = next(line for line in rsrpa(*flags)[1].splitlines() if line.startswith("HF+MP2")).split()
    assert [float(cell) for cell in row[1:4]] == pytest.approx(
        [1e3 * value, 627.5095 * value, 2625.4996 * value], rel=1e-5
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["energy", "nowhere.xyz"], "Cannot read nowhere.xyz"),
        (["energy", WATER, "--basis", "cc-pVXZ"], "No basis 'cc-pVXZ' for O"),
        (["energy", WATER, "--basis", "O=cc-pVDZ"], "No basis is given for H"),
        (["energy", WATER, "--basis", "cc-pVDZ,cc-pVQZ"], "not successive"),
        (["energy", WATER, "--auxbasis", "nonsense"], "No basis 'nonsense'"),
        (["energy", WATER, "--method", "RSH+RPAx"], "Did you mean RSH+lrRPAx"),
        (["energy", WATER, "--mu", "0"], "mu must be a positive"),
        (["energy", WATER, "--mu", "-1e-3"], "mu must be a positive"),
        (["energy", WATER, "--mu", "nan"], "mu must be a positive"),
        (["energy", WATER, "--mu", "1e300"], "mu must lie between"),
        (["energy", WATER, "--mu", "1e-300"], "mu must lie between"),
        (["energy", WATER, "--tol", "1e300"], "tol must lie between"),
        (["energy", WATER, "--max-memory", "1e308"], "max_memory must lie between"),
        (["energy", WATER, "--frozen", "9" * 5000], "frozen must be"),
        (["energy", WATER, "--basis", "a" * 5000], "No basis"),
        (["interaction", DIMER, "--fragments", ",".join(["1-9999"] * 5000)], "atom range"),
        (["energy", WATER, "--spin", "1"], "spin cannot be 1"),
        (["energy", WATER, "--charge", "11"], "leaves H2O -1 electrons"),
        (["energy", WATER, "--charge", "-100"], "cannot hold"),
        (["energy", WATER, "--frozen", "6"], "Cannot freeze 6"),
        (["energy", WATER, "--frozen", "core"], "frozen must be"),
        (["energy", WATER, "--solver", "fast"], "solver must be one of"),
        (["energy", WATER, "--quadrature", "0"], "quadrature must be"),
        (["energy", WATER, "--unit", "nm"], "unit 'nm' is unknown"),
        (["energy", WATER, "--store", WATER], "as a store"),
        (["energy", WATER, "--nonsense"], "unrecognized arguments"),
        (["interaction", WATER], "one connected molecule"),
        (["interaction", DIMER, "--fragments", "1-4,4-6"], "atom 4 is named twice"),
        (["interaction", DIMER, "--fragments", "1-3,4-5"], "leave out atom 6"),
        (["interaction", DIMER, "--fragments", "1-3,4-7"], "there are 6 atoms"),
        (["interaction", DIMER, "--fragments", "0-2,3-5"], "count from 1"),
        (["interaction", DIMER, "--fragment-charges", "-1,0,0"], "2 fragments but 3"),
        (["interaction", DIMER, "--fragment-charges", "-1,0", "--charge", "0"], "add up to -1"),
        (["interaction", DIMER, "--spin", "2"], "cannot couple"),
        (["curve", "Ar", "Qq"], "unknown element"),
        (["curve", "Ar", "Ar", "--plot", "curve.bmp"], ".png, .svg or .pdf"),
        (["curve", "Ar", "Ar", "--csv", "no/such/place.csv"], "Cannot write"),
        (["curve", "Ar", "Ar", "--distances", "7,-1"], "positive"),
        (["curve", "Ar", "Ar", "--distances", "7,0.1"], "overlap"),
    ],
)
def test_bad_input_gets_one_message_and_status_2_before_any_work(rsrpa, monkeypatch, words, message):
    started = []
    monkeypatch.setattr(dispatch, "run_job", lambda *arguments: started.append(arguments))
    status, output, error = rsrpa(*words)
    assert (status, output, started) == (2, "", [])
    assert message in error and error.count("\n") == 1


def test_overlapping_atoms(rsrpa, tmp_path):
    (tmp_path / "a.xyz").write_text("He 0 0 0\nHe 0 0 0.01")
    assert rsrpa("energy", tmp_path / "a.xyz")[::2] == (
        2,
        "rsrpa: error: Atoms 1 and 2 overlap: they are 0.010 angstrom apart. Check the coordinates and their unit.\n",
    )


def test_one_failing_method_leaves_the_others(rsrpa, tmp_path):
    (path := tmp_path / "c2.xyz").write_text(UNSTABLE.replace(";", "\n"))
    status, data, error = rsrpa("energy", path, "--basis", "6-31G", "--method", "HF+RPAx,HF+RPA,HF+MP2", "--json")
    assert status == 1 and list(data["energies"]) == ["HF+RPA", "HF+MP2"]
    assert data["errors"]["HF+RPAx"]["type"] == "InstabilityError" and "Hessian" in error and "Traceback" not in error
    with pytest.warns(rs.RsrpaWarning, match="HF.RPAx failed"), pytest.raises(rs.InstabilityError):
        rs.energy(path, "HF+RPAx,HF+RPA", basis="6-31G")["HF+RPAx"]


def test_stability_and_doctor(rsrpa):
    status, data, _ = rsrpa("stability", GEOMETRIES / "be2.xyz", "--basis", "cc-pVDZ", "--json")
    assert status == 0 and data["stability"]["RSH"]["triplet"]["A+B"] < 0 < data["stability"]["RSH"]["singlet"]["A+B"]
    status, text, _ = rsrpa("doctor")
    assert status == 0 and "against Molpro" in text and "FAILED" not in text


def test_batch_goes_on_past_a_failure_and_keeps_text_as_text(rsrpa, tmp_path):
    names = ["near", "=far\x1b[31m", "broken"]
    for name, text in zip(names, ("He 0 0 0\nHe 0 0 2.5", "He 0 0 0\nHe 0 0 3", "He 0 0")):
        (tmp_path / f"{name}.xyz").write_text(text)
    (tmp_path / "values.csv").write_bytes("Name;Wert\r\nNEAR.xyz;0,5\r\nabsent;1\r\n".encode("utf-16"))
    flags = [
        "batch",
        *(tmp_path / f"{name}.xyz" for name in names),
        "--method",
        "HF",
        "--reference",
        tmp_path / "values.csv",
    ]
    status, text, error = rsrpa(*flags, "--csv", tmp_path / "out.csv")
    assert status == 1 and "broken" in error and "\x1b" not in text + error
    with open(tmp_path / "out.csv") as file:
        rows = list(csv.reader(file))
    assert [row[0] for row in rows[1:]] == ["near", "'=far\\x1b[31m", "broken"] and rows[3][1] == ""
    statistics = rsrpa(*flags, "--json")[1]["statistics"]["HF"]
    assert statistics["count"] == 1 and 627.5094740631 * statistics["mean_error"] == pytest.approx(
        float(rows[1][1]) - 0.5
    )


def test_qcschema_round_trip(rsrpa, tmp_path):
    from qcelemental import models
    from qcelemental.models import v2

    molecule = {"symbols": ["He", "He"], "geometry": [0, 0, 0, 0, 0, 5], "real": [True, False]}
    wanted = {"driver": "energy", "model": {"method": "rsh+lrrpa", "basis": "cc-pVDZ"}, "keywords": {"mu": 0.4}}
    expected = rs.energy(molecule, "RSH+lrRPA", basis="cc-pVDZ", mu=0.4)["RSH+lrRPA"].e_tot
    for task, kind in ((wanted, models.AtomicResult), ({"specification": wanted}, v2.AtomicResult)):
        (tmp_path / "in.json").write_text(json.dumps(task | {"molecule": molecule}))
        status, text, _ = rsrpa("qcschema", tmp_path / "in.json")
        assert status == 0 and kind(**json.loads(text)).return_result == pytest.approx(expected, abs=1e-10)
    (tmp_path / "in.json").write_text(json.dumps(wanted | {"molecule": molecule, "driver": "hessian"}))
    assert rsrpa("qcschema", tmp_path / "in.json")[0] == 2


def test_ase_calculator_notices_every_change():
    from ase import Atoms

    from rsrpa_gpu.ase import RSRPA

    atoms = Atoms("H2", [(0, 0, 0), (0, 0, 0.74)], calculator=RSRPA("HF+MP2", basis="6-31G"))
    energies = [atoms.get_potential_energy()]
    assert energies[0] == pytest.approx(27.211386246 * rs.energy(atoms, "HF+MP2", basis="6-31G")["HF+MP2"].e_tot)
    for change in (
        lambda: atoms.rattle(0.05),
        lambda: atoms.calc.set(basis="STO-3G"),
        lambda: atoms.info.update(multiplicity=3),
    ):
        change()
        energies.append(atoms.get_potential_energy())
    assert len({round(energy, 4) for energy in energies}) == 4


def test_help_and_version_load_nothing_heavy():
    for flag in ("--help", "--version"):
        run = subprocess.run(
            [sys.executable, "-X", "importtime", *COMMAND[1:], flag], capture_output=True, text=True, check=True
        )
        assert "rsrpa" in run.stdout and "numpy" not in run.stderr
    assert rs.__version__ in run.stdout


def test_ctrl_c_stops_cleanly():
    with subprocess.Popen(
        [*COMMAND, "interaction", DIMER, "--basis", "aug-cc-pVTZ"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        while "reference of" not in process.stderr.readline():
            assert process.poll() is None
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert process.returncode == 130 and "interrupted" in rest and "Traceback" not in rest


def test_batch_takes_the_frames_of_a_file(rsrpa, tmp_path):
    (tmp_path / "scan.xyz").write_text("".join(f"2\n\nHe 0 0 0\nHe 0 0 {r}\n" for r in (2, 2.5, 3)))
    (tmp_path / "values.csv").write_text("scan:2,0.1")
    flags = "--method", "HF", "--basis", "6-31G", "--reference", tmp_path / "values.csv", "--json"
    status, data, _ = rsrpa("batch", tmp_path / "scan.xyz", *flags)
    first, second, third = (data["results"][f"scan:{k}"]["interaction"]["HF"] for k in (1, 2, 3))
    assert status == 0 and first > second > third > 0 and list(data["references"]) == ["scan:2"]


@pytest.mark.parametrize(("spacing", "cause"), [(0, "overlap"), (3, "MB of memory")])
def test_a_heap_of_atoms_is_refused_before_anything_grows_with_its_square(rsrpa, tmp_path, spacing, cause):
    rows = (f"He {spacing * (k % 20)} {spacing * (k // 20 % 20)} {spacing * (k // 400)}" for k in range(8000))
    (tmp_path / "heap.xyz").write_text("\n".join(rows))
    tracemalloc.start()
    status, _, message = rsrpa("interaction", tmp_path / "heap.xyz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert status == 2 and cause in message and peak < 1e8


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(rsrpa, monkeypatch, terminal):
    monkeypatch.setattr(progress, "QUIET", 0)
    monkeypatch.setattr(progress, "INTERVAL", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    messages = rsrpa("energy", WATER, "--basis", "6-31G")[2]
    assert "SCF: cycle 3" in messages and "integrals: block" in messages
    assert ("\r" in messages and "[####" in messages) == terminal
