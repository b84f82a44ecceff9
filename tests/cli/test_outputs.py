"""No work is lost: outputs are checked first, and a job that is stopped or cannot write says so."""

import os
import signal
import stat
import subprocess
import sys

import pytest

from rsrpa_gpu.engine import runner

COMMAND = [sys.executable, "-m", "rsrpa_gpu"]
QUICK = "--basis", "STO-3G", "--method", "HF"
HYDROGEN = "2\n\nH 0 0 0\nH 0 0 0.8\n"


@pytest.fixture
def h2(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "h2.xyz").write_text(HYDROGEN)
    return path


@pytest.mark.parametrize("name", ["h2.xyz", "./link.xyz", "twin.xyz", "missing/a.xyz", ".", "/proc/a.xyz"])
@pytest.mark.parametrize("command", ["frequencies --molden", "batch --csv", "curve --csv", "optimize --output"])
def test_an_input_or_an_unwritable_place_is_refused_before_any_work(rsrpa, h2, monkeypatch, command, name):
    os.symlink(h2, "link.xyz")
    os.link(h2, "twin.xyz")
    monkeypatch.setattr(runner._Run, "execute", lambda *_: pytest.fail("A job ran."))
    status, _, message = rsrpa(command.split()[0], "h2.xyz", *QUICK, command.split()[1], name)
    assert status == 2 and ("would overwrite the input" in message or "Cannot write" in message)
    assert h2.read_text() == HYDROGEN


def test_the_umask_is_respected_in_a_shared_directory(rsrpa, h2):
    h2.parent.chmod(0o1777)
    before = os.umask(0o077)
    try:
        assert rsrpa("optimize", h2, *QUICK, "--output", "out.xyz", "--store", "store")[0] == 0
    finally:
        os.umask(before)
    written = [path for path in h2.parent.rglob("*") if path != h2]
    assert len(written) > 3 and not any(stat.S_IMODE(path.stat().st_mode) & 0o077 for path in written)


def test_a_tmpdir_that_does_not_exist_is_named(rsrpa, h2, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(h2.parent / "missing"))
    _, text, message = rsrpa("energy", h2, *QUICK)
    assert "TMPDIR names" in text + message


def test_sigterm_ends_a_job_with_a_message_and_leaves_nothing(h2):
    (scratch := h2.parent / "scratch").mkdir()
    words = [*COMMAND, "optimize", h2, "--basis", "aug-cc-pVQZ", "--output", "out.xyz"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, env={**os.environ, "TMPDIR": str(scratch)}) as job:
        assert job.stderr.readline()
        job.send_signal(signal.SIGTERM)
        rest = job.stderr.read()
    assert job.returncode == 143 and "rsrpa:" in rest and "Traceback" not in rest
    assert not list(scratch.iterdir()) and not list(h2.parent.glob(".*"))


def test_a_full_standard_output_is_an_error(h2):
    with open("/dev/full", "w") as full:
        job = subprocess.run([*COMMAND, "energy", h2, *QUICK], stdout=full, stderr=subprocess.PIPE, text=True)
    assert job.returncode in (1, 2) and "No space left" in job.stderr and "Traceback" not in job.stderr


@pytest.mark.parametrize(
    ("words", "jobs"),
    [
        ("curve He He --distances 5,6,7 --no-c6", 3),
        ("batch h2.xyz he3.xyz --energy", 2),
        ("interaction he3.xyz --many-body 3", 7),
    ],
)
def test_a_dry_run_counts_its_jobs_and_adds_up_their_time(rsrpa, h2, words, jobs):
    (h2.parent / "he3.xyz").write_text("He 0 0 0\nHe 0 0 3\nHe 0 3 0")
    data = rsrpa(*words.split(), "--dry-run", "--json")[1]
    assert data["jobs"] == jobs and data["total_cpu_seconds"] > 0
