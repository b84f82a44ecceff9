import csv
import subprocess
import sys
import time

import ase.io
import numpy as np
import pytest
from ase import units
from model_potential import waters, write_waters, xyz
from molecules import GEOMETRIES

import rsrpa_gpu as rs
from rsrpa_gpu.units import PER_HARTREE

METHOD = "RSH+lrMP2"


@pytest.fixture
def files(tmp_path):
    places = {"monomer": [[0, 0, 0]], "dimer": [[0, 0, 0], [0, 2.9, 0]], "loose": [[0, 0, 0], [0, 3.5, 0]]}
    return [write_waters(tmp_path / f"{name}.xyz", own) for name, own in places.items()]


@pytest.mark.parametrize(
    "table",
    [
        "binding,1,dimer,-2,monomer,-5.0\nstretch,1,loose,-1,dimer\n",
        "name,terms\n# a remark\r\nbinding,-5.0,1,dimer.xyz,-2,Monomer\nstretch,1,loose,-1/2,dimer,-0.5,dimer\n",
        "name,monomer,dimer,loose,reference\nbinding,-2,1,,-5.0\nstretch,0,-1,1,\n",
    ],
)
def test_reactions_are_sums_of_totals_in_each_form_of_table(model, rsrpa, files, tmp_path, table):
    (tmp_path / "r.csv").write_text(table)
    flags = "--method", METHOD, "--reactions", tmp_path / "r.csv", "--csv", tmp_path / "out.csv"
    status, data, _ = rsrpa("batch", *files, *flags, "--json")
    monomer, dimer, loose = (rs.energy(path, METHOD)[METHOD].e_tot for path in files)
    assert status == 0
    assert data["reactions"][METHOD] == pytest.approx({"binding": dimer - 2 * monomer, "stretch": loose - dimer})
    assert data["statistics"][METHOD]["mean_error"] == pytest.approx(dimer - 2 * monomer + 5 / PER_HARTREE["kcal/mol"])
    row = next(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    stated = {key: row[key] for key in ("basis", "mu", "precision", "release")}
    assert stated == {
        "basis": "aug-cc-pVDZ",
        "mu": "0.5",
        "precision": "full",
        "release": f"rsrpa-gpu {rs.__version__}",
    }


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("a,1,dimer,-1,monomer", "not balanced"),
        ("a,1,dimer,-2,monomr", "line 1.*monomr"),
        ("a,1,dimer,-2,monomer\na,1,loose,-1,dimer", "line 2.*earlier reaction"),
        ("a,1,dimer,-2,monomer\nb,1,loose,-1", "not balanced"),
        ("name,monomer,dimer\na,-2", "cut short"),
        ("a,1,dimer,-2,monomer,nan", "line 1"),
        ("a\tb,1,dimer,-2,monomr\nc,1,loose,-1,dimer", "line 1"),
        ("", "no reaction"),
    ],
)
def test_a_bad_table_is_refused_before_any_job(model, files, tmp_path, table, message):
    (tmp_path / "r.csv").write_text(table)
    with pytest.raises(rs.InputError, match=message):
        rs.batch(files, reactions=tmp_path / "r.csv")
    assert not model.jobs


def test_a_reaction_with_a_failed_entry_has_no_number(model, files, tmp_path):
    write_waters(files[2], [[500, 0, 0], [500, 3.5, 0]])
    reactions = {"binding": {"dimer": 1, "monomer": -2}, "stretch": {"loose": 1, "dimer": -1}}
    with pytest.warns(rs.RsrpaWarning, match="loose"):
        assert list(rs.batch(files, method=METHOD, reactions=reactions)[METHOD]) == ["binding"]


def test_ase_reads_a_training_set_in_its_own_units_and_with_the_frames_own_keys(tmp_path):
    atoms = ase.io.read(GEOMETRIES / "water_dimer.xyz")
    atoms.info = {"step": 7, "config_type": "two waters", "weights": np.array([1.0, 2.0])}
    atoms.new_array("molecule", np.array([0, 0, 0, 1, 1, 1]))
    atoms.calc = ase.calculators.singlepoint.SinglePointCalculator(atoms, energy=-1.0, forces=np.ones((6, 3)))
    ase.io.write(tmp_path / "in.xyz", atoms)
    options = {"basis": "6-31G", "device": "cpu"}
    rs.batch(tmp_path / "in.xyz", METHOD, forces=True, output=tmp_path / "out.xyz", **options)
    found, expected = ase.io.read(tmp_path / "out.xyz"), rs.gradient(tmp_path / "in.xyz", METHOD, **options)
    assert found.get_potential_energy() == pytest.approx(expected.surface_energies[METHOD] * units.Hartree, abs=1e-3)
    assert found.get_forces() == pytest.approx(-expected[METHOD] * units.Hartree / units.Bohr, abs=1e-6)
    assert found.get_dipole_moment() == pytest.approx(expected.dipoles[METHOD] * units.Bohr, abs=1e-6)
    assert found.positions == pytest.approx(atoms.positions) and list(found.arrays["molecule"]) == [0, 0, 0, 1, 1, 1]
    own = {"step": 7, "config_type": "two waters", "input_energy": -1.0}
    stated = {
        "method": METHOD,
        "basis": "6-31G",
        "mu": 0.5,
        "precision": "full",
        "release": f"rsrpa-gpu {rs.__version__}",
    }
    assert {key: found.info[key] for key in own | stated} == own | stated
    assert list(found.info["weights"]) == [1, 2]


def test_a_frame_that_fails_is_named_and_not_written_and_a_rerun_computes_only_that(model, rsrpa, tmp_path):
    frames = [xyz(waters([[x, 0, 0], [x, 3, 0]]), f"step={step}") for step, x in enumerate((0, 500, 1))]
    (tmp_path / "in.xyz").write_text("".join(frames))
    words = "batch", tmp_path / "in.xyz", "--forces", "--output", tmp_path / "out.xyz"
    status, out, err = rsrpa(*words)
    assert status == 1 and "in:2" in err and "lacks what has failed: in:2" in out
    assert [frame.info["step"] for frame in ase.io.read(tmp_path / "out.xyz", ":")] == [0, 2]
    rsrpa(*words)
    assert len(model.jobs) == 4


def test_the_frames_own_file_is_not_overwritten(model, files):
    with pytest.raises(rs.InputError, match="input"):
        rs.batch(files, forces=True, output=files[0])


@pytest.mark.slow
def test_a_hundred_frames_on_dask_go_on_after_a_kill(rsrpa, tmp_path):
    from distributed import LocalCluster

    frames = [ase.io.read(GEOMETRIES / "water_dimer.xyz") for _ in range(100)]
    for seed, frame in enumerate(frames):
        frame.rattle(0.03, seed)
        frame.info = {"seed": seed}
    ase.io.write(tmp_path / "in.xyz", frames)
    store = tmp_path / "out.xyz.store"
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster:
        words = ["batch", tmp_path / "in.xyz", "--forces", "--output", tmp_path / "out.xyz", "--basis", "sto-3g"]
        words += ["--method", METHOD, "--grid-level", "1", "--device", "cpu", "--scheduler", cluster.scheduler_address]
        process = subprocess.Popen([sys.executable, "-m", "rsrpa_gpu", *map(str, words), "--quiet"])
        while len(list(store.glob("*.json"))) < 30 and process.poll() is None:
            time.sleep(0.1)
        process.kill()
        process.wait()
        stored = len(list(store.glob("*.json")))
        status, data, _ = rsrpa(*words, "--json")
    assert status == 0 and 30 <= data["reused"] == stored < 100
    written = ase.io.read(tmp_path / "out.xyz", ":")
    assert [frame.info["seed"] for frame in written] == list(range(100))
    assert all(np.abs(frame.get_forces().sum(axis=0)).max() < 1e-4 for frame in written)
