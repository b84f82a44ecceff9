"""What 65d2f4c stored and kept with precision 'light' is served."""

import json
import shutil

import numpy as np
import pytest
from release.stored import run
from release.stored_light import GRADIENT, STILL_RIGHT, STORE

from rsrpa_gpu.reference.convergence import Convergence

STORED = [json.loads(path.read_text())["record"]["parts"][0] for path in STORE.glob("*.json")]


@pytest.fixture
def store(tmp_path):
    return shutil.copytree(STORE, tmp_path / "store")


def forbid_scf(monkeypatch):
    monkeypatch.setattr(Convergence, "run", lambda *_: pytest.fail("An SCF ran."))


@pytest.mark.parametrize("case", STILL_RIGHT.values(), ids=STILL_RIGHT)
def test_an_entry_is_served_and_is_what_the_program_gives_today(case, store):
    served = run(case, store)
    (energy,), (fresh,) = served.energies.values(), run(case, None).energies.values()
    assert served.reused == 1
    assert (energy.e_ref, energy.e_corr) in [(part["e_ref"], part["e_corr"]) for part in STORED]
    assert energy.e_tot == pytest.approx(fresh.e_tot, abs=2e-7)


def test_a_gradient_is_served(store, monkeypatch):
    fresh = run(GRADIENT, None)
    shutil.rmtree(store / "references")
    forbid_scf(monkeypatch)
    np.testing.assert_allclose(run(GRADIENT, store)["RSH+lrRPAx"], fresh["RSH+lrRPAx"], atol=2e-6)


def test_a_kept_reference_spares_the_scf_of_another_method(store, monkeypatch):
    function, lines, _, options = STILL_RIGHT["complex"]
    case = function, lines, "RSH+lrMP2", options
    fresh = run(case, None)
    forbid_scf(monkeypatch)
    assert run(case, store).interaction == pytest.approx(fresh.interaction, abs=2e-7)
