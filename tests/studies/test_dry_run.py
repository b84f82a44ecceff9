import pytest
from model_potential import write_waters
from molecules import GEOMETRIES

import rsrpa_gpu as rs

DIMER = GEOMETRIES / "water_dimer.xyz"
NEON = '1\nLattice="0 2.23 2.23 2.23 0 2.23 2.23 2.23 0"\nNe 0 0 0\n'
COMMANDS = {
    "energy": "energy {dimer}",
    "interaction": "interaction {dimer}",
    "aggregate": "interaction {three} --cutoff 4",
    "curve": "curve {dimer}",
    "batch": "batch {dimer} {three}",
    "forces": "batch {dimer} --forces",
    "gradient": "gradient {dimer}",
    "optimize": "optimize {dimer} --output {tmp}/out.xyz",
    "frequencies": "frequencies {dimer}",
    "binding": "binding {dimer}",
    "crystal": "crystal {crystal}",
}
BAD_FOR_ALL = [
    "--basis nonsense",
    "--basis cc-pVTZ,6-31G",
    "--method RPA+RSH",
    "--mu -1",
    "--frozen 40",
    "--max-memory 1",
    "--store {dimer}",
    "--device gpu --method HF --integrals approximate",
]
BAD_FOR_ONE = {
    "energy": ["--spin 1", "--method RSH+lrRPAx-SO2+OC"],
    "interaction": ["--many-body 3", "--correct-within 3", "--correct-with RSH+lrRPAx", "--whole-reference"],
    "aggregate": ["--cutoff 0.1", "--trimer-cutoff 3", "--whole-reference --method PBE+RPA"],
    "curve": ["--plot {tmp}/a.txt", "--distances 0.01", "--csv {tmp}/no/such.csv", "--csv {dimer}"],
    "batch": ["--reference {tmp}/none.csv", "--reactions {dimer}", "--output {tmp}/a.xyz", "--reference-unit stone"],
    "forces": ["--method HF,RSH --output {tmp}/a.xyz", "--output {dimer}", "--method HF+CCSD(T)"],
    "gradient": ["--method HF+CCSD(T)", "--basis cc-pVDZ,cc-pVTZ,cc-pVQZ", "--integrals exact"],
    "optimize": ["--max-steps 0", "--method HF,RSH", "--constraints {dimer}", "--output {tmp}/no/such.xyz"],
    "frequencies": ["--temperature -1", "--molden {tmp}/no/such", "--method HF+CCSD(T)"],
    "binding": ["--final-basis nonsense", "--frequency-method HF+CCSD(T)", "--pressure 0", "--correct-with HF,RSH"],
    "crystal": ["--cutoff 1", "--trimer-basis 6-31G", "--many-body 3 --trimer-basis nonsense", "--plot {tmp}/a.txt"],
}


@pytest.fixture
def words(tmp_path):
    (tmp_path / "neon.xyz").write_text(NEON)
    (tmp_path / "dimer.xyz").write_text(DIMER.read_text())
    three = write_waters(tmp_path / "three.xyz", [[0, 0, 0], [0, 3, 0], [0, 6, 0]])
    names = {"dimer": tmp_path / "dimer.xyz", "three": three, "crystal": tmp_path / "neon.xyz", "tmp": tmp_path}
    return lambda text: [word.format(**names) for word in text.split()]


@pytest.mark.parametrize("command", COMMANDS)
def test_it_refuses_what_the_run_refuses(rsrpa, words, command, monkeypatch):
    monkeypatch.setattr("rsrpa_gpu.engine.runner._Run.execute", lambda *_: pytest.fail("a job has started"))
    for flags in BAD_FOR_ALL + BAD_FOR_ONE[command]:
        request = words(f"{COMMANDS[command]} {flags} --quiet")
        (status, _, message), (dry_status, _, dry_message) = rsrpa(*request), rsrpa(*request, "--dry-run")
        if "--max-memory" in flags:  # which states what this process has taken so far
            message, dry_message = ("--max-memory" in text for text in (message, dry_message))
        assert (status, message) == (dry_status, dry_message) and status == 2 and message, flags


@pytest.mark.parametrize("command", COMMANDS)
def test_it_begins_with_the_total_takes_one_screen_and_leaves_nothing(model, rsrpa, words, tmp_path, command):
    before = set(tmp_path.iterdir())
    status, out, err = rsrpa(*words(COMMANDS[command] + " --dry-run --store {tmp}/store --device cpu"))
    assert status == 0 and out.startswith("in all: ") and len(out.splitlines()) <= 30 and not err
    assert not model.jobs and set(tmp_path.iterdir()) == before


def test_a_large_set_has_each_note_once_and_knows_its_store(model, tmp_path):
    paths = [write_waters(tmp_path / f"{k}.xyz", [[0, 0, 0], [0, 3 + k / 10, 0]]) for k in range(66)]
    rs.batch(paths[:6], store=tmp_path / "store")
    plan = rs.batch(paths, store=tmp_path / "store", dry_run=True)
    assert isinstance(plan, rs.Forecast) and (plan.jobs, plan.stored_jobs) == (60, 6)
    assert len(str(plan).splitlines()) < 24 and str(plan).count("Device 'auto'") == 1


def test_a_job_that_does_not_fit_has_its_plan_printed(rsrpa):
    status, out, err = rsrpa(
        "interaction", DIMER, "--basis", "aug-cc-pVQZ", "--method", "HF+CCSD(T)", "--max-memory", "900", "--dry-run"
    )
    assert status == 2 and "host memory / MB" in out and "--max-memory" in err
