"""What 303705f stored and kept is served, but for what lay on a saddle point."""

import json
import shutil

import pytest
from release.stored import run
from release.stored_references import CORRECTED, STILL_RIGHT, STORE

from rsrpa_gpu.reference.convergence import Convergence

STORED = [json.loads(path.read_text())["record"]["parts"][0] for path in STORE.glob("*.json")]


def distance_to_stored(energy):
    return min(abs(energy.e_ref - part["e_ref"]) + abs(energy.e_corr - part["e_corr"]) for part in STORED)


@pytest.fixture
def store(tmp_path):
    return shutil.copytree(STORE, tmp_path / "store")


@pytest.mark.parametrize("case", STILL_RIGHT.values(), ids=STILL_RIGHT)
def test_an_entry_is_served(case, store):
    served = run(case, store)
    (energy,), (fresh,) = served.energies.values(), run(case, None).energies.values()
    assert served.reused == 1 and distance_to_stored(energy) == 0
    assert energy.e_tot == pytest.approx(fresh.e_tot, abs=2e-8)


@pytest.mark.parametrize("name", ["water", "complex"])
def test_a_kept_reference_spares_the_scf_of_another_method(name, store, monkeypatch):
    function, lines, _, options = STILL_RIGHT[name]
    case = function, lines, "RSH+lrMP2", options
    (fresh,) = run(case, None).energies.values()
    monkeypatch.setattr(Convergence, "run", lambda *_: pytest.fail("An SCF ran."))
    (energy,) = run(case, store).energies.values()
    assert energy.e_tot == pytest.approx(fresh.e_tot, abs=2e-8)


@pytest.mark.parametrize("case", CORRECTED.values(), ids=CORRECTED)
def test_neither_the_entry_nor_the_reference_of_a_saddle_point_is_served(case, store):
    fresh = run(case, store)
    (energy,) = fresh.energies.values()
    assert not fresh.reused and distance_to_stored(energy) > 1e-2
    assert run(case, store).reused == 1
