"""Counts of what a GPU run would leave to the host, from the tests' stand-in. Nothing here is a time."""

import tempfile
from pathlib import Path

from bench import report
from bench.common import HERE, run_command, save
from bench.geometries import water_cluster

if __name__ == "__main__":
    rows = []
    for count, basis in ((2, "6-31G"), (2, "aug-cc-pVDZ"), (4, "aug-cc-pVDZ")):
        for truncate in ("none", "normal"):
            with tempfile.TemporaryDirectory() as directory:
                water_cluster(count).tofile(path := str(Path(directory) / "cluster.xyz"))
                halves = f"1-{3 * count // 2},{3 * count // 2 + 1}-{3 * count}"
                flags = "--basis", basis, "--fragments", halves, "--truncate", truncate, "--grid-level", "1"
                ledger = run_command(str(HERE.parent / "tests/standin/ledger.py"), "interaction", path, *flags)[
                    "output"
                ]
            functions = ledger.pop("result")["system"]["basis_functions"]
            rows.append({"system": f"{count} waters/{basis}", "functions": functions, "truncate": truncate, **ledger})
    save("speed/ledger", {"rows": rows})
    report.update("speed/ledger")
