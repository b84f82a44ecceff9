"""What b67a434 stored is served, but for the numbers that have been corrected since."""

import json
import shutil

import pytest
from release.stored import CORRECTED, STILL_RIGHT, STORE, run

STORED = [json.loads(path.read_text())["record"]["parts"][0] for path in STORE.glob("*.json")]


def is_stored(energy):
    return any((energy.e_ref, energy.e_corr) == (part["e_ref"], part["e_corr"]) for part in STORED)


@pytest.mark.parametrize("case", STILL_RIGHT.values(), ids=STILL_RIGHT)
def test_an_entry_is_served_and_is_what_the_program_gives_today(case, tmp_path):
    served, fresh = run(case, shutil.copytree(STORE, tmp_path / "store")), run(case, None)
    assert served.reused == len(fresh.energies) and not served.timings
    for name, energy in served.energies.items():
        assert is_stored(energy) and energy.e_tot == pytest.approx(fresh.energies[name].e_tot, abs=2e-8)


@pytest.mark.parametrize("case", CORRECTED.values(), ids=CORRECTED)
def test_a_corrected_entry_is_not_served_but_its_successor_is(case, tmp_path):
    store = shutil.copytree(STORE, tmp_path / "store")
    fresh = run(case, store)
    (energy,) = fresh.energies.values()
    assert not fresh.reused and min(abs(energy.e_tot - part["e_ref"] - part["e_corr"]) for part in STORED) > 1e-6
    assert run(case, store).reused == 1
