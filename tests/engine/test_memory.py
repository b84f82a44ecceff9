"""The memory plan, and the choice of solver."""

import json
import re
import subprocess
import sys

import pytest
from molecules import GEOMETRIES, dimer, molecule

import rsrpa_gpu as rs
from rsrpa_gpu.correlation.strategy import Sizes
from rsrpa_gpu.methods.models import RPAX
from rsrpa_gpu.settings import Settings

DIMER = GEOMETRIES / "water_dimer.xyz"
MEASURED = """import sys
from rsrpa_gpu.cli.main import main
main()
print(open("/proc/self/status").read(), file=sys.stderr)"""


def strategy(size, room, solver="auto", tol=1e-6):
    return RPAX.solvers.fitting_strategy(
        Sizes((size,), 600, 150, 1e7, 1.5, 2, False), Settings(solver=solver), tol, room
    )


def test_auto_goes_by_cost_tolerance_and_memory():
    assert strategy(200, 1e10).solver == "dense"
    assert strategy(5000, 1e10).solver == "subspace"
    assert strategy(5000, 1e10, tol=1e-11).solver == "dense"
    assert strategy(20000, 1e10).workspace.stored and not strategy(20000, 2e9).workspace.stored
    assert strategy(2000, 1e10, "dense").batch > strategy(2000, 4e8, "dense").batch
    with pytest.raises(rs.ResourceError, match=r"needs \d+ MB"):
        strategy(20000, 2e9, "dense")


def test_dry_run_and_refusal(rsrpa):
    status, data, _ = rsrpa(
        "interaction", DIMER, "--basis", "aug-cc-pVQZ", "--no-symmetry", "--dry-run", "--json", "--device", "cpu"
    )
    plan = data["dry_run"][0]["plans"][0]
    assert (
        status == 0
        and plan["excitations"] == 8 * 334
        and plan["solvers"] == {"RSH+lrRPAx": "subspace"}
        and plan["host_mb"] > 500
    )
    status, _, message = rsrpa("interaction", DIMER, "--basis", "aug-cc-pV5Z", "--max-memory", "200", "--quiet")
    assert status == 2 and "needs about" in message


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_capped_run_stays_below_its_cap_and_gives_the_same_energy(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("OMP_NUM_THREADS", "2")

    def run(*flags):
        words = ["energy", DIMER, "--basis", "aug-cc-pVTZ", "--device", "cpu", "--grid-level", "2", "--json", *flags]
        done = subprocess.run([sys.executable, "-c", MEASURED, *words], capture_output=True, text=True, check=True)
        return json.loads(done.stdout)["energies"]["RSH+lrRPAx"]["e_tot"], 1.024e-3 * int(
            done.stderr.split("VmHWM:")[1].split()[0]
        )

    (free, free_peak), (capped, peak) = run(), run("--max-memory", "480")
    assert capped == pytest.approx(free, abs=1e-6) and peak < 480 < free_peak
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")
@pytest.mark.parametrize(
    "mol",
    [
        dimer("Ne", "Ne", 6, "aug-cc-pVDZ"),
        dimer("He", "He", 14, "aug-cc-pVDZ"),
        molecule("Ne 0 0 0; H 0 0.37 5; H 0 -0.37 5.1"),
    ],
)
def test_a_small_interaction_is_not_lost_to_the_tolerance(mol):
    methods = ["RSH+lrRPA", "RSH+lrRPAx"]
    loose, exact = (rs.interaction(mol, methods=methods, solver=solver, tol=1e-4) for solver in ("subspace", "dense"))
    assert loose.interaction == pytest.approx(exact.interaction, rel=1e-3, abs=0)


def test_a_refusal_gives_the_true_need_and_a_dry_run_the_plan_too(rsrpa):
    words = "interaction", DIMER, "--basis", "aug-cc-pVQZ", "--no-symmetry", "--device", "cpu", "--dry-run", "--json"
    status, data, message = rsrpa(*words, "--max-memory", 100)
    need = int(re.search(r"needs about (\d+) MB", message)[1])
    assert status == 2 and 0.9 * need < data["dry_run"][0]["plans"][0]["host_mb"] <= need + 1
    assert [rsrpa(*words, "--max-memory", cap)[0] for cap in (need, 0.9 * need)] == [0, 2]
