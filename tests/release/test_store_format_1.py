"""What b67a434 stored is served, but for the numbers that have been corrected since."""

import json
import shutil

import pytest
from release.stored import STILL_RIGHT, STORE, run

STORED = [json.loads(path.read_text())["record"]["parts"][0] for path in STORE.glob("*.json")]


def is_stored(energy):
    return any((energy.e_ref, energy.e_corr) == (part["e_ref"], part["e_corr"]) for part in STORED)


@pytest.mark.parametrize("case", STILL_RIGHT.values(), ids=STILL_RIGHT)
def test_an_entry_is_served_and_is_what_the_program_gives_today(case, tmp_path):
    served, fresh = run(case, shutil.copytree(STORE, tmp_path / "store")), run(case, None)
    assert served.reused == len(fresh.energies) and not served.timings
    for name, energy in served.energies.items():
        assert is_stored(energy) and energy.e_tot == pytest.approx(fresh.energies[name].e_tot, abs=2e-8)
