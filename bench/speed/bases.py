"""A counterpoise interaction with --precision light in three bases, against the last release, as whole commands.

    python -m bench speed.bases [FILE]

Without a file, it is S22's stacked benzene dimer.
"""

import sys
import tempfile
from pathlib import Path

from bench import report
from bench.common import (
    LARGE_FLAGS,
    SO2,
    STACKED_BENZENE,
    costs,
    planned_and_run,
    released_python,
    rsrpa,
    s22_molecule,
    save,
)

BASES = "aug-cc-pVDZ", "aug-cc-pVTZ", "aug-cc-pVQZ"


def measure(path: Path) -> None:
    runs = {}
    for basis in BASES:
        old = rsrpa("interaction", path, "--basis", basis, *LARGE_FLAGS, python=released_python())
        new = planned_and_run("interaction", path, "--basis", basis, *LARGE_FLAGS)
        new_row, old_row = (costs(run) | {"interaction": run["output"]["interaction"][SO2]} for run in (new, old))
        runs[basis] = new_row | {"release": old_row}
        print(basis, f"{old['seconds']:.0f} s before, {new['seconds']:.0f} s now", flush=True)
    save("speed/bases", {"complex": path.stem, "runs": runs})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        s22_molecule(STACKED_BENZENE, BASES[0]).tofile(str(default := Path(directory) / f"{STACKED_BENZENE}.xyz"))
        measure(Path(sys.argv[1]).resolve() if sys.argv[1:] else default)
    report.update("speed/bases")
