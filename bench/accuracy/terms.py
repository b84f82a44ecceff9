"""The terms of ten complexes of S66 beside Psi4's SAPT0, what they cost, and how far light precision moves them.

    python -m bench accuracy.terms DIRECTORY PSI4_PYTHON

The directory is as for accuracy.dimers. All are whole commands in aug-cc-pVDZ.
"""

import sys
from pathlib import Path
from typing import Any

from bench import report
from bench.accuracy.dimer_sets import Dimer, whole_set
from bench.common import CORRECTED, HERE, rsrpa, run_command, save
from rsrpa_gpu.files.reading import read_geometry
from rsrpa_gpu.runtime.threads import thread_count

NUMBERS = 1, 3, 10, 20, 24, 30, 45, 51, 54, 59
BASIS = "aug-cc-pVDZ"
#: Complexes of up to so many atoms are run at full precision too.
_SMALL = 18


def sapt(dimer: Dimer, python: str) -> dict[str, Any]:
    geometry = read_geometry(dimer.path)
    rows = ["{} {} {} {}".format(centre.element, *centre.position) for centre in geometry.centres]
    text = "\n--\n".join("\n".join(rows[atom] for atom in group) for group in geometry.fragments or ())
    words = str(HERE / "accuracy" / "sapt_job.py"), f"{text}\nunits bohr", BASIS, str(thread_count())
    run = run_command("-P", *words, python=python)
    return run["output"] | {"cpu_seconds": run["cpu_seconds"]}


def ours(dimer: Dimer, *flags: str) -> dict[str, Any]:
    run = rsrpa("interaction", dimer.path, "--method", CORRECTED, "--basis", BASIS, "--device", "cpu", *flags)
    return {"terms": run["output"].get("decomposition", {}).get(CORRECTED), "cpu_seconds": run["cpu_seconds"]}


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    s66, found = whole_set(Path(sys.argv[1]).resolve(), "S66"), {}
    for dimer in (s66[number - 1] for number in NUMBERS):
        found[dimer.name] = {
            "reference": dimer.published["reference"],
            "sapt": sapt(dimer, sys.argv[2]),
            "alone": ours(dimer, "--precision", "light"),
            "light": ours(dimer, "--precision", "light", "--decompose"),
            "full": ours(dimer, "--decompose") if len(dimer.elements) <= _SMALL else None,
        }
        save("accuracy/terms", {"complexes": found})
    report.update("accuracy/terms")
